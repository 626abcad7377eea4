/* A search tree of reference-counted shares. */
#include "http/client/registry.h"

#include <search.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

struct registered_share {
    struct share share;
    size_t reference_count;
    char *key;
};

static int registered_compare(const void *a, const void *b)
{
    return strcmp(((const struct registered_share *)a)->key,
                  ((const struct registered_share *)b)->key);
}

static void registered_free(struct registered_share *registered)
{
    pthread_mutex_destroy(&registered->share.lock);
    free(registered->key);
    free(registered);
}

struct share *registry_ref_share(struct share_registry *registry, const char *name,
                                 const char *host, uint16_t port)
{
    struct registered_share *added = calloc(1, sizeof *added);
    if (!added || asprintf(&added->key, "%s %u %s", host, port, name ? name : "") < 0) {
        free(added);
        return nullptr;
    }
    share_init(&added->share);
    pthread_mutex_lock(&registry->lock);
    struct registered_share **node = tsearch(added, &registry->tree, registered_compare);
    struct registered_share *found = node ? *node : nullptr;
    if (found)
        found->reference_count++;
    pthread_mutex_unlock(&registry->lock);
    if (found != added)
        registered_free(added);
    return found ? &found->share : nullptr;
}

void registry_unref_share(struct share_registry *registry, struct share *share)
{
    struct registered_share *registered = container_of(share, struct registered_share, share);
    pthread_mutex_lock(&registry->lock);
    if (--registered->reference_count == 0) {
        tdelete(registered, &registry->tree, registered_compare);
        registered_free(registered);
    }
    pthread_mutex_unlock(&registry->lock);
}
