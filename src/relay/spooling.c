/* Converts messages to spool entries, and the spool entries of dead nodes to messages. */
#include "relay/spooling.h"

#include <stdlib.h>

#include "base/counter.h"
#include "config/store_history.h"
#include "relay/driver.h"
#include "relay/outbox.h"
#include "termination/callback.h"

constexpr unsigned TAKEOVER_BATCH_SIZE = 2 << 20; /* bytes */

/* The first worker claims the entries of a former store, which stay there until they end. */
struct former_spool {
    struct spool *spool;
    struct spool_counts counts;
    int64_t history_due; /* or 0 */
};

static void message_describe(struct spool_entry *entry, struct copy *copy)
{
    const struct message *message = container_of(entry, struct message, spool_entry);
    *copy = (struct copy){
        .kind = COPY_CALL,
        .body = buffer_get_span(&message->body),
        .sender = span_wrap(message->sender->domain),
        .received_ms = message->hop_time_ms,
    };
    delivery_save(&message->delivery, &copy->delivery);
}

static void message_on_spooled(struct spool_entry *entry, bool is_stored)
{
    struct message *message = container_of(entry, struct message, spool_entry);
    if (message->exchange || message->worker->drain_began)
        outbox_dispatch(message, &(struct delivery_event){.kind = is_stored ? EVENT_SPOOLED
                                                                            : EVENT_SPOOL_FAILED});
}

void spooling_schedule(struct message *message)
{
    if (worker_get_config(message->worker)->acknowledge != ACKNOWLEDGE_AFTER_FORWARD &&
        !message->pass)
        spool_entry_schedule(&message->spool_entry);
}

/* `copy` and `msg_seq` are nullptr if unknown. With a `failure`, the entry is deleted. */
static void takeover_log(struct worker *worker, const struct copy *copy, const struct span *msg_seq,
                         const char *failure)
{
    if (failure)
        recorder_add_failure(&worker->recorder, FAILURE_NOT_RECOVERED, SPAN(""));
    struct buffer *line = recorder_begin_line(&worker->recorder, "takeover");
    if (copy)
        json_write_string(line, "kind", copy_kind_get_name(copy->kind));
    if (msg_seq)
        log_add_msg_seq(line, *msg_seq);
    recorder_write_result(&worker->recorder, "ok", failure, LOG_IMPORTANT);
}

/* When out of memory the entry is released, so that it is offered again. */
static void worker_adopt_call(struct worker *worker, const struct copy *copy, const char *failure,
                              struct spool_entry *from)
{
    char domain[URI_HOST_SIZE];
    span_copy(copy->sender, domain, sizeof domain);
    struct sender *sender = senders_find(&worker->relay->senders, domain);
    struct buffer body = {0};
    struct eds eds;
    buffer_append_span(&body, copy->body);
    enum scan_status status =
        sender && !body.failed
            ? scanner_read_eds_without_callbacks(worker->scanner, &body, (struct span){0},
                                                 &SCAN_LIMITS_ACCEPTED, &eds)
            : SCAN_NO_MEMORY;
    if (status == SCAN_OK && failure) {
        takeover_log(worker, copy, &eds.msg_seq, failure);
        buffer_free(&body);
        return;
    }
    if (status == SCAN_OK && !eds.hop_count) /* this node's hop will be the first */
        eds.location.sent_ms = copy->received_ms;
    struct message *message = status == SCAN_OK
                                  ? message_restore(worker, sender, &body, &eds, copy->received_ms)
                                  : nullptr;
    buffer_free(&body);
    if (status == SCAN_BAD) {
        takeover_log(worker, copy, nullptr, eds.error_message);
    } else if (!message) {
        spool_entry_release(from);
    } else {
        struct decision decision;
        takeover_log(worker, copy, &message->eds.msg_seq, nullptr);
        spool_entry_move(from, &message->spool_entry);
        worker_decide(worker, &message->eds, &decision);
        driver_start(message, &decision, &copy->delivery);
        outbox_flush(worker);
    }
}

static void worker_adopt_entry(void *context, const struct copy *copy, const char *failure,
                               struct spool_entry *from)
{
    struct worker *worker = context;
    if (copy && copy->kind == COPY_CALL) {
        worker_adopt_call(worker, copy, failure, from);
        return;
    }
    takeover_log(worker, copy, copy ? &copy->msg_seq : nullptr, failure);
    if (copy && !failure) {
        callback_post(&worker->termination,
                      &(struct callback_params){.kind = copy->kind == COPY_ERROR_POST
                                                            ? CALLBACK_ERROR
                                                            : CALLBACK_CAPABILITIES,
                                                .uri = copy->uri,
                                                .body = copy->body,
                                                .msg_seq = copy->msg_seq,
                                                .ids = copy->call_ids,
                                                .may_be_discovery = copy->may_be_discovery,
                                                .spool_entry = from,
                                                .is_recovered = true});
    }
}

/*
 * Returns whether `worker` is responsible for entries that have no owner. In a stop or an upgrade
 * it is for one more deadline, since the other process may stop without having claimed them.
 */
static bool worker_is_responsible(const struct worker *worker)
{
    const struct relay *relay = worker->relay;
    int64_t deadline = worker_get_config(worker)->delivery.deadline;
    return relay->recovering && worker->owns_store &&
           (!relay->draining || relay->has_successor || !relay->leaves_calls) &&
           (!worker->drain_began || clock_get_now() < worker->drain_began + deadline);
}

bool spooling_is_busy(const struct worker *worker)
{
    bool is_busy = spool_is_busy(worker->spool);
    for (size_t i = 0; i < worker->former_spool_count; i++)
        is_busy |= spool_is_busy(worker->former_spools[i].spool);
    return is_busy || (spool_has_released(worker->spool) && worker_is_responsible(worker));
}

/* Returns the bytes to take over next: a quarter of the free, unreserved part of the budget. */
static size_t worker_get_takeover_capacity(void *context)
{
    const struct worker *worker = context;
    size_t limit = worker_get_config(worker)->limits.memory, used = worker->relay->memory;
    size_t capacity = used < limit - limit / 4 ? (limit - limit / 4 - used) / 4 : 0;
    if (!worker_is_responsible(worker) ||
        (worker->relay->leaves_calls && spool_has_other_process(worker->spool)) ||
        worker->relay->termination.callback_memory > limit / 8)
        return 0;
    return capacity < TAKEOVER_BATCH_SIZE ? capacity : TAKEOVER_BATCH_SIZE;
}

static void worker_report(void *context, enum spool_backend backend, const char *reason)
{
    struct worker *worker = context;
    atomic_uint *failing = &worker->relay->failing_spools[backend];
    /* Only the first worker to fail and the last to recover log the change. */
    if (reason ? (*failing)++ != 0 : --*failing != 0)
        return;
    if (backend == SPOOL_REDIS)
        recorder_begin_line(&worker->recorder, "redis");
    else
        recorder_begin_line(&worker->recorder, "store");
    recorder_write_result(&worker->recorder, "up", reason, LOG_IMPORTANT);
}

/* The counts of a former spool are not in the metrics, since its failures delay no new call. */
static void worker_adopt_former_entry(void *context, const struct copy *copy, const char *failure,
                                      struct spool_entry *from)
{
    struct worker *worker = context;
    if (!failure)
        counter_add(&worker->recorder.counts.spool.local_claimed[copy->kind], 1);
    worker_adopt_entry(worker, copy, failure, from);
}

static void worker_report_former(void *context, enum spool_backend, const char *reason)
{
    if (reason && strcmp(reason, DATABASE_RETIRED) == 0)
        return;
    struct recorder *recorder = &((struct worker *)context)->recorder;
    recorder_begin_line(recorder, "former_store");
    recorder_write_result(recorder, "up", reason, LOG_IMPORTANT);
}

static bool worker_open_former_spools(struct worker *worker)
{
    static const struct spool_handlers handlers = {worker_get_takeover_capacity,
                                                   worker_adopt_former_entry, worker_report_former};
    worker->former_spools = calloc(STORE_FORMER_MAX, sizeof *worker->former_spools);
    for (const struct store *store;
         worker->former_spools &&
         (store = store_get_former(worker->relay->store, worker->former_spool_count));
         worker->former_spool_count++) {
        struct former_spool *former = &worker->former_spools[worker->former_spool_count];
        struct redis_service *redis = store_get_redis(store);
        former->spool =
            spool_new(&(struct spool_params){worker->loop, store_get_database(store), redis,
                                             &handlers, worker, &former->counts, redis != nullptr});
        if (!former->spool)
            return false;
    }
    return worker->former_spools != nullptr;
}

bool spooling_init(struct worker *worker)
{
    static const struct spool_handlers handlers = {worker_get_takeover_capacity, worker_adopt_entry,
                                                   worker_report};
    static const struct spool_entry_functions functions = {message_describe, message_on_spooled};
    const struct store *store = worker->relay->store;
    worker->message_spool_functions = &functions;
    worker->spool = worker->termination.spool = spool_new(
        &(struct spool_params){worker->loop, store_get_database(store), store_get_redis(store),
                               &handlers, worker, .counts = &worker->recorder.counts.spool});
    return worker->spool && (worker->index != 0 || worker_open_former_spools(worker));
}

void spooling_expire_history(struct worker *worker, int64_t now)
{
    for (size_t i = 0; i < worker->former_spool_count && worker->relay->recovering; i++) {
        struct former_spool *former = &worker->former_spools[i];
        /* The saved end is later by the duration of the start, so the erasure is repeated. */
        if (now > former->history_due &&
            now - SECONDS(1) > store_get_retention_end(store_get_former(worker->relay->store, i))) {
            former->history_due = now + SECONDS(60);
            store_history_save(worker->generation);
        }
    }
}

void spooling_close(struct worker *worker)
{
    spool_free(worker->spool);
    for (size_t i = 0; i < worker->former_spool_count; i++)
        spool_free(worker->former_spools[i].spool);
    free(worker->former_spools);
}

/* Nodes with the same role and peers can take over from each other, whatever their names. */
static uint32_t node_hash_layout(const struct node *node)
{
    uint32_t hash = node->role;
    for (size_t i = 0; i < node->peer_count; i++)
        hash += span_hash_fold(span_wrap(node->peers[i].uri_text));
    return hash;
}

/* An entry's TTL covers two deadlines: one before a take-over, and one after it. */
void spooling_configure(struct worker *worker)
{
    const struct config *config = worker_get_config(worker);
    bool is_live = !worker->drain_began && !config->is_shadow;
    struct replicator_settings settings = {
        .active = config->acknowledge != ACKNOWLEDGE_AFTER_FORWARD && is_live,
        .scope = worker_get_node(worker)->uri.host,
        .layout = node_hash_layout(worker_get_node(worker)),
        .ttl = time_get_max(config->records.age,
                            2 * (config->delivery.deadline + config->delivery.response_timeout) +
                                SECONDS(10)),
        .limit = config->records.memory + 2 * config->limits.body,
    };
    spool_configure(worker->spool, &settings, config->acknowledge == ACKNOWLEDGE_ON_RECEIPT);
    settings.active = is_live;
    for (size_t i = 0; i < worker->former_spool_count; i++) {
        settings.active_until = store_get_retention_end(store_get_former(worker->relay->store, i));
        spool_configure(worker->former_spools[i].spool, &settings, true);
    }
    /* A shadow finishes the calls that it stored while it was live, but not a cluster's. */
    worker->owns_store =
        !config->is_shadow || (worker->owns_store && !redis_is_configured(&config->records.redis));
    bool was_after_forward = worker->is_after_forward;
    worker->is_after_forward = config->acknowledge == ACKNOWLEDGE_AFTER_FORWARD;
    if (!was_after_forward)
        return;
    LIST_EACH (at, &worker->dispatcher.deliveries) {
        struct message *message = container_of(at, struct message, delivery.link);
        if (!message->has_outcome)
            spooling_schedule(message);
    }
}
