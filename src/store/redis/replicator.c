/*
 * Creates and configures a replicator, and sends its scripts.
 *
 * The token __TIME__ here disables ccache's direct mode, which misses changes to embedded files.
 */
#include "store/redis/replicator.h"

#include <inttypes.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/random.h>

#include "base/counter.h"
#include "store/redis/replicator_internal.h"

static const char library_lua[] = {
#embed "spool/library.lua" suffix(, 0)
};
static const char put_lua[] = {
#embed "spool/put.lua" suffix(, 0)
};
static const char release_lua[] = {
#embed "spool/release.lua" suffix(, 0)
};
static const char drop_lua[] = {
#embed "spool/drop.lua" suffix(, 0)
};
static const char renew_lua[] = {
#embed "spool/renew.lua" suffix(, 0)
};
static const char probe_lua[] = {
#embed "spool/probe.lua" suffix(, 0)
};

static const struct script spool_scripts[SPOOL_SCRIPT_COUNT] = {
    [SPOOL_SCRIPT_PUT] = {library_lua, put_lua},
    [SPOOL_SCRIPT_RELEASE] = {library_lua, release_lua},
    [SPOOL_SCRIPT_DROP] = {library_lua, drop_lua},
    [SPOOL_SCRIPT_RENEW] = {library_lua, renew_lua},
    [SPOOL_SCRIPT_PROBE] = {nullptr, probe_lua},
};

struct script_call replicator_begin_script(const struct replicator *replicator,
                                           enum spool_script script)
{
    struct script_call call = script_begin(&spool_scripts[script]);
    script_add_text(&call, span_wrap(replicator->prefix));
    script_add_text(&call, span_wrap(replicator->owner));
    script_add_number(&call, replicator->settings.layout);
    return call;
}

void replicator_send(struct replicator *replicator, struct script_call *call, bool is_write,
                     redis_done_fn *done, void *context)
{
    script_send(call, replicator->redis,
                (struct redis_command){.limit = is_write ? replicator->settings.limit : SIZE_MAX,
                                       .limit_key = "[records] memory + 2 * [limits] body",
                                       .replicated = is_write,
                                       .has_no_caller_data = !is_write},
                done, context);
}

void replicator_set_failure(struct replicator *replicator, const char *failure)
{
    if (replicator->is_closing || replicator->counts->unavailable == (failure != nullptr))
        return;
    counter_set(&replicator->counts->unavailable, failure != nullptr);
    replicator->handlers->report(replicator->context, failure);
    timer_set(&replicator->flush_timer, 0);
}

bool replicator_has_released(const struct replicator *replicator)
{
    return replicator->has_released;
}

bool replicator_is_busy(const struct replicator *replicator)
{
    return replicator->release_count ||
           (replicator->steady_since != NEVER &&
            (replicator->is_renewing || replicator->dropping.length ||
             (replicator->ended.length && !replicator->has_drop_failed)));
}

void replicator_configure(struct replicator *replicator, const struct replicator_settings *settings)
{
    replicator->settings = *settings;
    replicator->settings.scope = (struct span){};
    snprintf(replicator->next_prefix, sizeof replicator->next_prefix, "pemead/_safe/%d/%.*s/",
             COPY_VERSION, SPAN_ARGS(settings->scope));
    for (char *at = replicator->next_prefix; *at; at++)
        *at = ascii_fold_case(*at);
    if (!replicator->prefix[0])
        memcpy(replicator->prefix, replicator->next_prefix, sizeof replicator->prefix);
    if (settings->active)
        lease_start(replicator);
}

struct replicator *replicator_new(struct redis_service *service, struct loop *loop,
                                  const struct replicator_handlers *handlers, void *context,
                                  struct replicator_counts *counts)
{
    uint64_t name;
    struct replicator *replicator =
        getrandom(&name, sizeof name, 0) == sizeof name ? malloc(sizeof *replicator) : nullptr;
    if (!replicator)
        return nullptr;
    *replicator = (struct replicator){.redis = redis_new(service, loop),
                                      .handlers = handlers,
                                      .context = context,
                                      .counts = counts,
                                      .steady_since = NEVER};
    snprintf(replicator->owner, sizeof replicator->owner, "%016" PRIx64, name);
    list_init(&replicator->entries);
    list_init(&replicator->queue);
    timer_init(&replicator->flush_timer, loop, replicas_on_flush);
    timer_init(&replicator->tick_timer, loop, lease_on_tick);
    if (replicator->redis)
        return replicator;
    free(replicator);
    return nullptr;
}

void replicator_free(struct replicator *replicator)
{
    if (!replicator)
        return;
    replicator->is_closing = true;
    LIST_EACH (at, &replicator->entries)
        replica_entry_remove(container_of(at, struct replica_entry, link));
    redis_free(replicator->redis);
    timer_cancel(&replicator->flush_timer);
    timer_cancel(&replicator->tick_timer);
    buffer_free(&replicator->ended);
    free(replicator);
}

bool replicator_check(struct redis_service *service, struct origin origin,
                      struct diagnostics *diagnostics)
{
    return script_check_commands(service, spool_scripts, SPOOL_SCRIPT_COUNT, origin, diagnostics);
}
