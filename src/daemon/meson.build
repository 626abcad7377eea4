daemon_needs = [relay_dep, admin_dep, control_dep]
daemon_lib = static_library('daemon',
  files('allocator.c', 'daemon.c', 'handover.c', 'loader.c', 'notify.c', 'ports.c', 'successor.c',
        'upgrade_socket.c'),
  c_args: strict, dependencies: daemon_needs)
daemon_dep = declare_dependency(link_with: daemon_lib, dependencies: daemon_needs)
