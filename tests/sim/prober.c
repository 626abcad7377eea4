/* Sends each probe as a request through the client model. */
#include "prober.h"

#include "arena.h"
#include "client.h"
#include "trace.h"

struct probe_request {
    struct request request;
    struct probe probe;
    struct worker *worker;
    struct link *peer_link;
    struct list link;
};

static void probe_on_done(struct request *request, enum response response, int64_t)
{
    struct probe_request *probe_request = container_of(request, struct probe_request, request);
    struct worker *worker = probe_request->worker;
    enum probe_result result = response == RESPONSE_EDR             ? PROBE_PASSED
                               : response == RESPONSE_UNREACHABLE   ? PROBE_UNREACHABLE
                               : response == RESPONSE_NO_CONNECTION ? PROBE_ABORTED
                                                                    : PROBE_FAILED;
    TRACE(worker->instance->host->plan->name, "%s %s: %s",
          request->handshake_only ? "probed the handshake of" : "sent OPTIONS to",
          probe_request->probe.worker_peer->state->name,
          response == RESPONSE_EDR ? "passed" : response_get_name(response));
    struct link *link = probe_request->peer_link;
    if (result != PROBE_PASSED || !request->handshake_only)
        periods_add(result == PROBE_PASSED ? &link->probed : &link->unresponsive, timeline_now,
                    timeline_now);
    list_remove(&probe_request->link);
    dispatcher_end_probe(&worker->dispatcher, &probe_request->probe, result,
                         response_get_name(response), worker_get_now(worker));
}

bool prober_start(void *context, const struct probe *probe)
{
    struct worker *worker = context;
    const struct settings *settings = &worker_get_simulation(worker)->scenario->settings;
    struct probe_request *probe_request = ARENA_NEW(struct probe_request);
    probe_request->request = (struct request){.handshake_only = probe->kind == PROBE_HANDSHAKE,
                                              .end_by = probe->end_by ? probe->end_by : NEVER,
                                              .timeout = settings->response_timeout,
                                              .on_done = probe_on_done};
    probe_request->probe = *probe;
    probe_request->worker = worker;
    list_append(&worker->probes, &probe_request->link);
    probe_request->peer_link = worker_get_link(worker, probe->worker_peer);
    client_send(worker, probe_request->peer_link, &probe_request->request);
    return true;
}

void prober_close(struct worker *worker)
{
    LIST_EACH (at, &worker->probes) {
        struct probe_request *probe_request = container_of(at, struct probe_request, link);
        client_abort(&probe_request->request);
        probe_finish(&probe_request->probe);
    }
}
