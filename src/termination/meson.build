termination_needs = [base_dep, message_dep, call_dep, node_dep, http_dep, store_dep, telemetry_dep]
termination_lib = static_library('termination',
  files('access.c', 'call.c', 'call_writer.c', 'callback.c', 'capability_proxy.c', 'events.c',
    'fallback.c', 'fetch.c', 'import.c', 'lookup.c', 'migration.c', 'pass.c', 'pull.c',
    'pull_request.c',
    'routes.c', 'stored_call.c', 'sweeper.c', 'waiting.c'),
  c_args: strict, dependencies: termination_needs)
termination_dep = declare_dependency(link_with: termination_lib, dependencies: termination_needs)
