/* Puts calls into the primary store: those in Redis's older formats, and those of another store. */
#pragma once

#include "termination/context.h"

constexpr size_t IMPORT_PAGE_SIZE = 32;

/* Called once, and possibly before the function that takes it returns. */
typedef void import_done_fn(void *context, bool is_imported);

/*
 * Moves one page of the calls that `source` of `link` exports; it is STORE_LOCAL or STORE_PRIMARY.
 * Calls `done` with `context`, and with true if the page was not empty and all of it was moved.
 */
void import_move(struct termination *termination, struct store_link *link, enum store_target source,
                 import_done_fn *done, void *context);

/*
 * Copies the calls with `ids`, at most IMPORT_PAGE_SIZE, from the Redis of `link`. Calls `done`
 * with `context`, and with true if all that exist were copied.
 */
void import_copy(struct termination *termination, struct store_link *link, struct span ids,
                 import_done_fn *done, void *context);
