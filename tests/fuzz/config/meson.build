foreach name : ['config', 'entity_list']
  fuzz_targets += {name: {'sources': files('fuzz_' + name + '.c'), 'dependencies': [config_dep]}}
endforeach
