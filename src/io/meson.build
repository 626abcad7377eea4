liburing = dependency('liburing', version: '>=2.2', required: get_option('io_uring'))
summary({'io_uring': liburing.found()}, section: 'Sockets', bool_yn: true)

libcares = dependency('libcares', version: '>=1.16')
io_needs = [base_dep, tls_dep, libevent, libcares, liburing, threads]
io_lib = static_library('io',
  files('address.c', 'batch.c', 'handshake.c', 'heartbeat.c', 'line_writer.c',
    'listener.c', 'loop.c',
    'proxy_protocol.c', 'resolver.c', 'stream.c', 'thread.c', 'uring.c'),
  c_args: [strict, liburing.found() ? '-DWITH_IO_URING' : []], dependencies: io_needs)
io_dep = declare_dependency(link_with: io_lib, dependencies: io_needs)
