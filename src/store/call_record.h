/* What a back end keeps of a call that a PSAP pulls, and the form in which records are copied. */
#pragma once

#include "base/buffer.h"

/* A hash of the queue's name and the whole message, so that copies of a message share it. */
struct call_id {
    uint8_t bytes[16];
};

/* Stored. A flag is never cleared. */
enum call_flag : uint32_t {
    CALL_PULLED = 1 << 0,
    CALL_SUPERSEDED = 1 << 1,
    CALL_ENDED = 1 << 2,
    CALL_PUSHED = 1 << 3, /* its PSAP has also been sent it */
    CALL_READ = 1 << 4,   /* its PSAP has fetched it by id */
    CALL_PASSED = 1 << 5, /* a fallback has it too */
};

/* Stored. The first three are logged when the flag `1 << event` is first set on a stored call. */
enum call_event : uint32_t {
    CALL_EVENT_PULLED,
    CALL_EVENT_SUPERSEDED,
    CALL_EVENT_ENDED,
    CALL_EVENT_STORED,
    CALL_EVENT_EXPIRED,
};

constexpr size_t CALL_KEYS_MAX = 128;

/* The spans point to bytes that the record does not own. All numbers are from 0 to 2^53. */
struct call_record {
    struct call_id id;
    int64_t sequence; /* of its first event; or, in an event, of that event */
    int64_t rank;     /* orders the records under one key; the greatest is the newest */
    int64_t ttl_ms;   /* what remains of it */
    uint32_t flags;
    uint32_t tag; /* see CALLS_FIND and CALLS_READ_EVENTS */

    struct span queue;         /* the PSAP's host, in lower case */
    struct span sender;        /* the name under which its size is counted */
    struct span metadata;      /* binary, opaque to a back end, and without caller data */
    struct span superseded_by; /* a host, or empty */

    /* Caller data, which must be erased at expiry. A record without these is a *summary*. */
    struct span caller; /* may be empty */
    struct span keys;   /* up to CALL_KEYS_MAX distinct index keys, each followed by a NUL */
    struct span body;
};

/* Removes the first id of the array `ids` into `id`. Returns false at the end. */
static inline bool call_id_parse_next(struct span *ids, struct call_id *id)
{
    if (ids->length < sizeof *id)
        return false;
    memcpy(id, ids->data, sizeof *id);
    *ids = span_skip_bytes(*ids, sizeof *id);
    return true;
}

/* Appends a copy of `record` to `list`. The local store keeps records in this form. */
void call_record_append(struct buffer *list, const struct call_record *record);

/* Removes the first record of `list` into `record`. Returns false if no whole one is there. */
bool call_record_parse_next(struct span *list, struct call_record *record);

/* Returns the bytes that `record` counts for in the usage of the store and of its sender. */
size_t call_record_get_size(const struct call_record *record);

/* Returns whether `name` is one of `names`, each of which is followed by a NUL. */
bool names_contain(struct span names, struct span name);
