config_needs = [base_dep, call_dep, node_dep, route_dep, http_dep, tls_dep, store_dep,
  dependency('inih')]
config_lib = static_library('config',
  files('arena.c', 'changes.c', 'comments.c', 'digest.c', 'directories.c', 'document.c',
    'entity_list.c', 'generation.c', 'include.c',
    'items.c', 'keys.c', 'listen.c', 'peers.c', 'policy.c', 'records.c', 'registry.c', 'rules.c',
    'settings.c', 'store_history.c', 'text.c', 'transport.c', 'value.c'),
  c_args: strict, dependencies: config_needs)
config_dep = declare_dependency(link_with: config_lib, dependencies: config_needs)
