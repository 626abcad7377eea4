/*
 * The messages that all workers are delivering, by identity. A copy of one joins its delivery: it
 * is not sent, and its sender is answered when and as the first one's is.
 *
 * Locking invariants:
 * - A bucket's lock protects its `messages`, and the `copy_link` of each of them and of its copies.
 * - While a message is in a bucket, other workers read its `eds` and `body` under that lock, and
 *   its `receipt_peer` once it `is_acknowledged`.
 * - A copy that has joined belongs to the first message's worker until its `task` is posted.
 */
#pragma once

#include <pthread.h>

#include "io/loop.h"
#include "node/decide.h"

struct message;
struct worker;

constexpr unsigned COPY_BUCKETS = 512;

struct copy_table {
    struct copy_bucket {
        pthread_mutex_t lock;
        struct list messages; /* newest first */
    } buckets[COPY_BUCKETS];
};

/* Embedded in a message. */
struct copy_link {
    struct list link;   /* in a bucket; or for a copy, in the first message's `copies` */
    struct list copies; /* whose senders wait for a response */
    bool is_listed;     /* it is in a bucket; only its own worker reads this */
    bool is_acknowledged;
    int64_t joined_at; /* when the last copy joined, or 0 */
    struct task task;  /* of a copy: responds to its sender */
};

void copy_table_init(struct copy_table *table);

/*
 * Joins the new `message`, whose candidates are `route`, to the delivery of an earlier copy, and
 * returns true, after which it frees itself. Otherwise lists it, so that later copies can join it.
 * A `route` of nullptr only lists it, as acknowledged. Its delivery.hash must be set.
 */
bool copies_join(struct message *message, const struct route_result *route);

/* Gives an EDR to the present and future copies of `message`, which has just got its own. */
void copies_acknowledge(struct message *message);

/* Unlists `message`, so that later copies are delivered by themselves. */
void copies_unlist(struct message *message);

/* Responds to the remaining copies of the unlisted `message` with `error`, or 503 if it is empty.
 */
void copies_respond(struct message *message, struct span error);

/* Frees the copies that `worker` received, without a response. Every worker must have stopped. */
void copies_close(struct worker *worker);
