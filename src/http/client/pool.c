/*
 * Drives a pool's scheduler (scheduler.h) with real dials and timers. A request's callbacks may
 * send and abort requests, so no pointer to a request or a connection is kept across one.
 */
#include "http/client/pool.h"

#include <stdio.h>
#include <stdlib.h>

#include "http/client/descriptor_budget.h"

/* An unused pool is kept this long, for its TLS session and its addresses. */
constexpr int64_t UNUSED_POOL_TTL = SECONDS(600);

constexpr char RESOURCES_EXHAUSTED[] = "this node is out of descriptors, ports or memory";
constexpr char NOT_ALLOWED[] = "connections to this host are not allowed";

struct pool_dial {
    struct scheduler_dial scheduled;
    struct pool *pool;
    struct dial *dial;
};

static struct pool *scheduler_get_pool(struct scheduler *scheduler)
{
    return container_of(scheduler, struct pool, entries.scheduler);
}

static struct request *link_get_request(struct list *link)
{
    return container_of(link, struct request, progress.scheduled.item.link);
}

static struct pool_dial *link_get_dial(struct list *link)
{
    return container_of(link, struct pool_dial, scheduled.link);
}

static void request_stop_waiting(struct request *request)
{
    if (request->progress.state == REQUEST_STATE_WAITING)
        timer_cancel(&request->progress.timer);
    request->progress.state = REQUEST_STATE_FINISHING;
}

void pool_detach(struct pool *pool, struct request *request)
{
    scheduler_cancel(&pool->entries.scheduler, &request->progress.scheduled);
    request_stop_waiting(request);
}

static void request_on_start_timeout(struct timer *timer)
{
    struct request *request = container_of(timer, struct request, progress.timer);
    struct pool *pool = request->progress.pool;
    const struct scheduler *scheduler = &pool->entries.scheduler;
    pool_detach(pool, request);
    char limit[80], reason[200];
    const struct client_settings *settings = &pool->group->settings;
    size_t discovered_limit = share_get_limit(scheduler->member.share, SIZE_MAX);
    if (discovered_limit != SIZE_MAX)
        snprintf(limit, sizeof limit, "no more than %zu accepted", discovered_limit);
    else if (scheduler->limits.max)
        snprintf(limit, sizeof limit, "max_connections = %zu", scheduler->limits.max);
    else
        snprintf(limit, sizeof limit, "%s = %zu",
                 settings->connections_key ? settings->connections_key : "pool size",
                 settings->connections);
    snprintf(reason, sizeof reason,
             "no connection became available in time: %zu busy and %zu connecting, with %s",
             scheduler->busy_count, scheduler->dial_count + scheduler->probe_dial_count, limit);
    request_finish(request, &(struct request_result){.outcome = REQUEST_NOT_STARTED,
                                                     .reason = scheduler->is_resource_exhausted
                                                                   ? RESOURCES_EXHAUSTED
                                                                   : reason});
}

/* Writes `request`, or makes it wait for a connection until `until` at the latest. */
static void pool_submit(struct pool *pool, struct request *request, int64_t until)
{
    struct pool_group *group = pool->group;
    struct request_progress *progress = &request->progress;
    progress->state = REQUEST_STATE_INACTIVE;
    if (!pool->entries.allowed)
        notifier_add_done(&group->notifier, request, REQUEST_FORBIDDEN, NOT_ALLOWED);
    else if (!scheduler_submit(&pool->entries.scheduler, &progress->scheduled, clock_get_now()))
        notifier_add_done(&group->notifier, request, REQUEST_NOT_STARTED, RESOURCES_EXHAUSTED);
    if (progress->state != REQUEST_STATE_INACTIVE)
        return;
    progress->state = REQUEST_STATE_WAITING;
    timer_init(&progress->timer, group->loop, request_on_start_timeout);
    timer_set(&progress->timer,
              request->deadline && request->deadline < until ? request->deadline : until);
    if (list_is_empty(&pool->backlog_link))
        list_append(&group->backlogged, &pool->backlog_link);
}

void pool_send(struct pool *pool, struct request *request)
{
    struct scheduler_request *scheduled = &request->progress.scheduled;
    scheduled->item.flow = request->flow % REQUEST_FLOWS;
    scheduled->prefers_fresh =
        request->fresh || request->close || request->kind == REQUEST_HANDSHAKE;
    scheduled->is_probe = request->probe;
    scheduled->is_retry = request->is_retry;
    scheduled->preemptible_until = request->start_deadline - request->response_timeout;
    pool_submit(pool, request, request->start_deadline);
}

static void entry_on_end(struct upstream *upstream, struct request_result *result, bool reusable)
{
    struct pool_entry *entry = container_of(upstream, struct pool_entry, upstream);
    struct pool *pool = container_of(entry->set, struct pool, entries);
    struct request *request = upstream->request;
    int64_t now = clock_get_now();
    bool retry = request && entry_handle_result(entry, request, result, now);
    entry_release(entry, reusable && !retry && result->status != 403, now);
    if (retry)
        pool_submit(
            pool, request,
            time_get_max(request->start_deadline, now + pool->group->settings.connect_timeout));
    else if (request)
        request_finish(request, result);
    scheduler_dispatch(&pool->entries.scheduler, now);
}

static void pool_on_connected(struct pool *pool, struct pool_dial *dial, struct pool_entry *entry)
{
    struct scheduler *scheduler = &pool->entries.scheduler;
    int64_t now = clock_get_now();
    /* A dial that began before a reload, or before resumption was paused, may be unusable. */
    scheduler_add_connection(scheduler, &dial->scheduled, &entry->scheduled,
                             entry_is_trusted(entry), now);
    struct scheduler_request *assigned = entry->scheduled.request;
    struct request *request = assigned ? link_get_request(&assigned->item.link) : nullptr;
    if (request && request->kind == REQUEST_EXCHANGE) {
        entry_send(scheduler, &entry->scheduled);
        return;
    }
    entry_release(entry, !request || !request->close, now);
    if (request) {
        request_stop_waiting(request);
        request_finish(request, &(struct request_result){.outcome = REQUEST_COMPLETED});
    }
}

static void pool_on_dial_failure(struct pool *pool, struct pool_dial *dial,
                                 const struct dial_result *result)
{
    int64_t now = clock_get_now();
    struct request_result failure = {.outcome = REQUEST_NOT_STARTED, .reason = RESOURCES_EXHAUSTED};
    enum dial_failure kind = DIAL_FAILURE_LOCAL;
    if (result->outcome == DIAL_UNREACHABLE) {
        pool->group->counts.connect_failures++;
        destination_invalidate_cache(&pool->entries.destination, now);
        failure = (struct request_result){.outcome = REQUEST_UNREACHABLE,
                                          .reason = result->reason,
                                          .tls_error = result->tls_error};
        kind = result->tls_error == TLS_ERROR_NONE || result->tls_error == TLS_ERROR_SOCKET
                   ? DIAL_FAILURE_REFUSED
                   : DIAL_FAILURE_DEFINITE;
    } else {
        pool_group_close_oldest_idle(pool->group);
    }
    struct list failed;
    list_init(&failed);
    scheduler_fail_dial(&pool->entries.scheduler, &dial->scheduled, kind, now, &failed);
    LIST_EACH (at, &failed)
        request_stop_waiting(link_get_request(at));
    while (!list_is_empty(&failed))
        request_finish(link_get_request(failed.next), &failure);
}

static void pool_on_dial(void *owner, const struct dial_result *result)
{
    struct pool_dial *dial = owner;
    struct pool *pool = dial->pool;
    const struct client_settings *settings = &pool->group->settings;
    dial->dial = nullptr;
    pool->group->dials--;
    if (settings->on_dial)
        settings->on_dial(settings->context, pool->named ? pool->name : nullptr, result);
    notifier_flush_sent(&pool->group->notifier); /* which may abort what waits for this dial */
    struct pool_entry *entry = result->outcome == DIAL_CONNECTED
                                   ? entry_new(&pool->entries, result, entry_on_end)
                                   : nullptr;
    if (entry)
        pool_on_connected(pool, dial, entry);
    else
        pool_on_dial_failure(pool, dial, result);
    free(dial);
    scheduler_dispatch(&pool->entries.scheduler, clock_get_now());
}

static struct scheduler_dial *pool_start_dial(struct scheduler *scheduler, bool is_for_probe)
{
    struct pool *pool = scheduler_get_pool(scheduler);
    struct pool_group *group = pool->group;
    size_t total = group->settings.descriptors, used = group->counts.open + group->dials;
    /* Busy connections count as one for a probe, so that hung requests cannot block it. */
    size_t pool_used =
        scheduler->probe_dial_count +
        (is_for_probe ? scheduler->busy_count > 0 : scheduler->busy_count + scheduler->dial_count);
    if (!descriptor_budget_allows(total, used - group->counts.idle, pool_used))
        return nullptr;
    if (total && used >= total)
        pool_group_close_oldest_idle(group);
    int64_t now = pool->entries.last_used = clock_get_now();
    if (now >= pool->entries.resume_after)
        pool->entries.resume_after = 0;
    destination_refresh(&pool->entries.destination, group->resolver, now);
    struct pool_dial *dial = malloc(sizeof *dial);
    if (!dial)
        return nullptr;
    dial->pool = pool;
    dial->dial =
        dial_start(group->loop, &group->settings, &pool->entries.destination, pool_on_dial, dial);
    if (!dial->dial) {
        free(dial);
        return nullptr;
    }
    group->dials++;
    return &dial->scheduled;
}

static void pool_flush_sent(struct scheduler *scheduler)
{
    notifier_flush_sent(&scheduler_get_pool(scheduler)->group->notifier);
}

static void pool_set_wake(struct scheduler *scheduler, int64_t at)
{
    timer_set(&scheduler_get_pool(scheduler)->wake, at);
}

static void pool_on_wake(struct timer *timer)
{
    scheduler_run(&container_of(timer, struct pool, wake)->entries.scheduler, clock_get_now());
}

static void pool_post_notification(struct scheduler *scheduler)
{
    struct pool *pool = scheduler_get_pool(scheduler);
    loop_post(pool->group->loop, &pool->notification);
}

static void pool_on_notification(struct task *task)
{
    scheduler_receive(&container_of(task, struct pool, notification)->entries.scheduler,
                      clock_get_now());
}

static void pool_on_lookup(struct destination *destination)
{
    LIST_EACH (at, &container_of(destination, struct entry_set, destination)->scheduler.dials)
        if (link_get_dial(at)->dial)
            dial_on_lookup(link_get_dial(at)->dial);
}

void pool_poll_responses(struct pool *pool, size_t count)
{
    struct scheduler *scheduler = &pool->entries.scheduler;
    /* The oldest busy connection is the most likely to have its response. */
    for (; count && scheduler->queue.counts[QUEUE_CLASS_ANY] && scheduler->busy_count; count--) {
        struct pool_entry *oldest =
            container_of(scheduler->busy.next, struct pool_entry, scheduled.link);
        if (upstream_read(&oldest->upstream) != UPSTREAM_ENDED)
            break;
    }
}

static void pool_on_expiry(struct timer *timer)
{
    struct pool *pool = container_of(timer, struct pool, expiry);
    const struct scheduler *scheduler = &pool->entries.scheduler;
    int64_t now = clock_get_now();
    bool in_use =
        scheduler->idle_count || scheduler->busy_count || queue_get_length(&scheduler->queue) ||
        scheduler->queue.counts[QUEUE_CLASS_DEFERRED] || !list_is_empty(&scheduler->dials);
    if (!in_use && (!pool->entries.allowed || now >= pool->entries.last_used + UNUSED_POOL_TTL))
        pool->group->on_unused(pool);
    else
        timer_set(timer, now + UNUSED_POOL_TTL);
}

/* Ends every request that waits for a connection with REQUEST_FORBIDDEN. */
static void pool_reject_waiting(struct pool *pool)
{
    struct list rejected;
    list_init(&rejected);
    scheduler_remove_queued(&pool->entries.scheduler, false, &rejected);
    LIST_EACH (at, &pool->entries.scheduler.dials)
        if (link_get_dial(at)->scheduled.probe)
            list_append(&rejected, &link_get_dial(at)->scheduled.probe->item.link);
    LIST_EACH (at, &rejected) {
        list_remove(at);
        pool_detach(pool, link_get_request(at));
        notifier_add_done(&pool->group->notifier, link_get_request(at), REQUEST_FORBIDDEN,
                          NOT_ALLOWED);
    }
}

void pool_apply_config(struct pool *pool)
{
    struct client_settings settings = pool->group->settings;
    struct scheduler *scheduler = &pool->entries.scheduler;
    struct destination *destination = &pool->entries.destination;
    const char *name = pool->named ? pool->name : nullptr;
    struct span host = span_wrap(destination->host);
    pool->entries.allowed =
        !settings.allows || settings.allows(settings.context, name, host, destination->port);
    if (settings.customise)
        settings.customise(settings.context, name, host, &settings);
    destination_configure(destination, &settings);
    scheduler_configure(
        scheduler,
        &(struct scheduler_limits){.per_thread = settings.connections,
                                   .thread_count = settings.registry ? settings.client_count : 1,
                                   .max = settings.max_connections,
                                   .is_elastic = settings.is_elastic});
    if (!list_is_empty(&scheduler->dials)) /* a change of proxy clears the addresses */
        destination_refresh(destination, pool->group->resolver, clock_get_now());
    if (!pool->entries.allowed) {
        pool_reject_waiting(pool);
        timer_set(&pool->expiry, 0);
    }
}

struct pool *pool_new(struct pool_group *group, const char *name, const struct uri *uri)
{
    static const struct scheduler_driver driver = {.dial = pool_start_dial,
                                                   .is_usable = entry_is_usable,
                                                   .send = entry_send,
                                                   .expire = entry_expire,
                                                   .close = entry_free,
                                                   .detach = entry_detach,
                                                   .attach = entry_attach,
                                                   .flush = pool_flush_sent,
                                                   .wake = pool_set_wake,
                                                   .notify = pool_post_notification};
    size_t name_size = name ? strlen(name) + 1 : 0;
    struct pool *pool = calloc(1, sizeof *pool + name_size);
    if (!pool)
        return nullptr;
    struct destination *destination = &pool->entries.destination;
    destination_init(destination, uri, pool_on_lookup);
    struct share *share = registry_ref_share(group->registry, name, destination->host, uri->port);
    if (!share) {
        free(pool);
        return nullptr;
    }
    pool->group = pool->entries.group = group;
    pool->named = name != nullptr;
    if (name)
        memcpy(pool->name, name, name_size);
    list_init(&pool->backlog_link);
    list_init(&pool->notification.link);
    pool->notification.run = pool_on_notification;
    timer_init(&pool->wake, group->loop, pool_on_wake);
    timer_init(&pool->expiry, group->loop, pool_on_expiry);
    timer_set(&pool->expiry, clock_get_now() + UNUSED_POOL_TTL);
    scheduler_init(&pool->entries.scheduler, &driver, share);
    pool_apply_config(pool);
    return pool;
}

void pool_free(struct pool *pool)
{
    struct scheduler *scheduler = &pool->entries.scheduler;
    pool_reject_waiting(pool); /* notifier_free drops the callbacks that this schedules */
    LIST_EACH (at, &scheduler->dials) {
        struct pool_dial *dial = link_get_dial(at);
        dial_cancel(dial->dial);
        scheduler_fail_dial(scheduler, &dial->scheduled, DIAL_FAILURE_LOCAL, 0, nullptr);
        pool->group->dials--;
        free(dial);
    }
    LIST_EACH (at, &scheduler->busy) {
        struct request *request =
            container_of(at, struct pool_entry, scheduled.link)->upstream.request;
        pool_detach(pool, request);
        request_drop(request);
    }
    scheduler_free(scheduler);
    loop_cancel_task(pool->group->loop, &pool->notification);
    registry_unref_share(pool->group->registry, scheduler->member.share);
    destination_free(&pool->entries.destination);
    timer_cancel(&pool->wake);
    timer_cancel(&pool->expiry);
    list_remove(&pool->backlog_link);
    free(pool);
}
