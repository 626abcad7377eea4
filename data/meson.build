borders_topojson = files('borders.topojson')
compile_borders_source = files('../tools/data/compile_borders.c')
