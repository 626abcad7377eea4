/* Joins `expired` lines to `message` lines by a hash of the msgSeq. */
#include "expiries.h"

#include <stdlib.h>

#include "base/array.h"

constexpr uint32_t CALLS_MAX = 1000000; /* in each list; further ones are attributed by host */

struct logged_call {
    uint32_t seq_hash;
    struct report_row
        *name; /* in counters->names: a stored call's peer, or an expired one's host */
};

/* Appends the call of `entry` to `list`, with its field `key`. Returns false if that is full. */
static bool calls_append(struct report_counters *counters, struct buffer *list,
                         const struct log_entry *entry, const char *key)
{
    struct logged_call call = {
        span_hash_fold(span_wrap(field_get_text(entry->fields, "msgSeq"))),
        counters_get_row(counters, &counters->names, field_get_text(entry->fields, key))};
    if (!call.name || ARRAY_COUNT(struct logged_call, *list) == CALLS_MAX)
        return false;
    ARRAY_APPEND(*list, call);
    return !list->failed;
}

void expiries_add_stored(struct report_counters *counters, const struct log_entry *entry)
{
    calls_append(counters, &counters->stored_calls, entry, "peer");
}

static void counters_add_expiry(struct report_counters *counters, const char *peer)
{
    struct report_row *row = counters_get_row(counters, &counters->peers, peer);
    counters->total.expired++;
    if (row)
        row->expired++;
}

void expiries_add_expired(struct report_counters *counters, const struct log_entry *entry)
{
    const char *peer = field_get_text(entry->fields, "peer");
    if (field_is_true(entry->fields, "pushed")) /* the PSAP has the call */
        return;
    if (peer || !calls_append(counters, &counters->expired_calls, entry, "psap"))
        counters_add_expiry(counters, peer ? peer : field_get_text(entry->fields, "psap"));
}

static int call_compare(const void *left, const void *right)
{
    const struct logged_call *a = left, *b = right;
    return (a->seq_hash > b->seq_hash) - (a->seq_hash < b->seq_hash);
}

/* Returns the name of the peer for which `call` was stored, or nullptr if there is not just one. */
static const char *find_stored_peer(const struct buffer *list, const struct logged_call *call)
{
    const struct logged_call *calls = ARRAY_ITEMS(struct logged_call, *list);
    uint32_t count = ARRAY_COUNT(struct logged_call, *list);
    const struct logged_call *found =
        count ? bsearch(call, calls, count, sizeof *calls, call_compare) : nullptr;
    for (int step = -1; found && step <= 1; step += 2)
        if (found != (step < 0 ? calls : calls + count - 1) && !call_compare(found + step, call) &&
            found[step].name != found->name)
            return nullptr;
    return found ? found->name->name : nullptr;
}

void expiries_finish(struct report_counters *counters)
{
    struct buffer *stored = &counters->stored_calls;
    const struct logged_call *expired = ARRAY_ITEMS(struct logged_call, counters->expired_calls);
    uint32_t count = ARRAY_COUNT(struct logged_call, counters->expired_calls);
    if (count && stored->length)
        qsort(stored->data, ARRAY_COUNT(struct logged_call, *stored), sizeof *expired,
              call_compare);
    for (uint32_t i = 0; i < count; i++)
        if (!expired[i].name->peer_name)
            expired[i].name->peer_name = find_stored_peer(stored, &expired[i]);
    for (uint32_t i = 0; i < count; i++) {
        const struct report_row *host = expired[i].name;
        const char *peer = find_stored_peer(stored, &expired[i]);
        counters_add_expiry(counters, peer ? peer : host->peer_name ? host->peer_name : host->name);
    }
}
