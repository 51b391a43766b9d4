cc = meson.get_compiler('c')
numpy_include = run_command(py, '-c', 'import numpy; print(numpy.get_include())', check: true)

checks = get_option('bounds_check') ? 'True' : 'False'
directives = [
  'language_level=3',
  'cdivision=True',
  'wraparound=False',
  'boundscheck=' + checks,
  'initializedcheck=' + checks,
  'auto_pickle=False',
]

# The compensated sums need every rounding to happen as written, whatever CFLAGS says.
c_args = [
  '-fno-fast-math',
  '-ffp-contract=off',
  '-DNPY_NO_DEPRECATED_API=NPY_2_0_API_VERSION',
  '-I' + numpy_include.stdout().strip(),
]

# The loops are vectorised by hand, and many are short: unroll the fixed ones, leave the rest.
vector_args = cc.get_supported_arguments(
  '-fno-tree-loop-vectorize',
  '-fno-vectorize',  # Clang's name. Version 14 crashes on a loop of Cython's without it
  '-fno-tree-loop-distribute-patterns',
  '-Wno-attributes',
)
instruction_sets = {'baseline': []}
if host_machine.cpu_family() == 'x86_64'
  instruction_sets += {
    'avx2': ['-DTARGET_AVX2', '-mavx2', '-mfma'],
    'avx512': ['-DTARGET_AVX512', '-mavx512f', '-mavx512dq', '-mavx512vl', '-mfma'],
  }
endif

simd = get_option('simd')
if simd == 'native'
  simd = 'baseline'
  foreach target, macro : {'avx2': '__AVX2__', 'avx512': '__AVX512VL__'}
    if target in instruction_sets and cc.get_define(macro, args: '-march=native') != ''
      simd = target
    endif
  endforeach
endif
if simd != 'all'
  assert(simd in instruction_sets, f'simd=@simd@ needs an x86-64 processor.')
  instruction_sets = {simd: instruction_sets[simd]}
  c_args += f'-DONLY_SIMD="@simd@"'
endif

if get_option('b_sanitize').contains('address')
  c_args += '-DFASTFIT_FENCES'
endif

cython = [py, '-m', 'cython', '-X', ','.join(directives)]

# One copy of Cython's code for memoryviews, which would take most of a small module's build.
py.extension_module(
  'shared',
  custom_target(output: 'shared.c', command: [cython, '--generate-shared=@OUTPUT@']),
  install: true,
  subdir: 'fastfit/_kernels',
)

# Each module is translated to C once. A vector module is compiled for each instruction set.
vector_modules = [
  'curving',
  'fitting',
  'smoothing',
  'vertex',
  'accumulating',
  'lattice',
  'rows',
  'tape',
  'windows',
]
scalar_modules = [
  'cells',
  'cpu',
  'estimates',
  'groups',
  'inputs',
  'job',
  'series',
  'small',
  'subsets',
]
foreach name : vector_modules + scalar_modules
  source = custom_target(
    input: name + '.pyx',
    output: name + '.c',
    depfile: name + '.c.dep',
    command: [
      cython, '--depfile', '--shared=fastfit._kernels.shared',
      '-I', meson.project_source_root() / 'src', '@INPUT@', '-o', '@OUTPUT@',
    ],
  )
  variants = {name: []}
  if name in vector_modules
    variants = {}
    foreach target, flags : instruction_sets
      variant = f'@name@_@target@'
      variants += {variant: vector_args + flags + [f'-DPyInit_@name@=PyInit_@variant@']}
    endforeach
  endif
  foreach variant, flags : variants
    py.extension_module(
      variant,
      source,
      c_args: c_args + flags,
      dependencies: cc.find_library('m', required: false),
      install: true,
      subdir: 'fastfit/_kernels',
    )
  endforeach
endforeach

foreach name : vector_modules + scalar_modules + ['shared']
  py.install_sources(name + '.pyi', subdir: 'fastfit/_kernels')
endforeach
py.install_sources(
  '__init__.py',
  'curve_schedule.py',
  'dispatch.py',
  'lapack.py',
  'lattice_schedule.py',
  'limits.py',
  'long_fits.py',
  'pool.py',
  'schedule.py',
  'smooth_schedule.py',
  'vertex_schedule.py',
  subdir: 'fastfit/_kernels',
)
