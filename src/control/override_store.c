/* Moves records between the state file, Redis and the relay. */
#include "control/override_store.h"

#include <stdlib.h>

#include "config/directories.h"
#include "control/cluster.h"
#include "control/state_file.h"

/* Overrides start and end by wall-clock time, which can jump, so it is polled with the file. */
constexpr int64_t REFRESH_INTERVAL = MILLISECONDS(100);

enum warning {
    WARNING_FILE,
    WARNING_DAMAGE,
    WARNING_REDIS,
    WARNING_COUNT,
};

struct override_store {
    struct override_store_params params;
    struct timer refresh;
    struct records records;
    struct state_file file;
    struct cluster *cluster; /* nullptr without Redis */

    struct overrides *applied; /* the set that the relay was last given */
    int64_t next_change_ms;    /* records_get_next_change at that time; 0 if it must be renewed */
    struct buffer warnings[WARNING_COUNT]; /* each is empty, or has been logged */
};

/* Sets the warning `index` to `text`, which may be empty, and logs it unless one is set already. */
static void override_store_set_warning(struct override_store *store, enum warning index,
                                       const char *text)
{
    struct buffer *warnings = store->warnings;
    if (*text && !warnings[index].length)
        log_write_event(store->params.log, "warning", "cause", text);
    buffer_clear(&warnings[index]);
    buffer_append_text(&warnings[index], text);
    relay_set_override_failure(store->params.relay, OVERRIDE_STORAGE_FILE,
                               warnings[WARNING_FILE].length || warnings[WARNING_DAMAGE].length);
    relay_set_override_failure(store->params.relay, OVERRIDE_STORAGE_REDIS,
                               warnings[WARNING_REDIS].length);
}

/* Gives the relay the overrides in the records. On failure the next refresh tries again. */
static void override_store_apply(struct override_store *store, const char *reason)
{
    const struct records *records = &store->records;
    struct overrides *applied;
    store->next_change_ms = records_get_next_change(records, clock_get_utc_ms());
    if (relay_set_overrides(store->params.relay, records->list, records->count, reason, &applied)) {
        overrides_unref(store->applied);
        store->applied = applied;
    } else {
        store->next_change_ms = 0;
    }
}

static void override_store_sync_file(struct override_store *store, bool has_new_records)
{
    if (state_file_sync(&store->file, &store->records, has_new_records))
        override_store_apply(store, "read from the state directory");
    override_store_set_warning(store, WARNING_FILE, buffer_get_text(&store->file.failure));
    override_store_set_warning(store, WARNING_DAMAGE, buffer_get_text(&store->file.damage));
}

/* Takes the state directory and the host from the configuration. Returns whether the former
 * changed. */
static bool override_store_configure(struct override_store *store)
{
    char directory[PATH_MAX];
    struct generation *generation = relay_ref_generation(store->params.relay);
    config_get_state_directory(&generation->config, directory);
    if (store->cluster)
        cluster_configure(store->cluster, generation->node.uri.host, generation->config.is_shadow);
    generation_unref(generation);
    bool has_moved = strcmp(directory, store->file.directory) != 0;
    span_copy(span_wrap(directory), store->file.directory, sizeof store->file.directory);
    return has_moved;
}

/*
 * Supersedes each record that a reload has dropped from `current` with an expired copy. In a
 * cluster they stay, since other nodes may still have the peer. Returns whether there was any.
 */
static bool override_store_end_dropped_records(struct override_store *store,
                                               const struct overrides *current)
{
    bool changed = false;
    for (size_t i = 0; !store->cluster && store->applied && i < store->applied->total_count; i++) {
        struct override ended = store->applied->list[i];
        if (overrides_find_equal(current, &ended))
            continue;
        ended.sequence++;
        ended.until_ms = ended.applied_ms;
        changed |= records_add(&store->records, &ended);
    }
    return changed;
}

const struct records *override_store_refresh(struct override_store *store)
{
    struct overrides *current = relay_ref_overrides(store->params.relay);
    bool was_reloaded = current != store->applied;
    bool has_new_records = was_reloaded && override_store_end_dropped_records(store, current);
    overrides_unref(current);
    if (was_reloaded ||
        store->next_change_ms != records_get_next_change(&store->records, clock_get_utc_ms()))
        override_store_apply(store, nullptr);
    has_new_records |= override_store_configure(store) && store->records.count;
    override_store_sync_file(store, has_new_records);
    return &store->records;
}

static void override_store_on_refresh(struct timer *timer)
{
    override_store_refresh(container_of(timer, struct override_store, refresh));
    timer_set(timer, clock_get_now() + REFRESH_INTERVAL);
}

static void override_store_merge(struct override_store *store, const struct records *records,
                                 const char *reason)
{
    if (!records_merge(&store->records, records))
        return;
    override_store_apply(store, reason);
    override_store_sync_file(store, true);
}

bool override_store_add(struct override_store *store, const struct override *record,
                        const char *reason)
{
    if (!records_add(&store->records, record))
        return false;
    override_store_apply(store, reason);
    override_store_sync_file(store, true);
    if (store->cluster)
        cluster_publish(store->cluster);
    return true;
}

static void override_store_on_cluster_records(void *context, const struct records *records,
                                              const char *damage)
{
    struct override_store *store = context;
    struct buffer text = {0};
    if (damage) {
        buffer_printf(&text, "the overrides in Redis are damaged, and are written again: %s",
                      damage);
        log_write_event(store->params.log, "warning", "cause", buffer_get_text(&text));
    }
    buffer_free(&text);
    override_store_merge(store, records, "received from the cluster");
}

static void override_store_on_cluster_synced(void *context, const char *failure)
{
    struct override_store *store = context;
    struct buffer text = {0};
    if (failure)
        buffer_printf(&text, "overrides do not reach the other nodes until Redis is usable: %s",
                      failure);
    override_store_set_warning(store, WARNING_REDIS, buffer_get_text(&text));
    buffer_free(&text);
    store->params.on_synced(store->params.context);
}

struct override_store *override_store_new(const struct override_store_params *params,
                                          const struct records *inherited, bool file_is_stale)
{
    static const struct cluster_handlers handlers = {override_store_on_cluster_records,
                                                     override_store_on_cluster_synced};
    struct redis_service *service = store_get_redis(relay_get_store(params->relay));
    struct override_store *store = calloc(1, sizeof *store);
    if (store && service)
        store->cluster = cluster_new(&(struct cluster_params){
            params->loop, service, &store->records, &handlers, store, params->relay});
    if (!store || (service && !store->cluster)) {
        free(store);
        return nullptr;
    }
    store->params = *params;
    timer_init(&store->refresh, params->loop, override_store_on_refresh);
    timer_set(&store->refresh, 0);
    override_store_configure(store);
    if (file_is_stale)
        state_file_remove(&store->file);
    override_store_sync_file(store, false);
    override_store_merge(store, inherited, "inherited from the previous process");
    return store;
}

void override_store_free(struct override_store *store)
{
    if (!store)
        return;
    timer_cancel(&store->refresh);
    cluster_free(store->cluster);
    state_file_free(&store->file);
    records_free(&store->records);
    overrides_unref(store->applied);
    for (size_t i = 0; i < WARNING_COUNT; i++)
        buffer_free(&store->warnings[i]);
    free(store);
}

bool override_store_uses_redis(const struct override_store *store)
{
    return store->cluster != nullptr;
}

void override_store_describe_failures(const struct override_store *store, struct buffer *out)
{
    for (size_t i = 0; i < WARNING_COUNT; i++)
        if (store->warnings[i].length)
            buffer_printf(out, "Warning: %.*s.\n", SPAN_ARGS(buffer_get_span(&store->warnings[i])));
}
