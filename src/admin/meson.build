admin_dependencies = [base_dep, route_dep, http_dep, relay_dep, libm]
admin_lib = static_library('admin',
  files('admin.c', 'assets.c', 'exposition.c', 'map.c', 'metrics.c', 'outcomes.c', 'renderer.c',
    'response.c', 'service.c', 'status.c', 'unserved.c'),
  c_args: strict, dependencies: admin_dependencies)
admin_dep = declare_dependency(link_with: admin_lib, dependencies: admin_dependencies)
