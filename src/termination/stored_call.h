/* Converts a message to a record for the store, and reads what such a record holds. */
#pragma once

#include "call/call.h"
#include "message/scan.h"
#include "node/node.h"
#include "store/call_record.h"

constexpr size_t CALL_ID_TEXT_SIZE = 2 * sizeof(struct call_id) + 1;
/* Followed by its id, this stands for the caller id of a call that identifies nobody. */
#define CALL_ALIAS_PREFIX "call:"

/* The content of call_record.metadata. */
struct call_details {
    int64_t received_ms;  /* the time in this node's hop */
    int64_t calling_code; /* of the country that the call is in, or 0 */
    struct span msg_seq;
    struct span peer;    /* the name of the peer that it was routed to */
    struct span visited; /* the queues from which it was passed on, each followed by a NUL */
};

/* Returns the details of `record`, which point into it. */
struct call_details call_details_read(const struct call_record *record);

struct stored_call_source {
    const struct node *node;
    const struct eds *eds;
    const struct call_metadata *metadata;
    const struct span *slices; /* the body; with none, the record has only keys, rank and details */
    size_t slice_count;
    struct span host;            /* the PSAP's */
    struct span sender;          /* the domain of the node that sent the message */
    bool may_be_discovery;       /* it then supersedes nothing, and nothing supersedes it */
    struct call_details details; /* without `calling_code` and `msg_seq` */
};

/* A record and the bytes that it points to. It must not be moved. */
struct stored_call {
    struct call_record record;  /* without `ttl_ms` */
    struct span supersede_keys; /* those of record.keys that stand for its caller, AP and sender */
    char queue[URI_HOST_SIZE], sender[URI_HOST_SIZE];
    struct buffer caller, metadata, keys, body;
};

/* Fills `call` from `source`. Returns false when out of memory. Free `call` in either case. */
[[nodiscard]] bool stored_call_init(struct stored_call *call,
                                    const struct stored_call_source *source);

/*
 * As stored_call_init for `old`, which a release up to 0.2.0 stored: its body is the time of
 * arrival and the EDS. Returns SCAN_BAD if that is unreadable. If `old` has a `sequence`, it is a
 * current record from Redis, which does not keep `keys`: only those are added, and it must outlast
 * `call`.
 */
[[nodiscard]] enum scan_status stored_call_convert(struct stored_call *call,
                                                   const struct call_record *old,
                                                   const struct node *node,
                                                   struct scanner *scanner);
void stored_call_free(struct stored_call *call);

/*
 * Appends two index keys to `keys`, under which `queue` has the calls of the caller_make_key
 * `caller`: as it is, and as an international number that lacks its "+".
 */
void stored_call_append_query(struct buffer *keys, struct span queue, const char *caller);

/* Appends `stored` to `body`, and scans that into `eds` with the limits of an accepted message. */
enum scan_status stored_call_scan(struct scanner *scanner, struct span stored, struct buffer *body,
                                  struct eds *eds);

/* Returns whether `a` is newer than `b`: by the first hop's time, and then by arrival. */
bool stored_call_is_newer(const struct call_record *a, const struct call_record *b);

/* Returns the host of another peer that has `record` or a newer message; or an empty span. */
static inline struct span stored_call_get_other_peer(const struct call_record *record)
{
    return span_equal(record->superseded_by, record->queue) ? SPAN("") : record->superseded_by;
}

/* Writes the member "caller" of `record` to `out`: a caller id by which it can be pulled. */
void stored_call_write_caller(struct buffer *out, const struct call_record *record);

/* Describes `record`, which has `details`, in the log line `line`, without caller data. */
void stored_call_add_to_line(struct buffer *line, const struct call_record *record,
                             struct call_details details);

/* Writes `id` to `text` in hexadecimal, and returns `text`. */
const char *call_id_format(struct call_id id, char text[static CALL_ID_TEXT_SIZE]);
/* Reads `text` into `id`. Returns false unless it is in that form. */
[[nodiscard]] bool call_id_parse(struct span text, struct call_id *id);

/* Copies `host` in lower case to `name`. For a PSAP's host, that is the name of its queue. */
void host_copy_lower_case(struct span host, char name[static URI_HOST_SIZE]);

/*
 * Writes to `name`, and returns, the queue for the offers of the calls that are only pushed to
 * `host`. The body of such a record is a capability_offers.offers.
 */
struct span host_format_offers_queue(struct span host, char name[static URI_HOST_SIZE]);
