executable('pemea-floor', 'floor.c', c_args: strict, dependencies: [base_dep, http_dep, jemalloc])
