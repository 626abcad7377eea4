/* Parses and validates an operator's GeoJSON file. */
#pragma once

#include <jansson.h>

#include "base/diagnostics.h"
#include "route/import/polygons.h"

struct feature {
    json_t *properties;        /* an object or nullptr; its "id" defaults to the feature's */
    const char *layer;         /* in `properties`: its "layer", or "" */
    unsigned line, collection; /* the count of FeatureCollections before its own */
    uint32_t first_polygon, polygon_count;
};

/* A zeroed struct is an empty file. */
struct geojson {
    struct buffer features;
    struct polygon_set set;
    bool axes_confirmed;    /* the file has "axes": "lon-lat" */
    json_t *duplicate_keys; /* an object with the properties that a feature has twice; or nullptr */
};

/*
 * Parses `text`, a sequence of GeoJSON or TopoJSON objects in UTF-8, UTF-16 or windows-1252, into
 * `file`, which the caller always frees. Returns false after reporting an error for `path`.
 */
[[nodiscard]] bool geojson_read(struct geojson *file, struct span text, const char *path,
                                struct diagnostics *diagnostics);

void geojson_free(struct geojson *file);
