llhttp = dependency('libllhttp', version: '>=8', required: false)
if not llhttp.found()
  # Debian 12 has no shared llhttp; its node-llhttp package ships the C sources.
  llhttp_folder = '/usr/share/llhttp'
  if not import('fs').is_dir(llhttp_folder)
    error('llhttp 8 or later was not found: install libllhttp-dev or node-llhttp')
  endif
  llhttp_includes = include_directories('/usr/share/include/llhttp', is_system: true)
  llhttp = declare_dependency(
    include_directories: llhttp_includes,
    link_with: static_library('llhttp',
      [llhttp_folder / 'api.c', llhttp_folder / 'http.c', llhttp_folder / 'llhttp.c'],
      c_args: ['-w', '-DLLHTTP_STRICT_MODE=1'], include_directories: llhttp_includes))
endif

subdir('client')
subdir('server')
http_needs = [io_dep, llhttp, http_client_needs]
http_lib = static_library('http', 'parser.c', http_client_sources, http_server_sources,
  c_args: strict, dependencies: http_needs)
http_dep = declare_dependency(link_with: http_lib, dependencies: http_needs)
