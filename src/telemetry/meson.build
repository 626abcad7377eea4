telemetry_needs = [base_dep, message_dep, call_dep, delivery_dep, http_dep, config_dep]
telemetry_lib = static_library('telemetry',
  files('failures.c', 'history.c', 'incidents.c', 'log.c', 'namespace_counts.c', 'outcome.c', 'recorder.c',
    'refusal.c', 'snapshot.c', 'partner_tls.c'),
  c_args: strict, dependencies: telemetry_needs)
telemetry_dep = declare_dependency(link_with: telemetry_lib, dependencies: telemetry_needs)
