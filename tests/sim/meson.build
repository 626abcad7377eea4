executable('simulate',
  files('arena.c', 'client.c', 'driver.c', 'history.c', 'instance.c', 'main.c', 'network.c',
    'posts.c', 'prober.c', 'routing.c', 'scenario.c', 'simulation.c', 'spool.c', 'store.c',
    'timeline.c', 'topology.c', 'trace.c', 'oracle/acknowledgement.c', 'oracle/admission.c',
    'oracle/arrival.c', 'oracle/choice.c', 'oracle/delay.c', 'oracle/duplicates.c', 'oracle/health.c',
    'oracle/oracle.c', 'oracle/outcome.c', 'oracle/queries.c'),
  http_scheduler_sources, delivery_sources, c_args: '-DPEMEA_INJECT_FAULTS', dependencies: delivery_needs)
