# The simulator links these too.
http_scheduler_sources = files('queue.c', 'scheduler.c', 'share.c')
http_client_sources = http_scheduler_sources + files('response_parser.c', 'client.c',
  'destination.c', 'dial.c', 'entry.c', 'fetch.c', 'inflate.c', 'notifier.c', 'pool.c',
  'registry.c', 'tunnel.c', 'upstream.c')
http_client_needs = [dependency('zlib')]
