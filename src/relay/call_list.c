/*
 * The workers add their calls at their next tick. The store is read on the calling thread, through
 * a loop and a link of its own, so that a long list delays no worker.
 */
#include "relay/call_list.h"

#include <unistd.h>

#include "relay/message.h"
#include "relay/overrides.h"
#include "termination/stored_call.h"

constexpr int64_t LIST_TIMEOUT = SECONDS(3);

struct call_list {
    struct list link; /* in relay->call_lists while the workers may add to it */
    struct span text;
    size_t limit, counts[2]; /* of partial matches, and of exact ones */
    struct buffer *out;
    char failure[PEER_REASON_SIZE];
    int64_t deadline;
    bool has_worker[CONFIG_MAX_WORKERS];

    size_t capacity; /* [records] memory */
    struct loop *loop;
    struct store_link *store;
    struct timer timeout;
    int64_t position; /* of the next page, or 0 */
    bool has_store_failed;
};

struct listed_call {
    struct span msg_seq, sender, peer;
    int64_t received_ms;
    const char *reason; /* or nullptr */
    const char *id;     /* nullptr unless it is stored */
};

static void call_list_add(struct call_list *list, const struct listed_call *call)
{
    struct span seq = log_truncate(call->msg_seq), text = list->text;
    if (text.length && !(seq.length && memmem(seq.data, seq.length, text.data, text.length)))
        return;
    if (list->counts[text.length && seq.length == text.length]++ >= list->limit) {
        span_copy(SPAN("there are more calls than one list may have"), list->failure,
                  sizeof list->failure);
        return;
    }
    struct buffer *out = list->out;
    json_begin_object(out, nullptr);
    json_write_span(out, "msgSeq", seq);
    json_write_span(out, "sender", call->sender);
    json_write_span(out, "peer", call->peer);
    json_write_fixed(out, "age",
                     (double)time_get_max(clock_get_utc_ms() - call->received_ms, 0) / 1e3, 3);
    json_write_string(out, "state", call->id ? "stored" : "queued");
    json_write_optional_string(out, "cause", call->reason);
    if (call->id)
        json_write_string(out, "id", call->id);
    json_end_object(out);
}

/* Lists `message` under the first peer that it waits for. */
static void call_list_add_message(struct call_list *list, const struct message *message)
{
    const struct branch *branch = message->delivery.branches;
    while (branch && branch->next &&
           (branch->state == BRANCH_IDLE || branch->state == BRANCH_RULED_OUT))
        branch = branch->next;
    struct listed_call call = {message->eds.msg_seq, span_wrap(message->sender->domain),
                               .received_ms = message->hop_time_ms};
    if (branch) {
        call.peer = span_wrap(branch->worker_peer->state->name);
        call.reason =
            branch->state == BRANCH_SENT ? "it was sent, and has no response yet" : branch->reason;
    }
    call_list_add(list, &call);
}

void worker_add_calls_to_list(struct worker *worker)
{
    pthread_mutex_lock(&worker->relay->call_lists_lock);
    LIST_EACH (item, &worker->relay->call_lists) {
        struct call_list *list = container_of(item, struct call_list, link);
        if (list->has_worker[worker->index])
            continue;
        list->has_worker[worker->index] = true;
        LIST_EACH (at, &worker->dispatcher.deliveries) {
            const struct message *message = container_of(at, struct message, delivery.link);
            if (!message->has_outcome && !message->pass)
                call_list_add_message(list, message);
        }
    }
    pthread_mutex_unlock(&worker->relay->call_lists_lock);
}

static void call_list_wait_for_workers(struct call_list *list, struct relay *relay)
{
    pthread_mutex_lock(&relay->call_lists_lock);
    list_append(&relay->call_lists, &list->link);
    for (unsigned i = 0; i < relay->worker_count; i++) {
        while (!list->has_worker[i] && !relay->workers[i]->drained) {
            if (clock_get_now() > list->deadline) {
                span_copy(SPAN("a worker has stalled"), list->failure, sizeof list->failure);
                break;
            }
            pthread_mutex_unlock(&relay->call_lists_lock);
            usleep(5000);
            pthread_mutex_lock(&relay->call_lists_lock);
        }
    }
    list_remove(&list->link);
    pthread_mutex_unlock(&relay->call_lists_lock);
}

static void call_list_fail_store(struct call_list *list, const char *failure)
{
    if (!list->has_store_failed)
        span_copy(span_wrap(failure), list->failure, sizeof list->failure);
    list->has_store_failed = true;
}

static void call_list_on_page(void *context, const struct call_request *result, const char *failure)
{
    struct call_list *list = context;
    CALL_RECORD_EACH (record, &result->results) {
        struct call_details details = call_details_read(&record);
        char id[CALL_ID_TEXT_SIZE];
        const char *reason = record.flags & CALL_PUSHED       ? "it was also pushed"
                             : record.flags & CALL_PASSED     ? "a fallback has it too"
                             : record.flags & CALL_SUPERSEDED ? "its caller has a newer message"
                                                              : nullptr;
        call_list_add(list, &(struct listed_call){details.msg_seq, record.sender,
                                                  details.peer.length ? details.peer : record.queue,
                                                  details.received_ms, reason,
                                                  call_id_format(record.id, id)});
    }
    if (failure)
        call_list_fail_store(list, failure);
    list->position = result->position;
    loop_stop(list->loop);
}

static void call_list_on_timeout(struct timer *timer)
{
    struct call_list *list = container_of(timer, struct call_list, timeout);
    call_list_fail_store(list, "the store was not read within 3 s");
    loop_stop(list->loop);
}

/* Adds the unpulled calls that `target` has for the PSAPs of `node`, until its first failure. */
static void call_list_read_store(struct call_list *list, const struct node *node,
                                 enum store_target target)
{
    struct entities *read_hosts = entities_new();
    for (size_t i = 0; i < node->peer_count && !list->has_store_failed; i++) {
        struct span host = node->peers[i].uri.host;
        if (!node->peers[i].stores_calls || (read_hosts && entities_get_types(read_hosts, host)))
            continue;
        if (!read_hosts || !entities_add(read_hosts, host, ENTITY_PSAP))
            call_list_fail_store(list, "out of memory");
        char queue[URI_HOST_SIZE];
        host_copy_lower_case(host, queue);
        struct call_request request = {CALLS_LIST_UNPULLED,
                                       {.queue = span_wrap(queue)},
                                       .limit = CALL_PAGE_MAX,
                                       .capacity = list->capacity};
        do {
            store_submit(list->store, target, &request, call_list_on_page, list);
            loop_run(list->loop);
            if (clock_get_now() > list->deadline)
                call_list_fail_store(list, "the store was not read within 3 s");
            request.position = list->position;
        } while (request.position && !list->has_store_failed);
    }
    entities_free(read_hosts);
}

static void call_list_add_stored_calls(struct call_list *list, struct store *store,
                                       const struct node *node)
{
    list->loop = loop_new();
    list->store = list->loop ? store_link_new(store, list->loop) : nullptr;
    if (list->store) {
        timer_init(&list->timeout, list->loop, call_list_on_timeout);
        timer_set(&list->timeout, list->deadline);
        /* The local store may have calls despite Redis, which is read even if that fails. */
        if (store_link_has_redis(list->store))
            call_list_read_store(list, node, STORE_LOCAL);
        list->has_store_failed &= clock_get_now() > list->deadline;
        call_list_read_store(list, node, STORE_PRIMARY);
        timer_cancel(&list->timeout);
    } else {
        call_list_fail_store(list, "out of memory or descriptors");
    }
    store_link_free(list->store);
    loop_free(list->loop);
}

void relay_list_calls(struct relay *relay, struct span text, size_t limit, struct buffer *out)
{
    struct call_list list = {.text = log_truncate(text),
                             .limit = limit,
                             .out = out,
                             .deadline = clock_get_now() + LIST_TIMEOUT};
    struct generation *generation = relay_ref_generation(relay);
    list.capacity = generation->config.records.memory;
    json_begin_array(out, "calls");
    if (relay->memory)
        call_list_wait_for_workers(&list, relay);
    if (generation->node.stores_calls)
        call_list_add_stored_calls(&list, relay->store, &generation->node);
    json_end_array(out);
    json_write_optional_string(out, "incomplete", list.failure);
    generation_unref(generation);
}
