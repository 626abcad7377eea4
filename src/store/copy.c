/* Serializes and parses a copy. */
#include "store/copy.h"

#include <inttypes.h>
#include <jansson.h>

const char *copy_kind_get_name(enum copy_kind kind)
{
    static const char *const names[] = {"call", "errorPost", "capabilitiesPost"};
    return names[kind];
}

static void call_write(const struct copy *copy, struct buffer *out)
{
    const struct delivery_record *delivery = &copy->delivery;
    buffer_append_text(out, ",\"sender\":");
    buffer_append_json(out, copy->sender);
    buffer_printf(out, ",\"received_ms\":%" PRId64, copy->received_ms);
    buffer_printf(out, ",\"attempts\":%" PRIu32 ",\"doubtful\":[", delivery->attempts);
    /* A hash is a string, because JSON parsers differ on 64-bit integers. */
    for (size_t i = 0; i < delivery->peer_count; i++)
        buffer_printf(out, "%s[\"%" PRIu64 "\",%" PRIu32 "]", i ? "," : "",
                      delivery->peers[i].name_hash, delivery->peers[i].unconfirmed_copies);
    buffer_append_text(out, "]");
}

void copy_write(const struct copy *copy, struct buffer *out)
{
    buffer_printf(out, "{\"version\":%d,\"kind\":\"%s\"", COPY_VERSION,
                  copy_kind_get_name(copy->kind));
    if (copy->kind == COPY_CALL) {
        call_write(copy, out);
    } else {
        buffer_append_text(out, ",\"uri\":");
        buffer_append_json(out, copy->uri);
        buffer_append_text(out, ",\"msgSeq\":");
        buffer_append_json(out, copy->msg_seq);
    }
    if (copy->call_ids.length) {
        buffer_printf(out,
                      ",\"discovery\":%s,\"calls\":", copy->may_be_discovery ? "true" : "false");
        buffer_append_json(out, copy->call_ids);
    }
    buffer_append_text(out, "}\n");
    buffer_append_span(out, copy->body);
}

static bool call_read(struct copy *copy, json_t *head)
{
    struct delivery_record *delivery = &copy->delivery;
    json_int_t received_ms;
    int attempts, copies;
    json_t *unconfirmed;
    if (json_unpack(head, "{s:s%,s:I,s:i,s:o}", "sender", &copy->sender.data, &copy->sender.length,
                    "received_ms", &received_ms, "attempts", &attempts, "doubtful", &unconfirmed) ||
        received_ms < 0 || received_ms > INT64_MAX / 2000 || attempts < 0)
        return false;
    copy->received_ms = received_ms;
    delivery->attempts = (uint32_t)attempts;
    for (size_t i = 0; i < json_array_size(unconfirmed) && i < RECORD_MAX_PEERS; i++) {
        const char *hash;
        if (json_unpack(json_array_get(unconfirmed, i), "[si]", &hash, &copies) || copies < 0 ||
            !span_parse_number(span_wrap(hash), UINT64_MAX, &delivery->peers[i].name_hash))
            return false;
        delivery->peers[delivery->peer_count++].unconfirmed_copies = (uint32_t)copies;
    }
    return true;
}

bool copy_read(struct copy *copy, struct span stored)
{
    struct span line = span_cut(&stored, '\n');
    json_t *head = line.length ? json_loadb(line.data, line.length, 0, nullptr) : nullptr;
    const char *kind;
    int version;
    *copy = (struct copy){.body = stored, .storage = head};
    if (!head || json_unpack(head, "{s:i,s:s}", "version", &version, "kind", &kind) ||
        version != COPY_VERSION)
        return false;
    if (strcmp(kind, copy_kind_get_name(COPY_CALL)) == 0)
        return call_read(copy, head);
    bool is_error = strcmp(kind, copy_kind_get_name(COPY_ERROR_POST)) == 0;
    copy->kind = is_error ? COPY_ERROR_POST : COPY_CAPABILITIES_POST;
    copy->call_ids = span_wrap(json_string_value(json_object_get(head, "calls")));
    copy->may_be_discovery = json_is_true(json_object_get(head, "discovery"));
    return strcmp(kind, copy_kind_get_name(copy->kind)) == 0 &&
           json_unpack(head, "{s:s%,s:s%}", "uri", &copy->uri.data, &copy->uri.length, "msgSeq",
                       &copy->msg_seq.data, &copy->msg_seq.length) == 0;
}

void copy_free(struct copy *copy)
{
    json_decref(copy->storage);
    copy->storage = nullptr;
}

/* Stored. The sender follows it, and then the body. */
struct packed_header {
    int64_t received_ms;
    struct delivery_record delivery;
    uint64_t sender_length;
};
static_assert(sizeof(struct packed_header) == 88, "a change needs a new local store format");

void copy_pack(const struct copy *copy, struct buffer *out)
{
    if (copy->kind != COPY_CALL) {
        copy_write(copy, out);
        return;
    }
    const struct packed_header header = {copy->received_ms, copy->delivery, copy->sender.length};
    buffer_append_span(out, SPAN_OF(header));
    buffer_append_span(out, copy->sender);
    buffer_append_span(out, copy->body);
}

bool copy_unpack(struct copy *copy, struct span stored)
{
    struct packed_header header;
    /* As received_ms, these bytes would be over 100 million years. */
    if (span_starts_with(stored, SPAN("{\"version\"")))
        return copy_read(copy, stored);
    *copy = (struct copy){};
    if (stored.length < sizeof header)
        return false;
    memcpy(&header, stored.data, sizeof header);
    stored = span_skip_bytes(stored, sizeof header);
    if (header.sender_length > stored.length || header.delivery.peer_count > RECORD_MAX_PEERS)
        return false;
    *copy = (struct copy){COPY_CALL,
                          span_skip_bytes(stored, header.sender_length),
                          {stored.data, header.sender_length},
                          header.received_ms,
                          .delivery = header.delivery};
    return true;
}
