http_server_sources = files('response.c', 'server.c', 'connection.c')
