foreach name : ['config_document', 'config_entities', 'config_format', 'config_peers']
  unit_tests += {name: {'sources': files('test_' + name + '.c', 'fixture.c'),
                        'dependencies': [config_dep]}}
endforeach
