/* A post copies all that it needs, so that a slow AP does not keep a message in memory. */
#include "termination/callback.h"

#include <stdio.h>
#include <stdlib.h>

#include "delivery/policy.h"
#include "http/parser.h"
#include "node/authorize.h"
#include "termination/call_writer.h"

struct callback {
    struct request request;
    struct timer retry;
    struct termination *termination;
    enum callback_kind kind;
    uint64_t incident;
    int64_t deadline;
    unsigned failures;
    size_t size;       /* the bytes charged to the memory budgets */
    unsigned ap_index; /* in the arrays of struct termination_shared */
    struct list link;  /* in termination->callbacks */
    bool is_sending, may_be_discovery;
    struct spool_entry spool_entry;
    struct span uri, body, msg_seq, ids; /* in `text` */
    char text[];
};

void callback_record(struct recorder *recorder, enum callback_kind kind, struct span msg_seq,
                     struct span ap, const char *failure)
{
    if (kind == CALLBACK_ERROR && failure)
        recorder_add_failure(recorder, FAILURE_ERROR_POST, ap);
    struct node_counts *counts = &recorder->counts;
    if (kind == CALLBACK_ERROR)
        counter_add(failure ? &counts->error_posts_failed : &counts->error_posts, 1);
    else
        counter_add(failure ? &counts->capability_posts_failed : &counts->capability_posts, 1);
    struct buffer *line = recorder_begin_line(recorder, "callback");
    json_write_string(line, "kind", kind == CALLBACK_ERROR ? "error" : "capabilities");
    log_add_msg_seq(line, msg_seq);
    recorder_write_result(recorder, "ok", failure, failure ? LOG_IMPORTANT : LOG_ROUTINE);
}

static unsigned host_get_ap_index(struct span host)
{
    return span_hash_fold(host) % REQUEST_FLOWS;
}

bool callback_is_posting_capabilities(const struct termination *termination, struct span host)
{
    return termination->shared->capability_posts[host_get_ap_index(host)] > 0;
}

static void callback_free(struct callback *callback)
{
    struct termination *termination = callback->termination;
    struct termination_shared *shared = termination->shared;
    if (callback->is_sending)
        client_abort(termination->client, &callback->request);
    budget_release(&shared->callback_memory, &shared->callback_memory_by_ap[callback->ap_index],
                   callback->size);
    *shared->memory -= callback->size;
    if (callback->kind == CALLBACK_CAPABILITIES)
        shared->capability_posts[callback->ap_index]--;
    termination->job_count--;
    timer_cancel(&callback->retry);
    spool_entry_detach(&callback->spool_entry);
    list_remove(&callback->link);
    free(callback);
}

static void callback_finish(struct callback *callback, const char *failure)
{
    struct recorder *recorder = callback->termination->recorder;
    incidents_set_post_state(recorder->telemetry->incidents, callback->incident,
                             failure ? ERROR_POST_FAILED : ERROR_POST_ACCEPTED, failure);
    callback_record(recorder, callback->kind, callback->msg_seq, uri_get_host(callback->uri),
                    failure);
    spool_entry_end(&callback->spool_entry);
    callback_free(callback);
}

/* Leaves the post to the next process, and frees it, if the handover mode selects it. */
static void callback_hand_over(struct callback *callback)
{
    enum handover_mode required = callback->is_sending ? HANDOVER_ALL : HANDOVER_UNSENT;
    if (callback->termination->handover < required || !callback->spool_entry.is_stored)
        return;
    spool_entry_release(&callback->spool_entry);
    callback_free(callback);
}

void callbacks_hand_over(struct termination *termination, enum handover_mode handover)
{
    termination->handover = handover;
    LIST_EACH (at, &termination->callbacks)
        callback_hand_over(container_of(at, struct callback, link));
}

void callbacks_close(struct termination *termination)
{
    LIST_EACH (at, &termination->callbacks)
        callback_free(container_of(at, struct callback, link));
}

static void callback_send(struct timer *timer)
{
    struct callback *callback = container_of(timer, struct callback, retry);
    struct termination *termination = callback->termination;
    if (!termination_is_listed_ap(termination, callback->request.uri.host)) {
        callback_finish(callback, "the AP has left the entity list");
        return;
    }
    callback->request.start_deadline = callback->deadline;
    callback->request.response_timeout = termination->generation->config.delivery.response_timeout;
    callback->is_sending = true;
    client_send(termination->client, &callback->request);
}

/* Retry-After is in seconds or is a date; a date is treated as one second. */
int64_t response_get_retry_after(const struct request_result *response)
{
    struct span headers = response->headers, name, value;
    uint64_t seconds;
    while (http_parse_next_header(&headers, &name, &value))
        if (span_equal_fold(name, SPAN("retry-after")))
            return SECONDS(span_parse_number(span_trim(value), UINT32_MAX, &seconds) ? seconds : 1);
    return 0;
}

int64_t callback_get_retry_time(struct termination *termination,
                                const struct request_result *result, unsigned *failures)
{
    if (result->outcome == REQUEST_COMPLETED && result->status < 500 && result->status != 429)
        return NEVER;
    return clock_get_now() +
           time_get_max(policy_compute_backoff(++*failures, &termination->random),
                        policy_clamp_retry_after(response_get_retry_after(result)));
}

static void callback_on_done(struct request *request, const struct request_result *result)
{
    struct callback *callback = container_of(request, struct callback, request);
    bool has_response = result->outcome == REQUEST_COMPLETED;
    callback->is_sending = false;
    struct call_id id;
    for (struct span ids = callback->ids;
         result->status == 410 && call_id_parse(span_cut(&ids, ' '), &id);)
        call_writer_end_call(callback->termination, id, callback->may_be_discovery);
    /* An AP ends a Discovery with 410, whether or not this node recognized the message as one. */
    if (has_response && (result->status / 100 == 2 ||
                         (result->status == 410 && callback->kind != CALLBACK_ERROR))) {
        callback_finish(callback, nullptr);
        return;
    }
    int64_t due = callback_get_retry_time(callback->termination, result, &callback->failures);
    if (callback->kind != CALLBACK_DISCOVERY && due < callback->deadline) {
        timer_set(&callback->retry, due);
        callback_hand_over(callback);
        return;
    }
    char reason[48];
    snprintf(reason, sizeof reason, "the AP answered HTTP %d", result->status);
    callback_finish(callback, has_response ? reason : result->reason);
}

/* Copies `text` to *cursor, advances that, and returns the copy. */
static struct span copy_text(char **cursor, struct span text)
{
    struct span copy = {*cursor, text.length};
    if (text.length)
        memcpy(*cursor, text.data, text.length);
    *cursor += text.length;
    return copy;
}

/* Posts may use a quarter of [limits] memory, shared fairly between APs. nullptr beyond that. */
static struct callback *callback_new(struct termination *termination,
                                     const struct callback_params *params, struct span host)
{
    struct termination_shared *shared = termination->shared;
    const struct config *config = &termination->generation->config;
    size_t size = sizeof(struct callback) + params->uri.length + params->body.length +
                  params->msg_seq.length + params->ids.length;
    unsigned ap_index = host_get_ap_index(host);
    budget_usage *ap_memory = &shared->callback_memory_by_ap[ap_index];
    if (!budget_acquire(config->limits.memory / 4, &shared->callback_memory, ap_memory, size))
        return nullptr;
    struct callback *callback = malloc(size);
    if (!callback) {
        budget_release(&shared->callback_memory, ap_memory, size);
        return nullptr;
    }
    *callback = (struct callback){
        .request = {.method = "POST",
                    .content_type = XML_CONTENT_TYPE,
                    .body = &callback->body,
                    .body_count = 1,
                    .fresh = params->kind == CALLBACK_DISCOVERY,
                    .on_done = callback_on_done},
        .termination = termination,
        .kind = params->kind,
        .may_be_discovery = params->may_be_discovery,
        .incident = params->incident,
        .deadline = clock_get_now() + config->delivery.deadline,
        .size = size,
        .ap_index = ap_index,
    };
    char *cursor = callback->text;
    callback->uri = copy_text(&cursor, params->uri);
    callback->body = copy_text(&cursor, params->body);
    callback->msg_seq = copy_text(&cursor, params->msg_seq);
    callback->ids = copy_text(&cursor, params->ids);
    uri_parse_https(callback->uri, &callback->request.uri);
    timer_init(&callback->retry, termination->loop, callback_send);
    *shared->memory += size;
    if (params->kind == CALLBACK_CAPABILITIES)
        shared->capability_posts[ap_index]++;
    termination->job_count++;
    list_append(&termination->callbacks, &callback->link);
    return callback;
}

static void callback_describe(struct spool_entry *entry, struct copy *copy)
{
    const struct callback *callback = container_of(entry, struct callback, spool_entry);
    *copy = (struct copy){.kind = callback->kind == CALLBACK_ERROR ? COPY_ERROR_POST
                                                                   : COPY_CAPABILITIES_POST,
                          .body = callback->body,
                          .uri = callback->uri,
                          .msg_seq = callback->msg_seq,
                          .call_ids = callback->ids,
                          .may_be_discovery = callback->may_be_discovery};
}

static void callback_on_spooled(struct spool_entry *entry, bool)
{
    callback_hand_over(container_of(entry, struct callback, spool_entry));
}

/* A post that the AP accepts promptly is never written. A Discovery's is not owed to anyone. */
static void callback_spool(struct callback *callback, const struct callback_params *params)
{
    static const struct spool_entry_functions functions = {callback_describe, callback_on_spooled};
    struct spool_entry *entry = &callback->spool_entry;
    spool_entry_init(entry, callback->termination->spool, &functions);
    if (params->spool_entry)
        spool_entry_move(params->spool_entry, entry);
    if (params->is_recovered)
        return;
    if (entry->is_started)
        spool_entry_rewrite(entry);
    else if (params->kind != CALLBACK_DISCOVERY)
        spool_entry_schedule(entry);
}

void callback_post(struct termination *termination, const struct callback_params *params)
{
    struct incidents *incidents = termination->recorder->telemetry->incidents;
    incidents_set_post_state(incidents, params->incident,
                             params->uri.length ? ERROR_POST_PENDING : ERROR_POST_NO_URI, nullptr);
    if (params->uri.length == 0)
        return;
    struct uri uri;
    const char *refusal =
        node_authorize_callback(&termination->generation->node, params->uri, &uri);
    struct callback *callback = refusal ? nullptr : callback_new(termination, params, uri.host);
    if (!callback) {
        char reason[PEER_REASON_SIZE];
        snprintf(reason, sizeof reason,
                 "the memory for callbacks is full: a quarter of [limits] memory = %zu",
                 termination->generation->config.limits.memory);
        const char *failure = refusal ? refusal : reason;
        incidents_set_post_state(incidents, params->incident, ERROR_POST_FAILED, failure);
        callback_record(termination->recorder, params->kind, params->msg_seq,
                        refusal ? SPAN("") : uri.host, failure);
        return;
    }
    callback_spool(callback, params);
    callback_send(&callback->retry);
}
