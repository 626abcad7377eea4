/* Each job here reads one page at a time, and requests the next when that is done. */
#include "termination/sweeper.h"

#include <stdlib.h>

#include "termination/call_writer.h"
#include "termination/fallback.h"
#include "termination/import.h"
#include "termination/migration.h"

constexpr int64_t SWEEP_INTERVAL = SECONDS(1);

struct sweeper {
    struct termination *termination;
    struct fallback_scan fallbacks;
    struct migration *migrations[STORE_FORMER_MAX]; /* nullptr beyond the last */
    bool uses_redis; /* some configuration of this process has stored calls there */
    unsigned pending_count;
    int64_t next_sweep;

    /* sweeper_finish_stop */
    struct buffer queues; /* their names, each followed by a NUL */
    struct span unlogged_queues;
    bool is_logging;
};

static void sweeper_expire(struct sweeper *sweeper);

static void sweeper_on_expired(void *context, const struct call_request *result, const char *)
{
    struct sweeper *sweeper = context;
    size_t count = 0;
    CALL_RECORD_EACH (record, &result->results) {
        recorder_add_expiry(sweeper->termination->recorder, &record, call_details_read(&record));
        count++;
    }
    if (count >= CALL_PAGE_MAX && !sweeper->termination->is_draining)
        sweeper_expire(sweeper);
    sweeper->pending_count--;
}

static void sweeper_expire(struct sweeper *sweeper)
{
    sweeper->pending_count++;
    termination_submit(sweeper->termination, sweeper->uses_redis ? STORE_ALL : STORE_LOCAL,
                       (struct call_request){CALLS_EXPIRE, .limit = CALL_PAGE_MAX},
                       sweeper_on_expired, sweeper);
}

static void sweeper_on_imported_old(void *context, bool has_more)
{
    struct sweeper *sweeper = context;
    if (has_more && !sweeper->termination->is_draining)
        import_move(sweeper->termination, sweeper->termination->store, STORE_PRIMARY,
                    sweeper_on_imported_old, sweeper);
    else
        sweeper->pending_count--;
}

static void sweeper_on_imported_local(void *context, bool has_more)
{
    struct sweeper *sweeper = context;
    if (has_more && !sweeper->termination->is_draining)
        import_move(sweeper->termination, sweeper->termination->store, STORE_LOCAL,
                    sweeper_on_imported_local, sweeper);
    else
        sweeper_on_imported_old(sweeper, true);
}

void sweeper_run(struct sweeper *sweeper, bool may_pass)
{
    struct termination *termination = sweeper->termination;
    int64_t now = clock_get_now();
    if (may_pass && !sweeper->is_logging)
        fallback_scan_run(&sweeper->fallbacks);
    for (size_t i = 0; i < STORE_FORMER_MAX && sweeper->migrations[i]; i++)
        if (!termination->generation->config.is_shadow)
            migration_run(sweeper->migrations[i]);
    if (now < sweeper->next_sweep || sweeper->pending_count || termination->is_draining)
        return;
    sweeper->next_sweep = now + SWEEP_INTERVAL;
    const struct node *node = &termination->generation->node;
    for (size_t i = 0; i < node->peer_count && store_link_has_redis(termination->store); i++)
        sweeper->uses_redis |= node->peers[i].stores_calls || node->peers[i].capability_count;
    sweeper->uses_redis &= !termination->generation->config.is_shadow;
    sweeper_expire(sweeper);
    if (sweeper->uses_redis) {
        sweeper->pending_count++;
        sweeper_on_imported_local(sweeper, true);
    }
}

/* Logs a page of the unpulled calls in the queue of `result`, and requests the next page. */
static void sweeper_on_kept(void *context, const struct call_request *result, const char *failure)
{
    struct sweeper *sweeper = context;
    struct log *log = sweeper->termination->recorder->telemetry->log;
    struct buffer line = {};
    CALL_RECORD_EACH (record, &result->results) {
        log_wait_for_capacity(log);
        log_begin(&line, clock_get_utc_ms(), "kept");
        stored_call_add_to_line(&line, &record, call_details_read(&record));
        log_write(log, LOG_CONTROL, LOG_IMPORTANT, &line);
    }
    buffer_free(&line);
    struct call_request request = {CALLS_LIST_UNPULLED, .limit = CALL_PAGE_MAX,
                                   .position = result->position};
    request.record.queue =
        result->position ? result->record.queue : span_cut(&sweeper->unlogged_queues, '\0');
    if (request.record.queue.length && !failure)
        termination_submit(sweeper->termination, STORE_PRIMARY, request, sweeper_on_kept, sweeper);
}

bool sweeper_finish_stop(struct sweeper *sweeper)
{
    const struct node *node = &sweeper->termination->generation->node;
    if (sweeper->is_logging || !node->stores_calls)
        return true;
    if (!fallback_scan_finish(&sweeper->fallbacks))
        return false;
    for (size_t i = 0; i < node->peer_count; i++) {
        char queue[URI_HOST_SIZE];
        host_copy_lower_case(node->peers[i].uri.host, queue);
        if (node->peers[i].stores_calls &&
            !names_contain(buffer_get_span(&sweeper->queues), span_wrap(queue)))
            string_list_append(&sweeper->queues, span_wrap(queue));
    }
    sweeper->is_logging = true;
    sweeper->unlogged_queues = buffer_get_span(&sweeper->queues);
    sweeper_on_kept(sweeper, &(struct call_request){}, nullptr);
    return false;
}

struct sweeper *sweeper_new(struct termination *termination, const struct store *store)
{
    struct sweeper *sweeper = calloc(1, sizeof *sweeper);
    if (!sweeper)
        return nullptr;
    sweeper->termination = sweeper->fallbacks.termination = termination;
    for (size_t i = 0; store_get_former(store, i); i++) {
        if (!(sweeper->migrations[i] = migration_new(termination, store_get_former(store, i)))) {
            sweeper_free(sweeper);
            return nullptr;
        }
    }
    return sweeper;
}

void sweeper_free(struct sweeper *sweeper)
{
    if (!sweeper)
        return;
    sweeper->termination->is_draining = true;
    for (size_t i = 0; i < STORE_FORMER_MAX; i++)
        migration_free(sweeper->migrations[i]);
    fallback_scan_close(&sweeper->fallbacks);
    buffer_free(&sweeper->queues);
    free(sweeper);
}
