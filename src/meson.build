# Each folder declares NAME_dep. A folder includes only from those above it in this list.
subdir('base')
subdir('message')
subdir('call')
subdir('route')
subdir('node')
subdir('peer')
subdir('delivery')
subdir('tls')
subdir('io')
subdir('http')
subdir('store')
subdir('config')
subdir('relay')
subdir('admin')
subdir('daemon')

pemead_program = executable('pemead', 'pemead.c',
  c_args: strict, dependencies: [daemon_dep, jemalloc], install: true)
