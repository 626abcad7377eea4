/* Restores a stored call to the message that was received, and routes it past its own PSAP. */
#include "termination/pass.h"

#include <stdlib.h>

#include "base/duration.h"
#include "termination/call_writer.h"

constexpr int64_t RENEWAL_INTERVAL = PASS_LEASE / 3;

/* Returns whether the operator has named the peer `index` to take calls from `owner`. */
static bool peer_is_named_substitute(const struct node *node, const struct routing_policy *policy,
                                     const struct peer *owner, uint32_t index)
{
    if (!owner)
        return false;
    for (size_t i = 0; i < owner->policy.fallback_count; i++)
        if (routing_policy_resolve(node, policy, owner->policy.fallbacks[i]) == index)
            return true;
    return routing_policy_resolve(node, policy, (uint32_t)(owner - node->peers)) == index;
}

void pass_decide(const struct pass *pass, const struct eds *eds, struct decision *decision)
{
    const struct node *node = &pass->termination->generation->node;
    const struct peer *owner = node_find_peer(node, call_details_read(&pass->summary).peer);
    struct routing_policy policy =
        overrides_get_current_routing_policy(pass->termination->overrides, node);
    struct route_result *route = &decision->route;
    size_t kept = 0;
    node_decide(node, &policy, eds, decision);
    for (size_t i = 0; i < route->count; i++) {
        struct route_candidate candidate = route->candidates[i];
        const struct peer *peer = &node->peers[candidate.peer];
        char queue[URI_HOST_SIZE];
        host_copy_lower_case(peer->uri.host, queue);
        if (!(peer->stores_calls &&
              names_contain(buffer_get_span(&pass->visited), span_wrap(queue))) &&
            ((candidate.by != ROUTE_BY_DEFAULT && !candidate.is_last_resort) ||
             peer_is_named_substitute(node, &policy, owner, candidate.peer)))
            route->candidates[kept++] = candidate;
    }
    route->count = kept;
    if (!kept)
        decision->message = "No fallback serves the location";
}

/* Sets `body` and `eds` to `stored` without this node's hop, and with its former ttl. */
static bool body_undo_splice(struct scanner *scanner, struct span stored, struct buffer *body,
                             struct eds *eds)
{
    struct buffer spliced = {};
    bool is_read = stored_call_scan(scanner, stored, &spliced, eds) == SCAN_OK && eds->hop_count;
    if (is_read) {
        struct span ttl = eds->offsets.ttl_value, hop = eds->hops[eds->hop_count - 1].element;
        const char *after_ttl = ttl.data + ttl.length, *after_hop = hop.data + hop.length;
        struct span tail = {after_hop, (size_t)(spliced.data + spliced.length - after_hop)};
        int64_t sent_ms = eds->location.sent_ms; /* kept, since this node's hop may be the first */
        buffer_append(body, spliced.data, (size_t)(ttl.data - spliced.data));
        buffer_append_number(body, eds->ttl + (eds->ttl < UINT64_MAX));
        buffer_append(body, after_ttl, (size_t)(hop.data - after_ttl));
        is_read = stored_call_scan(scanner, tail, body, eds) == SCAN_OK;
        eds->location.sent_ms = sent_ms;
    }
    buffer_free(&spliced);
    return is_read;
}

/* Makes the lease of `pass` end after `duration` microseconds, and stops renewing it. */
static void pass_set_lease(struct pass *pass, int64_t duration)
{
    struct call_request request = {CALLS_UPDATE, .ids = SPAN_OF(pass->summary.id),
                                   .lease_ms = time_get_max(duration / 1000, 1)};
    timer_cancel(&pass->renewal);
    termination_submit(pass->termination, STORE_PRIMARY, request, nullptr, nullptr);
}

static void pass_on_renewal(struct timer *timer)
{
    pass_set_lease(container_of(timer, struct pass, renewal), PASS_LEASE);
    timer_set(timer, clock_get_now() + RENEWAL_INTERVAL);
}

/* Returns nullptr when out of memory. */
static struct pass *pass_new(struct termination *termination, struct call_record record)
{
    struct pass *pass = calloc(1, sizeof *pass);
    if (!pass)
        return nullptr;
    pass->termination = termination;
    pass->retry_at = clock_get_now() + termination->generation->config.delivery.deadline;
    timer_init(&pass->renewal, termination->loop, pass_on_renewal);
    timer_set(&pass->renewal, clock_get_now() + RENEWAL_INTERVAL);
    list_append(&termination->passes, &pass->link);
    buffer_append_span(&pass->visited, call_details_read(&record).visited);
    string_list_append(&pass->visited, record.queue);
    record.caller = record.keys = record.body = (struct span){};
    call_record_append(&pass->bytes, &record);
    struct span bytes = buffer_get_span(&pass->bytes);
    if (!pass->visited.failed && call_record_parse_next(&bytes, &pass->summary))
        return pass;
    pass_free(pass);
    return nullptr;
}

bool pass_try(struct termination *termination, const struct call_record *record, bool starts)
{
    struct pass *pass = pass_new(termination, *record);
    struct decision decision = {};
    struct buffer body = {};
    struct eds eds;
    if (pass && body_undo_splice(termination->scanner, record->body, &body, &eds))
        pass_decide(pass, &eds, &decision);
    if (starts && decision.route.count)
        termination->start_pass(pass, &body, &eds, &decision);
    else
        pass_free(pass);
    buffer_free(&body);
    return decision.route.count > 0;
}

size_t pass_get_count(const struct termination *termination, struct span queue)
{
    size_t count = 0;
    LIST_EACH (at, &termination->passes)
        count += span_equal(container_of(at, struct pass, link)->summary.queue, queue);
    return count;
}

void pass_release(struct pass *pass)
{
    pass_set_lease(pass, 0);
}

void pass_record_success(struct pass *pass, struct span host)
{
    timer_cancel(&pass->renewal);
    call_writer_add_flags(pass->termination, SPAN_OF(pass->summary.id),
                          CALL_PASSED | CALL_SUPERSEDED, host, nullptr, nullptr);
}

void pass_record_failure(struct pass *pass, const char *reason)
{
    pass_set_lease(pass, time_get_max(pass->retry_at - clock_get_now(), RENEWAL_INTERVAL));
    struct recorder *recorder = pass->termination->recorder;
    struct buffer *line = recorder_begin_line(recorder, "unpassed");
    stored_call_add_to_line(line, &pass->summary, call_details_read(&pass->summary));
    json_write_string(line, "cause", reason);
    recorder_write_line(recorder, LOG_IMPORTANT);
}

void pass_free(struct pass *pass)
{
    if (!pass)
        return;
    list_remove(&pass->link);
    timer_cancel(&pass->renewal);
    buffer_free(&pass->bytes);
    buffer_free(&pass->visited);
    free(pass);
}
