/* Selects the features of a file by a property. */
#pragma once

#include "route/import/geojson.h"

/* A file's features, sorted by the value of the last queried property. Initially zeroed. */
struct selector {
    struct buffer property, entries;
};

/*
 * Appends to `found` the uint32_t indexes of the features in `file` that have polygons and whose
 * `property` (a string, number, boolean or array of them) equals `text`. Ignores case and accents
 * only if nothing matches exactly. Failing that, `text` may be LAYER/VALUE. Sets found->failed when
 * out of memory.
 */
void selector_find(struct selector *selector, const struct geojson *file, const char *property,
                   const char *text, struct buffer *found);
void selector_free(struct selector *selector);

/* Returns whether `property` is "id" or "code", whose value should denote one area. */
bool property_is_identifier(const char *property);

/*
 * Returns false after appending a message to `error` if the features in `found`, which `property` =
 * `text` selected from `file` at `path`, are different areas that share the value by coincidence.
 */
[[nodiscard]] bool features_check_ambiguity(const struct geojson *file, const char *path,
                                            const char *property, const char *text,
                                            const struct buffer *found, struct buffer *error);

/* Returns the value of a name-like property of `feature`, or nullptr. */
const char *feature_get_name(const struct feature *feature);

/* Appends to `out` a few values of `property` in `file` or, if it has none, the property names. */
void features_describe(const struct geojson *file, const char *property, struct buffer *out);
