fuzz_targets += {'areas': {'sources': files('areas.c'), 'dependencies': [route_dep]}}
