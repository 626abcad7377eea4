delivery_needs = [base_dep, node_dep, peer_dep]
# The simulator compiles these again, with PEMEA_INJECT_FAULTS.
delivery_sources = files('admission.c', 'branch.c', 'delivery.c', 'dispatcher.c', 'join.c',
  'plan.c', 'policy.c', 'record.c')
delivery_lib = static_library('delivery', delivery_sources,
  c_args: strict, dependencies: delivery_needs)
delivery_dep = declare_dependency(link_with: delivery_lib, dependencies: delivery_needs)
