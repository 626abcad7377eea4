/* Tells whose a runtime directory is, since the first listen address that names it can change. */
#pragma once

#include "base/buffer.h"

/*
 * Returns the identity of the last node that has served from `directory`: the path of its
 * configuration file, a NUL and its host. It is empty if unknown. The caller frees it.
 */
struct buffer relocation_read_identity(const char *directory);
void relocation_write_identity(const char *directory, struct span identity);

/* Returns whether relocation_read_identity would return `identity`. */
bool relocation_has_identity(const char *directory, struct span identity);

/* Returns whether a process has the store in `directory` open. */
bool relocation_is_in_use(const char *directory);

/*
 * Records in `directory` that it belongs to the node `node_uri`. If it has no store yet, the store
 * of that node is moved there from a sibling directory that no process uses, unless that has a
 * configuration file other than `config_path`. Failures are ignored.
 */
void relocation_adopt_store(const char *directory, const char *node_uri, const char *config_path);
