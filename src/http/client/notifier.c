/* Runs pending callbacks. Any callback may drop other requests, so no list iterator is kept. */
#include "http/client/notifier.h"

void request_drop(struct request *request)
{
    list_remove(&request->progress.scheduled.item.link);
    list_remove(&request->progress.sent_link);
    request->progress.state = REQUEST_STATE_INACTIVE;
}

void request_finish(struct request *request, struct request_result *result)
{
    bool sent_is_pending = !list_is_empty(&request->progress.sent_link);
    request_drop(request);
    if (sent_is_pending)
        request->on_sent(request);
    result->send_count = request->progress.send_count;
    request->on_done(request, result);
}

void notifier_flush_sent(struct notifier *notifier)
{
    while (!list_is_empty(&notifier->sent)) {
        struct request *request =
            container_of(notifier->sent.next, struct request, progress.sent_link);
        list_remove(&request->progress.sent_link);
        request->on_sent(request);
    }
}

static void notifier_on_due(evutil_socket_t, short, void *context)
{
    struct notifier *notifier = context;
    notifier_flush_sent(notifier);
    /* One at a time, so that a caller that resends a failing request cannot starve the loop. */
    if (list_is_empty(&notifier->done))
        return;
    struct request *request =
        container_of(notifier->done.next, struct request, progress.scheduled.item.link);
    struct request_result result = {.outcome = request->progress.outcome,
                                    .reason = request->progress.reason};
    event_active(&notifier->due, EV_TIMEOUT, 0);
    request_finish(request, &result);
}

void notifier_add_sent(struct notifier *notifier, struct request *request)
{
    if (list_is_empty(&notifier->sent))
        event_active(&notifier->due, EV_TIMEOUT, 0);
    list_append(&notifier->sent, &request->progress.sent_link);
}

void notifier_add_done(struct notifier *notifier, struct request *request,
                       enum request_outcome outcome, const char *reason)
{
    request->progress.state = REQUEST_STATE_FINISHING;
    request->progress.outcome = outcome;
    request->progress.reason = reason;
    list_append(&notifier->done, &request->progress.scheduled.item.link);
    event_active(&notifier->due, EV_TIMEOUT, 0);
}

void notifier_init(struct notifier *notifier, struct loop *loop)
{
    list_init(&notifier->sent);
    list_init(&notifier->done);
    event_assign(&notifier->due, loop_get_base(loop), -1, 0, notifier_on_due, notifier);
}

void notifier_free(struct notifier *notifier)
{
    LIST_EACH (at, &notifier->done)
        request_drop(container_of(at, struct request, progress.scheduled.item.link));
    event_del(&notifier->due);
}
