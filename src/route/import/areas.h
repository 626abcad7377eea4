/* Reads the operator's area files and compiles the selected features into a table. */
#pragma once

#include "route/compiled.h"
#include "route/import/select.h"

struct area_file {
    struct area_file *next;
    struct geojson content;
    struct selector selector;
    bool valid;
    uint32_t *rules; /* a rule chain for each feature; 0 if no peer selected it */
    char path[];
};

/*
 * Returns the file at `path`, after reading it and adding it to `files` if it is not there. Returns
 * nullptr if it is invalid, which is reported once, at `origin`.
 */
struct area_file *area_files_open(struct area_file **files, const char *path, struct origin origin,
                                  struct diagnostics *diagnostics);
void area_files_free(struct area_file *files);

/*
 * As selector_find, for `file`. Returns false after appending a message to `error` if `value`
 * selects nothing, if it is ambiguous (`found` is then not empty), or when out of memory.
 */
[[nodiscard]] bool area_file_select(struct area_file *file, const char *property, const char *value,
                                    struct buffer *found, struct buffer *error);

/*
 * Adds the selected features of `files` to `table` and indexes them. Appends the indexed rings
 * (struct run) to `rings`. Returns false when out of memory.
 */
[[nodiscard]] bool areas_compile(struct route_table *table, struct area_file *files,
                                 struct buffer *rings);
