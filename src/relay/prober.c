/* A probe is a request: a handshake alone, or OPTIONS for a peer that failed above TLS. */
#include "relay/prober.h"

#include <stdio.h>
#include <stdlib.h>

#include "relay/outbox.h"

struct probe_request {
    struct request request;
    struct probe probe;
    struct worker *worker;
    struct list link;
    char uri[]; /* a copy, since a reload may free the configuration meanwhile */
};

/*
 * Any status passes PROBE_OPTIONS except 502 to 504, with which a proxy reports that the peer is
 * down. PROBE_HANDSHAKE gets a status only at a connection limit, and tests no more than TLS.
 */
static enum probe_result probe_classify_response(enum probe_kind kind,
                                                 const struct request_result *response)
{
    if (response->outcome == REQUEST_NOT_STARTED || response->outcome == REQUEST_FORBIDDEN)
        return PROBE_ABORTED;
    if (response->outcome == REQUEST_UNREACHABLE)
        return PROBE_UNREACHABLE;
    bool has_response = response->outcome == REQUEST_COMPLETED || response->status;
    bool is_down = kind == PROBE_OPTIONS && response->status >= 502 && response->status <= 504;
    return has_response && !is_down ? PROBE_PASSED : PROBE_FAILED;
}

static void probe_on_done(struct request *request, const struct request_result *response)
{
    struct probe_request *pending = container_of(request, struct probe_request, request);
    struct worker *worker = pending->worker;
    char reason[48];
    snprintf(reason, sizeof reason, "the next hop answered HTTP %d", response->status);
    list_remove(&pending->link);
    dispatcher_end_probe(&worker->dispatcher, &pending->probe,
                         probe_classify_response(pending->probe.kind, response),
                         response->outcome == REQUEST_COMPLETED ? reason : response->reason,
                         clock_get_now());
    free(pending);
    outbox_flush(worker);
}

bool prober_start(void *context, const struct probe *probe)
{
    struct worker *worker = context;
    const struct peer *peer = probe->worker_peer->peer;
    const struct delivery_policy *policy = &worker->dispatcher.context.policy;
    size_t uri_size = strlen(peer->uri_text) + 1;
    struct probe_request *pending = calloc(1, sizeof *pending + uri_size);
    if (!pending)
        return false;
    pending->probe = *probe;
    pending->worker = worker;
    pending->request = (struct request){
        .kind = probe->kind == PROBE_OPTIONS ? REQUEST_EXCHANGE : REQUEST_HANDSHAKE,
        .method = "OPTIONS",
        .pool = probe->worker_peer->state->name,
        .start_deadline = probe->began + policy->deadline,
        .response_timeout = policy_get_response_timeout(policy, peer),
        .deadline = probe->end_by,
        .close = !peer->pooled,
        .probe = true,
        .on_done = probe_on_done,
    };
    uri_parse_https(span_wrap(memcpy(pending->uri, peer->uri_text, uri_size)),
                    &pending->request.uri);
    list_append(&worker->probes, &pending->link);
    client_send(worker->client, &pending->request);
    return true;
}

void prober_close(struct worker *worker)
{
    LIST_EACH (at, &worker->probes) {
        struct probe_request *pending = container_of(at, struct probe_request, link);
        client_abort(worker->client, &pending->request);
        probe_finish(&pending->probe);
        list_remove(at);
        free(pending);
    }
}
