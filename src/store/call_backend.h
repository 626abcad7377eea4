/*
 * The operations on stored calls that the local store and Redis both implement. Each is atomic and
 * idempotent, and does a bounded amount of work. A back end decides nothing: which call is the
 * newest, what supersedes what, and who may see a call are decided in src/termination.
 *
 * A back end keeps:
 * - Records by id. From its expiry, only CALLS_EXPIRE and the event log show a record.
 * - For each index key, its records by rank and then by id. A key is caller data, so the index has
 *   only its hash under a secret of the back end.
 * - For each queue: its state, its records and its unpulled records by sequence, and its event log.
 * - The total size of each sender's records.
 *
 * A new event's sequence is the greater of last_sequence + 1 and the time in microseconds since
 * 1970, so no sequence is used twice even if a failover loses the end of the log. A new queue
 * starts with that time as first_sequence and last_sequence.
 */
#pragma once

#include "store/call_record.h"

/* The most ids, keys or queues in one request, and the highest `limit`. */
constexpr size_t CALL_PAGE_MAX = 256;
/* How long an event is kept, unless its log is very long; and the state of an unused queue. */
constexpr int64_t CALL_EVENT_TTL_MS = 3600 * 1000;

enum call_operation {
    /*
     * Stores `record`, whose `sequence` and `tag` are ignored, and logs CALL_EVENT_STORED, or with
     * CALL_PULLED, which a moved call may have, CALL_EVENT_PULLED. If its id is stored already, it
     * only adds the flags, as CALLS_UPDATE does. Sets `is_full` if call_usage_allows refuses it.
     * With Redis it succeeds only once it is replicated.
     */
    CALLS_PUT,
    /*
     * Returns the records with `ids`, with `caller` and `body`. If `lease_ms` is not 0, it omits
     * those that are leased, and leases the others for that long.
     */
    CALLS_GET,
    /*
     * Adds record.flags to the records with `ids`. With a new CALL_SUPERSEDED it also sets
     * record.superseded_by. Returns the summaries of those that changed. If `lease_ms` is not 0,
     * their leases then end after that long. Works in a full store.
     */
    CALLS_UPDATE,
    /* Erases the records with `ids`, and logs no event. */
    CALLS_DELETE,
    /*
     * For each key in record.keys, returns the summaries of its `limit` records of greatest rank
     * after the first `position`, with the key's index, from 0, as `tag`.
     */
    CALLS_FIND,
    /*
     * These three read up to `limit` entries of record.queue. They set `queue_state`, and set
     * `position` to the last sequence that was read, or to 0 if no entry follows.
     */
    /* Returns summaries with `caller`, in descending order, from before `position`; 0: the end. */
    CALLS_LIST,
    /* Returns the same of records without CALL_PULLED, in ascending order, from after `position`.
     */
    CALLS_LIST_UNPULLED,
    /*
     * Returns the events after `position`, in ascending order: `id`, `sequence`, `metadata`, the
     * call_event as `tag`, and `caller` unless the record has expired.
     */
    CALLS_READ_EVENTS,
    /*
     * Records that the PSAP of record.queue is polling now, and raises told_sequence to `position`.
     * Creates the queue if necessary, and sets `queue_state`. Works in a full store. With
     * CALL_PULLED in record.flags, it records instead that the PSAP does not poll: idle_ms is 0.
     */
    CALLS_TOUCH_QUEUE,
    /* For each name in record.keys, appends a struct call_queue_state to `results`. */
    CALLS_READ_QUEUES,
    /*
     * Erases up to `limit` expired records, logs CALL_EVENT_EXPIRED for each, and returns their
     * summaries, also if they expired while no process ran.
     */
    CALLS_EXPIRE,
    /*
     * Returns up to `limit` records that are to be stored anew, and is called every second, or
     * again at once after it returned any. Redis returns those of formats 1 and 2, with `queue`,
     * `flags`, `ttl_ms`, `superseded_by`, the old value as `body`, and in `keys` whatever it needs
     * to erase them. The local store returns any of its records, whole unless it has expired.
     */
    CALLS_EXPORT,
    /* Erases `record`, which CALLS_EXPORT returned. */
    CALLS_DELETE_EXPORTED,
    /*
     * For the local store only. Records that the node serves the queues in record.keys. Returns a
     * `queue` for each other one that it has served, until record.ttl_ms after it was first absent.
     */
    CALLS_SET_QUEUES,
};

/* All zeroes for a queue that does not exist. */
struct call_queue_state {
    int64_t first_sequence; /* the log has every event after this one */
    int64_t last_sequence;
    int64_t told_sequence; /* the PSAP has been told of the calls up to this one */
    int64_t idle_ms;       /* at least 1 since the last CALLS_TOUCH_QUEUE; 0 if there was none */
    int64_t unpulled_count;
};

/* Embed it, and find the owner with container_of. It and its spans must last until `done`. */
struct call_request {
    enum call_operation operation;
    struct call_record record;
    struct span ids; /* an array of struct call_id */
    size_t limit;
    int64_t position;
    int64_t lease_ms;
    size_t capacity; /* [records] memory, in bytes. In Redis it limits only the backlog. */
    bool is_import;  /* CALLS_PUT of an exported record, which a full Redis accepts too */

    /*
     * Called on the submitting loop exactly once, within a few seconds, and possibly before the
     * submission returns. `failure` is nullptr, or a message without caller data.
     */
    void (*done)(struct call_request *request, const char *failure);

    /* The back end appends to `results` with call_record_append. The submitter checks `failed`. */
    struct buffer results;
    struct call_queue_state queue_state;
    bool is_full;
    bool has_new_keys; /* may be set by CALLS_PUT if no other record has any of its keys */
    bool has_exports;  /* Redis has records that only CALLS_EXPORT finds */
};

/*
 * Returns whether a store of `capacity` bytes, of which `total` are in use, accepts `size` more
 * from a sender that uses `by_sender`. Once three quarters are in use, it does only if that sender
 * has no more than remains free. Redis's capacity is its maxmemory.
 */
static inline bool call_usage_allows(uint64_t capacity, uint64_t total, uint64_t by_sender,
                                     uint64_t size)
{
    return total + size <= capacity && (total <= capacity / 4 * 3 || by_sender <= capacity - total);
}
