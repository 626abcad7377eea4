/* The periodic work on stored calls, which one worker of each process does. */
#pragma once

#include "termination/context.h"

/* Returns a sweeper for `termination`, which uses `store`; or nullptr when out of memory. */
struct sweeper *sweeper_new(struct termination *termination, const struct store *store);

/*
 * Once a second, erases expired calls and imports old ones. If `may_pass`, also looks for calls to
 * pass to fallbacks. Call it several times a second, and in a drain only if that is a stop.
 */
void sweeper_run(struct sweeper *sweeper, bool may_pass);

/*
 * Takes the next step of a stop: passes the last unseen calls on, and then logs those that stay in
 * the store. Call it whenever the process has no other work, until it returns true.
 */
bool sweeper_finish_stop(struct sweeper *sweeper);

/* `sweeper` may be nullptr. It must have no pending store request. */
void sweeper_free(struct sweeper *sweeper);
