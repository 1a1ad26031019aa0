project(
  'scot',
  'c',
  'cython',
  meson_version: '>=1.13',
  default_options: ['buildtype=release', 'c_std=gnu11'],
)

py = import('python').find_installation(pure: false)

foreach package : ['scot', 'scot_check', 'scotpy']
  install_subdir('src' / package, install_dir: py.get_install_dir(), install_tag: 'python-runtime')
endforeach

subdir('src/scot_native')
