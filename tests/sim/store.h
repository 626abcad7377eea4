/* A model of the two back ends: each node's local store, and a cluster's Redis. */
#pragma once

#include "state.h"

/* Takes over `copy` on `instance`, which has just become its owner. */
typedef void store_adopt_fn(struct instance *instance, struct stored_copy *copy);

/* Initializes the stores of `host`. Its processes claim ownerless copies with `adopt`. */
void host_init_stores(struct host *host, store_adopt_fn *adopt);

/* Returns the outage of `backend` that `instance` is in now, or nullptr. */
const struct store_outage *store_find_outage(const struct instance *instance, enum backend backend);

/* Stores `copy` for its owner, unless it is stored already. */
void store_put(struct stored_copy *copy);

/*
 * Each of these takes effect once the back end of `copy` works, if `instance` is still alive then.
 * `copy` may be nullptr.
 */
void store_delete(struct instance *instance, struct stored_copy *copy);
void store_release(struct instance *instance, struct stored_copy *copy);

/* Returns whether the draining `instance` must wait, since a released copy has no owner yet. */
bool store_awaits_claim(const struct instance *instance);

/* Erases the local store of the node at `index` of `host`, as the loss of its machine does. */
void store_erase_local(struct host *host, unsigned index);
