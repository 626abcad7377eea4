executable('bench_tls', 'bench_tls.c', c_args: [strict, tls_args],
  dependencies: [tls_dep, jemalloc])
