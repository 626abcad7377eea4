/* The entity list's file: CSV with the columns id, type and domain, as spreadsheets save it. */
#pragma once

#include "base/diagnostics.h"
#include "node/entities.h"

/* All zeroes is no list. */
struct entity_list {
    struct entities *entities;
    struct buffer domains; /* unique, in file order, each followed by a line end */
    unsigned open_line;    /* the last row's line, if the file ends within its new domain; or 0 */
};

/*
 * Parses `bytes` into `list`; `name` is the file name for `diagnostics`. Returns false, leaving no
 * list, after any error or if there are no rows.
 */
bool entity_list_read(struct entity_list *list, struct span bytes, const char *name,
                      struct diagnostics *diagnostics);

/*
 * Removes from `list` what `bytes`, a later version that was refused, no longer lists. A domain
 * stays if an invalid row names it, or if truncation may have cut it off. Returns false when out of
 * memory.
 */
[[nodiscard]] bool entity_list_apply_removals(struct entity_list *list, struct span bytes);

/* Returns a hash of the domains and types of `previous` that `list` lacks; 0 if there are none. */
uint64_t entity_list_hash_removals(const struct entity_list *list,
                                   const struct entity_list *previous);

/*
 * Returns whether `list` may replace `previous`: not if its last domain is a prefix of a removed
 * one, nor, when `unattended`, if over half of ten or more domains were removed. Any other removal
 * adds a warning for the file `name` to `diagnostics`.
 */
bool entity_list_can_replace(const struct entity_list *list, const struct entity_list *previous,
                             bool unattended, const char *name, struct diagnostics *diagnostics);

/* Frees the contents of `list` and zeroes it. */
void entity_list_free(struct entity_list *list);
