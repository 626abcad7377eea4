/* Finds the share (see share.h) that the pools of several clients have for one destination. */
#pragma once

#include "http/client/share.h"

/* Thread-safe. It holds no memory once its clients are freed. */
struct share_registry {
    pthread_mutex_t lock; /* protects `tree` and its reference counts */
    void *tree;
};

#define SHARE_REGISTRY_INIT ((struct share_registry){.lock = PTHREAD_MUTEX_INITIALIZER})

/* Returns a reference to the share of the pool `name` (or nullptr); nullptr if out of memory. */
[[nodiscard]] struct share *registry_ref_share(struct share_registry *registry, const char *name,
                                               const char *host, uint16_t port);
void registry_unref_share(struct share_registry *registry, struct share *share);
