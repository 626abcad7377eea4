unit_tests += {
  'io_address': {'sources': files('test_address.c'), 'dependencies': [io_dep]},
  'io_line_writer': {'sources': files('test_line_writer.c'), 'dependencies': [io_dep]},
  'io_time': {'sources': files('test_time.c'),
    'dependencies': [io_dep, declare_dependency(link_args: '-Wl,--wrap=clock_gettime')]},
  'io_uring': {'sources': files('test_uring.c'), 'dependencies': [io_dep]},
}
if is_variable('tls_fixtures')
  unit_tests += {'io_batch':
    {'sources': files('test_batch.c'), 'dependencies': [io_dep, tls_fixtures]}}
endif
