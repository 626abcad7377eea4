executable('bench-xml', 'bench_xml.c', c_args: strict, dependencies: [message_dep, jemalloc])
