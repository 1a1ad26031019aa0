modules += {
  'losses': [
    'binomial', 'columns', 'cox', 'damped', 'design', 'huber', 'joint', 'loss', 'merger', 'minorant', 'multinomial',
    'objective', 'planes', 'responses', 'shard',
  ],
}
