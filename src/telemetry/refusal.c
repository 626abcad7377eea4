/* The log lines, counts and incidents of refused requests and failed connections. */
#include "telemetry/refusal.h"

#include "base/clock.h"

constexpr unsigned RATE_LIMITED_LINES_MAX = 40;
constexpr unsigned UNLISTED_LINES_MAX = 200; /* `pemea report` counts a delisted sender's lines */

/* The client of a refused request. */
struct client_identity {
    const char *name; /* or nullptr */
    bool is_verified; /* a trusted CA vouches for `name`, even if it has revoked the certificate */
    bool is_listed;
    bool is_partner; /* `name` is listed, or is a peer's host */
};

/* Selects the certificate's first listed name, else a peer's host, else its first name. */
static struct client_identity identify_client(const struct tls_peer *client,
                                              const struct refusal *refusal)
{
    const struct node *node = refusal->node;
    if (refusal->sender && refusal->status != 403)
        return (struct client_identity){refusal->sender, true, true, true};
    if (!client || !client->claimed_name_count)
        return (struct client_identity){};
    struct client_identity identity = {client->claimed_names[0],
                                       .is_verified = client->trust != TLS_UNTRUSTED};
    for (size_t i = 0; i < client->claimed_name_count; i++)
        if (entities_get_types(node->entities, span_wrap(client->claimed_names[i])))
            return (struct client_identity){client->claimed_names[i], identity.is_verified, true,
                                            true};
    /* A delisted peer. Only a CA's names are searched, since the search is slow. */
    for (size_t i = 0; identity.is_verified && i < client->claimed_name_count; i++)
        for (size_t peer = 0; peer < node->peer_count; peer++)
            if (host_equal(node->peers[peer].uri.host, span_wrap(client->claimed_names[i])))
                return (struct client_identity){client->claimed_names[i], true, false, true};
    return identity;
}

static enum failure_reason classify_refusal(const struct tls_peer *client, int status,
                                            bool is_listed)
{
    static const enum failure_reason reasons[] = {[TLS_UNTRUSTED] = FAILURE_UNTRUSTED,
                                                  [TLS_REVOKED] = FAILURE_REVOKED,
                                                  [TLS_EXPIRED] = FAILURE_EXPIRED,
                                                  [TLS_WRONG_USAGE] = FAILURE_KEY_USAGE};
    if (status != 403)
        return status == 503 ? FAILURE_BUSY : FAILURE_BAD_REQUEST;
    if (client->trust != TLS_TRUSTED)
        return reasons[client->trust];
    return is_listed ? FAILURE_WRONG_ROLE : FAILURE_UNLISTED;
}

static struct buffer *refusal_begin_line(struct recorder *recorder, const char *event,
                                         const struct exchange *exchange)
{
    char address[ADDRESS_TEXT_SIZE];
    address_format(&exchange->from, address);
    struct buffer *line = recorder_begin_line(recorder, event);
    json_write_string(line, "address", address);
    return line;
}

/* Writes the members that the log line and the incident share. */
static void refusal_write_fields(const struct refusal *refusal, struct client_identity identity,
                                 enum failure_reason reason, struct buffer *out)
{
    json_write_string(out, "cause", refusal->reason);
    if (identity.name)
        json_write_span(out, identity.is_verified ? "sender" : "claimed",
                        log_truncate(span_wrap(identity.name)));
    json_write_uint(out, "status", (uint64_t)refusal->status);
    json_write_string(out, "reason", failure_reason_get_name(reason));
    if (refusal->is_pull)
        json_write_string(out, "request", "pull");
}

void refusal_record_request(struct recorder *recorder, const struct exchange *exchange,
                            const struct refusal *refusal)
{
    bool is_probe = span_equal(span_wrap(exchange->method), SPAN("OPTIONS"));
    if (is_probe && refusal->status == 405)
        return;
    struct client_identity identity = identify_client(exchange->peer, refusal);
    enum failure_reason reason =
        classify_refusal(exchange->peer, refusal->status, identity.is_listed);
    enum outcome outcome = refusal->status == 403   ? OUTCOME_FORBIDDEN
                           : refusal->status == 503 ? OUTCOME_BUSY
                                                    : OUTCOME_BAD_REQUEST;
    bool is_authenticated_partner = identity.is_verified && identity.is_partner;
    struct buffer *line = &recorder->line;
    if (is_authenticated_partner ||
        (identity.is_verified ? recorder->unlisted_lines++ < UNLISTED_LINES_MAX
                              : recorder->rate_limited_lines++ < RATE_LIMITED_LINES_MAX)) {
        refusal_begin_line(recorder, "message", exchange);
        json_write_string(line, "result", outcome_get_name(outcome));
        refusal_write_fields(refusal, identity, reason, line);
        if (is_probe && !refusal->is_pull)
            json_write_string(line, "request", "probe");
        recorder_write_line(recorder, LOG_ROUTINE);
    }
    if (is_probe)
        return;
    counter_add(&recorder->counts.outcomes[outcome], 1);
    /* Anyone can claim a partner's name, so an unverified one is never a label. */
    if (identity.is_verified)
        failures_add(recorder->telemetry->failures, reason, span_wrap(identity.name),
                     !identity.is_partner);
    else if (identity.is_partner && reason == FAILURE_UNTRUSTED)
        recorder_add_failure(recorder, reason, SPAN(""));

    /* The address is written without its port, so that a client's repeats compare equal. */
    char address[ADDRESS_TEXT_SIZE];
    address_format(&exchange->from, address);
    buffer_clear(line);
    buffer_append_text(line, ",\"address\":");
    json_write_span(line, nullptr,
                    (struct span){address, (size_t)(strrchr(address, ':') - address)});
    refusal_write_fields(refusal, identity, reason, line);
    struct incident incident = {
        .summary = {.time_ms = clock_get_utc_ms(), .outcome = outcome},
        .kind = is_authenticated_partner ? INCIDENT_REFUSED : INCIDENT_UNAUTHENTICATED,
        .fields = buffer_get_span(line),
    };
    if (!line->failed)
        incidents_add(recorder->telemetry->incidents, &incident);
}

void refusal_record_connection(struct recorder *recorder, const struct exchange *exchange,
                               const char *reason)
{
    if (recorder->rate_limited_lines++ >= RATE_LIMITED_LINES_MAX)
        return;
    json_write_string(refusal_begin_line(recorder, "connection", exchange), "cause", reason);
    recorder_write_line(recorder, LOG_ROUTINE);
}
