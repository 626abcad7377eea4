fuzz_targets += {
  'tls_records': {'sources': files('fuzz_records.c'), 'dependencies': [tls_dep]},
  'tls_pem': {'sources': files('fuzz_pem.c'), 'dependencies': [tls_dep]},
}
