project(
  'fastfit',
  'c',
  version: '0.1.0',
  meson_version: '>=1.2',
  default_options: ['buildtype=release', 'c_std=gnu11'],
)

if meson.get_compiler('c').get_argument_syntax() != 'gcc'
  error('fastfit needs GCC or Clang, for their vector types.')
endif

py = import('python').find_installation(pure: false)

excluded = ['_kernels', '__pycache__']
foreach package : [
  '_cli',
  '_data',
  '_distributed',
  '_expression',
  '_formula',
  '_losses',
  '_models',
  '_plots',
  '_report',
  '_results',
  '_saved',
  '_smooth',
  '_solvers',
  '_starts',
  '_tables',
  'compat',
  'compat/dataplot',
]
  excluded += package / '__pycache__'
endforeach
install_subdir(
  'src/fastfit',
  install_dir: py.get_install_dir(),
  install_tag: 'python-runtime',
  exclude_files: ['capi.pyx'],
  exclude_directories: excluded,
)
subdir('src/fastfit/_kernels')

py.extension_module(
  'capi',
  custom_target(
    input: 'src/fastfit/capi.pyx',
    output: 'capi.c',
    depfile: 'capi.c.dep',
    command: [
      cython, '--depfile', '-I', meson.project_source_root() / 'src', '@INPUT@', '-o', '@OUTPUT@',
    ],
  ),
  install: true,
  subdir: 'fastfit',
)
