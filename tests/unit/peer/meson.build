foreach name : ['health', 'probe', 'queue']
  unit_tests += {
    'peer_' + name: {'sources': files('test_' + name + '.c'), 'dependencies': [peer_dep]}}
endforeach
