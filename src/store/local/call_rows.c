/* Loads, inserts, updates and erases one call. */
#include <errno.h>

#include "base/clock.h"
#include "store/local/call_table_internal.h"

bool call_table_load(struct call_table *table, struct call_id id)
{
    struct span value;
    if (!call_table_check(table, table_get(table->transaction, TABLE_CALLS, SPAN_OF(id), &value)) ||
        value.length < sizeof table->state)
        return false;
    memcpy(&table->state, value.data, sizeof table->state);
    buffer_clear(&table->loaded);
    buffer_append_span(&table->loaded, span_skip_bytes(value, sizeof table->state));
    value = buffer_get_span(&table->loaded);
    if (!call_table_check(table, table->loaded.failed ? ENOMEM : 0) ||
        !call_record_parse_next(&value, &table->summary))
        return false;
    int64_t ttl = table->state.expiry - table->transaction->now;
    table->summary.ttl_ms = ttl > 0 ? (ttl + 999) / 1000 : 0;
    return true;
}

bool call_table_load_unexpired(struct call_table *table, struct call_id id)
{
    return call_table_load(table, id) && table->summary.ttl_ms > 0;
}

void call_table_save(struct call_table *table)
{
    buffer_clear(&table->scratch);
    buffer_append(&table->scratch, &table->state, sizeof table->state);
    call_record_append(&table->scratch, &table->summary);
    if (call_table_check(table, table->scratch.failed ? ENOMEM : 0))
        table->error = table_put(table->transaction, TABLE_CALLS, SPAN_OF(table->summary.id),
                                 buffer_get_span(&table->scratch));
}

struct payload payload_make_for_call(struct call_id id)
{
    struct payload payload = {.kind = PAYLOAD_CALL};
    memcpy(&payload.id, &id, sizeof id);
    return payload;
}

void call_table_erase(struct call_table *table)
{
    struct payload payload = payload_make_for_call(table->summary.id);
    call_table_set_indexed(table, false);
    if (call_table_check(table, payload_delete(table->transaction, payload.kind, payload.id)))
        table->error = table_delete(table->transaction, TABLE_CALLS, SPAN_OF(payload.id));
}

/* Indexes `record`, whose payload has been written and expires at `expiry`. */
static void call_table_insert(struct call_table *table, const struct call_record *record,
                              int64_t expiry)
{
    struct scope hashes[CALL_KEYS_MAX];
    size_t count = 0;
    for (struct span keys = record->keys; keys.length && count < CALL_KEYS_MAX;)
        hashes[count++] = call_table_hash(table, span_cut(&keys, '\0'));
    table->state = (struct call_state){.expiry = expiry,
                                       .size = (int64_t)call_record_get_size(record),
                                       .queue = call_table_hash(table, record->queue),
                                       .sender = call_table_hash(table, record->sender)};
    table->summary = *record;
    table->summary.caller = table->summary.body = (struct span){};
    table->summary.keys = (struct span){(const char *)hashes, count * sizeof *hashes};
    table->summary.sequence = call_table_log_event(
        table, record->flags & CALL_PULLED ? CALL_EVENT_PULLED : CALL_EVENT_STORED);
    call_table_set_indexed(table, true);
    call_table_save(table);
    table->summary.keys = (struct span){};
}

bool call_table_update(struct call_table *table, const struct call_record *change)
{
    uint32_t added = change->flags & ~table->summary.flags;
    if (!added)
        return false;
    table->summary.flags |= added;
    if (added & CALL_SUPERSEDED)
        table->summary.superseded_by = change->superseded_by;
    if (added & CALL_PULLED)
        call_table_set_unpulled(table, false);
    for (enum call_event event = 0; event < CALL_EVENT_STORED; event++)
        if (added & 1U << event)
            call_table_log_event(table, event);
    call_table_save(table);
    return true;
}

/* A payload may take twice its size in pages, so only half of the free space counts. */
static bool call_table_has_capacity(struct call_table *table, const struct call_request *request)
{
    int64_t free_bytes = table->transaction->free_bytes;
    uint64_t total = (uint64_t)usage_add(table, (struct scope){}, 0);
    uint64_t available = total + (uint64_t)(free_bytes > 0 ? free_bytes / 2 : 0);
    return request->is_import ||
           call_usage_allows(
               request->capacity < available ? request->capacity : available, total,
               (uint64_t)usage_add(table, call_table_hash(table, request->record.sender), 0),
               call_record_get_size(&request->record));
}

void call_table_put(struct call_table *table, struct call_request *request)
{
    const struct call_record *record = &request->record;
    if (call_table_load(table, record->id)) {
        if (table->summary.ttl_ms > 0) {
            call_table_update(table, record);
            return;
        }
        call_table_erase(table);
    }
    request->is_full = !call_table_has_capacity(table, request);
    buffer_clear(&table->scratch);
    call_record_append(&table->scratch, record);
    if (request->is_full || !call_table_check(table, table->scratch.failed ? ENOMEM : 0))
        return;
    struct payload payload = payload_make_for_call(record->id);
    payload.expiry = table->transaction->now + MILLISECONDS(record->ttl_ms);
    payload.data = buffer_get_span(&table->scratch);
    int error = payload_put(table->transaction, &payload);
    request->is_full = error == ENOSPC;
    if (!request->is_full && call_table_check(table, error))
        call_table_insert(table, record, payload.expiry);
}

int call_table_restore(struct transaction *transaction, const struct payload *payload)
{
    struct call_table table;
    struct call_record record;
    struct span data = payload->data;
    call_table_open(&table, transaction);
    if (call_record_parse_next(&data, &record) && !call_table_load(&table, record.id))
        call_table_insert(&table, &record, payload->expiry);
    return call_table_close(&table);
}
