/* Performs each call_operation, and builds its results. */
#include <errno.h>

#include "base/clock.h"
#include "store/local/call_table_internal.h"

enum detail {
    DETAIL_SUMMARY,
    DETAIL_CALLER, /* without verifying the checksum, which would read the whole payload */
    DETAIL_WHOLE,
};

/* Appends `record` to `results`, with the `detail` from its payload. */
static void call_table_append(struct call_table *table, struct call_record record,
                              enum detail detail, struct buffer *results)
{
    struct payload payload = payload_make_for_call(record.id);
    struct call_record whole = {};
    if (detail != DETAIL_SUMMARY &&
        call_table_check(table, detail == DETAIL_WHOLE
                                    ? payload_get(table->transaction, &payload)
                                    : payload_get_unverified(table->transaction, &payload)) &&
        payload.expiry > table->transaction->now && !call_record_parse_next(&payload.data, &whole))
        whole = (struct call_record){};
    record.caller = whole.caller;
    record.keys = detail == DETAIL_WHOLE ? whole.keys : (struct span){};
    record.body = detail == DETAIL_WHOLE ? whole.body : (struct span){};
    call_record_append(results, &record);
}

/* Performs CALLS_GET, CALLS_UPDATE or CALLS_DELETE on the current call. */
static void call_table_run_on_call(struct call_table *table, struct call_request *request)
{
    int64_t now = table->transaction->now;
    bool is_get = request->operation == CALLS_GET;
    if (request->lease_ms) {
        if (is_get && table->state.leased_until > now)
            return;
        table->state.leased_until = now + MILLISECONDS(request->lease_ms);
        call_table_save(table);
    }
    if (request->operation == CALLS_DELETE)
        call_table_erase(table);
    else if (is_get || call_table_update(table, &request->record))
        call_table_append(table, table->summary, is_get ? DETAIL_WHOLE : DETAIL_SUMMARY,
                          &request->results);
}

static void call_table_find(struct call_table *table, struct call_request *request)
{
    struct span value, keys = request->record.keys;
    for (uint32_t tag = 0; keys.length; tag++) {
        struct index_key key =
            index_make_key(INDEX_KEY, call_table_hash(table, span_cut(&keys, '\0')), 0);
        size_t start = (size_t)request->position;
        for (size_t i = 0; i < start + request->limit && index_advance(table, &key, &value); i++) {
            if (i < start || !call_table_load_unexpired(table, key.id))
                continue;
            table->summary.tag = tag;
            call_table_append(table, table->summary, DETAIL_SUMMARY, &request->results);
        }
    }
}

/* Reads a page of the index `kind` of request->record.queue. */
static void call_table_read_page(struct call_table *table, struct call_request *request,
                                 enum index_kind kind)
{
    struct scope scope = call_table_hash(table, request->record.queue);
    int64_t inversion = kind == INDEX_QUEUE ? -1 : 0;
    struct index_key key =
        index_make_key(kind, scope, request->position ? request->position ^ inversion : 0);
    memset(&key.id, 0xFF, sizeof key.id);
    request->queue_state = queue_read(table, scope, false).state;
    struct span value;
    for (size_t count = 0; index_advance(table, &key, &value); count++) {
        struct call_record event;
        if (count == request->limit)
            return;
        request->position = (int64_t)key_decode_number(key.number) ^ inversion;
        if (kind == INDEX_EVENT && call_record_parse_next(&value, &event))
            call_table_append(table, event, DETAIL_CALLER, &request->results);
        else if (kind != INDEX_EVENT && call_table_load_unexpired(table, key.id))
            call_table_append(table, table->summary, DETAIL_CALLER, &request->results);
    }
    request->position = 0;
}

static void call_table_touch_queue(struct call_table *table, struct call_request *request)
{
    struct scope scope = call_table_hash(table, request->record.queue);
    struct queue queue = queue_read(table, scope, true);
    queue.state.idle_ms = request->record.flags != CALL_PULLED;
    queue.touched_at = queue.state.idle_ms ? table->transaction->now : 0;
    if (request->position > queue.state.told_sequence)
        queue.state.told_sequence = request->position;
    index_write(table, index_make_key(INDEX_STATE, scope, 0), &SPAN_OF(queue));
    request->queue_state = queue.state;
}

/* The list is stored as records, whose `rank` is the expiry of a former queue and otherwise 0. */
static void call_table_set_queues(struct call_table *table, struct call_request *request)
{
    int64_t now = table->transaction->now;
    struct span stored;
    struct call_record record;
    call_table_check(table, table_get(table->transaction, TABLE_META, SPAN("queues"), &stored));
    for (struct span rest = stored; call_record_parse_next(&rest, &record);) {
        record.rank = record.rank ? record.rank : now + MILLISECONDS(request->record.ttl_ms);
        if (record.rank > now && !names_contain(request->record.keys, record.queue))
            call_record_append(&request->results, &record);
    }
    buffer_append_span(&table->scratch, buffer_get_span(&request->results));
    for (struct span names = request->record.keys; names.length;)
        call_record_append(&table->scratch, &(struct call_record){.queue = span_cut(&names, '\0')});
    struct span list = buffer_get_span(&table->scratch);
    if (call_table_check(table, table->scratch.failed || request->results.failed ? ENOMEM : 0) &&
        !span_equal(list, stored))
        table->error = table_put(table->transaction, TABLE_META, SPAN("queues"), list);
}

/* Performs CALLS_EXPIRE or CALLS_EXPORT, which both read the calls in order of expiry. */
static void call_table_scan(struct call_table *table, struct call_request *request)
{
    bool is_export = request->operation == CALLS_EXPORT;
    int64_t now = table->transaction->now;
    struct index_key key = index_make_key(INDEX_EXPIRY, (struct scope){}, 0);
    struct span value;
    for (size_t i = 0; i < request->limit && index_advance(table, &key, &value); i++) {
        if (!is_export && (int64_t)key_decode_number(key.number) > now)
            break;
        if (!call_table_load(table, key.id)) {
            index_write(table, key, nullptr);
            continue;
        }
        call_table_append(table, table->summary, is_export ? DETAIL_WHOLE : DETAIL_SUMMARY,
                          &request->results);
        if (!is_export) {
            call_table_log_event(table, CALL_EVENT_EXPIRED);
            call_table_erase(table);
        }
    }
}

int call_table_run(struct transaction *transaction, struct call_request *request)
{
    struct call_table table;
    struct call_id id;
    call_table_open(&table, transaction);
    switch (request->operation) {
    case CALLS_PUT:
        call_table_put(&table, request);
        break;
    case CALLS_GET:
    case CALLS_UPDATE:
    case CALLS_DELETE:
        for (struct span ids = request->ids; call_id_parse_next(&ids, &id);)
            if (call_table_load_unexpired(&table, id))
                call_table_run_on_call(&table, request);
        break;
    case CALLS_FIND:
        call_table_find(&table, request);
        break;
    case CALLS_LIST:
        call_table_read_page(&table, request, INDEX_QUEUE);
        break;
    case CALLS_LIST_UNPULLED:
        call_table_read_page(&table, request, INDEX_UNPULLED);
        break;
    case CALLS_READ_EVENTS:
        call_table_read_page(&table, request, INDEX_EVENT);
        break;
    case CALLS_TOUCH_QUEUE:
        call_table_touch_queue(&table, request);
        break;
    case CALLS_READ_QUEUES:
        for (struct span names = request->record.keys; names.length;) {
            struct queue queue =
                queue_read(&table, call_table_hash(&table, span_cut(&names, '\0')), false);
            buffer_append(&request->results, &queue.state, sizeof queue.state);
        }
        break;
    case CALLS_EXPIRE:
    case CALLS_EXPORT:
        call_table_scan(&table, request);
        break;
    case CALLS_DELETE_EXPORTED:
        if (call_table_load(&table, request->record.id))
            call_table_erase(&table);
        break;
    case CALLS_SET_QUEUES:
        call_table_set_queues(&table, request);
        break;
    }
    return call_table_close(&table);
}
