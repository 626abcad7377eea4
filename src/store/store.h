/* The node's stores, and one loop's access to the calls in them that PSAPs pull. */
#pragma once

#include "base/diagnostics.h"
#include "redis/redis.h"
#include "store/call_backend.h"
#include "store/local/database.h"

struct store_settings {
    int64_t age; /* microseconds */
    size_t memory;
    struct redis_settings redis; /* none: only the local store is used */
};

/* The store is shared by all threads. Each loop uses it through a link of its own. */
struct store;
struct store_link;

/* Copies settings->redis. Returns nullptr after adding an error to `diagnostics`. */
struct store *store_open(const struct store_settings *settings, struct diagnostics *diagnostics);
void store_close(struct store *store);
/*
 * Opens the local store in `directory`, before any link is made. `on_repaired` is called with
 * `context` from any thread. Returns false, with errno set, if out of memory or threads.
 */
[[nodiscard]] bool store_open_database(struct store *store, const char *directory,
                                       database_repaired_fn *on_repaired, void *context);
/* Returns the local store, which lasts as long as `store`. */
struct database *store_get_database(const struct store *store);
/* The Redis that it uses, or nullptr. It lasts as long as the store. */
struct redis_service *store_get_redis(const struct store *store);
/* False after reporting a command for stored calls that its Redis does not permit. This blocks. */
bool store_check(const struct store *store, struct origin origin, struct diagnostics *diagnostics);

constexpr size_t STORE_FORMER_MAX = 8;

/*
 * Adds a *former store*, which an earlier process has used, before any link is made: the local one
 * in `directory`, or else `redis`. It is to be read until `retention_end`, on clock_get_now's
 * scale. Does nothing beyond STORE_FORMER_MAX, or when out of memory.
 */
void store_add_former(struct store *store, const char *directory,
                      const struct redis_settings *redis, int64_t retention_end);
/* Returns the former store with `index`, which lasts as long as `store`; nullptr after the last. */
struct store *store_get_former(const struct store *store, size_t index);
int64_t store_get_retention_end(const struct store *former);

/* Returns a link to `store` for `loop`, or nullptr when out of memory. */
struct store_link *store_link_new(struct store *store, struct loop *loop);
/* Ends the pending requests of `link`, which may be nullptr, and frees it. */
void store_link_free(struct store_link *link);
bool store_link_has_redis(const struct store_link *link);
/* Returns whether `link` has pending requests. */
bool store_link_is_busy(const struct store_link *link);

enum store_target {
    STORE_PRIMARY, /* where new calls go: Redis if it is configured, else the local store */
    STORE_LOCAL,
    STORE_ALL, /* the local store and then Redis. Only a failure of the primary is reported. */
};

/*
 * `result` is valid during the call, and may have `results` despite a `failure`. `failure` is
 * nullptr, or a message without caller data.
 */
typedef void store_done_fn(void *context, const struct call_request *result, const char *failure);

/*
 * Performs a copy of `request` on `target`, with at most CALL_PAGE_MAX of its ids or keys at a
 * time; so CALLS_FIND's tags count modulo that. Calls `done`, unless it is nullptr, with `context`
 * once, and possibly before returning.
 */
void store_submit(struct store_link *link, enum store_target target,
                  const struct call_request *request, store_done_fn *done, void *context);
