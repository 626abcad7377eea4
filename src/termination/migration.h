/* Brings the calls of a former store, which an earlier configuration used, into the current one. */
#pragma once

#include "termination/context.h"

/* Returns a migration from `former` to the store of `termination`; nullptr when out of memory. */
[[nodiscard]] struct migration *migration_new(struct termination *termination,
                                              struct store *former);

/*
 * Starts a round over the new calls, unless one is running. The end of the first round decrements
 * termination->shared->unfinished_migration_count.
 */
void migration_run(struct migration *migration);

/* `migration` may be nullptr. Its termination must be draining, and its own link idle or freed. */
void migration_free(struct migration *migration);
