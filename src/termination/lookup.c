/* Finds a call by number or id, reads it, sets its flags, and then responds. */
#include "termination/lookup.h"

#include <stdlib.h>

#include "base/array.h"
#include "termination/call.h"
#include "termination/callback.h"
#include "termination/capability_proxy.h"
#include "termination/fetch.h"
#include "termination/pull_request.h"

/* Of one caller: the most ids in "earlier", and the most calls that one pull marks as pulled. */
constexpr size_t EARLIER_IDS_MAX = 255;
constexpr int64_t FOUND_CALLS_MAX = 50000;

struct lookup {
    struct pull pull;
    enum lookup_kind kind;
    struct pull_request request;
    bool is_proxied;
    struct buffer keys, found; /* of a pull by number: its index keys, and the records so far */
    struct buffer ids;         /* the call's, and then those of the caller's earlier calls */
    struct buffer flagged_ids; /* those that are to count as pulled or read */
    json_t *call;              /* for a JSON response; an XML one is in pull.body */
    struct capability_proxy proxy;
    struct capability_offers offers;
    struct buffer post_uri, msg_seq; /* the former is the call's onCapSupportPost */
};

static void lookup_free_state(struct pull *pull)
{
    struct lookup *lookup = container_of(pull, struct lookup, pull);
    json_decref(lookup->call);
    capability_proxy_free(&lookup->proxy);
    buffer_free(&lookup->keys);
    buffer_free(&lookup->found);
    buffer_free(&lookup->ids);
    buffer_free(&lookup->flagged_ids);
    buffer_free(&lookup->post_uri);
    capability_offers_free(&lookup->offers);
    buffer_free(&lookup->msg_seq);
}

/* `record` is nullptr unless one was found. */
static void lookup_record(const struct lookup *lookup, const char *result,
                          const struct call_record *record)
{
    const struct pull *pull = &lookup->pull;
    struct recorder *recorder = pull->termination->recorder;
    char id[CALL_ID_TEXT_SIZE];
    if (lookup->kind <= LOOKUP_ID)
        counter_add(record ? &recorder->counts.pulls_found : &recorder->counts.pulls_missed, 1);
    struct buffer *line = lookup->kind == LOOKUP_ACK ? pull_begin_line(pull, "ack", result)
                          : lookup->kind == LOOKUP_CAPABILITY
                              ? pull_begin_line(pull, "capability", result)
                              : pull_begin_line(pull, "pull", result);
    if (record) {
        log_add_msg_seq(line, call_details_read(record).msg_seq);
        json_write_string(line, "id", call_id_format(record->id, id));
    }
    if (record && !span_equal(record->queue, span_wrap(pull->access.psap)))
        json_write_span(line, "heldFor", record->queue);
    recorder_write_line(recorder, LOG_IMPORTANT);
}

static void lookup_refuse(struct lookup *lookup, int status, const char *reason)
{
    lookup_record(lookup, status == 503 ? "unavailable" : "notFound", nullptr);
    pull_refuse(&lookup->pull, status, reason);
}

/* `failure` is the store's, or nullptr. */
static void lookup_refuse_missing(struct lookup *lookup, const char *failure)
{
    lookup_refuse(lookup, failure ? 503 : 404,
                  failure                         ? failure
                  : lookup->kind == LOOKUP_NUMBER ? "no call is held for that number"
                                                  : "no call is held with that id");
}

static void lookup_respond_json(void *context, json_t *call)
{
    struct lookup *lookup = context;
    psap_write_call_json(&lookup->pull.body, call);
    pull_respond(&lookup->pull, 200, JSON_CONTENT_TYPE);
}

/*
 * An AP serves only the node that has posted capabilities. A PSAP that is not proxied posts its
 * own, so this node posts only when a fetch for that PSAP is refused.
 */
static void lookup_post_capabilities(void *context)
{
    static const char *const fetchable[] = {"Location_Update:HELD"};
    struct lookup *lookup = context;
    struct buffer body = {};
    if (capability_offers_write_agreement(
            &lookup->offers, (struct capability_support){.items = fetchable, .count = 1}, &body))
        callback_post(lookup->pull.termination,
                      &(struct callback_params){.kind = CALLBACK_CAPABILITIES,
                                                .uri = buffer_get_span(&lookup->post_uri),
                                                .body = buffer_get_span(&body),
                                                .msg_seq = buffer_get_span(&lookup->msg_seq)});
    buffer_free(&body);
}

/* Adds "id" to lookup->call, and "earlier" for a pull by number. False when out of memory. */
static bool lookup_add_ids(struct lookup *lookup)
{
    const struct call_id *ids = ARRAY_ITEMS(struct call_id, lookup->ids);
    char text[CALL_ID_TEXT_SIZE];
    int error = json_object_set_new(lookup->call, "id", json_string(call_id_format(ids[0], text)));
    if (lookup->kind == LOOKUP_NUMBER)
        error |= json_object_set_new(lookup->call, "earlier", json_array());
    for (size_t i = 1; i < ARRAY_COUNT(struct call_id, lookup->ids) && i <= EARLIER_IDS_MAX; i++)
        error |= json_array_append_new(json_object_get(lookup->call, "earlier"),
                                       json_string(call_id_format(ids[i], text)));
    return !error;
}

/* Sets lookup->call to the JSON form of `record`. Returns false if that cannot be read. */
static bool lookup_read_json(struct lookup *lookup, const struct call_record *record,
                             struct span superseded_by)
{
    struct buffer body = {};
    struct eds eds;
    struct element *root = nullptr;
    if (stored_call_scan(lookup->pull.termination->scanner, record->body, &body, &eds) == SCAN_OK &&
        tree_read_call(eds.body, "UTF-8", &root) == TREE_OK) {
        lookup->call =
            psap_make_call_json(root, &eds, call_details_read(record).received_ms, superseded_by);
        if (lookup->request.fetches && !lookup->is_proxied &&
            capability_offers_read(&lookup->offers, root))
            buffer_append_span(&lookup->post_uri, eds.on_cap_support_post);
    }
    tree_free(root);
    buffer_free(&body);
    return lookup->call && lookup_add_ids(lookup) &&
           (!(record->flags & CALL_ENDED) ||
            json_object_set_new(lookup->call, "ended", json_true()) == 0);
}

/* Prepares the response from `record`. Returns false if that cannot be read. */
static bool lookup_read_call(struct lookup *lookup, const struct call_record *record)
{
    struct pull *pull = &lookup->pull;
    struct span superseded_by = stored_call_get_other_peer(record);
    if (!record->body.length)
        return false;
    if (superseded_by.length) {
        buffer_append_text(&pull->headers, "Pemea-Superseded-By: ");
        buffer_append_printable(&pull->headers, superseded_by);
        buffer_append_text(&pull->headers, "\r\n");
    }
    if (lookup->request.json)
        return lookup_read_json(lookup, record, superseded_by);
    buffer_append_span(&pull->body, record->body);
    return !pull->body.failed;
}

/* The PSAP gets its call even if the flag could not be set; the call then stays outstanding. */
static void lookup_on_flagged(void *context, enum write_status status, const char *reason)
{
    struct lookup *lookup = context;
    struct pull *pull = &lookup->pull;
    json_t *call = lookup->call;
    lookup->call = nullptr;
    if (lookup->kind == LOOKUP_ACK && status != WRITE_OK)
        pull_refuse(pull, 503, reason);
    else if (lookup->kind == LOOKUP_ACK)
        pull_respond(pull, 204, nullptr);
    else if (lookup->request.fetches)
        fetch_start(pull->termination,
                    &(struct fetch_params){call, *ARRAY_ITEMS(struct call_id, lookup->ids),
                                           lookup->request.fetches, pull->access.psap,
                                           pull->exchange->started,
                                           lookup->is_proxied ? nullptr : lookup_post_capabilities,
                                           lookup_respond_json, lookup});
    else if (call)
        lookup_respond_json(lookup, call);
    else
        pull_respond(pull, 200, XML_CONTENT_TYPE);
}

/* The body of `record` is its offers if `has_only_offers`, and otherwise its EDS. */
static void lookup_start_proxy(struct lookup *lookup, const struct call_record *record,
                               bool has_only_offers)
{
    struct element *root = nullptr;
    if (has_only_offers)
        buffer_append_span(&lookup->offers.offers, record->body);
    else if (tree_read_call(record->body, "UTF-8", &root) != TREE_OK ||
             !capability_offers_read(&lookup->offers, root))
        lookup->offers.offers.failed = true;
    tree_free(root);
    lookup->proxy.id = record->id;
    lookup->proxy.msg_seq = buffer_get_span(&lookup->msg_seq);
    lookup->proxy.offers = buffer_get_span(&lookup->offers.offers);
    if (lookup->offers.offers.failed)
        lookup_refuse(lookup, 503, "the record cannot be read");
    else
        capability_proxy_start(&lookup->proxy);
}

static void lookup_on_read(void *context, const struct call_request *result, const char *failure)
{
    struct lookup *lookup = context;
    struct pull *pull = &lookup->pull;
    struct span results = buffer_get_span(&result->results), psap = span_wrap(pull->access.psap);
    struct call_record record;
    char queue[URI_HOST_SIZE];
    bool is_found = call_record_parse_next(&results, &record);
    bool has_only_offers = is_found && lookup->kind == LOOKUP_CAPABILITY &&
                           span_equal(record.queue, host_format_offers_queue(psap, queue));
    if (!has_only_offers && !(is_found && access_allows(&pull->access, &record))) {
        lookup_refuse_missing(lookup, failure);
        return;
    }
    buffer_append_span(&lookup->msg_seq, call_details_read(&record).msg_seq);
    if (lookup->kind == LOOKUP_CAPABILITY) {
        lookup_start_proxy(lookup, &record, has_only_offers);
        return;
    }
    if (lookup->kind != LOOKUP_ACK && !lookup_read_call(lookup, &record)) {
        lookup_refuse(lookup, 503, "the record cannot be read");
        return;
    }
    lookup_record(lookup, "found", &record);
    /* Neither a closed connection nor a neighbor's read tells the call's own PSAP of it. */
    if ((lookup->kind != LOOKUP_ACK && !exchange_is_connected(pull->exchange)) ||
        (lookup->kind == LOOKUP_ID && !span_equal(record.queue, psap)))
        lookup_on_flagged(lookup, WRITE_OK, nullptr);
    else
        call_writer_add_flags(pull->termination, buffer_get_span(&lookup->flagged_ids),
                              lookup->kind == LOOKUP_ID ? CALL_READ : CALL_PULLED, SPAN(""),
                              lookup_on_flagged, lookup);
}

/* Reads the first call of lookup->ids. */
static void lookup_submit_read(struct lookup *lookup)
{
    struct call_request request = {CALLS_GET, .ids = {lookup->ids.data, sizeof(struct call_id)}};
    if (lookup->ids.failed || lookup->flagged_ids.failed)
        lookup_refuse(lookup, 503, "out of memory");
    else
        termination_submit(lookup->pull.termination, STORE_ALL, request, lookup_on_read, lookup);
}

/* Puts the newest first, and the records of one call next to each other. */
static int compare_newest_first(const void *left, const void *right)
{
    const struct call_record *a = left, *b = right;
    int comparison = stored_call_is_newer(b, a) - stored_call_is_newer(a, b);
    return comparison ? comparison : memcmp(&a->id, &b->id, sizeof a->id);
}

/*
 * Lists the distinct ids of the `count` sorted `records`. Returns false if they are of different
 * callers: national numbers of two countries, or a national and an international number. Another
 * PSAP's earlier call is not shown, so unless it is superseded it stays outstanding for that PSAP.
 */
static bool lookup_collect_ids(struct lookup *lookup, const struct call_record *records,
                               size_t count)
{
    bool is_national = ascii_is_digit(lookup->request.caller[0]);
    unsigned matched_keys = 0; /* a bit for each of the two keys of stored_call_append_query */
    bool has_call_under_both = false;
    int64_t first_code = 0;
    for (size_t i = 0; i < count; i++) {
        bool is_repeated = i && span_equal(SPAN_OF(records[i].id), SPAN_OF(records[i - 1].id));
        int64_t code = records[i].tag % 2 ? 0 : call_details_read(&records[i]).calling_code;
        if (is_national && code && first_code && code != first_code)
            return false;
        first_code = first_code ? first_code : code;
        matched_keys |= 1U << records[i].tag % 2;
        has_call_under_both |= is_repeated && records[i].tag % 2 != records[i - 1].tag % 2;
        if (is_repeated)
            continue;
        ARRAY_APPEND(lookup->ids, records[i].id);
        if (i == 0 || records[i].flags & CALL_SUPERSEDED ||
            span_equal(records[i].queue, span_wrap(lookup->pull.access.psap)))
            ARRAY_APPEND(lookup->flagged_ids, records[i].id);
    }
    return matched_keys != 3 || has_call_under_both;
}

static void lookup_on_found(void *context, const struct call_request *result, const char *failure)
{
    struct lookup *lookup = context;
    struct buffer records = {};
    struct call_request next = lookup->pull.read.request;
    size_t page_length = 0;
    uint32_t common_flags = CALL_PULLED;
    CALL_RECORD_EACH (record, &result->results) {
        page_length++;
        common_flags &= record.flags;
        if (access_allows(&lookup->pull.access, &record))
            call_record_append(&lookup->found, &record);
    }
    /* After a page of pulled calls, an earlier pull has marked the rest. */
    next.position += (int64_t)CALL_PAGE_MAX;
    if (!failure && page_length >= CALL_PAGE_MAX && !common_flags &&
        next.position < FOUND_CALLS_MAX) {
        pull_submit_read(&lookup->pull, STORE_ALL, next, lookup_on_found);
        return;
    }
    CALL_RECORD_EACH (record, &lookup->found)
        ARRAY_APPEND(records, record);
    records.failed |= lookup->found.failed;
    size_t count = records.failed ? 0 : ARRAY_COUNT(struct call_record, records);
    if (count)
        qsort(records.data, count, sizeof(struct call_record), compare_newest_first);
    if (!count)
        lookup_refuse_missing(lookup, records.failed ? "out of memory" : failure);
    else if (lookup_collect_ids(lookup, ARRAY_ITEMS(struct call_record, records), count))
        lookup_submit_read(lookup);
    else
        lookup_refuse(lookup, 409,
                      "that number fits more than one caller: give it with + and its country code");
    buffer_free(&records);
}

static void lookup_find_by_id(struct lookup *lookup, struct span text)
{
    struct call_id id;
    if (!call_id_parse(text, &id)) {
        lookup_refuse_missing(lookup, nullptr);
        return;
    }
    ARRAY_APPEND(lookup->ids, id);
    ARRAY_APPEND(lookup->flagged_ids, id);
    lookup_submit_read(lookup);
}

static void lookup_find_by_number(struct lookup *lookup)
{
    struct span caller = span_wrap(lookup->request.caller), prefix = SPAN("=" CALL_ALIAS_PREFIX);
    if (span_starts_with(caller, prefix)) {
        lookup_find_by_id(lookup, span_skip_bytes(caller, prefix.length));
        return;
    }
    for (struct span rest = buffer_get_span(&lookup->pull.access.queues); rest.length;)
        stored_call_append_query(&lookup->keys, span_cut(&rest, '\0'), caller.data);
    struct call_request request = {
        CALLS_FIND, {.keys = buffer_get_span(&lookup->keys)}, .limit = CALL_PAGE_MAX};
    if (lookup->keys.failed)
        lookup_refuse(lookup, 503, "out of memory");
    else
        pull_submit_read(&lookup->pull, STORE_ALL, request, lookup_on_found);
}

void lookup_serve(const struct pull_params *params)
{
    enum lookup_kind kind = params->lookup_kind;
    struct lookup *lookup = pull_new(params, sizeof *lookup, true);
    if (!lookup)
        return;
    lookup->pull.free_state = lookup_free_state;
    lookup->kind = kind;
    lookup->is_proxied = peer_is_proxied(params->psap);
    lookup->proxy =
        (struct capability_proxy){.pull = &lookup->pull, .capability = params->capability};
    const char *error = kind > LOOKUP_ID ? nullptr
                                         : pull_request_read(&lookup->request, params->exchange,
                                                             kind == LOOKUP_NUMBER);
    if (error)
        lookup_refuse(lookup, 400, error);
    else if (kind == LOOKUP_NUMBER)
        lookup_find_by_number(lookup);
    else
        lookup_find_by_id(lookup, params->id);
}
