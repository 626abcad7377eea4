/* Passes events to deliveries and to peer health, and schedules the queues and probes. */
#include "delivery/dispatcher.h"

#include "base/counter.h"
#include "delivery/branch.h"
#include "delivery/delivery.h"

/* The minimum intervals between two passes over a long queue, and over all peers. */
constexpr int64_t SERVE_INTERVAL = MILLISECONDS(10);
constexpr int64_t SWEEP_INTERVAL = MILLISECONDS(50);

/* A pass reads every entry, so beyond this many the interval is 1 µs for each. */
constexpr int64_t VERY_LONG_QUEUE = SERVE_INTERVAL;
constexpr unsigned LONG_QUEUE = 32;
constexpr unsigned PROBES_PER_SWEEP = 16;

/* A drain goes through the deliveries in batches, so that calls in flight are served meanwhile. */
constexpr unsigned DRAIN_BATCH_SIZE = 256;
constexpr int64_t DRAIN_BATCH_INTERVAL = MILLISECONDS(1);

void dispatcher_init(struct dispatcher *dispatcher, const struct dispatcher_driver *functions,
                     void *driver, unsigned worker, uint64_t seed)
{
    *dispatcher = (struct dispatcher){
        .context = {.worker = worker,
                    .random = seed,
                    .queries = functions->queries,
                    .driver = driver},
        .driver = functions,
        .wake_at = NEVER,
    };
    list_init(&dispatcher->context.pending_peers);
    list_init(&dispatcher->deliveries);
}

static void dispatcher_release(struct dispatcher *dispatcher, struct delivery *delivery)
{
    if (dispatcher->drain_next == &delivery->link)
        dispatcher->drain_next = delivery->link.next;
    list_remove(&delivery->link);
    branches_free(delivery);
    dispatcher->driver->perform(dispatcher->context.driver, delivery,
                                &(struct action){.kind = ACTION_RELEASE});
}

static void dispatcher_run_step(struct dispatcher *dispatcher, struct delivery *delivery,
                                const struct delivery_event *event, int64_t now)
{
    struct step step;
    step.context = &dispatcher->context;
    step.delivery = delivery;
    step.now = now;
    step.action_count = 0;
    delivery_step(&step, event);
    if (dispatcher->draining && delivery->state == DELIVERY_LINGERING)
        delivery_step(&step, &(struct delivery_event){.kind = EVENT_DRAIN});
    for (size_t i = 0; i < step.action_count; i++)
        dispatcher->driver->perform(dispatcher->context.driver, delivery, &step.actions[i]);
    if (delivery->state == DELIVERY_DONE)
        dispatcher_release(dispatcher, delivery);
}

static void dispatcher_handle_health_change(struct dispatcher *dispatcher,
                                            struct worker_peer *worker_peer,
                                            enum health_change change, const char *reason)
{
    if (change == HEALTH_UNCHANGED)
        return;
    context_schedule_peer(&dispatcher->context, worker_peer);
    if (change != HEALTH_CHANGED)
        dispatcher->driver->report(dispatcher->context.driver, worker_peer,
                                   change == HEALTH_WENT_DOWN ? reason : nullptr);
}

/* Starts the probe of `worker_peer` if it is due and `allowed`. Returns whether it started. */
static bool dispatcher_probe(struct dispatcher *dispatcher, struct worker_peer *worker_peer,
                             bool allowed, int64_t now)
{
    const struct probe_policy *policy = &dispatcher->context.policy.probes;
    struct probe probe;
    int64_t due = probe_get_due_time(worker_peer, policy, now);
    bool started = due <= now && allowed && probe_start(worker_peer, &probe, now);
    if (started) {
        if (!dispatcher->driver->probe(dispatcher->context.driver, &probe))
            probe_finish(&probe);
        due = probe_get_due_time(worker_peer, policy, now);
    }
    dispatcher->sweep_at =
        time_get_min(dispatcher->sweep_at, time_get_max(due, now + SWEEP_INTERVAL));
    return started;
}

static bool worker_peer_has_missed_revival(struct worker_peer *worker_peer)
{
    return worker_peer_get_health(worker_peer)->revived_at != worker_peer->queue.handled_revived_at;
}

/*
 * Checks every peer for a probe that is due, and for attempts that were sent before another worker
 * saw it recover. After PROBES_PER_SWEEP probes, the next sweep resumes at the following peer.
 */
static void dispatcher_sweep(struct dispatcher *dispatcher, int64_t now)
{
    size_t count = dispatcher->context.table->node->peer_count, started = 0;
    size_t from = dispatcher->sweep_from;
    dispatcher->sweep_at = NEVER;
    for (size_t n = 0; n < count; n++) {
        struct worker_peer *worker_peer =
            context_get_worker_peer(&dispatcher->context, (from + n) % count);
        if (!list_is_empty(&worker_peer->queue.sending) &&
            worker_peer_has_missed_revival(worker_peer))
            context_schedule_peer(&dispatcher->context, worker_peer);
        if (dispatcher_probe(dispatcher, worker_peer, started < PROBES_PER_SWEEP, now)) {
            started++;
            dispatcher->sweep_from = (from + n + 1) % count;
        }
    }
}

static void dispatcher_notify_other_workers(struct dispatcher *dispatcher,
                                            struct worker_peer *worker_peer)
{
    const struct peer_state *state = worker_peer->state;
    bool revived = worker_peer_has_missed_revival(worker_peer);
    for (unsigned i = 0; i < state->worker_count; i++) {
        const struct peer_queue *queue = &state->worker_peers[i].queue;
        if (i != dispatcher->context.worker && (counter_get(&queue->oldest_waiting) ||
                                                (revived && counter_get(&queue->oldest_sending))))
            dispatcher->driver->notify(dispatcher->context.driver, i);
    }
}

/* Returns the earliest time for another pass over the long queue of `worker_peer`. */
static int64_t worker_peer_get_next_pass_time(const struct worker_peer *worker_peer)
{
    return worker_peer->served_at +
           time_get_max(SERVE_INTERVAL, (int64_t)worker_peer->queue.waiting_count);
}

static void dispatcher_serve(struct dispatcher *dispatcher, struct worker_peer *worker_peer,
                             int64_t now)
{
    struct list grants;
    list_init(&grants);
    worker_peer->served_at = now;
    worker_peer->serve_at = queue_collect_grants(worker_peer, &grants, now);
    while (!list_is_empty(&grants)) {
        struct branch *branch = container_of(grants.next, struct branch, entry.grant_link);
        list_remove(grants.next);
        dispatcher_run_step(dispatcher, branch->delivery,
                            &(struct delivery_event){.kind = EVENT_GRANT, .branch = branch}, now);
    }
    if ((int64_t)worker_peer->queue.waiting_count > VERY_LONG_QUEUE)
        worker_peer->serve_at =
            time_get_max(worker_peer->serve_at, worker_peer_get_next_pass_time(worker_peer));
    dispatcher_probe(dispatcher, worker_peer, true, now);
}

/* Schedules the queue for `now`, or for its next pass if it has over LONG_QUEUE entries. */
static void worker_peer_schedule_queue(struct worker_peer *worker_peer, int64_t now)
{
    bool releasing = now < worker_peer_get_health(worker_peer)->returned_at + QUEUE_RELEASE_TIME;
    bool expensive = worker_peer->queue.waiting_count > LONG_QUEUE &&
                     (!releasing || worker_peer->queue.unsorted);
    worker_peer->serve_at =
        expensive ? time_get_min(worker_peer->serve_at, worker_peer_get_next_pass_time(worker_peer))
                  : now;
}

/* Serves the pending peers that are due until none changes, and schedules the next run. */
static void dispatcher_serve_pending(struct dispatcher *dispatcher, int64_t now)
{
    struct delivery_context *context = &dispatcher->context;
    int64_t wake;
    dispatcher->depth++;
    do {
        context->pending_changed = false;
        wake = NEVER;
        LIST_EACH (at, &context->pending_peers) {
            struct worker_peer *worker_peer = container_of(at, struct worker_peer, pending_link);
            if (worker_peer->changed) {
                worker_peer->changed = false;
                worker_peer_schedule_queue(worker_peer, now);
                dispatcher_notify_other_workers(dispatcher, worker_peer);
            }
            if (worker_peer->serve_at <= now)
                dispatcher_serve(dispatcher, worker_peer, now);
            wake = time_get_min(wake, worker_peer->serve_at);
            if (worker_peer->serve_at == NEVER && !worker_peer->changed) {
                list_remove(at);
                peer_state_unref(worker_peer->state);
            }
        }
        if (dispatcher->sweep_at <= now && !context->pending_changed)
            dispatcher_sweep(dispatcher, now);
    } while (context->pending_changed);
    dispatcher->depth--;
    wake = time_get_min(wake, dispatcher->sweep_at);
    if (dispatcher->drain_next)
        wake = time_get_min(wake, dispatcher->drain_at);
    if (wake != dispatcher->wake_at)
        dispatcher->driver->wake(context->driver, wake);
    dispatcher->wake_at = wake;
}

void dispatcher_handle(struct dispatcher *dispatcher, struct delivery *delivery,
                       const struct delivery_event *event, int64_t now)
{
    struct branch *branch = event->branch;
    struct health_event health_event;
    if (event->kind == EVENT_STARTED)
        list_append(&dispatcher->deliveries, &delivery->link);
    if (event->kind == EVENT_RESULT &&
        branch_classify_result(branch, event->result, now, &health_event)) {
        const char *reason = event->result->reason;
        if (IS_INJECTED(&dispatcher->context.policy, INJECT_ONE_CALL_DOWN)) {
            health_event.call = (uint32_t)now;
            health_event.is_repeat = false;
        }
        dispatcher_handle_health_change(dispatcher, branch->worker_peer,
                                        worker_peer_update_health(branch->worker_peer,
                                                                  branch->revision, &health_event,
                                                                  reason, now),
                                        reason);
    }
    dispatcher->depth++;
    dispatcher_run_step(dispatcher, delivery, event, now);
    if (--dispatcher->depth == 0 && dispatcher->context.pending_changed)
        dispatcher_serve_pending(dispatcher, now);
}

void dispatcher_end_probe(struct dispatcher *dispatcher, const struct probe *probe,
                          enum probe_result result, const char *reason, int64_t now)
{
    dispatcher_handle_health_change(dispatcher, probe->worker_peer,
                                    probe_apply_result(probe, result, reason, now), reason);
    context_schedule_peer(&dispatcher->context, probe->worker_peer);
    probe_finish(probe);
    if (dispatcher->depth == 0)
        dispatcher_serve_pending(dispatcher, now);
}

static void dispatcher_drain_batch(struct dispatcher *dispatcher, int64_t now)
{
    dispatcher->depth++;
    for (unsigned count = 0;
         count < DRAIN_BATCH_SIZE && dispatcher->drain_next != &dispatcher->deliveries; count++) {
        struct delivery *delivery = container_of(dispatcher->drain_next, struct delivery, link);
        dispatcher->drain_next = delivery->link.next;
        dispatcher_run_step(dispatcher, delivery, &(struct delivery_event){.kind = EVENT_DRAIN},
                            now);
    }
    dispatcher->depth--;
    dispatcher->drain_at = now + DRAIN_BATCH_INTERVAL;
    if (dispatcher->drain_next == &dispatcher->deliveries)
        dispatcher->drain_next = nullptr;
}

void dispatcher_run(struct dispatcher *dispatcher, int64_t now)
{
    dispatcher->wake_at = NEVER;
    if (dispatcher->drain_next)
        dispatcher_drain_batch(dispatcher, now);
    dispatcher_serve_pending(dispatcher, now);
}

void dispatcher_on_notify(struct dispatcher *dispatcher, int64_t now)
{
    LIST_EACH (at, &dispatcher->context.pending_peers)
        worker_peer_schedule_queue(container_of(at, struct worker_peer, pending_link), now);
    /* A peer whose calls have all been sent is not in pending_peers, so a sweep must find it. */
    dispatcher->sweep_at = time_get_min(dispatcher->sweep_at, now + SWEEP_INTERVAL);
    dispatcher_serve_pending(dispatcher, now);
}

void dispatcher_reroute(struct dispatcher *dispatcher, int64_t now)
{
    dispatcher->depth++;
    LIST_EACH (at, &dispatcher->deliveries) {
        struct delivery *delivery = container_of(at, struct delivery, link);
        struct route_result route = {0};
        struct delivery_event event = {.kind = EVENT_REROUTED, .route = &route};
        if (delivery->state != DELIVERY_LINGERING)
            event.reason =
                dispatcher->driver->reroute(dispatcher->context.driver, delivery, &route);
        dispatcher_run_step(dispatcher, delivery, &event, now);
    }
    dispatcher->depth--;
    dispatcher_serve_pending(dispatcher, now);
}

void dispatcher_configure(struct dispatcher *dispatcher, const struct delivery_policy *policy,
                          const struct peer_table *table, int64_t now)
{
    struct delivery_context *context = &dispatcher->context;
    for (size_t i = 0; context->table && i < context->table->node->peer_count; i++)
        context_get_worker_peer(context, i)->peer = nullptr;
    context->policy = *policy;
    context->table = table;
    for (size_t i = 0, count = table->node->peer_count; i < count; i++) {
        struct worker_peer *worker_peer = context_get_worker_peer(context, i);
        if (!worker_peer->probe_due || worker_peer->revision != table->peers[i].revision)
            probe_schedule_first(worker_peer, &policy->probes, i, count, now);
        worker_peer->peer = &table->node->peers[i];
        worker_peer->revision = table->peers[i].revision;
    }
    dispatcher->sweep_at = now;
    dispatcher_reroute(dispatcher, now);
}

void dispatcher_drain(struct dispatcher *dispatcher, enum handover_mode handover, int64_t now)
{
    dispatcher->context.handover = handover;
    dispatcher->draining = true;
    dispatcher->drain_next = dispatcher->deliveries.next;
    dispatcher_drain_batch(dispatcher, now);
    dispatcher_serve_pending(dispatcher, now);
}

void dispatcher_close(struct dispatcher *dispatcher)
{
    LIST_EACH (at, &dispatcher->deliveries) {
        struct delivery *delivery = container_of(at, struct delivery, link);
        for (struct branch *branch = delivery->branches; branch; branch = branch->next) {
            if (branch_is_in_flight(branch))
                dispatcher->driver->perform(dispatcher->context.driver, delivery,
                                            &(struct action){ACTION_CANCEL, branch, {{0}}});
            queue_set_sent_at(branch->worker_peer, &branch->entry, 0);
            queue_move(branch->worker_peer, &branch->entry, QUEUE_OUTSIDE);
        }
        dispatcher_release(dispatcher, delivery);
    }
    LIST_EACH (at, &dispatcher->context.pending_peers) {
        list_remove(at);
        peer_state_unref(container_of(at, struct worker_peer, pending_link)->state);
    }
}
