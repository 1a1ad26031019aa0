modules += {
  'losses': [
    'binomial', 'columns', 'cox', 'design', 'huber', 'joint', 'loss', 'merger', 'minorant', 'multinomial', 'objective',
    'planes', 'responses', 'shard',
  ],
}
