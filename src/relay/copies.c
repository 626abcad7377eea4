/* A hash table with a lock for each bucket, so that workers rarely contend. */
#include "relay/copies.h"

#include "delivery/join.h"
#include "message/identity.h"
#include "relay/message.h"

/* A lookup reads this many messages at most. A copy that it misses is delivered by itself. */
constexpr unsigned LOOKUP_LIMIT = 256;

void copy_table_init(struct copy_table *table)
{
    for (struct copy_bucket *bucket = table->buckets; bucket < table->buckets + COPY_BUCKETS;
         bucket++) {
        pthread_mutex_init(&bucket->lock, nullptr);
        list_init(&bucket->messages);
    }
}

static struct copy_bucket *message_lock_bucket(const struct message *message)
{
    struct copy_bucket *bucket =
        &message->worker->relay->copies.buckets[message->delivery.hash % COPY_BUCKETS];
    pthread_mutex_lock(&bucket->lock);
    return bucket;
}

/* Returns the message in the locked `bucket` that `copy` may join, or nullptr. */
static struct message *bucket_find_first(struct copy_bucket *bucket, const struct message *copy,
                                         const struct route_result *route)
{
    unsigned count = 0;
    LIST_EACH (at, &bucket->messages) {
        struct message *first = container_of(at, struct message, copy_link.link);
        if (++count > LOOKUP_LIMIT)
            break;
        if (first->delivery.hash != copy->delivery.hash || !eds_is_copy(&first->eds, &copy->eds))
            continue;
        struct decision decision;
        worker_decide(copy->worker, &first->eds, &decision);
        if (join_is_safe(worker_get_node(copy->worker),
                         (struct copy_state){&decision.route, first->eds.hop_count, first->eds.ttl},
                         (struct copy_state){route, copy->eds.hop_count, copy->eds.ttl}))
            return first;
    }
    return nullptr;
}

/* Returns the peer that the first message's EDR names, or after a reload this node's best one. */
static struct receipt_destination copy_get_destination(const struct message *copy)
{
    const struct node *node = worker_get_node(copy->worker);
    size_t index = 0;
    while (index < node->peer_count &&
           copy->worker->peers->peers[index].state != copy->receipt_peer)
        index++;
    if (index == node->peer_count) {
        struct decision decision;
        worker_decide(copy->worker, &copy->eds, &decision);
        if (decision.route.count == 0)
            return (struct receipt_destination){node->role, span_wrap(node->uri_text)};
        index = decision.route.candidates[0].peer;
    }
    return (struct receipt_destination){node->peers[index].type,
                                        span_wrap(node->peers[index].uri_text)};
}

static void copy_respond(struct task *task)
{
    struct message *copy = container_of(task, struct message, copy_link.task);
    if (copy->copy_link.is_acknowledged) {
        struct receipt_destination destination = copy_get_destination(copy);
        message_write_receipt(copy, &destination);
        message_respond(copy, &copy->receipt);
    } else if (copy->error.length) {
        message_respond(copy, &copy->error);
    } else {
        exchange_respond_text(copy->exchange, 503, "an earlier copy of the message was refused");
    }
    list_remove(&copy->delivery.link);
    message_free(copy);
}

/* Hands `copy` back to its worker, with the response that `first` has: an EDR, or `error`. */
static void copy_finish(struct message *copy, const struct message *first, struct span error)
{
    list_remove(&copy->copy_link.link);
    copy->copy_link.is_acknowledged = first->copy_link.is_acknowledged;
    copy->receipt_peer = first->receipt_peer;
    buffer_append_span(&copy->error, error);
    loop_post(copy->worker->loop, &copy->copy_link.task);
}

bool copies_join(struct message *message, const struct route_result *route)
{
    struct worker *worker = message->worker;
    struct copy_link *own = &message->copy_link;
    own->is_acknowledged = !route;
    struct copy_bucket *bucket = message_lock_bucket(message);
    struct message *first = route ? bucket_find_first(bucket, message, route) : nullptr;
    list_append(first ? &first->copy_link.copies : bucket->messages.next, &own->link);
    own->is_listed = !first;
    if (first) {
        first->copy_link.joined_at = clock_get_now();
        list_init(&own->task.link);
        own->task.run = copy_respond;
        if (first->copy_link.is_acknowledged)
            copy_finish(message, first, SPAN(""));
    }
    pthread_mutex_unlock(&bucket->lock);
    if (!first)
        return false;
    list_append(&worker->joined_copies, &message->delivery.link);
    json_write_raw(recorder_begin_line(&worker->recorder, "copy"), nullptr,
                   buffer_get_span(&message->log_context.json));
    recorder_write_line(&worker->recorder, LOG_ROUTINE);
    struct worker_peer *best =
        context_get_worker_peer(&worker->dispatcher.context, route->candidates[0].peer);
    counter_add(&best->counts.duplicates_dropped, 1);
    return true;
}

void copies_respond(struct message *message, struct span error)
{
    LIST_EACH (at, &message->copy_link.copies)
        copy_finish(container_of(at, struct message, copy_link.link), message, error);
}

void copies_acknowledge(struct message *message)
{
    struct copy_bucket *bucket =
        message->copy_link.is_listed ? message_lock_bucket(message) : nullptr;
    message->copy_link.is_acknowledged = true;
    copies_respond(message, SPAN(""));
    if (bucket)
        pthread_mutex_unlock(&bucket->lock);
}

void copies_unlist(struct message *message)
{
    if (!message->copy_link.is_listed)
        return;
    struct copy_bucket *bucket = message_lock_bucket(message);
    list_remove(&message->copy_link.link);
    message->copy_link.is_listed = false;
    pthread_mutex_unlock(&bucket->lock);
}

void copies_close(struct worker *worker)
{
    LIST_EACH (at, &worker->joined_copies) {
        struct message *copy = container_of(at, struct message, delivery.link);
        list_remove(&copy->copy_link.link);
        loop_cancel_task(worker->loop, &copy->copy_link.task);
        message_free(copy);
    }
}
