pemea_sources += files('ctl.c', 'ctl_node.c', 'ping.c', 'ping_steps.c')
pemea_dependencies += [config_dep, control_dep]
