/* Maintains TABLE_CALL_INDEX: the indexes, the usage, and the state and event log of each queue. */
#include <errno.h>
#include <mbedtls/md.h>
#include <sys/random.h>

#include "base/clock.h"
#include "store/local/call_table_internal.h"

constexpr int64_t QUEUE_EVENTS_MAX = 250'000;
/* More than one, so that a log that is too long shrinks. */
constexpr size_t TRIMMED_PER_EVENT = 4;

bool call_table_check(struct call_table *table, int error)
{
    if (!table->error && error != MDB_NOTFOUND)
        table->error = error;
    return !error && !table->error;
}

void call_table_open(struct call_table *table, struct transaction *transaction)
{
    struct span secret;
    *table = (struct call_table){.transaction = transaction};
    if (call_table_check(table, table_get(transaction, TABLE_META, SPAN("call_secret"), &secret)) &&
        secret.length == sizeof table->secret)
        memcpy(table->secret, secret.data, secret.length);
    else if (getrandom(table->secret, sizeof table->secret, 0) != sizeof table->secret)
        table->error = EIO;
    else if (!table->error)
        table->error =
            table_put(transaction, TABLE_META, SPAN("call_secret"), SPAN_OF(table->secret));
}

int call_table_close(struct call_table *table)
{
    buffer_free(&table->loaded);
    buffer_free(&table->scratch);
    return table->error;
}

struct scope call_table_hash(struct call_table *table, struct span name)
{
    uint8_t hash[32] = {};
    struct scope scope;
    if (mbedtls_md_hmac(mbedtls_md_info_from_type(MBEDTLS_MD_SHA256), table->secret,
                        sizeof table->secret, (const uint8_t *)name.data, name.length, hash) != 0)
        call_table_check(table, ENOMEM);
    memcpy(&scope, hash, sizeof scope);
    return scope;
}

struct index_key index_make_key(enum index_kind kind, struct scope scope, int64_t number)
{
    struct index_key key = {.kind = kind, .scope = scope};
    key_encode_number(key.number, (uint64_t)number);
    return key;
}

void index_write(struct call_table *table, struct index_key key, const struct span *value)
{
    if (!table->error)
        table->error = value ? table_put(table->transaction, TABLE_CALL_INDEX, SPAN_OF(key), *value)
                             : table_delete(table->transaction, TABLE_CALL_INDEX, SPAN_OF(key));
}

/* Copies the value under `key` to the `size` bytes at `out`. Returns false if there is none. */
static bool index_read(struct call_table *table, struct index_key key, void *out, size_t size)
{
    struct span value;
    if (!call_table_check(table,
                          table_get(table->transaction, TABLE_CALL_INDEX, SPAN_OF(key), &value)) ||
        value.length != size)
        return false;
    memcpy(out, value.data, size);
    return true;
}

bool index_advance(struct call_table *table, struct index_key *key, struct span *value)
{
    char after[sizeof *key + 1] = {};
    memcpy(after, key, sizeof *key);
    struct span found = SPAN_OF(after);
    if (!call_table_check(table, table_seek(table->transaction, TABLE_CALL_INDEX, &found, value)) ||
        found.length != sizeof *key ||
        memcmp(found.data, key, offsetof(struct index_key, number)) != 0)
        return false;
    memcpy(key, found.data, sizeof *key);
    return true;
}

int64_t usage_add(struct call_table *table, struct scope scope, int64_t change)
{
    struct index_key key = index_make_key(INDEX_USAGE, scope, 0);
    int64_t usage = 0;
    index_read(table, key, &usage, sizeof usage);
    usage += change;
    if (change)
        index_write(table, key, &SPAN_OF(usage));
    return usage;
}

struct queue queue_read(struct call_table *table, struct scope scope, bool creates)
{
    struct queue queue = {};
    if (!index_read(table, index_make_key(INDEX_STATE, scope, 0), &queue, sizeof queue) && creates)
        queue.state.first_sequence = queue.state.last_sequence = MILLISECONDS(clock_get_utc_ms());
    if (queue.touched_at)
        queue.state.idle_ms = (table->transaction->now - queue.touched_at) / 1000 + 1;
    return queue;
}

static void queue_trim_events(struct call_table *table, struct scope scope, struct queue *queue)
{
    struct index_key key = index_make_key(INDEX_EVENT, scope, 0);
    struct span value;
    for (size_t i = 0; i < TRIMMED_PER_EVENT && index_advance(table, &key, &value); i++) {
        int64_t sequence = (int64_t)key_decode_number(key.number);
        if (queue->event_count <= QUEUE_EVENTS_MAX &&
            sequence > queue->state.last_sequence - MILLISECONDS(CALL_EVENT_TTL_MS))
            break;
        index_write(table, key, nullptr);
        queue->state.first_sequence = sequence;
        queue->event_count--;
    }
}

int64_t call_table_log_event(struct call_table *table, enum call_event event)
{
    struct queue queue = queue_read(table, table->state.queue, true);
    int64_t time = MILLISECONDS(clock_get_utc_ms()), *sequence = &queue.state.last_sequence;
    *sequence = time > *sequence ? time : *sequence + 1;
    buffer_clear(&table->scratch);
    call_record_append(&table->scratch, &(struct call_record){.id = table->summary.id,
                                                              .sequence = *sequence,
                                                              .tag = event,
                                                              .metadata = table->summary.metadata});
    struct span value = buffer_get_span(&table->scratch);
    call_table_check(table, table->scratch.failed ? ENOMEM : 0);
    index_write(table, index_make_key(INDEX_EVENT, table->state.queue, *sequence), &value);
    queue.event_count++;
    queue_trim_events(table, table->state.queue, &queue);
    index_write(table, index_make_key(INDEX_STATE, table->state.queue, 0), &SPAN_OF(queue));
    return *sequence;
}

/* Adds the current call to an index, or removes it. */
static void call_table_set_entry(struct call_table *table, enum index_kind kind, struct scope scope,
                                 int64_t number, bool is_present)
{
    struct index_key key = index_make_key(kind, scope, number);
    key.id = table->summary.id;
    index_write(table, key, is_present ? &SPAN("") : nullptr);
}

void call_table_set_unpulled(struct call_table *table, bool is_unpulled)
{
    struct scope scope = table->state.queue;
    struct queue queue = queue_read(table, scope, true);
    queue.state.unpulled_count += is_unpulled ? 1 : -1;
    index_write(table, index_make_key(INDEX_STATE, scope, 0), &SPAN_OF(queue));
    call_table_set_entry(table, INDEX_UNPULLED, scope, table->summary.sequence, is_unpulled);
}

void call_table_set_indexed(struct call_table *table, bool is_present)
{
    const struct call_record *summary = &table->summary;
    const struct call_state *state = &table->state;
    struct scope scope;
    for (size_t at = 0; at + sizeof scope <= summary->keys.length; at += sizeof scope) {
        memcpy(&scope, summary->keys.data + at, sizeof scope);
        call_table_set_entry(table, INDEX_KEY, scope, ~summary->rank, is_present);
    }
    call_table_set_entry(table, INDEX_QUEUE, state->queue, ~summary->sequence, is_present);
    call_table_set_entry(table, INDEX_EXPIRY, (struct scope){}, state->expiry, is_present);
    if (!(summary->flags & CALL_PULLED))
        call_table_set_unpulled(table, is_present);
    usage_add(table, state->sender, is_present ? state->size : -state->size);
    usage_add(table, (struct scope){}, is_present ? state->size : -state->size);
}
