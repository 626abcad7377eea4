base_lib = static_library('base',
  files('accelerate.c', 'buffer.c', 'charset.c', 'clock.c', 'csv.c', 'directory.c',
    'file.c', 'histogram.c',
    'json_writer.c', 'match.c',
    'diagnostics.c', 'quantity.c', 'span.c', 'uri.c', 'utc.c', 'zone.c'),
  files('coordinates.c', 'option_parser.c'),
  c_args: strict, include_directories: includes)
base_dep = declare_dependency(link_with: base_lib, include_directories: includes, dependencies: libm)
