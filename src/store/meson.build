store_needs = [message_dep, delivery_dep, io_dep, libevent, threads, redis_dep, tls_dep, jansson,
  dependency('lmdb'), dependency('zlib')]
subdir('redis')
store_lib = static_library('store',
  files('call_record.c', 'copy.c', 'dedupe.c', 'fingerprint.c', 'spool.c', 'spool_batch.c',
    'store.c'),
  files('local/call_index.c', 'local/call_rows.c', 'local/call_table.c',
    'local/database.c', 'local/environment.c', 'local/repair.c',
    'local/spool_table.c', 'local/dedupe_table.c', 'local/relocation.c', 'local/transaction.c'),
  redis_store_sources,
  c_args: strict, dependencies: store_needs)
store_dep = declare_dependency(link_with: store_lib, dependencies: store_needs)
