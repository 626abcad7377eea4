/* Sums the workers' counters into a snapshot. */
#include <stdlib.h>

#include "relay/internal.h"
#include "relay/relay.h"

static void snapshot_add_worker(struct snapshot *snapshot, struct worker *worker)
{
    counters_sum(&snapshot->counts, &worker->recorder.counts, sizeof snapshot->counts);
    snapshot->inbound_connections += server_get_connection_count(worker->server);
}

struct snapshot *relay_make_snapshot(struct relay *relay)
{
    struct snapshot *snapshot = calloc(1, sizeof *snapshot);
    if (!snapshot)
        return nullptr;
    pthread_mutex_lock(&relay->lock);
    struct peer_table *peers = peer_table_ref(relay->peers);
    snapshot->generation = generation_ref(relay->generation);
    snapshot->overrides = overrides_ref(relay->overrides);
    snapshot->generation_number = relay->generation_number;
    snapshot->started_ms = relay->started_ms;
    snapshot->reloaded_ms = relay->reloaded_ms;
    snapshot->reload_failed = relay->reload_failed;
    snapshot->refresh_failed = relay->refresh_failed;
    snapshot->renewal_failed = relay->renewal_failed;
    pthread_mutex_unlock(&relay->lock);

    snapshot->telemetry = &relay->telemetry;
    telemetry_sync_failures(&relay->telemetry);
    failures_copy(relay->telemetry.failures, &snapshot->failures);
    snapshot->draining = relay_is_stopping(relay);
    snapshot->workers_alive = relay_is_alive(relay);
    for (size_t i = 0; i < OVERRIDE_STORAGE_COUNT; i++)
        snapshot->override_failures[i] = relay->override_failures[i];
    if (store_get_redis(relay->store))
        snapshot->redis = redis_service_get_status(store_get_redis(relay->store));
    snapshot->memory_used = relay->memory;
    for (unsigned i = 0; i < relay->worker_count; i++)
        snapshot_add_worker(snapshot, relay->workers[i]);

    size_t peer_count = peers->node->peer_count;
    snapshot->peers = calloc(peer_count + 1, sizeof *snapshot->peers);
    for (size_t i = 0; snapshot->peers && i < peer_count; i++)
        peer_snapshot_init(&snapshot->peers[i], peers->node, &peers->node->peers[i],
                           peers->peers[i].state);
    peer_table_unref(peers);
    if (snapshot->peers && !snapshot->failures.failed && senders_copy(&relay->senders, snapshot))
        return snapshot;
    snapshot_free(snapshot);
    return nullptr;
}
