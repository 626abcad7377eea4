geos = dependency('geos', required: false)
if geos.found()
  executable('bench-geo', files('geo.c', 'baseline.c'),
    c_args: strict, dependencies: [route_dep, geos, jemalloc])
endif
