unit_tests += {'node': {'sources': files('test_node.c'), 'dependencies': [node_dep]}}
