/* Parses a terminating message, and writes it to the store. */
#include "termination/call.h"

#include <stdio.h>
#include <stdlib.h>

#include "base/utc.h"
#include "call/json_builder.h"

#define CALL_ID_HEADER "Pemea-Call-Id: %s\r\n"

/* A write beside a push. The call frees it, or on_write_done if that is later. */
struct store_write {
    struct store_write *next;
    struct terminating_call *call; /* nullptr once that has been freed */
    const struct peer_state *peer; /* only compared */
    enum {
        WRITE_FAILED, /* to be repeated with the next attempt */
        WRITE_IN_PROGRESS,
        WRITE_FINISHED,
    } state;
    bool has_only_offers;
    struct call_id id;
    char host[URI_HOST_SIZE], header[sizeof CALL_ID_HEADER + CALL_ID_TEXT_SIZE];
};

/* The context of a write that starts after the message's outcome. */
struct pushed_write {
    struct termination *termination;
    bool stores_calls;
    char psap[URI_HOST_SIZE];
    size_t msg_seq_length;
    char msg_seq[];
};

json_t *psap_make_call_json(const struct element *root, const struct eds *eds, int64_t received_ms,
                            struct span superseded_by)
{
    json_t *json = root ? call_make_json(root, eds) : nullptr;
    char received[UTC_LENGTH + 1];
    utc_format(received_ms, received);
    if (json_object_set_new(json, "received", json_string(received)) != 0 ||
        (superseded_by.length &&
         json_object_set_new(json, "superseded_by",
                             json_stringn(superseded_by.data, superseded_by.length)) != 0)) {
        json_decref(json);
        return nullptr;
    }
    return json;
}

/* jansson would round the numbers in user data, so its text is inserted after the dump. */
void psap_write_call_json(struct buffer *out, json_t *json)
{
    static const char member[] = "{\"user_data\":";
    json_t *subscribers = json_object_get(json, "subscribers"), *subscriber;
    struct buffer documents = {};
    size_t index;
    json_array_foreach(subscribers, index, subscriber) if (json_object_get(subscriber, "user_data"))
    {
        string_list_append(&documents, json_get_member_text(subscriber, "user_data"));
        json_object_set(subscriber, "user_data", json_null());
    }
    char *text = json_dumps(json, CALL_JSON_FLAGS);
    const char *rest = text, *found;
    out->failed |= !text || documents.failed;
    for (struct span remaining = buffer_get_span(&documents);
         text && remaining.length && (found = strstr(rest, "{\"user_data\":null"));
         rest = found + strlen(member) + strlen("null")) {
        buffer_append(out, rest, (size_t)(found - rest) + strlen(member));
        buffer_append_span(out, span_cut(&remaining, '\0'));
    }
    buffer_append_span(out, span_wrap(rest));
    buffer_append_text(out, "\n");
    buffer_free(&documents);
    free(text);
    json_decref(json);
}

/* Parses the spliced message, which has this node's hop. Returns false when out of memory. */
static bool terminating_call_parse(struct terminating_call *call, bool needs_facts, bool needs_json)
{
    const struct terminating_call_params *params = &call->params;
    struct buffer document = {};
    struct element *root = nullptr;
    for (size_t i = 0; i < SPLICE_SLICES; i++)
        buffer_append_span(&document, params->splice->slices[i]);
    bool parsed = !document.failed &&
                  tree_read_call(buffer_get_span(&document), "UTF-8", &root) != TREE_NO_MEMORY;
    if (parsed && needs_facts)
        parsed = call_metadata_read(&call->metadata, root) &&
                 capability_offers_read(&call->offers, root);
    if (parsed && needs_json)
        psap_write_call_json(&call->json,
                             psap_make_call_json(root, params->eds, params->received_ms, SPAN("")));
    if (call->json.failed)
        buffer_free(&call->json);
    tree_free(root);
    buffer_free(&document);
    return parsed;
}

struct terminating_call *terminating_call_new(const struct terminating_call_params *params,
                                              bool needs_json)
{
    struct terminating_call *call = calloc(1, sizeof *call);
    if (!call)
        return nullptr;
    call->params = *params;
    if (terminating_call_parse(call, true, needs_json))
        return call;
    terminating_call_free(call);
    return nullptr;
}

void terminating_call_free(struct terminating_call *call)
{
    if (!call)
        return;
    for (struct store_write *write = call->writes, *next; write; write = next) {
        next = write->next;
        write->call = nullptr;
        if (write->state != WRITE_IN_PROGRESS)
            free(write);
    }
    call_metadata_free(&call->metadata);
    capability_offers_free(&call->offers);
    buffer_free(&call->json);
    buffer_free(&call->ids);
    free(call);
}

size_t terminating_call_get_size(const struct terminating_call *call)
{
    return sizeof *call + call->metadata.msg_seq.capacity + call->metadata.caller_ids.capacity +
           call->offers.offers.capacity + call->offers.container.capacity;
}

struct buffer terminating_call_move_json(struct terminating_call *call)
{
    if (call->json.length == 0)
        terminating_call_parse(call, false, true);
    struct buffer json = call->json;
    call->json = (struct buffer){};
    return json;
}

/* `peer` has `host`, or is nullptr. Unless it stores calls, this only supersedes older ones. */
static struct call_id terminating_call_put(struct terminating_call *call, const struct peer *peer,
                                           struct span host, uint32_t flags, write_done_fn *done,
                                           void *context)
{
    const struct terminating_call_params *params = &call->params;
    const struct stored_call_source source = {
        .node = &params->termination->generation->node,
        .eds = params->eds,
        .metadata = &call->metadata,
        .slices = params->splice->slices,
        .slice_count = peer && peer->stores_calls ? SPLICE_SLICES : 0,
        .host = host,
        .sender = params->sender,
        .may_be_discovery = call->offers.has_unknown_discovery,
        .details = {.received_ms = params->received_ms,
                    .peer = span_wrap(peer ? peer->name : ""),
                    .visited = params->visited}};
    return call_writer_put(params->termination, &source, flags,
                           source.slice_count ? &call->ids : nullptr, done, context);
}

/* With no caller id, and as if pulled, the record is found only by its id and awaits nobody. */
static struct call_id terminating_call_put_offers(struct terminating_call *call, struct span host,
                                                  write_done_fn *done, void *context)
{
    const struct terminating_call_params *params = &call->params;
    struct call_metadata metadata = call->metadata;
    struct span offers = buffer_get_span(&call->offers.offers);
    char queue[URI_HOST_SIZE];
    metadata.caller_ids = (struct buffer){};
    metadata.expiry_ms = INT64_MAX; /* retention-expiry is the location's */
    const struct stored_call_source source = {.node = &params->termination->generation->node,
                                              .eds = params->eds,
                                              .metadata = &metadata,
                                              .slices = &offers,
                                              .slice_count = 1,
                                              .host = host_format_offers_queue(host, queue),
                                              .sender = params->sender,
                                              .details = {.received_ms = params->received_ms}};
    return call_writer_put(params->termination, &source, CALL_PULLED, nullptr, done, context);
}

void terminating_call_store(struct terminating_call *call, const struct peer *peer,
                            write_done_fn *done, void *context)
{
    if (peer->stores_calls)
        terminating_call_put(call, peer, peer->uri.host, 0, done, context);
    else
        done(context, WRITE_UNAVAILABLE, "a reload has changed the peer's delivery to push");
}

/* A failure is not logged: the push continues, and its next attempt repeats the write. */
static void on_write_done(void *context, enum write_status status, const char *)
{
    struct store_write *write = context;
    if (!write->call) {
        free(write);
        return;
    }
    write->state = status == WRITE_OK ? WRITE_FINISHED : WRITE_FAILED;
    if (status == WRITE_OK && !write->has_only_offers)
        write->call->params.termination->on_stored(write->call->params.owner, write->peer);
}

static struct store_write *terminating_call_find_write(const struct terminating_call *call,
                                                       const struct peer_state *peer)
{
    struct store_write *write = call->writes;
    while (write && write->peer != peer)
        write = write->next;
    return write;
}

bool terminating_call_has_failed_write(const struct terminating_call *call,
                                       const struct peer_state *peer)
{
    const struct store_write *write = terminating_call_find_write(call, peer);
    return write && write->state == WRITE_FAILED;
}

const char *terminating_call_store_with_push(struct terminating_call *call,
                                             const struct worker_peer *worker_peer)
{
    const struct peer *peer = worker_peer->peer;
    if (!peer->stores_calls && !(peer->capability_count && call->offers.offers.length))
        return nullptr;
    struct store_write *write = terminating_call_find_write(call, worker_peer->state);
    if (!write) {
        write = malloc(sizeof *write);
        if (!write)
            return nullptr;
        *write =
            (struct store_write){call->writes, call, worker_peer->state, .state = WRITE_FAILED};
        call->writes = write;
    }
    if (write->state != WRITE_FAILED)
        return write->header;
    write->state = WRITE_IN_PROGRESS;
    write->has_only_offers = !peer->stores_calls;
    host_copy_lower_case(peer->uri.host, write->host);
    write->id = write->has_only_offers
                    ? terminating_call_put_offers(call, peer->uri.host, on_write_done, write)
                    : terminating_call_put(call, peer, peer->uri.host, 0, on_write_done, write);
    char id[CALL_ID_TEXT_SIZE];
    snprintf(write->header, sizeof write->header, CALL_ID_HEADER, call_id_format(write->id, id));
    return write->header;
}

void terminating_call_mark_passed(struct terminating_call *call, struct span host)
{
    for (const struct store_write *write = call->writes; write; write = write->next)
        if (!write->has_only_offers && !host_equal(span_wrap(write->host), host))
            call_writer_add_flags(call->params.termination, SPAN_OF(write->id),
                                  CALL_PASSED | CALL_SUPERSEDED, host, nullptr, nullptr);
}

static void on_pushed_write_done(void *context, enum write_status status, const char *reason)
{
    struct pushed_write *write = context;
    struct recorder *recorder = write->termination->recorder;
    if (write->stores_calls && status != WRITE_OK) {
        recorder_add_failure(recorder, FAILURE_NOT_STORED, span_wrap(write->psap));
        struct buffer *line = recorder_begin_line(recorder, "unheld");
        log_add_msg_seq(line, (struct span){write->msg_seq, write->msg_seq_length});
        json_write_string(line, "psap", write->psap);
        json_write_string(line, "cause", reason);
        recorder_write_line(recorder, LOG_IMPORTANT);
    }
    free(write);
}

void terminating_call_mark_pushed(struct terminating_call *call, struct span host,
                                  const struct peer *peer)
{
    struct span msg_seq = log_truncate(call->params.eds->msg_seq);
    struct pushed_write *write = malloc(sizeof *write + msg_seq.length);
    if (!write)
        return;
    *write = (struct pushed_write){.termination = call->params.termination,
                                   .stores_calls = peer && peer->stores_calls,
                                   .msg_seq_length = msg_seq.length};
    if (msg_seq.length)
        memcpy(write->msg_seq, msg_seq.data, msg_seq.length);
    host_copy_lower_case(host, write->psap);
    terminating_call_put(call, peer, host, CALL_PUSHED, on_pushed_write_done, write);
}
