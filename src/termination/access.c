/* A certificate names a host, so all the peers with one host are one PSAP for authorization. */
#include "termination/access.h"

#include "node/authorize.h"
#include "termination/stored_call.h"

/* Returns whether a peer of `node` with `host` is in `group`, which may be nullptr. */
static bool node_has_group_member(const struct node *node, const char *group, struct span host)
{
    for (size_t i = 0; group && i < node->peer_count; i++)
        if (node->peers[i].pull_group && host_equal(node->peers[i].uri.host, host) &&
            span_equal_fold(span_wrap(node->peers[i].pull_group), span_wrap(group)))
            return true;
    return false;
}

/* Returns whether `psap` may pull the calls that are stored for the peer at `index`. */
static bool psap_can_pull(const struct termination *termination, const struct peer *psap,
                          uint32_t index, bool includes_group)
{
    const struct node *node = &termination->generation->node;
    const struct peer *owner = &node->peers[index];
    if (!owner->stores_calls)
        return false;
    struct routing_policy routing_policy =
        overrides_get_current_routing_policy(termination->overrides, node);
    uint32_t target = routing_policy_resolve(node, &routing_policy, index);
    return host_equal(owner->uri.host, psap->uri.host) ||
           (target != PEER_NONE && host_equal(node->peers[target].uri.host, psap->uri.host)) ||
           (includes_group && node_has_group_member(node, owner->pull_group, psap->uri.host));
}

const struct peer *access_find_psap(const struct termination *termination,
                                    const struct tls_peer *client, bool is_for_capability)
{
    const struct node *node = &termination->generation->node;
    for (size_t i = 0; !client->refusal && i < node->peer_count; i++) {
        if (!node_authorize_psap(node, &node->peers[i], client->names, client->name_count))
            continue;
        if (is_for_capability && node->peers[i].capability_count)
            return &node->peers[i];
        for (uint32_t index = 0; index < node->peer_count; index++)
            if (psap_can_pull(termination, &node->peers[i], index, true))
                return &node->peers[i];
    }
    return nullptr;
}

struct span access_get_peer_filter(const struct node *node, const struct peer *peer)
{
    for (size_t i = 0; i < node->peer_count; i++)
        if (&node->peers[i] != peer && node->peers[i].stores_calls &&
            host_equal(node->peers[i].uri.host, peer->uri.host))
            return span_wrap(peer->name);
    return SPAN("");
}

bool access_filter_matches(struct span filter, const struct call_record *record)
{
    return !filter.length || span_equal_fold(filter, call_details_read(record).peer);
}

bool access_init(struct access *access, const struct termination *termination,
                 const struct peer *psap, bool includes_group)
{
    const struct node *node = &termination->generation->node;
    *access = (struct access){.stores_calls = psap->stores_calls};
    host_copy_lower_case(psap->uri.host, access->psap);
    string_list_append(&access->queues, span_wrap(access->psap));
    for (uint32_t index = 0; index < node->peer_count; index++) {
        const struct peer *owner = &node->peers[index];
        char queue[URI_HOST_SIZE];
        if (!psap_can_pull(termination, psap, index, includes_group))
            continue;
        host_copy_lower_case(owner->uri.host, queue);
        if (!names_contain(buffer_get_span(&access->queues), span_wrap(queue)))
            string_list_append(&access->queues, span_wrap(queue));
        string_list_append(&access->grants, span_wrap(queue));
        string_list_append(&access->grants, access_get_peer_filter(node, owner));
    }
    return !access->queues.failed && !access->grants.failed;
}

void access_free(struct access *access)
{
    buffer_free(&access->queues);
    buffer_free(&access->grants);
}

bool access_allows(const struct access *access, const struct call_record *record)
{
    if (span_equal(record->queue, span_wrap(access->psap)))
        return true;
    /* A call that was passed to this PSAP is in its own queue too, and is shown only once. */
    if (access->stores_calls && record->flags & CALL_PASSED &&
        span_equal(record->superseded_by, span_wrap(access->psap)))
        return false;
    for (struct span rest = buffer_get_span(&access->grants); rest.length;) {
        struct span queue = span_cut(&rest, '\0'), filter = span_cut(&rest, '\0');
        if (span_equal(queue, record->queue) && access_filter_matches(filter, record))
            return true;
    }
    return false;
}
