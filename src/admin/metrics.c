/* The metric definitions, and their sources in a snapshot. */
#include "admin/metrics.h"

#include <stdio.h>
#include <time.h>
#include <unistd.h>

#include "admin/exposition.h"
#include "admin/service.h"
#include "base/array.h"
#include "base/file.h"
#include "config/digest.h"
#include "message/xml/namespaces.h"
#include "telemetry/partner_tls.h"

/* With more peers than this, the 20 series of a peer's histogram begin with its first call. */
constexpr size_t EMPTY_HISTOGRAMS_MAX = 1000;

static void write_gauge(struct exposition *writer, const char *name, const char *help, double value)
{
    exposition_begin_gauge(writer, name, help);
    exposition_add_sample(writer, nullptr, value);
}

static void add_count(struct exposition *writer, const char *const *labels, uint64_t count)
{
    exposition_add_sample(writer, labels, (double)count);
}

static void write_counter(struct exposition *writer, const char *name, const char *help,
                          uint64_t count)
{
    exposition_begin_counter(writer, name, help);
    add_count(writer, nullptr, count);
}

static void metrics_write_process(struct exposition *writer, const struct snapshot *snapshot)
{
    write_gauge(writer, "process_start_time_seconds", "When the process started, since 1970.",
                (double)snapshot->started_ms / 1e3);
    struct timespec cpu = {0};
    clock_gettime(CLOCK_PROCESS_CPUTIME_ID, &cpu);
    exposition_begin_counter(writer, "process_cpu_seconds_total", "User and system CPU time.");
    exposition_add_sample(writer, nullptr, (double)cpu.tv_sec + (double)cpu.tv_nsec / 1e9);

    struct buffer file = {0};
    uint64_t pages = 0;
    int error = file_read("/proc/self/statm", 1024, &file);
    struct span fields = buffer_get_span(&file);
    span_cut(&fields, ' ');
    if (!error && span_parse_number(span_cut(&fields, ' '), UINT64_MAX, &pages))
        write_gauge(writer, "process_resident_memory_bytes", "Resident memory.",
                    (double)pages * (double)sysconf(_SC_PAGESIZE));
    buffer_free(&file);
}

static void metrics_write_node(struct exposition *writer, const struct snapshot *snapshot)
{
    const struct generation *generation = snapshot->generation;
    const char *library = generation->config.tls.library == TLS_OPENSSL ? "openssl" : "mbedtls";
    exposition_begin_gauge(writer, "pemea_node_info", "Always 1; the labels describe this node.");
    exposition_add_sample(writer,
                          LABELS("version", PEMEA_VERSION, "role",
                                 entity_type_get_name(generation->node.role), "uri",
                                 generation->node.uri_text, "tls_library", library),
                          1);
    write_gauge(writer, "pemea_healthy", "1 if every worker has run within the last five seconds.",
                snapshot->workers_alive);
    write_gauge(writer, "pemea_draining", "1 while the node finishes its work before it exits.",
                snapshot->draining);
    write_gauge(writer, "pemea_message_memory_bytes", "Memory held by messages and callbacks.",
                (double)snapshot->memory_used);
    write_gauge(writer, "pemea_message_memory_limit_bytes", "The limit on that memory.",
                (double)generation->config.limits.memory);
    write_counter(writer, "pemea_log_lines_dropped_total",
                  "Log lines lost because the reader fell behind.",
                  log_get_dropped_count(snapshot->telemetry->log));
}

static void metrics_write_generation(struct exposition *writer, const struct snapshot *snapshot,
                                     int64_t now_ms)
{
    const struct generation *generation = snapshot->generation;
    char host[URI_HOST_SIZE], digest[DIGEST_TEXT_SIZE];
    span_copy(generation->node.uri.host, host, sizeof host);
    exposition_begin_gauge(writer, "pemea_config_info",
                           "Always 1; the nodes with one host should have one digest.");
    if (!generation->config.is_shadow)
        exposition_add_sample(
            writer, LABELS("host", host, "digest", generation_format_digest(generation, digest)),
            1);
    write_gauge(writer, "pemea_config_generation", "1 at the start, and one more for each reload.",
                (double)snapshot->generation_number);
    write_gauge(writer, "pemea_config_last_reload_successful",
                "0 after a failed reload or upgrade.", !snapshot->reload_failed);
    write_gauge(writer, "pemea_config_last_reload_timestamp_seconds",
                "When a reload was last tried, since 1970; 0 if never.",
                (double)snapshot->reloaded_ms / 1e3);
    write_gauge(writer, "pemea_entity_list_entries", "Domains in the entity list.",
                (double)entities_count(generation->node.entities));
    write_gauge(writer, "pemea_entity_list_age_seconds",
                "Time since the entity list was last read from its source.",
                (double)(now_ms - generation->entities_time_ms) / 1e3);
    write_gauge(writer, "pemea_entity_list_last_refresh_successful",
                "0 if the last refresh of the entity list failed.", !snapshot->refresh_failed);
}

static void metrics_write_certificates(struct exposition *writer, const struct snapshot *snapshot)
{
    struct tls_period server = tls_context_get_period(snapshot->generation->tls, false),
                      client = tls_context_get_period(snapshot->generation->tls, true);
    exposition_begin_gauge(writer, "pemea_certificate_expiry_timestamp_seconds",
                           "When the first certificate of our chain expires, since 1970.");
    exposition_add_sample(writer, LABELS("use", "server"), (double)server.until);
    exposition_add_sample(writer, LABELS("use", "client"), (double)client.until);
    exposition_begin_gauge(writer, "pemea_certificate_lifetime_seconds",
                           "The whole period of validity of that certificate.");
    exposition_add_sample(writer, LABELS("use", "server"), (double)(server.until - server.from));
    exposition_add_sample(writer, LABELS("use", "client"), (double)(client.until - client.from));

    write_gauge(writer, "pemea_tls_files_last_renewal_successful",
                "0 while a changed certificate, key or CRL file cannot be used.",
                !snapshot->renewal_failed);

    const struct tls_crl_status *crl = tls_context_get_crl_status(snapshot->generation->tls);
    exposition_begin_gauge(writer, "pemea_crl_next_update_timestamp_seconds",
                           "The earliest nextUpdate of the CRLs, since 1970.");
    if (crl->next_update)
        exposition_add_sample(writer, LABELS("issuer", crl->issuer), (double)crl->next_update);

    struct buffer list = {0};
    partner_tls_list_anchors(snapshot->telemetry, &list);
    const struct partner_entry *entries = (const void *)list.data;
    exposition_begin_gauge(
        writer, "pemea_trust_anchor_last_used_timestamp_seconds",
        "When a partner last connected with a chain to this anchor, since 1970.");
    for (size_t i = 0; i < list.length / sizeof *entries; i++)
        exposition_add_sample(writer,
                              LABELS("anchor", entries[i].anchor, "kind", entries[i].kind,
                                     "partner", entries[i].name),
                              (double)entries[i].used_ms / 1e3);
    buffer_free(&list);
}

static void metrics_write_messages(struct exposition *writer, const struct node_counts *counts)
{
    write_counter(writer, "pemea_acknowledged_total", "Messages answered with an EDR.",
                  counts->acknowledged);
    exposition_begin_counter(writer, "pemea_outcomes_total",
                             "Requests and messages, by how they ended.");
    for (enum outcome outcome = 0; outcome < OUTCOME_COUNT; outcome++)
        add_count(writer, LABELS("result", outcome_get_name(outcome)), counts->outcomes[outcome]);
    exposition_begin_counter(writer, "pemea_callbacks_total",
                             "Posts to an AP's onErrorPost or onCapSupportPost.");
    add_count(writer, LABELS("kind", "error", "result", "ok"), counts->error_posts);
    add_count(writer, LABELS("kind", "error", "result", "failed"), counts->error_posts_failed);
    add_count(writer, LABELS("kind", "capabilities", "result", "ok"), counts->capability_posts);
    add_count(writer, LABELS("kind", "capabilities", "result", "failed"),
              counts->capability_posts_failed);
}

static void metrics_write_failures(struct exposition *writer, const struct snapshot *snapshot,
                                   int64_t now_ms)
{
    const struct failure_count *counts = ARRAY_ITEMS(struct failure_count, snapshot->failures);
    for (int is_age = 0; is_age < 2; is_age++) {
        if (is_age)
            exposition_begin_gauge(writer, "pemea_last_failure_age_seconds",
                                   "The time since the last of them.");
        else
            exposition_begin_counter(writer, "pemea_failures_total",
                                     "What made calls fail or wait, in any process of this node.");
        for (size_t i = 0; i < ARRAY_COUNT(struct failure_count, snapshot->failures); i++)
            exposition_add_sample(writer,
                                  LABELS("reason", failure_reason_get_name(counts[i].reason),
                                         "partner", counts[i].partner),
                                  is_age ? (double)(now_ms - counts[i].last_ms) / 1e3
                                         : (double)counts[i].count);
    }
}

static void metrics_write_stored_calls(struct exposition *writer, const struct snapshot *snapshot)
{
    static const char *const states[EXPIRED_STATES] = {"waiting", "pushed", "superseded"};
    const struct node_counts *counts = &snapshot->counts;
    exposition_begin_counter(writer, "pemea_held_calls_expired_total",
                             "Held calls that expired without being pulled.");
    for (size_t i = 0; i < EXPIRED_STATES; i++)
        add_count(writer, LABELS("state", states[i]), snapshot->telemetry->expired[i]);
    exposition_begin_counter(writer, "pemea_fetches_total",
                             "Fetches from an AP that a PSAP asked for.");
    for (size_t kind = 0; kind < REACH_BACK_KINDS; kind++)
        for (size_t failed = 0; failed < 2; failed++)
            add_count(
                writer,
                LABELS("kind", reach_back_requests[kind].name, "result", failed ? "failed" : "ok"),
                counts->fetches[kind][failed]);
    exposition_begin_counter(writer, "pemea_pulls_total", "Requests by a PSAP for a held call.");
    add_count(writer, LABELS("result", "found"), counts->pulls_found);
    add_count(writer, LABELS("result", "missed"), counts->pulls_missed);
}

static void metrics_write_redis(struct exposition *writer, const struct redis_status *status)
{
    write_gauge(writer, "pemea_redis_unavailable",
                "1 while Redis is configured and cannot be written.", status->is_unavailable);
    write_gauge(writer, "pemea_redis_misconfigured",
                "1 while Redis, a replica or the ACL user would fail pemea check.",
                status->is_misconfigured);
    write_gauge(writer, "pemea_redis_replicas", "Replicas of Redis that are online and not silent.",
                (double)status->replica_count);
}

static void metrics_write_copies(struct exposition *writer, const struct snapshot *snapshot)
{
    const struct spool_counts *spool = &snapshot->counts.spool;
    const struct replicator_counts *copies = &spool->redis;
    write_gauge(writer, "pemea_copies_unavailable", "1 while calls cannot be copied to Redis.",
                snapshot_lacks_copies(snapshot));
    write_gauge(writer, "pemea_local_store_unavailable",
                "1 while the local store cannot be written.", spool->local_unavailable != 0);
    write_gauge(writer, "pemea_local_store_entries",
                "Undelivered calls and owed posts in the local store.",
                (double)spool->local_entries);
    exposition_begin_counter(writer, "pemea_local_store_writes_total",
                             "Attempts to write a call or a post to the local store.");
    add_count(writer, LABELS("result", "ok"), spool->local_written);
    add_count(writer, LABELS("result", "failed"), spool->local_failed);
    exposition_begin_counter(writer, "pemea_local_store_repairs_total",
                             "Rebuilds of a local store that was damaged or deleted.");
    add_count(writer, nullptr, snapshot->telemetry->store_repairs);
    write_gauge(writer, "pemea_copies",
                "Calls and error posts that have, or wait for, a copy in Redis.",
                (double)copies->stored);
    exposition_begin_counter(writer, "pemea_copy_writes_total",
                             "Attempts to write a copy to Redis.");
    add_count(writer, LABELS("result", "ok"), copies->written);
    add_count(writer, LABELS("result", "failed"), copies->failed);
    exposition_begin_counter(writer, "pemea_takeovers_total",
                             "Calls and posts taken over from processes that died or stopped.");
    for (enum copy_kind kind = 0; kind < COPY_KIND_COUNT; kind++)
        add_count(writer, LABELS("kind", copy_kind_get_name(kind)),
                  copies->acquired[kind] + spool->local_claimed[kind]);
}

static void add_handshake_samples(struct exposition *writer, uint64_t full, uint64_t resumed,
                                  uint64_t failed)
{
    add_count(writer, LABELS("result", "full"), full);
    add_count(writer, LABELS("result", "resumed"), resumed);
    add_count(writer, LABELS("result", "failed"), failed);
}

static void metrics_write_connections(struct exposition *writer, const struct snapshot *snapshot)
{
    const struct node_counts *in = &snapshot->counts;
    const struct client_counts *out = &in->outbound;
    write_gauge(writer, "pemea_inbound_connections", "Open connections from senders.",
                (double)snapshot->inbound_connections);
    write_counter(writer, "pemea_inbound_connections_dropped_total",
                  "Connections closed unanswered, for a limit or a bad PROXY header.",
                  in->connections_dropped);
    exposition_begin_counter(writer, "pemea_inbound_handshakes_total",
                             "TLS handshakes with senders.");
    add_handshake_samples(writer, in->handshakes_full, in->handshakes_resumed,
                          in->handshakes_failed);
    write_gauge(writer, "pemea_outbound_connections", "Open connections in the pools.",
                (double)out->open);
    write_gauge(writer, "pemea_outbound_idle_connections", "Those of them that carry no request.",
                (double)out->idle);
    exposition_begin_counter(writer, "pemea_outbound_handshakes_total",
                             "Attempts to connect to a peer or an AP.");
    add_handshake_samples(writer, out->handshakes_full, out->handshakes_resumed,
                          out->connect_failures);
}

static void metrics_write_namespaces(struct exposition *writer, const struct snapshot *snapshot)
{
    const struct namespace_counts *others = &snapshot->telemetry->namespaces;
    exposition_begin_counter(writer, "pemea_namespace_messages_total",
                             "Readable messages, by the namespace of their root.");
    add_count(writer, LABELS("namespace", NS_PEMEA), snapshot->counts.in_eena_namespace);
    for (size_t i = 0, count = others->count; i < count; i++)
        add_count(writer, LABELS("namespace", others->entries[i].name),
                  others->entries[i].messages);
    add_count(writer, LABELS("namespace", "other"), others->rest);
}

static void metrics_write_senders(struct exposition *writer, const struct snapshot *snapshot)
{
    const struct sender_snapshot *senders = snapshot->senders;
    exposition_begin_counter(writer, "pemea_sender_messages_total",
                             "Messages read, by sender's domain.");
    for (size_t i = 0; i < snapshot->sender_count; i++)
        add_count(writer, LABELS("sender", senders[i].domain), senders[i].messages);
    exposition_begin_counter(writer, "pemea_sender_tolerated_faults_total",
                             "Departures from the specification that did not stop a message.");
    for (size_t i = 0; i < snapshot->sender_count; i++)
        for (enum eds_deviation deviation = 0; deviation < DEVIATION_COUNT; deviation++)
            add_count(
                writer,
                LABELS("sender", senders[i].domain, "fault", eds_get_deviation_name(deviation)),
                senders[i].tolerated[deviation]);
}

static void peer_add_up(struct exposition *writer, const char *name,
                        const struct peer_snapshot *peer)
{
    if (peer->health != HEALTH_UNKNOWN)
        exposition_add_sample(writer, LABELS("peer", name), peer->health == HEALTH_UP);
}

static void peer_add_outcomes(struct exposition *writer, const char *name,
                              const struct peer_snapshot *peer)
{
    for (enum outcome outcome = 0; outcome < OUTCOME_COUNT; outcome++)
        if (outcome <= OUTCOME_UNDELIVERABLE || peer->counts.outcomes[outcome])
            add_count(writer, LABELS("peer", name, "result", outcome_get_name(outcome)),
                      peer->counts.outcomes[outcome]);
}

static void peer_add_age(struct exposition *writer, const char *name,
                         const struct peer_snapshot *peer)
{
    exposition_add_sample(writer, LABELS("peer", name), (double)peer->oldest_us / 1e6);
}

static void peer_add_expiry(struct exposition *writer, const char *name,
                            const struct peer_snapshot *peer)
{
    if (peer->certificate_expiry)
        exposition_add_sample(writer, LABELS("peer", name), (double)peer->certificate_expiry);
}

static void peer_add_latency(struct exposition *writer, const char *name,
                             const struct peer_snapshot *peer)
{
    uint64_t count = 0;
    for (size_t i = 0; i < LATENCY_BUCKETS; i++) {
        char bound[32] = "+Inf";
        if (latency_bounds[i] < INT64_MAX)
            snprintf(bound, sizeof bound, "%g", (double)latency_bounds[i] / 1e6);
        count += peer->counts.latency.buckets[i];
        exposition_add_part(writer, "_bucket", LABELS("peer", name, "le", bound), (double)count);
    }
    exposition_add_part(writer, "_sum", LABELS("peer", name),
                        (double)peer->counts.latency.total_us / 1e6);
    exposition_add_part(writer, "_count", LABELS("peer", name), (double)count);
}

static void peer_add_unpulled_age(struct exposition *writer, const char *name,
                                  const struct peer_snapshot *peer)
{
    int64_t age_ms = peer->oldest_unpulled_ms ? clock_get_utc_ms() - peer->oldest_unpulled_ms : 0;
    exposition_add_sample(writer, LABELS("peer", name), (double)age_ms / 1e3);
}

static void peer_add_request_time(struct exposition *writer, const char *name,
                                  const struct peer_snapshot *peer)
{
    exposition_add_sample(writer, LABELS("peer", name), (double)peer->requested_ms / 1e3);
}

/* Does not compile unless `field` of struct peer_snapshot is a uint64_t. */
#define PEER_FIELD(field)                                                                          \
    .offset =                                                                                      \
        _Generic((struct peer_snapshot){}.field, uint64_t: offsetof(struct peer_snapshot, field))

/* A metric without `add_samples` has one sample per peer: the field at `offset`. */
static const struct peer_metric {
    const char *type, *name, *help;
    size_t offset;
    void (*add_samples)(struct exposition *, const char *name, const struct peer_snapshot *);
    bool is_for_stored_calls; /* only a peer with delivery = pull or both has a sample */
} peer_metrics[] = {
    {"gauge", "pemea_peer_up",
     "0 while the peer is taken to be down; absent until it has been tried.",
     .add_samples = peer_add_up},
    {"gauge", "pemea_peer_certificate_expiry_timestamp_seconds",
     "When the chain that the peer last showed first expires, since 1970.",
     .add_samples = peer_add_expiry},
    {"gauge", "pemea_peer_certificate_lifetime_seconds",
     "The whole period of validity of that certificate; 0 if unknown.",
     PEER_FIELD(certificate_lifetime)},
    {"counter", "pemea_peer_outcomes_total",
     "Messages by how they ended, and by the last peer tried.", .add_samples = peer_add_outcomes},
    {"counter", "pemea_peer_attempts_total", "Attempts to hand the peer a message.",
     PEER_FIELD(counts.attempts)},
    {"counter", "pemea_peer_failures_total", "Those attempts that failed.",
     PEER_FIELD(counts.failures)},
    {"counter", "pemea_peer_possible_duplicates_total",
     "Messages sent again although the peer may have had them.",
     PEER_FIELD(counts.possible_duplicates)},
    {"counter", "pemea_peer_duplicates_dropped_total",
     "Messages not sent, because the peer had already taken them.",
     PEER_FIELD(counts.duplicates_dropped)},
    {"counter", "pemea_peer_repaired_answers_total",
     "Answers from the peer that were well-formed only after a repair.",
     PEER_FIELD(counts.repaired_replies)},
    {"histogram", "pemea_peer_latency_seconds",
     "From a request's first byte until the peer has the message.",
     .add_samples = peer_add_latency},
    {"gauge", "pemea_peer_queue_messages", "Messages held for the peer.", PEER_FIELD(queued)},
    {"gauge", "pemea_peer_queue_age_seconds", "The age of the oldest of them.",
     .add_samples = peer_add_age},
    {"gauge", "pemea_peer_unpulled_calls", "Stored calls that the PSAP has not pulled.",
     PEER_FIELD(unpulled_count), .is_for_stored_calls = true},
    {"gauge", "pemea_peer_unpulled_age_seconds",
     "The age of the oldest of them that was not pushed and has no newer message.",
     .add_samples = peer_add_unpulled_age, .is_for_stored_calls = true},
    {"gauge", "pemea_peer_last_request_timestamp_seconds",
     "When the PSAP last asked for calls, since 1970; 0 if never.",
     .add_samples = peer_add_request_time, .is_for_stored_calls = true},
};

static void write_peer_metric(struct exposition *writer, const struct snapshot *snapshot,
                              const struct peer_metric *metric)
{
    const struct node *node = &snapshot->generation->node;
    exposition_begin_family(writer, metric->type, metric->name, metric->help);
    for (size_t i = 0; i < node->peer_count; i++) {
        const char *name = node->peers[i].name;
        uint64_t value;
        if (node->peers[i].type == ENTITY_AP) /* an AP is a peer only as a sender */
            continue;
        if (metric->is_for_stored_calls && !node->peers[i].stores_calls)
            continue;
        if (metric->add_samples == peer_add_latency && node->peer_count > EMPTY_HISTOGRAMS_MAX &&
            !snapshot->peers[i].counts.latency.total_us)
            continue;
        if (metric->add_samples) {
            metric->add_samples(writer, name, &snapshot->peers[i]);
        } else {
            memcpy(&value, (const char *)&snapshot->peers[i] + metric->offset, sizeof value);
            add_count(writer, LABELS("peer", name), value);
        }
    }
}

static void metrics_write_peers(struct exposition *writer, const struct snapshot *snapshot)
{
    for (size_t i = 0; i < ARRAY_LENGTH(peer_metrics); i++)
        write_peer_metric(writer, snapshot, &peer_metrics[i]);
    write_gauge(writer, "pemea_queue_limit_messages", "The most messages held for any one peer.",
                (double)snapshot->generation->config.delivery.queue);
}

void metrics_write(const struct snapshot *snapshot, int64_t now_ms, struct buffer *out)
{
    struct exposition writer = {.out = out};
    metrics_write_node(&writer, snapshot);
    metrics_write_generation(&writer, snapshot, now_ms);
    metrics_write_certificates(&writer, snapshot);
    metrics_write_messages(&writer, &snapshot->counts);
    metrics_write_failures(&writer, snapshot, now_ms);
    metrics_write_stored_calls(&writer, snapshot);
    metrics_write_copies(&writer, snapshot);
    metrics_write_redis(&writer, &snapshot->redis);
    metrics_write_peers(&writer, snapshot);
    service_write_metrics(&writer, snapshot, now_ms);
    metrics_write_namespaces(&writer, snapshot);
    metrics_write_senders(&writer, snapshot);
    metrics_write_connections(&writer, snapshot);
    metrics_write_process(&writer, snapshot);
}
