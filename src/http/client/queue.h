/* The requests that wait for a pool's connections: round-robin between flows, FIFO within each. */
#pragma once

#include <stdint.h>

#include "base/list.h"

constexpr unsigned REQUEST_FLOWS = 16;

enum queue_class {
    QUEUE_CLASS_ANY,      /* takes any connection */
    QUEUE_CLASS_FRESH,    /* waits for a new connection */
    QUEUE_CLASS_DEFERRED, /* takes none yet */
    QUEUE_CLASS_COUNT,
};

struct queue_item {
    struct list link;
    int64_t queued_at;
    unsigned flow; /* below REQUEST_FLOWS */
    enum queue_class class;
};

struct queue {
    struct list flows[REQUEST_FLOWS], fresh, deferred;
    size_t counts[QUEUE_CLASS_COUNT];
    unsigned last_flow; /* the flow served last */
};

void queue_init(struct queue *queue);
void queue_add(struct queue *queue, struct queue_item *item, enum queue_class class);
void queue_remove(struct queue *queue, struct queue_item *item);

/* Returns the next item of `class` without removing it, or nullptr. Advances the round-robin. */
struct queue_item *queue_select_next(struct queue *queue, enum queue_class class);

/* Returns the number of items that need a connection now. */
static inline size_t queue_get_length(const struct queue *queue)
{
    return queue->counts[QUEUE_CLASS_ANY] + queue->counts[QUEUE_CLASS_FRESH];
}
