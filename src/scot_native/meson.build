modules = [
  'admm',
  'arena',
  'ceiling',
  'certificate',
  'cuts',
  'dense_tree',
  'design',
  'factor',
  'fit_relaxation',
  'general_tree',
  'level',
  'local_search',
  'minorant',
  'newton_cg',
  'objective',
  'projection',
  'qp',
  'relaxation',
  'shard',
  'tree',
]

# No -ffast-math, which breaks NaN checks, and no -march, which makes a wheel crash on other machines.
c_args = ['-fno-math-errno', '-fno-trapping-math', '-ffp-contract=fast', '-fopenmp-simd']

variants = {'portable': []}
dispatch_args = []
if host_machine.cpu_family() == 'x86_64'
  variants += {
    'avx2': ['-mavx2', '-mfma'],
    'avx512': ['-mavx512f', '-mavx512dq', '-mfma', '-mprefer-vector-width=512'],
  }
  dispatch_args += '-DSCOT_X86'
endif

kernels = []
foreach name, flags : variants
  kernels += static_library(name, 'simd/kernels.c', c_args: c_args + flags + ['-DSCOT_VARIANT=' + name])
endforeach
simd = static_library('simd', 'simd/dispatch.c', c_args: dispatch_args, link_whole: kernels)

# Cython's support code is built once, not into every module, which would double the time of a build.
cython = meson.get_compiler('cython')
shared = custom_target(output: '_shared.c', command: [cython.cmd_array(), '-3', '--generate-shared=@OUTPUT@'])
py.extension_module('_shared', shared, override_options: ['optimization=1'], install: true, subdir: 'scot_native')

checks = get_option('bounds_checks') ? 'True' : 'False'
cython_args = [
  '--shared=scot_native._shared',
  '-I', meson.project_source_root() / 'src',
  '-X', f'language_level=3,boundscheck=@checks@,initializedcheck=@checks@,wraparound=False,cdivision=True',
]

foreach module : modules
  py.extension_module(
    module,
    module + '.pyx',
    cython_args: cython_args,
    c_args: c_args,
    link_with: simd,
    install: true,
    subdir: 'scot_native',
  )
  py.install_sources(module + '.pyi', subdir: 'scot_native')
endforeach
py.install_sources('__init__.py', 'py.typed', subdir: 'scot_native')
