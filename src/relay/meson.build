relay_needs = [base_dep, message_dep, node_dep, delivery_dep, http_dep, config_dep, telemetry_dep,
  termination_dep]
relay_lib = static_library('relay',
  files('attempt.c', 'call_list.c', 'copies.c', 'driver.c', 'inbound.c', 'message.c', 'outbox.c',
    'overrides.c', 'prober.c', 'relay.c', 'spooling.c', 'sender.c', 'snapshot.c', 'worker.c'),
  c_args: strict, dependencies: relay_needs)
relay_dep = declare_dependency(link_with: relay_lib, dependencies: relay_needs)
