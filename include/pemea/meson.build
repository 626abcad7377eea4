# libpemea: the public faces of src/message and src/route, and nothing else of them.
symbols = files('libpemea.map')
libpemea = shared_library('pemea', message_public_sources, route_public_sources,
  version: meson.project_version(), c_args: strict, dependencies: [message_dep, route_dep],
  link_args: '-Wl,--version-script=' + meson.current_source_dir() / 'libpemea.map',
  link_depends: symbols, install: true)
libpemea_dep = declare_dependency(link_with: libpemea, include_directories: includes)

install_headers('export.h', 'message.h', 'route.h', subdir: 'pemea')

foreach name : ['libpemea', 'pemea']
  import('pkgconfig').generate(name: name, libraries: ['-L${libdir}', '-lpemea'],
    description: 'Scan, route and forward PEMEA emergency messages')
endforeach
