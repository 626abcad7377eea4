/* A pool: the requests that wait for one destination, and the connections that serve them. */
#pragma once

#include "http/client/entry.h"

struct pool {
    struct entry_set entries;
    struct pool_group *group;
    struct list backlog_link;
    struct timer expiry, wake;
    struct task notification; /* posted by other threads */

    /* For client.c's hash table. */
    struct pool *next_in_bucket;
    uint32_t hash;
    bool named;
    char name[];
};

/*
 * Returns a pool of `group` for `uri`'s server, called `name` (or nullptr); nullptr if out of
 * memory.
 */
[[nodiscard]] struct pool *pool_new(struct pool_group *group, const char *name,
                                    const struct uri *uri);
/* Drops the requests of `pool` without callbacks. */
void pool_free(struct pool *pool);

/* None of these three runs a request's callback before returning. */
void pool_send(struct pool *pool, struct request *request);
/* Removes `request` from the queue, its dial or its connection. */
void pool_detach(struct pool *pool, struct request *request);
/* Applies the group's changed settings. */
void pool_apply_config(struct pool *pool);

/* Reads up to `count` responses that have arrived, while requests are queued. */
void pool_poll_responses(struct pool *pool, size_t count);
