peer_needs = [base_dep, node_dep, dependency('threads')]
peer_lib = static_library('peer',
  files('health.c', 'overrides.c', 'probe.c', 'queue.c', 'response_times.c', 'state.c',
    'table.c'),
  c_args: strict, dependencies: peer_needs)
peer_dep = declare_dependency(link_with: peer_lib, dependencies: peer_needs)
