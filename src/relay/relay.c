/* Starts the workers, distributes connections among them, and replaces their generation. */
#include "relay/relay.h"

#include <errno.h>
#include <stdlib.h>
#include <sys/resource.h>
#include <time.h>

#include "config/directories.h"
#include "config/document.h"
#include "config/records.h"
#include "config/store_history.h"
#include "relay/overrides.h"
#include "relay/worker.h"
#include "store/local/relocation.h"

constexpr int64_t STALLED_AFTER = SECONDS(5);
/* How long a start waits for the calls of former stores, so that its first pulls find them. */
constexpr int64_t MIGRATION_TIMEOUT = SECONDS(1);

/* Returns what RLIMIT_NOFILE leaves for connections after the loops, listeners, files and Redis. */
static size_t count_connection_descriptors(const struct config *config)
{
    /* A Redis client may reach the Sentinels and usually three servers. A worker has three, and the
     * monitor and the control thread have one each. */
    const struct redis_settings *redis = &config->records.redis;
    const size_t for_redis = redis_is_configured(redis) ? redis->sentinel_count + 3 : 0;
    const size_t minimum = 4;
    struct rlimit limit = {0};
    getrlimit(RLIMIT_NOFILE, &limit);
    size_t total = limit.rlim_cur < INT32_MAX ? (size_t)limit.rlim_cur : INT32_MAX;
    size_t reserved = 24 + 2 * for_redis + (11 + 3 * for_redis) * config->workers;
    return total > reserved + minimum ? total - reserved : minimum;
}

static bool relay_start_workers(struct relay *relay, const char *directory)
{
    if (!relay->generation->config.is_shadow)
        relocation_adopt_store(directory, relay->generation->node.uri_text,
                               generation_get_document(relay->generation)->path);
    if (!store_open_database(relay->store, directory, telemetry_record_store_repair,
                             &relay->telemetry))
        return false;
    store_history_restore(relay->generation, relay->store);
    atomic_uint *migration_count = &relay->termination.unfinished_migration_count;
    while (store_get_former(relay->store, *migration_count))
        ++*migration_count;
    struct redis_service *redis = store_get_redis(relay->store);
    if (redis)
        redis_service_configure(redis, &relay->generation->config.records.redis);
    if (redis &&
        !redis_service_start_monitor(redis, telemetry_record_redis_status, &relay->telemetry))
        return false;
    for (unsigned i = 0; i < relay->worker_count; i++) {
        relay->workers[i] = worker_start(relay, i);
        if (!relay->workers[i])
            return false;
    }
    for (int64_t end = clock_get_now() + MIGRATION_TIMEOUT;
         *migration_count && clock_get_now() < end;)
        nanosleep(&(struct timespec){.tv_nsec = 1000000}, nullptr);
    return true;
}

struct relay *relay_start(struct generation *generation, struct log *log, bool is_upgrade,
                          struct diagnostics *diagnostics)
{
    unsigned workers = generation->config.workers;
    struct store *store = store_open(&generation->config.records, diagnostics);
    enum redis_check_mode mode = is_upgrade ? REDIS_CHECK_UPGRADE : REDIS_CHECK_START;
    if (!store || !generation_check_store(generation, store, mode, diagnostics)) {
        store_close(store);
        return nullptr;
    }
    struct relay *relay = calloc(1, sizeof *relay + workers * sizeof *relay->workers);
    int error = ENOMEM;
    if (relay) {
        pthread_mutex_init(&relay->lock, nullptr);
        pthread_mutex_init(&relay->change_lock, nullptr);
        pthread_mutex_init(&relay->senders.lock, nullptr);
        copy_table_init(&relay->copies);
        pthread_mutex_init(&relay->call_lists_lock, nullptr);
        list_init(&relay->call_lists);
        char directory[PATH_MAX];
        config_get_runtime_directory(&generation->config, directory);
        bool has_telemetry = telemetry_init(&relay->telemetry, log, workers, directory);
        relay->termination.memory = &relay->memory;
        pthread_mutex_init(&relay->termination.wake_lock, nullptr);
        list_init(&relay->termination.wake_tasks);
        relay->shares = SHARE_REGISTRY_INIT;
        relay->store = store;
        relay->descriptors = count_connection_descriptors(&generation->config);
        relay->worker_count = workers;
        relay->generation_number = 1;
        relay->started_ms = clock_get_utc_ms();
        relay->generation = generation_ref(generation);
        relay->peers = peer_table_new(&generation->node, nullptr, workers);
        if (has_telemetry && relay->peers && relay_start_workers(relay, directory))
            return relay;
        error = errno;
        relay_free(relay);
    } else {
        store_close(store);
    }
    diagnostics_add_error(diagnostics, (struct origin){0}, "cannot start %u workers: %s", workers,
                          strerror(error));
    return nullptr;
}

void relay_free(struct relay *relay)
{
    if (!relay)
        return;
    for (unsigned i = 0; i < relay->worker_count; i++)
        worker_stop(relay->workers[i]);
    for (unsigned i = 0; i < relay->worker_count; i++)
        worker_free(relay->workers[i]);
    overrides_unref(relay->overrides);
    peer_table_unref(relay->peers);
    generation_unref(relay->generation);
    store_close(relay->store);
    telemetry_close(&relay->telemetry);
    senders_free(&relay->senders);
    pthread_mutex_destroy(&relay->termination.wake_lock);
    pthread_mutex_destroy(&relay->senders.lock);
    pthread_mutex_destroy(&relay->call_lists_lock);
    pthread_mutex_destroy(&relay->change_lock);
    pthread_mutex_destroy(&relay->lock);
    free(relay);
}

struct telemetry *relay_get_telemetry(struct relay *relay)
{
    return &relay->telemetry;
}

struct store *relay_get_store(const struct relay *relay)
{
    return relay->store;
}

static void relay_accept(void *context, int fd, const struct address *from)
{
    struct relay *relay = context;
    struct server *chosen = relay->workers[relay->next_worker++ % relay->worker_count]->server;
    for (unsigned i = 0; i < relay->worker_count; i++)
        if (server_get_connection_count(relay->workers[i]->server) <
            server_get_connection_count(chosen))
            chosen = relay->workers[i]->server;
    server_accept(chosen, fd, from);
}

static void relay_free_descriptor(void *context)
{
    struct relay *relay = context;
    server_request_eviction(relay->workers[relay->next_worker++ % relay->worker_count]->server);
}

struct listener *relay_listen(struct relay *relay, struct loop *loop, int fd)
{
    struct listener *listener = listener_new(loop, fd, relay_accept, relay);
    if (listener)
        listener_set_evict_callback(listener, relay_free_descriptor);
    return listener;
}

void relay_wait_for_workers(const struct relay *relay)
{
    unsigned change_count = relay->change_count;
    int64_t end = clock_get_now() + STALLED_AFTER;
    for (unsigned i = 0; i < relay->worker_count; i++) {
        const struct worker *worker = relay->workers[i];
        while ((int)(change_count - worker->applied_change_count) > 0 && !worker->drained &&
               clock_get_now() < end)
            nanosleep(&(struct timespec){.tv_nsec = 500000}, nullptr);
    }
}

static bool relay_swap(struct relay *relay, enum relay_update update, struct generation *generation)
{
    struct generation *old_generation = relay->generation;
    struct peer_table *old_peers = relay->peers;
    struct overrides *old_overrides = relay->overrides, *overrides = nullptr;
    bool ready =
        generation && overrides_make(&generation->node, old_overrides, nullptr, &overrides);
    struct peer_table *peers =
        ready ? peer_table_new(&generation->node, old_peers, relay->worker_count) : nullptr;
    pthread_mutex_lock(&relay->lock);
    if (peers) {
        relay->generation = generation_ref(generation);
        relay->peers = peers;
        relay->overrides = overrides;
    }
    if (update == RELAY_RELOAD) {
        relay->reloaded_ms = clock_get_utc_ms();
        relay->reload_failed = !peers;
        relay->generation_number += peers != nullptr;
        relay->renewal_failed &= !peers;
    } else {
        *(update == RELAY_RENEW ? &relay->renewal_failed : &relay->refresh_failed) = !peers;
    }
    pthread_mutex_unlock(&relay->lock);
    if (!peers) {
        overrides_unref(overrides);
        return false;
    }
    struct redis_service *redis = store_get_redis(relay->store);
    if (redis && update == RELAY_RELOAD)
        redis_service_configure(redis, &generation->config.records.redis);
    else if (redis && update == RELAY_RENEW)
        redis_service_set_tls(redis, generation->config.records.redis.tls);
    if (old_generation->config.is_shadow && !generation->config.is_shadow)
        store_history_save(generation);
    workers_notify(relay);
    overrides_log_reload(relay->telemetry.log, old_overrides, overrides);
    overrides_unref(old_overrides);
    peer_table_unref(old_peers);
    generation_unref(old_generation);
    return true;
}

bool relay_update(struct relay *relay, enum relay_update update, struct generation *generation)
{
    pthread_mutex_lock(&relay->change_lock);
    bool swapped = relay_swap(relay, update, generation);
    pthread_mutex_unlock(&relay->change_lock);
    return swapped;
}

void relay_start_recovery(struct relay *relay)
{
    struct generation *generation = relay_ref_generation(relay);
    store_history_save(generation);
    generation_unref(generation);
    relay->recovering = true;
    workers_notify(relay);
}

void relay_announce_shutdown(struct relay *relay)
{
    relay->is_stopping = true;
}

void relay_drain(struct relay *relay, enum relay_drain_reason reason, const char *config_path)
{
    struct generation *generation = relay_ref_generation(relay);
    relay->leaves_calls = reason != RELAY_STOP && generation_shares_store(generation, config_path);
    generation_unref(generation);
    relay->has_successor = reason == RELAY_UPGRADE;
    relay->draining = true;
    workers_notify(relay);
}

bool relay_is_draining(const struct relay *relay)
{
    return relay->draining;
}

bool relay_is_stopping(const struct relay *relay)
{
    return relay->is_stopping || relay->draining;
}

bool relay_is_drained(const struct relay *relay)
{
    for (unsigned i = 0; i < relay->worker_count; i++)
        if (!relay->workers[i]->drained)
            return false;
    return true;
}

bool relay_is_alive(const struct relay *relay)
{
    int64_t now = clock_get_now();
    for (unsigned i = 0; i < relay->worker_count; i++)
        if (!relay->workers[i]->drained && now - relay->workers[i]->heartbeat > STALLED_AFTER)
            return false;
    return true;
}
