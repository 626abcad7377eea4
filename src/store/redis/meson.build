redis_store_sources = files('call_scripts.c', 'calls.c', 'lease.c', 'replicas.c', 'replicator.c',
  'overrides.c', 'script.c')
