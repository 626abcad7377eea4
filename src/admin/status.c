/* Serializes the status JSON. Times are milliseconds since 1970, and durations are microseconds. */
#include "admin/status.h"

#include <strings.h>

#include "admin/outcomes.h"
#include "admin/service.h"
#include "base/array.h"
#include "base/json_writer.h"
#include "route/coverage.h"

static void status_write_outcomes(const uint64_t outcomes[static OUTCOME_COUNT], struct buffer *out)
{
    json_begin_object(out, "outcomes");
    for (enum outcome outcome = 0; outcome < OUTCOME_COUNT; outcome++)
        json_write_uint(out, outcome_get_name(outcome), outcomes[outcome]);
    json_end_object(out);
}

static void status_write_node(const struct snapshot *snapshot, struct buffer *out)
{
    const struct generation *generation = snapshot->generation;
    struct tls_period server = tls_context_get_period(generation->tls, false),
                      client = tls_context_get_period(generation->tls, true);
    struct tls_period period = client.until < server.until ? client : server;
    json_write_string(out, "version", PEMEA_VERSION);
    json_write_string(out, "role", entity_type_get_name(generation->node.role));
    json_write_string(out, "uri", generation->node.uri_text);
    json_write_int(out, "started", snapshot->started_ms);
    json_write_uint(out, "generation", snapshot->generation_number);
    json_write_bool(out, "healthy", snapshot->workers_alive);
    json_write_bool(out, "draining", snapshot->draining);
    json_write_bool(out, "reloadFailed", snapshot->reload_failed);
    json_write_bool(out, "refreshFailed", snapshot->refresh_failed);
    json_write_double(out, "certificateExpires", (double)period.until * 1e3);
    json_write_double(out, "certificateLifetime", (double)(period.until - period.from) * 1e3);
    json_write_uint(out, "entities", entities_count(generation->node.entities));
    json_write_int(out, "entitiesRead", generation->entities_time_ms);
    json_write_uint(out, "connections", snapshot->inbound_connections);
    if (generation->node.zone)
        json_write_string(out, "timezone", generation->node.zone->name);

    json_write_bool(out, "shadow", generation->config.is_shadow);
    json_begin_array(out, "services");
    for (size_t i = 0; i < generation->node.service_count; i++)
        json_write_string(out, nullptr, generation->node.services[i]);
    json_end_array(out);

    struct box box;
    if (route_table_get_bounds(generation->node.routes, &box)) {
        const double sides[] = {box.west, box.south, box.east, box.north};
        json_begin_array(out, "bounds");
        for (size_t i = 0; i < ARRAY_LENGTH(sides); i++)
            json_write_fixed(out, nullptr, sides[i], 6);
        json_end_array(out);
    }
}

/* Writes whatever else than a peer's state can make calls fail or wait. */
static void status_write_conditions(const struct snapshot *snapshot, struct buffer *out)
{
    const struct tls_crl_status *crl = tls_context_get_crl_status(snapshot->generation->tls);
    const struct spool_counts *spool = &snapshot->counts.spool;
    struct buffer nodes = {};
    telemetry_get_differing_nodes(snapshot->telemetry, &nodes);
    json_write_string(out, "differingNodes", buffer_get_text(&nodes));
    buffer_free(&nodes);
    json_write_uint(out, "expired", snapshot->telemetry->expired[EXPIRED_WAITING]);
    json_write_bool(out, "renewalFailed", snapshot->renewal_failed);
    json_write_bool(out, "redisUnavailable", snapshot->redis.is_unavailable);
    json_write_bool(out, "redisMisconfigured", snapshot->redis.is_misconfigured);
    json_write_bool(out, "copiesUnavailable", snapshot_lacks_copies(snapshot));
    json_write_bool(out, "localStoreUnavailable", spool->local_unavailable != 0);
    json_write_uint(out, "localStoreRepairs", snapshot->telemetry->store_repairs);
    json_write_bool(out, "overridesFailing",
                    snapshot->override_failures[OVERRIDE_STORAGE_FILE] ||
                        snapshot->override_failures[OVERRIDE_STORAGE_REDIS]);
    json_write_int(out, "crlNextUpdate", crl->next_update * 1000);
    json_write_string(out, "crlIssuer", crl->issuer);
    json_begin_array(out, "failures");
    for (size_t i = 0; i < ARRAY_COUNT(struct failure_count, snapshot->failures); i++) {
        const struct failure_count *entry =
            &ARRAY_ITEMS(struct failure_count, snapshot->failures)[i];
        json_begin_object(out, nullptr);
        json_write_string(out, "reason", failure_reason_get_name(entry->reason));
        json_write_string(out, "partner", entry->partner);
        json_write_uint(out, "count", entry->count);
        json_write_int(out, "last", entry->last_ms);
        json_end_object(out);
    }
    json_end_array(out);
}

/* Writes the rate limit on the host of `peer` as a sender, if its section sets one. */
static void status_write_rate(const struct snapshot *snapshot, const struct peer *peer,
                              struct buffer *out)
{
    if (!peer->policy.rate)
        return;
    char host[URI_HOST_SIZE];
    span_copy(peer->uri.host, host, sizeof host);
    uint64_t refused = 0;
    for (size_t i = 0; i < snapshot->sender_count; i++)
        if (strcasecmp(snapshot->senders[i].domain, host) == 0)
            refused = snapshot->senders[i].over_rate;
    json_write_uint(out, "rate", node_get_sender_rate(&snapshot->generation->node, host));
    json_write_uint(out, "overRate", refused);
}

static void status_write_peer(const struct snapshot *snapshot, uint32_t peer_index, int64_t now_ms,
                              struct buffer *out)
{
    const struct peer *peer = &snapshot->generation->node.peers[peer_index];
    const struct peer_snapshot *state = &snapshot->peers[peer_index];
    json_begin_object(out, nullptr);
    json_write_string(out, "name", peer->name);
    json_write_string(out, "type", entity_type_get_name(peer->type));
    json_write_string(out, "uri", peer->uri_text);
    json_write_span(out, "host", peer->uri.host);
    json_write_bool(out, "pulls", peer->pulls);
    json_write_bool(out, "listed", node_is_listed_target(&snapshot->generation->node, peer));
    status_write_rate(snapshot, peer, out);
    service_write_status(snapshot, peer_index, now_ms, out);
    json_write_string(out, "state", health_state_get_name(state->health));
    if (state->health == HEALTH_UNKNOWN)
        json_write_null(out, "up");
    else
        json_write_bool(out, "up", state->health == HEALTH_UP);
    json_write_string(out, "lastFailure", state->reason);
    json_write_uint(out, "failedAttempts", state->counts.failures);
    json_write_uint(out, "queued", state->queued);
    json_write_int(out, "oldest", state->oldest_us);
    json_write_uint(out, "unpulled", state->oldest_unpulled_ms ? state->unpulled_count : 0);
    json_write_int(out, "oldestUnpulled",
                   state->oldest_unpulled_ms ? MILLISECONDS(now_ms - state->oldest_unpulled_ms)
                                             : 0);
    status_write_outcomes(state->counts.outcomes, out);
    json_begin_array(out, "latency");
    for (size_t i = 0; i < LATENCY_BUCKETS; i++)
        json_write_uint(out, nullptr, state->counts.latency.buckets[i]);
    json_end_array(out);
    json_end_object(out);
}

void status_write(const struct snapshot *snapshot, struct unserved_cache *unserved, int64_t now_ms,
                  struct buffer *out)
{
    const struct node *node = &snapshot->generation->node;
    json_begin_object(out, nullptr);
    json_write_int(out, "now", now_ms);
    status_write_node(snapshot, out);
    status_write_conditions(snapshot, out);
    status_write_outcomes(snapshot->counts.outcomes, out);

    json_begin_array(out, "latencyBounds");
    for (size_t i = 0; i < LATENCY_BUCKETS - 1; i++)
        json_write_int(out, nullptr, latency_bounds[i]);
    json_end_array(out);
    json_begin_array(out, "peers");
    for (uint32_t i = 0; i < node->peer_count; i++)
        status_write_peer(snapshot, i, now_ms, out);
    json_end_array(out);
    unserved_write(unserved, snapshot, out);
    outcomes_write_lists(snapshot, out);
    json_end_object(out);
}
