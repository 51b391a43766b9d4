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

install_subdir(
  'src/fastfit',
  install_dir: py.get_install_dir(),
  install_tag: 'python-runtime',
  exclude_files: ['capi.pyx'],
  exclude_directories: [
    '_kernels',
    '__pycache__',
    '_data/__pycache__',
    '_expression/__pycache__',
    '_formula/__pycache__',
    '_losses/__pycache__',
    '_models/__pycache__',
    '_report/__pycache__',
    '_results/__pycache__',
    '_starts/__pycache__',
    'compat/__pycache__',
    'compat/dataplot/__pycache__',
  ],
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
