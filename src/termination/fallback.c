/*
 * For each peer, a round lists a page of unpulled calls, reads those that are due, and leases those
 * that have a fallback, so that no other process passes them too. A call is flagged only once a
 * fallback has it; after a failure or a crash it is found again when its lease has lapsed.
 */
#include "termination/fallback.h"

#include "base/array.h"
#include "base/duration.h"
#include "termination/access.h"
#include "termination/pass.h"
#include "termination/stored_call.h"

constexpr size_t READ_PAGE_SIZE = 16;
/* For one PSAP, so that its dead fallback does not delay another's calls. */
constexpr size_t PASSES_MAX = 128;
constexpr int64_t RETRY_INTERVAL = SECONDS(1);
constexpr int64_t OLDEST_CALL_INTERVAL = SECONDS(1);
/* A delivery normally ends within this, the deadline and a response timeout. */
constexpr int64_t DELIVERY_MARGIN = SECONDS(1);

struct peer_watch {
    const struct peer *peer;
    struct pull_status *status;
    int64_t oldest_position, oldest_due; /* where and when to look for the oldest unpulled call */
    struct call_queue_state state;       /* at the start of the round */
    int64_t position;                    /* the calls up to this sequence have been examined */
    int64_t due_ms;                      /* when the next one reaches pull_timeout; since 1970 */
    int64_t retry_position, retry_at;    /* `position` goes back then, unless retry_at is 0 */
    bool is_out_of_service, has_stopped_polling;
    char queue[URI_HOST_SIZE];
};

/* The `peer` of a queue that is no longer configured. */
static const struct peer former_peer = {.pulls = true};

static void scan_continue(struct fallback_scan *scan);

static struct peer_watch *scan_get_watch(const struct fallback_scan *scan)
{
    return &ARRAY_ITEMS(struct peer_watch, scan->watches)[scan->watch_index];
}

/* Ends the round and returns false after a `failure` or a change of configuration. */
static bool scan_check(struct fallback_scan *scan, const char *failure)
{
    scan->is_running = !failure && scan->change_count == scan->termination->change_count;
    return scan->is_running;
}

static void scan_on_leased(void *context, const struct call_request *result, const char *failure)
{
    struct fallback_scan *scan = context;
    if (!scan_check(scan, failure))
        return;
    CALL_RECORD_EACH (record, &result->results)
        if (!(record.flags & (CALL_PULLED | CALL_SUPERSEDED)))
            scan->is_finished &= !pass_try(scan->termination, &record, true);
    struct peer_watch *watch = scan_get_watch(scan);
    if (!watch->retry_at && !scan->stop_deadline) {
        watch->retry_position = scan->ids_position;
        watch->retry_at = clock_get_now() + RETRY_INTERVAL;
    }
    watch->position = scan->next_position;
    scan_continue(scan);
}

static void scan_on_read(void *context, const struct call_request *result, const char *failure)
{
    struct fallback_scan *scan = context;
    if (!scan_check(scan, failure))
        return;
    buffer_clear(&scan->ids);
    CALL_RECORD_EACH (record, &result->results)
        if (pass_try(scan->termination, &record, false))
            ARRAY_APPEND(scan->ids, record.id);
    struct call_request request = {CALLS_GET, .ids = buffer_get_span(&scan->ids),
                                   .lease_ms = PASS_LEASE / 1000};
    if (scan->ids.length) {
        termination_submit(scan->termination, STORE_PRIMARY, request, scan_on_leased, scan);
    } else {
        scan_get_watch(scan)->position = scan->next_position;
        scan_continue(scan);
    }
}

/* Returns how long after it was stored a call of `watch` is due, in microseconds. */
static int64_t scan_get_delay(const struct fallback_scan *scan, const struct peer_watch *watch)
{
    const struct peer *peer = watch->peer;
    int64_t delay = watch->is_out_of_service || watch->has_stopped_polling || scan->stop_deadline
                        ? 0
                        : peer->pull_timeout;
    /* With delivery = both, a new call is still being pushed, and that tries the fallbacks. */
    const struct config *config = &scan->termination->generation->config;
    int64_t push_time =
        config->delivery.deadline + config->delivery.response_timeout + DELIVERY_MARGIN;
    return peer->pulls ? delay : time_get_max(delay, push_time);
}

/* On a shared host, a call whose peer was renamed belongs to each watch that is in service. */
static bool watch_covers_call(const struct peer_watch *watch, const struct node *node,
                              struct span filter, const struct call_record *record)
{
    if (access_filter_matches(filter, record))
        return true;
    const struct peer *owner = node_find_peer(node, call_details_read(record).peer);
    return !watch->is_out_of_service &&
           !(owner && owner->stores_calls && host_equal(owner->uri.host, record->queue));
}

static void scan_on_listed(void *context, const struct call_request *result, const char *failure)
{
    struct fallback_scan *scan = context;
    if (!scan_check(scan, failure))
        return;
    struct peer_watch *watch = scan_get_watch(scan);
    const struct node *node = &scan->termination->generation->node;
    struct span filter = access_get_peer_filter(node, watch->peer);
    uint32_t skipped = CALL_PUSHED | CALL_SUPERSEDED | (watch->is_out_of_service ? 0 : CALL_READ);
    int64_t delay = scan_get_delay(scan, watch), now_ms = clock_get_utc_ms();
    int64_t told = watch->is_out_of_service ? 0 : result->queue_state.told_sequence;
    buffer_clear(&scan->ids);
    scan->next_position = result->position ? result->position : result->queue_state.last_sequence;
    CALL_RECORD_EACH (record, &result->results) {
        if (record.flags & skipped || record.sequence <= told ||
            !watch_covers_call(watch, node, filter, &record))
            continue;
        /* A sequence is also the time at which the call was stored. */
        watch->due_ms = delay ? (record.sequence + delay) / 1000 : 0;
        if (watch->due_ms > now_ms || ARRAY_COUNT(struct call_id, scan->ids) == READ_PAGE_SIZE) {
            scan->next_position = record.sequence - 1;
            break;
        }
        if (!scan->ids.length)
            scan->ids_position = record.sequence - 1;
        ARRAY_APPEND(scan->ids, record.id);
    }
    struct call_request request = {CALLS_GET, .ids = buffer_get_span(&scan->ids)};
    if (scan->ids.length) {
        termination_submit(scan->termination, STORE_PRIMARY, request, scan_on_read, scan);
    } else {
        watch->position = scan->next_position;
        scan->watch_index += !result->position;
        scan_continue(scan);
    }
}

/* A call that was pushed, or that has a newer message, waits for nobody. */
static void scan_on_oldest(void *context, const struct call_request *result, const char *failure)
{
    struct fallback_scan *scan = context;
    if (!scan_check(scan, failure))
        return;
    struct peer_watch *watch = scan_get_watch(scan);
    struct call_record record;
    int64_t received_ms = 0;
    for (struct span rest = buffer_get_span(&result->results);
         !received_ms && call_record_parse_next(&rest, &record);)
        if (!(record.flags & CALL_PUSHED) &&
            (record.flags & (CALL_SUPERSEDED | CALL_PASSED)) != CALL_SUPERSEDED)
            received_ms = call_details_read(&record).received_ms;
        else
            watch->oldest_position = record.sequence;
    if (received_ms || !result->position) {
        watch->status->oldest_unpulled_ms = received_ms;
        watch->oldest_due = clock_get_now() + OLDEST_CALL_INTERVAL;
    }
    scan_continue(scan);
}

/* Returns whether `watch`, whose calls are in `queue`, may have any that can be passed on now. */
static bool scan_has_work(struct fallback_scan *scan, const struct peer_watch *watch,
                          struct span queue)
{
    const struct termination *termination = scan->termination;
    if (!watch->state.unpulled_count || watch->position >= watch->state.last_sequence ||
        watch->due_ms > clock_get_utc_ms() ||
        !(watch->peer->pull_timeout || watch->is_out_of_service))
        return false;
    bool has_capacity =
        pass_get_count(termination, queue) < PASSES_MAX &&
        *termination->shared->memory < termination->generation->config.limits.memory / 2;
    scan->is_finished &= has_capacity;
    return has_capacity;
}

static void scan_continue(struct fallback_scan *scan)
{
    for (; scan->watch_index < ARRAY_COUNT(struct peer_watch, scan->watches); scan->watch_index++) {
        const struct peer_watch *watch = scan_get_watch(scan);
        struct call_request request = {CALLS_LIST_UNPULLED,
                                       {.queue = span_wrap(watch->queue)},
                                       .limit = 4 * READ_PAGE_SIZE,
                                       .position = watch->position};
        if (watch->state.unpulled_count && clock_get_now() >= watch->oldest_due) {
            request.position = watch->oldest_position;
            termination_submit(scan->termination, STORE_PRIMARY, request, scan_on_oldest, scan);
            return;
        }
        if (scan_has_work(scan, watch, request.record.queue)) {
            termination_submit(scan->termination, STORE_PRIMARY, request, scan_on_listed, scan);
            return;
        }
    }
    scan->is_running = false;
}

/*
 * Returns whether the PSAP of `watch` has polled, and then neither polled nor pulled by number for
 * pull_timeout. One that pulls later than that after its last poll no longer counts as a poller.
 */
static bool watch_check_polling(const struct peer_watch *watch, struct termination *termination)
{
    int64_t timeout_ms = watch->peer->pull_timeout / 1000;
    int64_t since_pull_ms = clock_get_utc_ms() - watch->status->pulled_ms;
    if (!watch->peer->pulls || !timeout_ms || watch->state.idle_ms <= timeout_ms)
        return false;
    if (watch->state.idle_ms - since_pull_ms <= timeout_ms)
        return since_pull_ms > timeout_ms;
    struct call_request request = {
        CALLS_TOUCH_QUEUE, .record = {.queue = span_wrap(watch->queue), .flags = CALL_PULLED}};
    termination_submit(termination, STORE_PRIMARY, request, nullptr, nullptr);
    return false;
}

static void watch_update(struct peer_watch *watch, struct termination *termination)
{
    const struct peer *peer = watch->peer;
    struct recorder *recorder = termination->recorder;
    bool has_stopped = watch_check_polling(watch, termination);
    if (has_stopped != watch->has_stopped_polling) {
        json_write_string(recorder_begin_line(recorder, "polling"), "peer", peer->name);
        recorder_write_result(recorder, "up", has_stopped ? PULL_STOPPED_REASON : nullptr,
                              LOG_IMPORTANT);
        watch->has_stopped_polling = has_stopped;
        watch->due_ms = 0;
    }
    watch->status->has_stopped_polling = has_stopped;
    watch->status->unpulled_count = (uint64_t)watch->state.unpulled_count;
    if (!watch->state.unpulled_count)
        watch->status->oldest_unpulled_ms = 0;
    if (watch->state.idle_ms)
        watch->status->polled_ms = clock_get_utc_ms() - watch->state.idle_ms;
    if (watch->retry_at && clock_get_now() >= watch->retry_at) {
        watch->position = watch->retry_position;
        watch->retry_at = watch->due_ms = 0;
    }
    if (!watch->is_out_of_service)
        watch->position = time_get_max(watch->position, watch->state.told_sequence);
}

static void scan_on_queues(void *context, const struct call_request *result, const char *failure)
{
    struct fallback_scan *scan = context;
    size_t count = ARRAY_COUNT(struct peer_watch, scan->watches);
    if (ARRAY_COUNT(struct call_queue_state, result->results) != count)
        failure = "out of memory";
    if (!scan_check(scan, failure))
        return;
    for (size_t i = 0; i < count; i++) {
        struct peer_watch *watch = &ARRAY_ITEMS(struct peer_watch, scan->watches)[i];
        watch->state = ARRAY_ITEMS(struct call_queue_state, result->results)[i];
        watch_update(watch, scan->termination);
    }
    scan->watch_index = 0;
    scan_continue(scan);
}

/* Every call is examined again, since it may have a fallback now. */
static void scan_build_watches(struct fallback_scan *scan)
{
    const struct node *node = &scan->termination->generation->node;
    struct routing_policy policy =
        overrides_get_current_routing_policy(scan->termination->overrides, node);
    buffer_clear(&scan->watches);
    for (uint32_t i = 0; i < node->peer_count; i++) {
        struct peer_watch watch = {
            &node->peers[i], &scan->termination->peers->peers[i].state->pulls,
            .is_out_of_service = routing_policy_resolve(node, &policy, i) != i};
        watch.has_stopped_polling = watch.status->has_stopped_polling;
        host_copy_lower_case(watch.peer->uri.host, watch.queue);
        if (watch.peer->stores_calls)
            ARRAY_APPEND(scan->watches, watch);
    }
    scan->change_count = scan->termination->change_count;
}

/* Submits `operation` with the queues of the watches as its keys. */
static void scan_submit_queues(struct fallback_scan *scan, enum store_target target,
                               enum call_operation operation, store_done_fn *done)
{
    struct buffer names = {};
    for (size_t i = 0; i < ARRAY_COUNT(struct peer_watch, scan->watches); i++)
        string_list_append(&names,
                           span_wrap(ARRAY_ITEMS(struct peer_watch, scan->watches)[i].queue));
    struct call_request request = {
        operation, .record = {.keys = buffer_get_span(&names),
                              .ttl_ms = scan->termination->generation->config.records.age / 1000}};
    scan->is_running = !names.failed && !scan->watches.failed;
    if (scan->is_running)
        termination_submit(scan->termination, target, request, done, scan);
    else
        scan->change_count = 0;
    buffer_free(&names);
}

static void scan_read_queues(struct fallback_scan *scan)
{
    scan->is_running = false;
    if (scan->watches.length || scan->watches.failed)
        scan_submit_queues(scan, STORE_PRIMARY, CALLS_READ_QUEUES, scan_on_queues);
}

/* Adds a watch for each former queue. Without a local store, none is known. */
static void scan_on_former_queues(void *context, const struct call_request *result, const char *)
{
    struct fallback_scan *scan = context;
    if (!scan_check(scan, nullptr))
        return;
    CALL_RECORD_EACH (record, &result->results) {
        struct peer_watch watch = {&former_peer, &scan->former_status, .is_out_of_service = true};
        span_copy(record.queue, watch.queue, sizeof watch.queue);
        ARRAY_APPEND(scan->watches, watch);
    }
    scan_read_queues(scan);
}

void fallback_scan_run(struct fallback_scan *scan)
{
    struct termination *termination = scan->termination;
    int64_t now = clock_get_now();
    if (scan->is_running)
        return;
    if (termination->is_draining && !scan->stop_deadline)
        scan->stop_deadline = now + termination->generation->config.delivery.deadline;
    if (scan->stop_deadline && now > scan->stop_deadline)
        return;
    if (scan->change_count == termination->change_count) {
        scan_read_queues(scan);
        return;
    }
    scan_build_watches(scan);
    /* A draining process must not replace the list of its successor. */
    if (termination->is_draining)
        scan_read_queues(scan);
    else
        scan_submit_queues(scan, STORE_LOCAL, CALLS_SET_QUEUES, scan_on_former_queues);
}

bool fallback_scan_finish(struct fallback_scan *scan)
{
    if (scan->is_finished)
        return true;
    scan->is_finished = true;
    fallback_scan_run(scan);
    return false;
}

void fallback_scan_close(struct fallback_scan *scan)
{
    buffer_free(&scan->watches);
    buffer_free(&scan->ids);
}
