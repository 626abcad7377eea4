pemea_sources += files('counters.c', 'entry.c', 'expiries.c', 'extract.c', 'outages.c', 'report.c',
  'report_print.c', 'source.c', 'trace.c', 'trace_print.c', 'uptime.c')
# Jansson, which the rest uses, is five times too slow for a month of logs.
pemea_dependencies += [dependency('libcjson', version: '>=1.7.13'), dependency('zlib')]
