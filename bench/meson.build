subdir('load')
subdir('floor')
if get_option('benchmarks')
  subdir('geo')
  subdir('xml')
  subdir('tls')
endif
