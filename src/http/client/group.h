/* The state that the pools of one client share. */
#pragma once

#include "http/client/notifier.h"
#include "http/client/upstream.h"
#include "io/resolver.h"

struct pool_group {
    struct loop *loop;
    struct client_settings settings;
    struct share_registry *registry, own_registry; /* the second unless settings has one */
    struct resolver *resolver;
    struct notifier notifier;
    struct upstream_buffers buffers;
    struct list backlogged; /* pools that have queued a request since they were last polled */
    struct list idle;       /* every pool's idle connections, oldest first */
    size_t dials;
    struct client_counts counts;
    struct tls_description first_handshake;
    /* Called when `pool` has expired unused, and may be freed. */
    void (*on_unused)(struct pool *pool);
};
