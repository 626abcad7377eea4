fuzz_targets += {'http': {'sources': files('fuzz_http.c'), 'dependencies': [http_dep]}}
