message_lib = static_library('message',
  files('counter.c', 'eds.c', 'envelope.c', 'identity.c', 'preferences.c', 'repair.c', 'reply.c',
    'scan.c', 'splice.c',
    'location/centroid.c', 'location/choice.c', 'location/country_code.c',
    'location/localised.c', 'location/numbers.c', 'location/parser.c', 'location/shape.c',
    'xml/elements.c', 'xml/encoding.c', 'xml/expat_quota.c', 'xml/namespaces.c', 'xml/reader.c',
    'xml/tag.c', 'xml/prescan/bitmaps.c', 'xml/prescan/checker.c', 'xml/prescan/lexer.c',
    'xml/prescan/parse_cache.c', 'xml/prescan/prescan.c'),
  c_args: strict, dependencies: [base_dep, expat, libm])
message_dep = declare_dependency(link_with: message_lib, dependencies: [base_dep, expat, libm])
message_public_sources = files('public.c')
