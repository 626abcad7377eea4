/* The fetches of one pull run concurrently, and are retried as posts to an AP are. */
#include "termination/fetch.h"

#include <stdio.h>
#include <stdlib.h>

#include "call/json_builder.h"
#include "delivery/policy.h"
#include "http/parser.h"
#include "node/authorize.h"
#include "termination/call_writer.h"
#include "termination/callback.h"

/* This leaves time to respond to the PSAP within 3 s. */
constexpr int64_t FETCH_TIME = MILLISECONDS(2750);
/* A pull whose store was slow still gives the AP this long. */
constexpr int64_t FETCH_TIME_MIN = MILLISECONDS(500);

struct fetch {
    struct request request;
    struct timer retry;
    struct fetch_group *group;
    enum reach_back_kind kind;
    unsigned failures;
    bool may_be_early; /* it may reach the AP before this node's capabilities post does */
};

struct fetch_group {
    struct termination *termination;
    struct fetch_params params;
    json_t *errors;
    int64_t began, deadline;
    bool has_posted_capabilities;
    size_t count, unfinished;
    struct fetch fetches[REACH_BACK_REFERENCES + 1];
};

static void fetch_group_release(struct fetch_group *group)
{
    if (--group->unfinished)
        return;
    struct fetch_params params = group->params;
    group->termination->pulls_fetching--;
    free(group);
    params.done(params.context, params.call);
}

/* `ap` is empty unless it is a listed AP's host. `failure` is nullptr if the fetch worked. */
static void fetch_group_record(struct fetch_group *group, enum reach_back_kind kind, struct span ap,
                               const char *failure)
{
    struct termination *termination = group->termination;
    const char *name = reach_back_requests[kind].name;
    counter_add(&termination->recorder->counts.fetches[kind][failure != nullptr], 1);
    struct buffer *line = recorder_begin_line(termination->recorder, "fetch");
    json_write_string(line, "kind", name);
    log_add_msg_seq(line, json_get_member_text(group->params.call, "msg_seq"));
    json_write_string(line, "psap", group->params.psap);
    if (ap.length)
        json_write_span(line, "ap", ap);
    json_write_bool(line, "ok", !failure);
    json_write_uint(line, "latency_ms", (uint64_t)(clock_get_now() - group->began) / 1000);
    if (failure) {
        json_write_string(line, "cause", failure);
        if (json_object_set_new(group->errors, name, json_string(failure)) != 0)
            json_object_set_new(group->errors, name, json_string("the fetch failed"));
    }
    recorder_write_line(termination->recorder, LOG_IMPORTANT);
}

static void fetch_finish(struct fetch *fetch, const char *failure)
{
    timer_cancel(&fetch->retry);
    fetch_group_record(fetch->group, fetch->kind, fetch->request.uri.host, failure);
    fetch_group_release(fetch->group);
}

static void fetch_send(struct timer *timer)
{
    struct fetch *fetch = container_of(timer, struct fetch, retry);
    struct termination *termination = fetch->group->termination;
    fetch->may_be_early = callback_is_posting_capabilities(termination, fetch->request.uri.host);
    if (termination_is_listed_ap(termination, fetch->request.uri.host))
        client_send(termination->client, &fetch->request);
    else
        fetch_finish(fetch, "the AP has left the entity list");
}

static void fetch_on_done(struct request *request, const struct request_result *result)
{
    struct fetch *fetch = container_of(request, struct fetch, request);
    struct fetch_group *group = fetch->group;
    if (result->outcome == REQUEST_COMPLETED && result->status / 100 == 2) {
        fetch_finish(fetch, reach_back_apply_response(group->params.call, fetch->kind, result->body,
                                                      http_type_get_charset(result->content_type),
                                                      clock_get_utc_ms()));
        return;
    }
    if (result->status == 410) {
        call_writer_end_call(group->termination, group->params.id, false);
        json_object_set_new(group->params.call, "ended", json_true());
    }
    /* RFC 6753 section 3.2 has a GET too, and some APs serve nothing else. */
    if (result->outcome == REQUEST_COMPLETED && request->body_count &&
        (result->status == 405 || result->status == 501)) {
        request->method = "GET";
        request->content_type = nullptr;
        request->body_count = 0;
        timer_set(&fetch->retry, 0);
        return;
    }
    /* A truncated body is retried only once, since one that was too large will be again. */
    bool is_repeated_truncation =
        result->status / 100 == 2 && result->outcome == REQUEST_BROKEN && fetch->failures;
    int64_t due = callback_get_retry_time(group->termination, result, &fetch->failures);
    if (result->status == 403 && group->params.post_capabilities && !fetch->failures) {
        if (!group->has_posted_capabilities)
            group->params.post_capabilities(group->params.context);
        group->has_posted_capabilities = fetch->may_be_early = true;
    }
    if (result->status == 403 && fetch->may_be_early)
        due = clock_get_now() +
              policy_compute_backoff(++fetch->failures, &group->termination->random);
    if (!is_repeated_truncation && due < group->deadline - MILLISECONDS(100)) {
        timer_set(&fetch->retry, due);
        return;
    }
    char reason[48];
    snprintf(reason, sizeof reason, "the AP answered HTTP %d", result->status);
    fetch_finish(fetch, result->outcome == REQUEST_COMPLETED   ? reason
                        : result->outcome == REQUEST_TIMED_OUT ? "the AP did not answer in time"
                                                               : result->reason);
}

/* Starts a fetch from the URI `text`, which points into the call and so outlives the fetch. */
static void fetch_group_add(struct fetch_group *group, enum reach_back_kind kind, struct span text)
{
    struct termination *termination = group->termination;
    const struct reach_back_request *request = &reach_back_requests[kind];
    struct uri uri;
    const char *refusal = node_authorize_callback(&termination->generation->node, text, &uri)
                              ? "the URI is not an https URI of an AP in the entity list"
                          : termination->pulls_fetching > PULLS_FETCHING_MAX
                              ? "too many fetches are under way"
                              : nullptr;
    if (refusal) {
        fetch_group_record(group, kind, SPAN(""), refusal);
        return;
    }
    struct fetch *fetch = &group->fetches[group->count++];
    fetch->group = group;
    fetch->kind = kind;
    fetch->request = (struct request){
        .method = request->method,
        .uri = uri,
        .content_type = request->content_type,
        .accept = request->accept,
        .body = &request->body,
        .body_count = request->body.length > 0,
        .start_deadline = group->deadline,
        .deadline = group->deadline,
        .response_timeout = FETCH_TIME,
        .response_size = REACH_BACK_MAX_RESPONSE_SIZE,
        .flow = FETCH_FLOW,
        .on_done = fetch_on_done,
    };
    group->unfinished++;
    timer_init(&fetch->retry, termination->loop, fetch_send);
    fetch_send(&fetch->retry);
}

static void fetch_group_add_kind(struct fetch_group *group, enum reach_back_kind kind)
{
    const json_t *call = group->params.call;
    size_t count = 0, max_count = kind == REACH_BACK_SUBSCRIBER ? REACH_BACK_REFERENCES : 1;
    for (struct span uri; count < max_count && (uri = reach_back_find_uri(call, kind, count)).data;
         count++)
        fetch_group_add(group, kind, uri);
    if (count == 0 && kind == REACH_BACK_LOCATION)
        fetch_group_record(group, kind, SPAN(""), "the call offers no Location_Update by HELD");
    else if (count == 0 && json_array_size(json_object_get(call, "subscribers")) == 0)
        fetch_group_record(group, kind, SPAN(""), "the call has no reference to subscriber data");
}

void fetch_start(struct termination *termination, const struct fetch_params *params)
{
    json_t *errors = json_object();
    struct fetch_group *group = json_object_set_new(params->call, "fetch_errors", errors) == 0
                                    ? calloc(1, sizeof *group)
                                    : nullptr;
    if (!group) {
        params->done(params->context, params->call);
        return;
    }
    termination->pulls_fetching++;
    group->termination = termination;
    group->params = *params;
    group->errors = errors;
    group->began = clock_get_now();
    group->deadline = time_get_max(params->started + FETCH_TIME, group->began + FETCH_TIME_MIN);
    group->unfinished = 1;
    for (unsigned kind = 0; kind < REACH_BACK_KINDS; kind++)
        if (params->kinds & 1U << kind)
            fetch_group_add_kind(group, (enum reach_back_kind)kind);
    fetch_group_release(group);
}
