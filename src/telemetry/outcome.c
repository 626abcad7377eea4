/* One log line, one count and one history entry for each message. */
#include "telemetry/outcome.h"

#include "message/reply.h"
#include "route/resolve.h"

constexpr size_t LOG_CONTEXT_TYPICAL_SIZE = 319;

const int64_t latency_bounds[LATENCY_BUCKETS] = {
    100,    250,    500,    1000,    2500,    5000,    10000,    25000,    50000,
    100000, 250000, 500000, 1000000, 2500000, 5000000, 10000000, 30000000, INT64_MAX,
};

const char *outcome_get_name(enum outcome outcome)
{
    static const char *const names[OUTCOME_COUNT] = {
        [OUTCOME_DELIVERED] = "delivered",
        [OUTCOME_STORED] = "stored",
        [OUTCOME_DISCOVERY] = "discovery",
        [OUTCOME_NEXT_HOP_ERROR] = "nextHopError",
        [OUTCOME_UNDELIVERABLE] = "undeliverable",
        [OUTCOME_FORBIDDEN] = "forbidden",
        [OUTCOME_BAD_REQUEST] = "badRequest",
        [OUTCOME_BUSY] = "busy",
        [OUTCOME_SHADOW] = "shadow",
    };
    return names[outcome]
               ? names[outcome]
               : reply_get_reason_token((enum reply_reason)(outcome - OUTCOME_TTL_EXHAUSTED));
}

static bool outcome_is_success(enum outcome outcome)
{
    return outcome <= OUTCOME_DISCOVERY;
}

/* Appends a hop to both forms of the route. *route_length is that of context->recent.route. */
static void log_context_add_hop(struct log_context *context, struct span node, struct span host,
                                size_t *route_length)
{
    char *route = context->recent.route;
    size_t capacity = sizeof context->recent.route - *route_length;
    json_write_span(&context->json, nullptr, log_truncate(node));
    if (capacity < 3)
        return;
    if (*route_length) {
        route[(*route_length)++] = ' ';
        capacity--;
    }
    span_copy(host, route + *route_length, capacity);
    *route_length += strlen(route + *route_length);
}

void log_context_init(struct log_context *context, const struct generation *generation,
                      const struct eds *eds, const char *sender)
{
    struct buffer *line = &context->json;
    struct span msg_seq = eds->has_route ? eds->msg_seq : SPAN("unknown");
    const struct node *node = &generation->node;
    size_t route_length = 0;
    buffer_reserve(line, LOG_CONTEXT_TYPICAL_SIZE);
    summary_set_seq(&context->recent.summary, msg_seq);
    context->recent.summary.sender = sender;
    log_add_msg_seq(line, msg_seq);
    json_begin_array(line, "route");
    for (size_t i = 0; eds->has_route && i < eds->hop_count; i++)
        log_context_add_hop(context, eds->hops[i].node, eds->hops[i].host, &route_length);
    log_context_add_hop(context, span_wrap(node->uri_text), node->uri.host, &route_length);
    json_end_array(line);
    json_write_string(line, "sender", sender);
    context->recent.summary.anomaly = eds->location.anomaly;
    if (eds->location.anomaly) {
        json_write_string(line, "doubt", anomaly_get_name(eds->location.anomaly));
        json_write_string(line, "doubt_cause", anomaly_get_description(eds->location.anomaly));
    }
    if (generation->config.log_location && eds->location.has_point) {
        json_write_fixed(line, "lat", eds->location.latitude, 6);
        json_write_fixed(line, "lon", eds->location.longitude, 6);
    }
    if (line->failed)
        line->length = 0;
}

/* Writes milliseconds with three decimals. It runs for every message, so it avoids printf. */
static void line_add_latency(struct buffer *line, int64_t microseconds)
{
    int64_t part = microseconds % 1000;
    const char fraction[] = {'.', (char)('0' + part / 100), (char)('0' + part / 10 % 10),
                             (char)('0' + part % 10)};
    json_write_uint(line, "latency_ms", (uint64_t)(microseconds / 1000));
    buffer_append(line, fraction, sizeof fraction);
}

static void peer_counts_add_outcome(struct peer_counts *counts, enum outcome outcome,
                                    int64_t latency)
{
    counter_add(&counts->outcomes[outcome], 1);
    if (outcome != OUTCOME_DELIVERED && outcome != OUTCOME_STORED)
        return;
    size_t bucket = 0;
    while (latency > latency_bounds[bucket])
        bucket++;
    counter_add(&counts->latency.buckets[bucket], 1);
    counter_add(&counts->latency.total_us, (uint64_t)latency);
}

/* Lists the peers that failed the call, or for which it waited without an attempt. */
static void outcome_record_tried(struct recorder *recorder, const struct outcome_details *details)
{
    struct buffer *line = &recorder->line;
    bool is_open = false;
    for (const struct branch *branch = details->delivery->branches; branch; branch = branch->next) {
        /* An attempt that is still in flight counts as failed, since another peer was faster. */
        unsigned attempts = branch->failures + (branch->state == BRANCH_SENT);
        bool succeeded = branch == details->branch && outcome_is_success(details->outcome) &&
                         branch->state == BRANCH_RULED_OUT;
        if (!branch->reason[0] || (succeeded && !attempts))
            continue;
        /* A healthy peer loses an occasional hedge, so that is no failure. */
        if (outcome_is_success(details->outcome) && (branch->failures || !attempts))
            recorder_add_failure(recorder, FAILURE_DELAYED,
                                 span_wrap(branch->worker_peer->state->name));
        if (!is_open)
            json_begin_array(line, "tried");
        is_open = true;
        json_begin_object(line, nullptr);
        json_write_string(line, "peer", branch->worker_peer->state->name);
        json_write_uint(line, "attempts", attempts);
        json_write_string(line, "cause", branch->reason);
        if (branch->timeouts || branch->unconfirmed_copies)
            json_write_bool(line, "maybe_received", true);
        json_end_object(line);
    }
    if (is_open)
        json_end_array(line);
}

static enum incident_kind outcome_get_incident_kind(enum outcome outcome)
{
    if (outcome_is_success(outcome))
        return INCIDENT_RECOVERED;
    return outcome == OUTCOME_BAD_MESSAGE || outcome == OUTCOME_BUSY ? INCIDENT_REFUSED
                                                                     : INCIDENT_FAILED;
}

/* `fields` are the members of the log line from "cause" on. Returns the incident's number. */
static uint64_t outcome_add_incident(struct recorder *recorder,
                                     const struct outcome_summary *summary,
                                     const struct outcome_details *details, struct span fields)
{
    struct incident incident = {.summary = *summary,
                                .kind = outcome_get_incident_kind(details->outcome),
                                .has_message = true,
                                .fields = fields};
    bool from_ap = entities_get_types(details->node->entities, span_wrap(summary->sender)) ==
                   ENTITY_BIT(ENTITY_AP);
    if (details->error_in_response && incident.kind != INCIDENT_RECOVERED)
        incident.recipient = from_ap ? RECIPIENT_AP : RECIPIENT_SENDER;
    return incidents_add(recorder->telemetry->incidents, &incident);
}

/* Counts the failed `outcome` of a call from `sender`. `peer` is empty if it had no candidate. */
static void outcome_count_failure(struct recorder *recorder, enum outcome outcome,
                                  struct span sender, struct span peer)
{
    if (outcome == OUTCOME_UNDELIVERABLE)
        recorder_add_failure(recorder, FAILURE_UNDELIVERABLE, peer);
    else if (outcome == OUTCOME_NEXT_HOP_ERROR)
        recorder_add_failure(recorder, FAILURE_NEXT_HOP_ERROR, peer);
    else if (outcome == OUTCOME_BUSY)
        recorder_add_failure(recorder, peer.length ? FAILURE_BACKLOG : FAILURE_BUSY,
                             peer.length ? peer : sender);
    else
        recorder_add_failure(recorder, FAILURE_TTL_EXHAUSTED + (outcome - OUTCOME_TTL_EXHAUSTED),
                             sender);
}

void outcome_record(struct recorder *recorder, struct log_context *context,
                    const struct outcome_details *details)
{
    int64_t time_ms = clock_get_utc_ms(), latency = clock_get_now() - details->started;
    const struct branch *branch = details->branch;
    const struct route_candidate *candidate =
        branch ? &branch->candidate : details->shadow_candidate;
    struct span peer = span_wrap(branch      ? branch->worker_peer->state->name
                                 : candidate ? details->node->peers[candidate->peer].name
                                             : nullptr);
    counter_add(&recorder->counts.outcomes[details->outcome], 1);
    if (branch)
        peer_counts_add_outcome(&branch->worker_peer->counts, details->outcome, latency);

    struct buffer *line = &recorder->line;
    log_begin(line, time_ms, "message");
    json_write_raw(line, nullptr, buffer_get_span(&context->json));
    if (candidate)
        json_write_span(line, "peer", peer);
    else
        json_write_null(line, "peer");
    json_write_string(line, "result", outcome_get_name(details->outcome));
    line_add_latency(line, latency);
    json_write_uint(line, "attempts", details->delivery ? details->delivery->attempts : 0);
    if (candidate)
        route_candidate_write_json(candidate, line);
    if (details->is_duplicate)
        json_write_bool(line, "duplicate", true);
    size_t failure_offset = line->length;
    if (details->reason)
        json_write_string(line, "cause", details->reason);
    if (details->delivery)
        outcome_record_tried(recorder, details);

    struct outcome_summary *summary = &context->recent.summary;
    if (!outcome_is_success(details->outcome)) {
        outcome_count_failure(recorder, details->outcome, span_wrap(summary->sender), peer);
        if (details->delivery && details->delivery->maybe_received)
            json_write_bool(line, "maybe_received", true);
    }
    summary->time_ms = time_ms;
    summary->outcome = details->outcome;
    span_copy(peer, summary->peer, sizeof summary->peer);
    if ((line->length > failure_offset || !outcome_is_success(details->outcome)) && !line->failed)
        summary->incident = outcome_add_incident(
            recorder, summary, details,
            (struct span){line->data + failure_offset, line->length - failure_offset});
    history_add(recorder->telemetry->history, recorder->worker, &context->recent);

    bool is_lost =
        details->outcome == OUTCOME_UNDELIVERABLE || details->outcome == OUTCOME_NEXT_HOP_ERROR;
    recorder_write_line(recorder, is_lost ? LOG_IMPORTANT : LOG_ROUTINE);
}

void outcome_record_expiry(struct recorder *recorder, struct span msg_seq, struct span sender,
                           struct span peer)
{
    struct buffer *members = &recorder->line;
    buffer_clear(members);
    buffer_append_text(members, ",\"expired\":true");
    json_write_span(members, "sender", sender);
    struct incident incident = {
        .summary = {.time_ms = clock_get_utc_ms(), .outcome = OUTCOME_UNDELIVERABLE},
        .kind = INCIDENT_FAILED,
        .has_message = true,
        .fields = buffer_get_span(members)};
    summary_set_seq(&incident.summary, msg_seq);
    span_copy(peer, incident.summary.peer, sizeof incident.summary.peer);
    recorder_add_failure(recorder, FAILURE_NEVER_PULLED, peer);
    if (!members->failed)
        incidents_add(recorder->telemetry->incidents, &incident);
}
