/* Converts a call_request to the arguments of its script, and the reply to its results. */
#include "store/redis/calls.h"

#include <stdlib.h>
#include <sys/random.h>

#include "base/array.h"
#include "base/duration.h"
#include "store/redis/call_scripts.h"

/* Only a scan finds records of format 1. It is repeated this often, and on a new connection. */
constexpr int64_t SCAN_INTERVAL = SECONDS(60);

struct redis_calls {
    struct redis *redis;
    struct {
        uint8_t secret[32]; /* offered to a Redis that has none */
        int64_t next_token;
    } random;
    unsigned scan_connect_count; /* redis_get_connect_count when the last scan began */
    int64_t next_scan;
    /* Pointers to the CALLS_EXPORT requests. Only the first runs; the others then get no records.
     */
    struct buffer exports;
};

static struct call_record row_parse(const struct redis_reply *row)
{
    struct call_record record = {
        .sequence = reply_get_integer_at(row, ROW_SEQUENCE),
        .rank = reply_get_integer_at(row, ROW_RANK),
        .ttl_ms = reply_get_integer_at(row, ROW_TTL_MS),
        .flags = (uint32_t)reply_get_integer_at(row, ROW_FLAGS),
        .tag = (uint32_t)reply_get_integer_at(row, ROW_TAG),
        .queue = reply_get_text_at(row, ROW_QUEUE),
        .sender = reply_get_text_at(row, ROW_SENDER),
        .metadata = reply_get_text_at(row, ROW_METADATA),
        .superseded_by = reply_get_text_at(row, ROW_SUPERSEDED_BY),
        .caller = reply_get_text_at(row, ROW_CALLER),
        .keys = reply_get_text_at(row, ROW_KEYS),
        .body = reply_get_text_at(row, ROW_BODY),
    };
    struct span id = reply_get_text_at(row, ROW_ID);
    if (id.length == sizeof record.id)
        memcpy(&record.id, id.data, id.length);
    return record;
}

static void request_on_reply(void *context, const struct redis_reply *reply, const char *failure)
{
    struct call_request *request = context;
    const struct redis_reply *rows = redis_reply_get_element(reply, REPLY_FIELD_ROWS);
    for (size_t i = 0; i < redis_reply_get_count(rows); i++) {
        struct call_record record = row_parse(redis_reply_get_element(rows, i));
        call_record_append(&request->results, &record);
    }
    const struct redis_reply *queues = redis_reply_get_element(reply, REPLY_FIELD_QUEUES);
    for (size_t i = 0; i < redis_reply_get_count(queues); i++) {
        const struct redis_reply *row = redis_reply_get_element(queues, i);
        request->queue_state =
            (struct call_queue_state){reply_get_integer_at(row, 0), reply_get_integer_at(row, 1),
                                      reply_get_integer_at(row, 2), reply_get_integer_at(row, 3),
                                      reply_get_integer_at(row, 4)};
        if (request->operation == CALLS_READ_QUEUES)
            buffer_append_span(&request->results, SPAN_OF(request->queue_state));
    }
    if (reply && request->operation >= CALLS_LIST && request->operation <= CALLS_READ_EVENTS)
        request->position = reply_get_integer_at(reply, REPLY_FIELD_POSITION);
    request->is_full = reply_get_integer_at(reply, REPLY_FIELD_IS_FULL);
    request->has_new_keys = reply_get_integer_at(reply, REPLY_FIELD_HAS_NEW_KEYS);
    request->has_exports = reply_get_integer_at(reply, REPLY_FIELD_HAS_EXPORTS);
    request->done(request, failure);
}

/* Returns a call of the script for `request`, with the arguments that library.lua reads. */
static struct script_call request_begin_script(struct redis_calls *calls,
                                               const struct call_request *request)
{
    const struct call_record *record = &request->record;
    struct script_call call = script_begin(&call_scripts[request->operation]);
    script_add_number(&call, calls->random.next_token++);
    script_add_text(&call, request->operation == CALLS_PUT ? SPAN_OF(record->id) : request->ids);
    script_add_number(&call, (int64_t)request->limit);
    script_add_number(&call, request->position);
    script_add_number(&call, record->flags);
    script_add_text(&call, record->queue);
    script_add_text(&call, record->superseded_by);
    script_add_private(&call, record->keys);
    return call;
}

static void request_send(struct redis_calls *calls, const struct call_request *request,
                         struct script_call *call, redis_done_fn *done, void *context)
{
    enum call_operation operation = request->operation;
    script_send(call, calls->redis,
                (struct redis_command){
                    .limit = request->capacity,
                    .limit_key = "[records] memory",
                    .replicated = operation == CALLS_PUT,
                    .has_no_caller_data = operation != CALLS_PUT && operation != CALLS_FIND &&
                                          operation < CALLS_EXPORT,
                },
                done, context);
}

static void export_send_step(struct redis_calls *calls, bool must_scan, struct span continuation);

static void export_on_reply(void *context, const struct redis_reply *reply, const char *failure)
{
    struct redis_calls *calls = context;
    struct span continuation = reply_get_text_at(reply, REPLY_FIELD_CONTINUATION);
    if (failure)
        calls->next_scan = 0;
    if (continuation.length) {
        export_send_step(calls, false, continuation);
        return;
    }
    struct buffer exports = calls->exports;
    calls->exports = (struct buffer){};
    for (size_t i = 0; i < ARRAY_COUNT(struct call_request *, exports); i++)
        request_on_reply(ARRAY_ITEMS(struct call_request *, exports)[i], i ? nullptr : reply,
                         failure);
    buffer_free(&exports);
}

static void export_send_step(struct redis_calls *calls, bool must_scan, struct span continuation)
{
    const struct call_request *request = ARRAY_ITEMS(struct call_request *, calls->exports)[0];
    struct script_call call = request_begin_script(calls, request);
    script_add_number(&call, must_scan);
    script_add_text(&call, continuation);
    request_send(calls, request, &call, export_on_reply, calls);
}

static void export_start(struct redis_calls *calls, struct call_request *request)
{
    bool is_running = calls->exports.length > 0;
    ARRAY_APPEND(calls->exports, request);
    if (calls->exports.failed) {
        calls->exports.failed = false;
        request->done(request, "out of memory");
        return;
    }
    if (is_running)
        return;
    unsigned connect_count = redis_get_connect_count(calls->redis);
    int64_t now = clock_get_now();
    bool must_scan = now >= calls->next_scan || connect_count != calls->scan_connect_count;
    if (must_scan) {
        calls->scan_connect_count = connect_count;
        calls->next_scan = now + SCAN_INTERVAL;
    }
    export_send_step(calls, must_scan, SPAN(""));
}

static void put_add_arguments(const struct redis_calls *calls, const struct call_request *request,
                              struct script_call *call)
{
    const struct call_record *record = &request->record;
    script_add_number(call, record->rank);
    script_add_text(call, record->sender);
    script_add_text(call, record->metadata);
    script_add_number(call, (int64_t)call_record_get_size(record));
    script_add_number(call, record->ttl_ms);
    script_add_number(call, request->is_import);
    script_add_private(call, record->caller);
    script_add_private(call, record->body);
    script_add_private(call, SPAN_OF(calls->random.secret));
}

void redis_calls_submit(struct redis_calls *calls, struct call_request *request)
{
    static const char *const set_names[] = {"calls", "unpulled", "events"};
    enum call_operation operation = request->operation;
    if (operation == CALLS_EXPORT) {
        export_start(calls, request);
        return;
    }
    struct script_call call = request_begin_script(calls, request);
    if (operation == CALLS_PUT)
        put_add_arguments(calls, request, &call);
    else if (operation == CALLS_GET || operation == CALLS_UPDATE)
        script_add_number(&call, request->lease_ms);
    else if (operation >= CALLS_LIST && operation <= CALLS_READ_EVENTS)
        script_add_text(&call, span_wrap(set_names[operation - CALLS_LIST]));
    request_send(calls, request, &call, request_on_reply, request);
}

struct redis_calls *redis_calls_new(struct redis_service *service, struct loop *loop)
{
    struct redis_calls *calls = calloc(1, sizeof *calls);
    if (calls && getrandom(&calls->random, sizeof calls->random, 0) == sizeof calls->random &&
        (calls->redis = redis_new(service, loop))) {
        calls->random.next_token &= INT64_MAX / 2;
        return calls;
    }
    free(calls);
    return nullptr;
}

void redis_calls_free(struct redis_calls *calls)
{
    if (calls)
        redis_free(calls->redis);
    free(calls);
}

bool redis_calls_check(struct redis_service *service, struct origin origin,
                       struct diagnostics *diagnostics)
{
    return script_check_commands(service, call_scripts, CALL_SCRIPT_COUNT, origin, diagnostics);
}
