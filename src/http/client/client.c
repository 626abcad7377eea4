/* The client's public functions, and its hash table of pools. */
#include "http/client/client.h"

#include <stdlib.h>

#include "http/client/pool.h"
#include "io/batch.h"
#include "io/handshake.h"

constexpr size_t FIRST_BUCKETS = 64;
/* Remote input chooses the hosts of unnamed pools. The caller bounds the named ones. */
constexpr size_t UNNAMED_POOLS_MAX = 8192;

struct client {
    struct pool_group group;
    struct pool **buckets;
    size_t bucket_count; /* a power of two */
    size_t pool_count, unnamed_count;
};

static uint32_t pool_key_hash(const char *name, const struct uri *uri)
{
    uint32_t hash = (uint32_t)span_hash_fold(name ? span_wrap(name) : uri->host) + uri->port;
    return hash ^ hash >> 16;
}

static struct pool **client_get_bucket(const struct client *client, uint32_t hash)
{
    return &client->buckets[hash & (client->bucket_count - 1)];
}

static struct pool *client_find_pool(const struct client *client, const char *name,
                                     const struct uri *uri)
{
    struct pool *pool = *client_get_bucket(client, pool_key_hash(name, uri));
    for (; pool; pool = pool->next_in_bucket) {
        const struct destination *to = &pool->entries.destination;
        if (to->port == uri->port &&
            (name ? pool->named && strcmp(pool->name, name) == 0 : !pool->named) &&
            span_equal_fold((struct span){to->host, to->host_length}, uri->host))
            break;
    }
    return pool;
}

static void client_insert_pool(struct client *client, struct pool *pool)
{
    struct pool **bucket = client_get_bucket(client, pool->hash);
    pool->next_in_bucket = *bucket;
    *bucket = pool;
}

/* If out of memory, the table keeps its size and its chains grow longer. */
static void client_grow_table(struct client *client)
{
    struct pool **old = client->buckets;
    size_t old_count = client->bucket_count, count = old ? 2 * old_count : FIRST_BUCKETS;
    struct pool **buckets = calloc(count, sizeof(struct pool *));
    if (!buckets)
        return;
    client->buckets = buckets;
    client->bucket_count = count;
    for (size_t i = 0; old && i < old_count; i++)
        for (struct pool *pool = old[i], *next; pool; pool = next) {
            next = pool->next_in_bucket;
            client_insert_pool(client, pool);
        }
    free(old);
}

static struct pool *client_add_pool(struct client *client, const char *name, const struct uri *uri)
{
    bool is_below_limit = name || client->unnamed_count < UNNAMED_POOLS_MAX;
    struct pool *pool = is_below_limit ? pool_new(&client->group, name, uri) : nullptr;
    if (!pool)
        return nullptr;
    if (++client->pool_count > client->bucket_count)
        client_grow_table(client);
    client->unnamed_count += !name;
    pool->hash = pool_key_hash(name, uri);
    client_insert_pool(client, pool);
    return pool;
}

static void client_remove_pool(struct pool *pool)
{
    struct client *client = container_of(pool->group, struct client, group);
    struct pool **at = client_get_bucket(client, pool->hash);
    while (*at != pool)
        at = &(*at)->next_in_bucket;
    *at = pool->next_in_bucket;
    client->pool_count--;
    client->unnamed_count -= !pool->named;
    pool_free(pool);
}

void client_send(struct client *client, struct request *request)
{
    struct request_progress *progress = &request->progress;
    progress->send_count = 0;
    progress->written = progress->retried_without_resumption =
        progress->retried_for_late_certificate = false;
    progress->scheduled = (struct scheduler_request){};
    list_init(&progress->scheduled.item.link);
    list_init(&progress->sent_link);
    progress->pool = client_find_pool(client, request->pool, &request->uri);
    if (!progress->pool)
        progress->pool = client_add_pool(client, request->pool, &request->uri);
    if (progress->pool)
        pool_send(progress->pool, request);
    else
        notifier_add_done(&client->group.notifier, request, REQUEST_NOT_STARTED,
                          "out of memory, or too many destinations");
}

void client_abort(struct client *, struct request *request)
{
    enum request_state state = request->progress.state;
    if (state == REQUEST_STATE_INACTIVE)
        return;
    if (state != REQUEST_STATE_FINISHING)
        pool_detach(request->progress.pool, request);
    request_drop(request);
}

void client_poll_responses(struct client *client, size_t count)
{
    struct list *backlogged = &client->group.backlogged;
    if (list_is_empty(backlogged))
        return;
    struct pool *pool = container_of(backlogged->next, struct pool, backlog_link);
    list_remove(&pool->backlog_link);
    if (queue_get_length(&pool->entries.scheduler.queue))
        list_append(backlogged, &pool->backlog_link);
    pool_poll_responses(pool, count);
}

struct client_counts client_get_counts(const struct client *client)
{
    return client->group.counts;
}

struct tls_description client_describe_tls(const struct client *client)
{
    return client->group.first_handshake;
}

void client_configure(struct client *client, const struct client_settings *settings)
{
    struct pool_group *group = &client->group;
    struct tls_context *before = group->settings.tls;
    group->settings = *settings;
    tls_context_ref(settings->tls);
    resolver_configure(group->resolver, &settings->resolver);
    for (size_t i = 0; i < client->bucket_count; i++)
        for (struct pool *pool = client->buckets[i]; pool; pool = pool->next_in_bucket)
            pool_apply_config(pool);
    tls_context_unref(before);
}

struct client *client_new(struct loop *loop, const struct client_settings *settings)
{
    struct client *client = handshake_prepare(loop, HANDSHAKE_OUTBOUND) && batch_get(loop)
                                ? calloc(1, sizeof *client)
                                : nullptr;
    if (!client)
        return nullptr;
    struct pool_group *group = &client->group;
    group->resolver = resolver_new(loop, &settings->resolver);
    if (group->resolver)
        client_grow_table(client);
    if (!client->buckets) {
        resolver_free(group->resolver);
        free(client);
        return nullptr;
    }
    group->loop = loop;
    group->own_registry = SHARE_REGISTRY_INIT;
    group->registry = settings->registry ? settings->registry : &group->own_registry;
    group->on_unused = client_remove_pool;
    notifier_init(&group->notifier, loop);
    list_init(&group->backlogged);
    list_init(&group->idle);
    client_configure(client, settings);
    return client;
}

void client_close_idle(struct client *client, int64_t time)
{
    LIST_EACH (at, &client->group.idle) {
        struct pool_entry *entry = container_of(at, struct pool_entry, group_link);
        if (entry->scheduled.idle_at <= time)
            entry_release(entry, false, 0);
    }
}

void client_close_pools(struct client *client)
{
    for (size_t i = 0; i < client->bucket_count; i++)
        while (client->buckets[i])
            client_remove_pool(client->buckets[i]);
}

void client_free(struct client *client)
{
    if (!client)
        return;
    client_close_pools(client);
    notifier_free(&client->group.notifier);
    resolver_free(client->group.resolver);
    tls_context_unref(client->group.settings.tls);
    upstream_buffers_free(&client->group.buffers);
    free(client->buckets);
    free(client);
}
