# The fuzz targets use these checks too.
message_checks_dep = declare_dependency(
  link_with: static_library('message_checks', 'checks.c', dependencies: message_dep),
  include_directories: include_directories('.'), dependencies: message_dep)

foreach name : ['envelope', 'refusals', 'reply', 'encoding', 'location', 'samples', 'checker',
                'parse_cache', 'repair', 'namespaces', 'locale']
  unit_tests += {'message_' + name: {
    'sources': files('test_' + name + '.c', 'fixture.c'), 'dependencies': [message_checks_dep]}}
endforeach

unit_tests += {
  'message_property': {
    'sources': files('test_property.c', 'generator.c'), 'dependencies': [message_checks_dep]},
  'message_public': {'sources': files('test_public.c'), 'dependencies': [libpemea_dep]},
  'message_memory': {
    'sources': files('test_memory.c'),
    'dependencies': [message_dep, declare_dependency(
      link_args: ['-Wl,--wrap=malloc', '-Wl,--wrap=calloc', '-Wl,--wrap=realloc'])]},
}
