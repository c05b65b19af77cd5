cc = meson.get_compiler('c')
openmp = dependency('openmp', language: 'c', required: get_option('openmp'))

checked = get_option('boundscheck') ? 'True' : 'False'
cython_args = [
  '-X', 'boundscheck=' + checked,
  '-X', 'initializedcheck=' + checked,
  '-X', 'wraparound=False',
  '-X', 'cdivision=True',
  '-X', 'auto_pickle=False',
  '--shared=dpmodel_core._views',
  '-I', meson.project_source_root(),
]

# Fused multiply-adds would make the last bit depend on the processor.
c_args = cc.get_supported_arguments('-ffp-contract=off', '-fno-math-errno')
if not get_option('boundscheck')
  c_args += '-DCYTHON_WITHOUT_ASSERTIONS'
endif
if cc.links(
  '''__attribute__((target_clones("avx2", "default"))) int f(int x) { return x + 1; }
     int main(void) { return f(-1); }''',
  name: 'target_clones',
)
  c_args += '-DDPMODEL_TARGET_CLONES'
endif

# Cython's code for memory views, compiled once and not into every kernel.
views = custom_target(
  output: '_views.c',
  command: [meson.get_compiler('cython').cmd_array(), '-3', '--generate-shared=@OUTPUT@'],
)
py.extension_module('_views', views, subdir: 'dpmodel_core', install: true)

kernels = [
  'anchor',
  'assembly',
  'bartels_golub',
  'bellman',
  'blas',
  'blocks',
  'class_solver',
  'classes',
  'closure',
  'coefficient',
  'comparison',
  'dense_finish',
  'dense_front',
  'dissection',
  'elimination',
  'evm',
  'exits',
  'gauss_seidel',
  'expansion',
  'factors',
  'fronts',
  'gmres',
  'improvement',
  'keys',
  'krylov',
  'krylov_transposed',
  'lu',
  'markowitz',
  'multifrontal',
  'occupancy',
  'offsets',
  'paths',
  'pivot_search',
  'plans',
  'policy_steps',
  'process',
  'reach',
  'routes',
  'rows',
  'runtime',
  'scores',
  'substitution',
  'single_sweeps',
  'survey',
  'tarjan',
  'triangular',
]

foreach name : kernels
  py.extension_module(
    name, name + '.pyx',
    cython_args: cython_args,
    c_args: c_args,
    include_directories: include_directories('.'),
    dependencies: openmp,
    subdir: 'dpmodel_core',
    install: true,
  )
  if import('fs').exists(name + '.pyi')
    py.install_sources(name + '.pyi', subdir: 'dpmodel_core')
  endif
endforeach

py.install_sources('__init__.py', 'py.typed', subdir: 'dpmodel_core')
