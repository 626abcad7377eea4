/* A writer stores first and looks for other messages afterwards, so of two, one sees both. */
#include "termination/call_writer.h"

#include <stdio.h>
#include <stdlib.h>

#include "base/array.h"
#include "telemetry/outcome.h"
#include "termination/events.h"

/* Every write marks what it finds, so only a caller's latest messages can still be unmarked. */
constexpr size_t SUPERSEDE_SEARCH_LIMIT = 32;

struct call_write {
    struct termination *termination;
    write_done_fn *done;
    void *context;
    uint32_t flags;          /* of call_writer_add_flags */
    struct stored_call call; /* of call_writer_put */
};

/* Returns nullptr after calling `done`. */
static struct call_write *call_write_new(struct termination *termination, write_done_fn *done,
                                         void *context)
{
    struct call_write *write = malloc(sizeof *write);
    if (write)
        *write = (struct call_write){.termination = termination, .done = done, .context = context};
    else if (done)
        done(context, WRITE_UNAVAILABLE, "out of memory");
    return write;
}

static void call_write_end(struct call_write *write, enum write_status status, const char *reason)
{
    if (write->done)
        write->done(write->context, status, reason);
    stored_call_free(&write->call);
    free(write);
}

static void call_write_on_updated(void *context, const struct call_request *result,
                                  const char *failure)
{
    struct call_write *write = context;
    struct recorder *recorder = write->termination->recorder;
    CALL_RECORD_EACH (record, &result->results) {
        if (write->flags == CALL_READ)
            break;
        struct buffer *line = write->flags & CALL_PULLED  ? recorder_begin_line(recorder, "pulled")
                              : write->flags & CALL_ENDED ? recorder_begin_line(recorder, "ended")
                              : write->flags & CALL_PASSED
                                  ? recorder_begin_line(recorder, "passed")
                                  : recorder_begin_line(recorder, "superseded");
        stored_call_add_to_line(line, &record, call_details_read(&record));
        recorder_write_line(recorder, LOG_IMPORTANT);
        events_notify(write->termination, record.queue);
    }
    call_write_end(write, failure ? WRITE_UNAVAILABLE : WRITE_OK, failure);
}

void call_writer_add_flags(struct termination *termination, struct span ids, uint32_t flags,
                           struct span host, write_done_fn *done, void *context)
{
    char name[URI_HOST_SIZE];
    struct call_write *write = call_write_new(termination, done, context);
    if (!write)
        return;
    write->flags = flags;
    host_copy_lower_case(host, name);
    struct call_request request = {
        CALLS_UPDATE, {.flags = flags, .superseded_by = span_wrap(name)}, .ids = ids};
    termination_submit(termination, STORE_ALL, request, call_write_on_updated, write);
}

/* The flag comes first, since its event tells a PSAP that has already seen the call. */
void call_writer_end_call(struct termination *termination, struct call_id id, bool is_discovery)
{
    struct span ids = SPAN_OF(id);
    call_writer_add_flags(termination, ids, CALL_ENDED, SPAN(""), nullptr, nullptr);
    if (is_discovery)
        termination_submit(termination, STORE_ALL, (struct call_request){CALLS_DELETE, .ids = ids},
                           nullptr, nullptr);
}

/* A call that could not be marked is only listed as current, so the write has succeeded. */
static void call_write_on_superseded(void *write, enum write_status, const char *)
{
    call_write_end(write, WRITE_OK, nullptr);
}

/* A message that was passed on, or stored for several PSAPs, does not supersede itself. */
static bool call_supersedes(const struct call_record *a, const struct call_record *b)
{
    bool is_same_message = a->rank == b->rank && !span_equal(a->queue, b->queue) &&
                           call_details_read(a).received_ms == call_details_read(b).received_ms;
    return !is_same_message && stored_call_is_newer(a, b);
}

static void call_write_on_found(void *context, const struct call_request *result, const char *)
{
    struct call_write *write = context;
    struct call_record own = write->call.record;
    CALL_RECORD_EACH (record, &result->results)
        if (span_equal(SPAN_OF(record.id), SPAN_OF(own.id)))
            own = record;
    struct call_record newest = own;
    struct buffer ids = {};
    CALL_RECORD_EACH (record, &result->results) {
        if (call_supersedes(&record, &newest))
            newest = record;
        if (call_supersedes(&own, &record) && !(record.flags & CALL_SUPERSEDED))
            ARRAY_APPEND(ids, record.id);
    }
    if (call_supersedes(&newest, &own) && own.sequence)
        ARRAY_APPEND(ids, own.id);
    if (ids.length)
        call_writer_add_flags(write->termination, buffer_get_span(&ids), CALL_SUPERSEDED,
                              newest.queue, call_write_on_superseded, write);
    else
        call_write_end(write, WRITE_OK, nullptr);
    buffer_free(&ids);
}

static void call_write_find_others(struct call_write *write)
{
    struct call_request request = {
        CALLS_FIND, {.keys = write->call.supersede_keys}, .limit = SUPERSEDE_SEARCH_LIMIT};
    if (request.record.keys.length)
        termination_submit(write->termination, STORE_PRIMARY, request, call_write_on_found, write);
    else
        call_write_end(write, WRITE_OK, nullptr);
}

static void call_write_on_put(void *context, const struct call_request *result, const char *failure)
{
    struct call_write *write = context;
    char reason[128];
    if (!failure && result->is_full) {
        if (store_link_has_redis(write->termination->store))
            snprintf(reason, sizeof reason, "the store is full for this sender: Redis's maxmemory");
        else
            snprintf(reason, sizeof reason,
                     "the store is full for this sender: [records] memory = %zu, or its tmpfs",
                     result->capacity);
        call_write_end(write, WRITE_UNAVAILABLE, reason);
    } else if (failure) {
        call_write_end(write, WRITE_UNAVAILABLE, failure);
    } else {
        events_notify(write->termination, write->call.record.queue);
        if (result->has_new_keys)
            write->call.supersede_keys = SPAN("");
        call_write_find_others(write);
    }
}

struct call_id call_writer_put(struct termination *termination,
                               const struct stored_call_source *source, uint32_t flags,
                               struct buffer *ids, write_done_fn *done, void *context)
{
    struct call_write *write = call_write_new(termination, done, context);
    if (!write)
        return (struct call_id){};
    int64_t now_ms = clock_get_utc_ms(), retention_ms = source->metadata->expiry_ms;
    int64_t age_ms = (termination->generation->config.records.age + 999) / 1000;
    bool is_built = stored_call_init(&write->call, source);
    struct call_request request = {CALLS_PUT, .record = write->call.record};
    request.record.flags = flags;
    request.record.ttl_ms = retention_ms < now_ms + age_ms ? retention_ms - now_ms : age_ms;
    char id[CALL_ID_TEXT_SIZE];
    call_id_format(request.record.id, id);
    if (ids && !strstr(buffer_get_text(ids), id))
        buffer_printf(ids, "%s ", id);
    if (retention_ms <= now_ms)
        call_write_end(write, WRITE_REFUSED, "the message's retention-expiry has passed");
    else if (source->metadata->is_discovery)
        call_write_end(write, WRITE_REFUSED, "a Discovery is not a call");
    else if (!is_built)
        call_write_end(write, WRITE_UNAVAILABLE, "out of memory");
    else if (source->slice_count)
        termination_submit(termination, STORE_PRIMARY, request, call_write_on_put, write);
    else
        call_write_find_others(write);
    return request.record.id;
}

void recorder_add_expiry(struct recorder *recorder, const struct call_record *record,
                         struct call_details details)
{
    if (record->flags & CALL_PULLED)
        return;
    recorder->telemetry->expired[record->flags & CALL_PUSHED       ? EXPIRED_PUSHED
                                 : record->flags & CALL_SUPERSEDED ? EXPIRED_SUPERSEDED
                                                                   : EXPIRED_WAITING]++;
    if (!(record->flags & (CALL_PUSHED | CALL_SUPERSEDED)))
        outcome_record_expiry(recorder, details.msg_seq, record->sender,
                              details.peer.length ? details.peer : record->queue);
    stored_call_add_to_line(recorder_begin_line(recorder, "expired"), record, details);
    recorder_write_line(recorder, LOG_IMPORTANT);
}
