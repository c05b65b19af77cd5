py.install_sources('dpm.lark', subdir: 'dpmodel/grammars')

custom_target(
  input: [meson.project_source_root() / 'dpmodel/language/tables.py', 'dpm.lark'],
  output: 'dpm.tables',
  command: [py, '-P', '@INPUT@', '@OUTPUT@'],
  install: true,
  install_dir: py.get_install_dir() / 'dpmodel/grammars',
  install_tag: 'python-runtime',
)
