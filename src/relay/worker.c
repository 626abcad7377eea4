/* Creates a worker's components, applies new generations to them, and drains them. */
#include "relay/worker.h"

#include <errno.h>
#include <stdlib.h>
#include <sys/random.h>

#include "http/client/dial.h"
#include "relay/call_list.h"
#include "relay/driver.h"
#include "relay/inbound.h"
#include "relay/outbox.h"
#include "relay/spooling.h"
#include "telemetry/partner_tls.h"
#include "termination/callback.h"
#include "termination/events.h"
#include "termination/sweeper.h"

constexpr int64_t TICK = MILLISECONDS(200);
constexpr int64_t DRAIN_TICK = MILLISECONDS(10);
/* How long a drain waits for idle connections to get a response with Connection: close. */
constexpr int64_t DRAIN_IDLE_GRACE = MILLISECONDS(500);

/* In an upgrade the successor may need a peer's slots, so a connection stays idle only this long.
 */
constexpr int64_t UPGRADE_IDLE_TIMEOUT = MILLISECONDS(50);

/* Handing over more messages than this takes enough CPU time to delay TLS handshakes. */
constexpr size_t LONG_BACKLOG = 1000;

/* How long a restart waits for the responses to sent calls, which the next process would repeat. */
constexpr int64_t RESTART_RESPONSE_GRACE = SECONDS(1);

/* A peer's pool lasts only while that peer is configured with that host and port. */
static bool worker_allows_pool(void *context, const char *pool, struct span host, uint16_t port)
{
    const struct worker *worker = context;
    const struct node *node = worker_get_node(worker);
    size_t index;
    if (pool && !(peer_table_find(worker->peers, pool, &index) &&
                  span_equal_fold(node->peers[index].uri.host, host) &&
                  node->peers[index].uri.port == port))
        return false;
    return entities_get_types(node->entities, host) != 0;
}

static void worker_customize_pool(void *context, const char *pool, struct span host,
                                  struct client_settings *settings)
{
    const struct worker *worker = context;
    size_t index;
    bool is_peer = pool && peer_table_find(worker->peers, pool, &index);
    const struct peer *peer = is_peer ? &worker_get_node(worker)->peers[index] : nullptr;
    generation_set_transport(worker->generation, peer, host, settings);
}

/* A peer's `pool` is the peer's name. Other pools, such as an AP's, have none. */
static void worker_on_dial(void *context, const char *pool, const struct dial_result *result)
{
    struct worker *worker = context;
    size_t index;
    if (result->outcome != DIAL_CONNECTED)
        return;
    const struct tls_peer *server =
        tls_verify_peer(result->tls, result->destination->tls, clock_get_utc_ms() / 1000);
    if (pool && peer_table_find(worker->peers, pool, &index)) {
        struct peer_state *state = worker->peers->peers[index].state;
        state->certificate_lifetime = server->period.until - server->period.from;
        state->certificate_expiry = server->period.until;
    }
    partner_tls_record(&worker->recorder, pool ? "peer" : "host",
                       span_wrap(pool ? pool : result->destination->host), server);
}

/* A quarter of the descriptors is reserved, so that an inbound flood cannot prevent dialling. */
static size_t worker_get_inbound_limit(const struct worker *worker)
{
    size_t all = worker->relay->descriptors,
           configured = worker_get_config(worker)->limits.connections;
    return configured < all - all / 4 ? configured : all - all / 4;
}

static size_t divide_rounding_up(size_t total, unsigned workers)
{
    return (total + workers - 1) / workers;
}

static struct server_settings worker_get_server_settings(const struct worker *worker)
{
    const struct config *config = worker_get_config(worker);
    const struct relay *relay = worker->relay;
    static const struct server_limit_keys keys = {.body = "[limits] body",
                                                  .headers = "[limits] headers",
                                                  .memory = "[limits] memory",
                                                  .connections = "[limits] connections",
                                                  .handshakes = "[limits] handshakes",
                                                  .request_timeout = "[limits] request_time"};
    struct server_limits limits = config->limits;
    limits.connections = divide_rounding_up(worker_get_inbound_limit(worker), relay->worker_count);
    limits.handshakes = divide_rounding_up(limits.handshakes, relay->worker_count);
    return (struct server_settings){.tls = worker->generation->tls,
                                    .limits = limits,
                                    .limit_keys = &keys,
                                    .proxies = config->proxies,
                                    .proxy_count = config->proxy_count};
}

static struct client_settings worker_get_client_settings(struct worker *worker)
{
    const struct config *config = worker_get_config(worker);
    return (struct client_settings){
        .tls = worker->generation->tls,
        .connections = config->delivery.connections,
        .is_elastic = !config->delivery.has_connections,
        .registry = &worker->relay->shares,
        .client_count = worker->relay->worker_count,
        .descriptors =
            divide_rounding_up(worker->relay->descriptors - worker_get_inbound_limit(worker),
                               worker->relay->worker_count),
        .response_size = config->limits.body + (64 << 10), /* a reply repeats the route */
        .connections_key = "[delivery] connections",
        .response_size_key = "[limits] body + 64K",
        .connect_timeout = config->delivery.connect_timeout,
        .idle_timeout = config->delivery.idle_timeout,
        .resolver = config->resolver,
        .allows = worker_allows_pool,
        .customise = worker_customize_pool,
        .on_dial = worker_on_dial,
        .context = worker,
    };
}

/* References the relay's generation, peers and overrides. The caller unrefs the previous ones. */
static void worker_ref_generation(struct worker *worker)
{
    pthread_mutex_lock(&worker->relay->lock);
    worker->generation = generation_ref(worker->relay->generation);
    worker->peers = peer_table_ref(worker->relay->peers);
    worker->overrides = overrides_ref(worker->relay->overrides);
    pthread_mutex_unlock(&worker->relay->lock);
    worker->termination.generation = worker->generation;
    worker->termination.peers = worker->peers;
    worker->termination.overrides = worker->overrides;
    worker->termination.change_count++;
}

static void worker_apply_config(struct task *task)
{
    struct worker *worker = container_of(task, struct worker, apply_config);
    struct generation *generation = worker->generation;
    struct peer_table *peers = worker->peers;
    struct overrides *overrides = worker->overrides;
    worker->apply_config_posted = false;
    unsigned change_count = worker->relay->change_count;
    worker_ref_generation(worker);
    if (worker->peers != peers) {
        struct server_settings server = worker_get_server_settings(worker);
        struct client_settings client = worker_get_client_settings(worker);
        client_configure(worker->client, &client);
        driver_configure(worker);
        server_configure(worker->server, &server);
    } else if (worker->overrides != overrides) {
        dispatcher_reroute(&worker->dispatcher, clock_get_now());
        outbox_flush(worker);
    }
    worker->applied_change_count = change_count;
    overrides_unref(overrides);
    peer_table_unref(peers);
    generation_unref(generation);
    if (worker->relay->draining && !worker->drain_began) {
        worker->drain_began = clock_get_now();
        worker->termination.is_draining = true;
        server_drain(worker->server);
        dispatcher_drain(&worker->dispatcher, HANDOVER_NONE, clock_get_now());
        outbox_flush(worker);
    }
    spooling_configure(worker);
    timer_set(&worker->tick, 0); /* the sweeper must record the served queues before they change */
}

void workers_notify(struct relay *relay)
{
    relay->change_count++;
    for (unsigned i = 0; i < relay->worker_count; i++) {
        struct worker *worker = relay->workers[i];
        if (!atomic_exchange(&worker->apply_config_posted, true))
            loop_post(worker->loop, &worker->apply_config);
    }
}

/*
 * A successor on the same port may be a release that does not read the local store, so calls are
 * left to it only once it has opened that.
 */
static void worker_update_handover(struct worker *worker, int64_t now)
{
    const struct relay *relay = worker->relay;
    enum handover_mode mode = HANDOVER_NONE;
    /* In an upgrade, the senders and the successor first open their new connections. */
    if (!relay->leaves_calls || (relay->has_successor && worker->message_count > LONG_BACKLOG &&
                                 now < worker->drain_began + DRAIN_IDLE_GRACE))
        return;
    if (!relay->has_successor && now > worker->drain_began + RESTART_RESPONSE_GRACE)
        mode = HANDOVER_ALL;
    else if (!relay->has_successor || spool_has_other_process(worker->spool))
        mode = HANDOVER_UNSENT;
    if (mode == worker->termination.handover)
        return;
    callbacks_hand_over(&worker->termination, mode);
    dispatcher_drain(&worker->dispatcher, mode, now);
    outbox_flush(worker);
}

static bool worker_is_drained(const struct worker *worker, int64_t now)
{
    int64_t grace = server_is_busy(worker->server) ? DRAIN_BUSY_GRACE : DRAIN_IDLE_GRACE;
    return worker->drain_began && !store_link_is_busy(worker->termination.store) &&
           worker->message_count == 0 && worker->termination.job_count == 0 &&
           !spooling_is_busy(worker) && !dedupe_is_busy(worker->dedupe) &&
           (server_get_connection_count(worker->server) == 0 || now > worker->drain_began + grace);
}

/*
 * Runs the sweeper, if `worker` has it, and returns whether `worker` may end. In a stop that worker
 * ends last, since the others may store calls until then.
 */
static bool worker_sweep(struct worker *worker, bool is_drained)
{
    const struct relay *relay = worker->relay;
    struct sweeper *sweeper = worker->termination.sweeper;
    if (!sweeper || (worker->drain_began && relay->leaves_calls))
        return is_drained;
    for (unsigned i = 1; is_drained && i < relay->worker_count; i++)
        is_drained = relay->workers[i]->drained;
    if (is_drained)
        return !worker->owns_store || sweeper_finish_stop(sweeper);
    sweeper_run(sweeper, relay->recovering && worker->owns_store);
    return false;
}

static void worker_publish_pools(struct worker *worker)
{
    struct client_counts counts = client_get_counts(worker->client),
                         *published = &worker->recorder.counts.outbound;
    counter_set(&published->open, counts.open);
    counter_set(&published->idle, counts.idle);
    counter_set(&published->handshakes_full, counts.handshakes_full);
    counter_set(&published->handshakes_resumed, counts.handshakes_resumed);
    counter_set(&published->connect_failures, counts.connect_failures);
}

/* Connections are closed here and not at exit, so that no sender or other worker waits for them. */
static void worker_end_loop(struct worker *worker)
{
    server_close_all(worker->server);
    client_close_pools(worker->client);
    event_base_loopbreak(loop_get_base(worker->loop));
    worker->drained = true;
}

static void worker_on_tick(struct timer *timer)
{
    struct worker *worker = container_of(timer, struct worker, tick);
    int64_t now = clock_get_now();
    worker->heartbeat = now;
    worker->recorder.rate_limited_lines = worker->recorder.unlisted_lines = 0;
    if (worker->index == 0 && failures_need_sync(worker->relay->telemetry.failures))
        telemetry_sync_failures(&worker->relay->telemetry);
    worker_add_calls_to_list(worker);
    worker_publish_pools(worker);
    if (worker->drain_began && worker->relay->has_successor)
        client_close_idle(worker->client, now - UPGRADE_IDLE_TIMEOUT);
    if (worker->drain_began)
        worker_update_handover(worker, now);
    else
        spooling_expire_history(worker, now);
    if (worker_sweep(worker, worker_is_drained(worker, now)))
        worker_end_loop(worker);
    else
        timer_set(timer, now + (worker->drain_began ? DRAIN_TICK : TICK));
}

static bool worker_init_components(struct worker *worker)
{
    uint64_t seeds[3];
    if (getrandom(seeds, sizeof seeds, 0) != sizeof seeds)
        return false;
    worker->scanner = scanner_new(seeds[1]);
    worker->loop = loop_new();
    if (!worker->scanner || !worker->loop)
        return false;
    struct server_settings server = worker_get_server_settings(worker);
    struct client_settings client = worker_get_client_settings(worker);
    worker->server = server_new(worker->loop, &server, &inbound_handlers, worker);
    worker->client = client_new(worker->loop, &client);
    struct termination *termination = &worker->termination;
    termination->shared = &worker->relay->termination;
    termination->loop = worker->loop;
    termination->client = worker->client;
    termination->scanner = worker->scanner;
    termination->store = store_link_new(worker->relay->store, worker->loop);
    worker->dedupe = dedupe_new(store_get_database(worker->relay->store),
                                store_get_redis(worker->relay->store), worker->loop);
    termination->recorder = &worker->recorder;
    termination->random = seeds[2];
    events_init(termination);
    if (worker->index == 0 &&
        !(termination->sweeper = sweeper_new(termination, worker->relay->store)))
        return false;
    timer_init(&worker->tick, worker->loop, worker_on_tick);
    timer_set(&worker->tick, 0);
    if (!worker->server || !worker->client || !termination->store || !worker->dedupe ||
        !spooling_init(worker))
        return false;
    driver_init(worker, seeds[0]);
    driver_configure(worker);
    spooling_configure(worker);
    return true;
}

struct worker *worker_start(struct relay *relay, unsigned index)
{
    struct worker *worker = calloc(1, sizeof *worker);
    if (!worker)
        return nullptr;
    worker->relay = relay;
    worker->index = index;
    worker->recorder = (struct recorder){.telemetry = &relay->telemetry, .worker = index};
    worker_ref_generation(worker);
    worker->apply_config.run = worker_apply_config;
    worker->heartbeat = clock_get_now();
    list_init(&worker->joined_copies);
    list_init(&worker->outbox);
    list_init(&worker->receipts);
    list_init(&worker->probes);
    list_init(&worker->termination.callbacks);
    list_init(&worker->termination.passes);
    list_init(&worker->termination.listings);
    if (worker_init_components(worker) && loop_start(worker->loop, "worker"))
        return worker;
    int error = errno;
    worker_free(worker);
    errno = error;
    return nullptr;
}

void worker_stop(struct worker *worker)
{
    if (worker && worker->loop)
        loop_join(worker->loop);
}

void worker_free(struct worker *worker)
{
    if (!worker)
        return;
    worker_stop(worker);
    if (worker->apply_config_posted)
        loop_cancel_task(worker->loop, &worker->apply_config);
    timer_cancel(&worker->tick);
    /* Its pending requests end here, while what they refer to still exists. */
    store_link_free(worker->termination.store);
    sweeper_free(worker->termination.sweeper);
    events_close(&worker->termination);
    driver_close(worker);
    callbacks_close(&worker->termination);
    spooling_close(worker);
    dedupe_free(worker->dedupe);
    server_free(worker->server);
    client_free(worker->client);
    loop_free(worker->loop);
    scanner_free(worker->scanner);
    overrides_unref(worker->overrides);
    peer_table_unref(worker->peers);
    generation_unref(worker->generation);
    buffer_free(&worker->recorder.line);
    free(worker);
}
