/* A round-robin queue of requests. */
#include "http/client/queue.h"

static struct queue_item *list_get_first_item(const struct list *list)
{
    return list_is_empty(list) ? nullptr : container_of(list->next, struct queue_item, link);
}

void queue_init(struct queue *queue)
{
    *queue = (struct queue){0};
    for (size_t flow = 0; flow < REQUEST_FLOWS; flow++)
        list_init(&queue->flows[flow]);
    list_init(&queue->fresh);
    list_init(&queue->deferred);
}

void queue_add(struct queue *queue, struct queue_item *item, enum queue_class class)
{
    list_append(class == QUEUE_CLASS_ANY     ? &queue->flows[item->flow]
                : class == QUEUE_CLASS_FRESH ? &queue->fresh
                                             : &queue->deferred,
                &item->link);
    queue->counts[item->class = class]++;
}

void queue_remove(struct queue *queue, struct queue_item *item)
{
    list_remove(&item->link);
    queue->counts[item->class]--;
}

struct queue_item *queue_select_next(struct queue *queue, enum queue_class class)
{
    if (queue->counts[class] == 0)
        return nullptr;
    if (class != QUEUE_CLASS_ANY)
        return list_get_first_item(class == QUEUE_CLASS_FRESH ? &queue->fresh : &queue->deferred);
    do
        queue->last_flow = (queue->last_flow + 1) % REQUEST_FLOWS;
    while (list_is_empty(&queue->flows[queue->last_flow]));
    return list_get_first_item(&queue->flows[queue->last_flow]);
}
