/*
 * A record has two kinds of index key. "P QUEUE CALLER" finds it for a pull by number, and
 * "S AP SENDER CALLER" finds the messages that it supersedes or is superseded by.
 */
#include "termination/stored_call.h"

#include <stdio.h>

#include "base/utc.h"
#include "call/caller.h"
#include "store/fingerprint.h"
#include "telemetry/log.h"

constexpr size_t CALLER_IDS_MAX = 32;
constexpr size_t MSG_SEQ_MAX = 1024;
/* The metadata starts with the numbers of struct call_details, and then has its spans. */
constexpr size_t DETAILS_FIXED_SIZE = offsetof(struct call_details, msg_seq);
constexpr size_t INDEX_KEY_SIZE = 2 * URI_HOST_SIZE + CALLER_SIZE + 8;

static const char hex_digits[] = "0123456789abcdef";

const char *call_id_format(struct call_id id, char text[static CALL_ID_TEXT_SIZE])
{
    for (size_t i = 0; i < sizeof id.bytes; i++) {
        text[2 * i] = hex_digits[id.bytes[i] >> 4];
        text[2 * i + 1] = hex_digits[id.bytes[i] & 15];
    }
    text[CALL_ID_TEXT_SIZE - 1] = '\0';
    return text;
}

bool call_id_parse(struct span text, struct call_id *id)
{
    *id = (struct call_id){};
    for (size_t i = 0; i < text.length && i < 2 * sizeof id->bytes; i++) {
        const char *digit = memchr(hex_digits, text.data[i], sizeof hex_digits - 1);
        if (!digit)
            return false;
        id->bytes[i / 2] = (uint8_t)(id->bytes[i / 2] << 4 | (digit - hex_digits));
    }
    return text.length == 2 * sizeof id->bytes;
}

void host_copy_lower_case(struct span host, char name[static URI_HOST_SIZE])
{
    span_copy(host, name, URI_HOST_SIZE);
    for (; *name; name++)
        *name = ascii_fold_case(*name);
}

struct span host_format_offers_queue(struct span host, char name[static URI_HOST_SIZE])
{
    snprintf(name, URI_HOST_SIZE, "offers:%.*s", SPAN_ARGS(host));
    return span_wrap(name);
}

struct call_details call_details_read(const struct call_record *record)
{
    struct call_details details = {};
    if (record->metadata.length < DETAILS_FIXED_SIZE)
        return details;
    memcpy(&details, record->metadata.data, DETAILS_FIXED_SIZE);
    details.visited = span_skip_bytes(record->metadata, DETAILS_FIXED_SIZE);
    details.msg_seq = span_cut(&details.visited, '\0');
    details.peer = span_cut(&details.visited, '\0');
    return details;
}

/* Collects a record's keys. Those of a later caller id are left out if there are too many. */
struct key_collector {
    struct stored_call *call;
    char ap[URI_HOST_SIZE];
    struct buffer supersede_keys;
    size_t count;
    bool is_canonical; /* the next alias is the first of its caller id */
};

static void key_collector_add(struct key_collector *collector, struct buffer *keys, const char *key)
{
    if (collector->count == CALL_KEYS_MAX || names_contain(buffer_get_span(keys), span_wrap(key)))
        return;
    string_list_append(keys, span_wrap(key));
    collector->count++;
}

static void key_collector_on_alias(void *context, const char *alias)
{
    struct key_collector *collector = context;
    struct stored_call *call = collector->call;
    char key[INDEX_KEY_SIZE];
    snprintf(key, sizeof key, "P %s %s", call->queue, alias);
    key_collector_add(collector, &call->keys, key);
    if (!collector->is_canonical)
        return;
    collector->is_canonical = false;
    snprintf(key, sizeof key, "S %s %s %s", collector->ap, call->sender, alias);
    key_collector_add(collector, &collector->supersede_keys, key);
}

void stored_call_append_query(struct buffer *keys, struct span queue, const char *caller)
{
    char international[CALLER_SIZE];
    buffer_printf(keys, "P %.*s %s%c", SPAN_ARGS(queue), caller, '\0');
    buffer_printf(keys, "P %.*s %s%c", SPAN_ARGS(queue),
                  caller_make_international_key(caller, international) ? international : "", '\0');
}

static void stored_call_set_keys(struct stored_call *call, const struct stored_call_source *source,
                                 unsigned calling_code)
{
    struct key_collector collector = {.call = call};
    struct span ids = buffer_get_span(&source->metadata->caller_ids);
    if (source->eds->hop_count)
        host_copy_lower_case(source->eds->hops[0].host, collector.ap);
    for (size_t count = 0; ids.length && count < CALLER_IDS_MAX;) {
        struct span id = span_cut(&ids, '\0');
        char key[CALLER_SIZE];
        if (!caller_make_key(id, key) || caller_key_is_anonymous(key))
            continue;
        if (count++ == 0)
            buffer_append_span(&call->caller, id);
        collector.is_canonical = !source->may_be_discovery;
        caller_visit_aliases(key, calling_code, key_collector_on_alias, &collector);
    }
    size_t offset = call->keys.length;
    buffer_append_span(&call->keys, buffer_get_span(&collector.supersede_keys));
    call->keys.failed |= collector.supersede_keys.failed;
    buffer_free(&collector.supersede_keys);
    call->record.caller = buffer_get_span(&call->caller);
    call->record.keys = buffer_get_span(&call->keys);
    if (call->keys.length)
        call->supersede_keys = span_skip_bytes(call->record.keys, offset);
}

bool stored_call_init(struct stored_call *call, const struct stored_call_source *source)
{
    struct call_details details = source->details;
    struct span msg_seq = buffer_get_span(&source->metadata->msg_seq);
    struct route_result route;
    route_table_lookup(source->node->routes, &source->eds->location, &route);
    details.calling_code = caller_get_calling_code(route.country);
    msg_seq.length = msg_seq.length < MSG_SEQ_MAX ? msg_seq.length : MSG_SEQ_MAX;

    *call = (struct stored_call){};
    host_copy_lower_case(source->host, call->queue);
    host_copy_lower_case(source->sender, call->sender);
    buffer_append(&call->metadata, &details, DETAILS_FIXED_SIZE);
    string_list_append(&call->metadata, msg_seq);
    string_list_append(&call->metadata, details.peer);
    buffer_append_span(&call->metadata, details.visited);
    for (size_t i = 0; i < source->slice_count; i++)
        buffer_append_span(&call->body, source->slices[i]);
    int64_t sent_ms = source->metadata->sent_ms > 0 ? source->metadata->sent_ms : 0;
    call->record =
        (struct call_record){.rank = sent_ms < details.received_ms ? sent_ms : details.received_ms,
                             .queue = span_wrap(call->queue),
                             .sender = span_wrap(call->sender),
                             .metadata = buffer_get_span(&call->metadata),
                             .body = buffer_get_span(&call->body)};
    stored_call_set_keys(call, source, (unsigned)details.calling_code);

    struct fingerprint fingerprint = {};
    bool has_id =
        !source->slice_count || fingerprint_make(&fingerprint, source->eds, call->record.queue);
    memcpy(&call->record.id, &fingerprint, sizeof call->record.id);
    return has_id && !call->caller.failed && !call->metadata.failed && !call->keys.failed &&
           !call->body.failed;
}

/* Returns the name of the best peer for `eds` that has `host`, or "". */
static const char *node_find_peer_name(const struct node *node, const struct eds *eds,
                                       struct span host)
{
    struct route_result route;
    route_table_lookup_all(node->routes, &eds->location, &route);
    for (size_t i = 0; i < route.count; i++)
        if (host_equal(node->peers[route.candidates[i].peer].uri.host, host))
            return node->peers[route.candidates[i].peer].name;
    return "";
}

enum scan_status stored_call_convert(struct stored_call *call, const struct call_record *old,
                                     const struct node *node, struct scanner *scanner)
{
    struct call_metadata metadata = {};
    struct element *root = nullptr;
    struct buffer body = {};
    struct eds eds;
    struct stored_call_source source = {node, &eds, &metadata, &eds.body, 1, .host = old->queue};
    *call = (struct stored_call){};
    if (!old->sequence &&
        (old->body.length <= UTC_LENGTH ||
         !utc_parse((struct span){old->body.data, UTC_LENGTH}, &source.details.received_ms)))
        return SCAN_BAD;
    struct span stored = span_skip_bytes(old->body, old->sequence ? 0 : UTC_LENGTH);
    enum scan_status status = stored_call_scan(scanner, stored, &body, &eds);
    if (status == SCAN_OK) {
        /* The last hop is this node's, and the one before it is normally the sender's. */
        source.sender =
            old->sequence || eds.hop_count < 2 ? old->sender : eds.hops[eds.hop_count - 2].host;
        source.details.peer = span_wrap(node_find_peer_name(node, &eds, old->queue));
        if (tree_read_call(eds.body, "UTF-8", &root) == TREE_NO_MEMORY ||
            !call_metadata_read(&metadata, root) || !stored_call_init(call, &source))
            status = SCAN_NO_MEMORY;
    }
    if (old->sequence) {
        struct span keys = call->record.keys;
        call->record = *old;
        call->record.keys = keys;
    }
    call->record.ttl_ms = old->ttl_ms > 0 ? old->ttl_ms : 1;
    call->record.flags = old->flags;
    call->record.superseded_by = old->superseded_by;
    call_metadata_free(&metadata);
    tree_free(root);
    buffer_free(&body);
    return status;
}

enum scan_status stored_call_scan(struct scanner *scanner, struct span stored, struct buffer *body,
                                  struct eds *eds)
{
    buffer_append_span(body, stored);
    return body->failed ? SCAN_NO_MEMORY
                        : scanner_read_eds(scanner, body, SPAN(""), &SCAN_LIMITS_ACCEPTED, eds);
}

void stored_call_free(struct stored_call *call)
{
    buffer_free(&call->caller);
    buffer_free(&call->metadata);
    buffer_free(&call->keys);
    buffer_free(&call->body);
}

bool stored_call_is_newer(const struct call_record *a, const struct call_record *b)
{
    if (a->rank != b->rank)
        return a->rank > b->rank;
    int64_t a_ms = call_details_read(a).received_ms, b_ms = call_details_read(b).received_ms;
    return a_ms != b_ms ? a_ms > b_ms : a->sequence > b->sequence;
}

void stored_call_write_caller(struct buffer *out, const struct call_record *record)
{
    char alias[sizeof CALL_ALIAS_PREFIX + CALL_ID_TEXT_SIZE] = CALL_ALIAS_PREFIX;
    if (!record->caller.length)
        call_id_format(record->id, alias + strlen(CALL_ALIAS_PREFIX));
    json_write_span(out, "caller", record->caller.length ? record->caller : span_wrap(alias));
}

void stored_call_add_to_line(struct buffer *line, const struct call_record *record,
                             struct call_details details)
{
    char id[CALL_ID_TEXT_SIZE], received[UTC_LENGTH + 1];
    log_add_msg_seq(line, details.msg_seq);
    json_write_span(line, "psap", record->queue);
    if (details.peer.length)
        json_write_span(line, "peer", details.peer);
    if (details.received_ms) {
        utc_format(details.received_ms, received);
        json_write_string(line, "id", call_id_format(record->id, id));
        json_write_string(line, "received", received);
    }
    if (record->flags & CALL_PUSHED)
        json_write_bool(line, "pushed", true);
    if (record->superseded_by.length)
        json_write_span(line, "supersededBy", record->superseded_by);
}
