/*
 * Two copies on crossing routes could each join the other's delivery, and both end as delivered.
 * Such a cycle needs a copy to join one with fewer hops, so that is allowed only where the call can
 * go to no other relay.
 */
#include "delivery/join.h"

bool join_is_safe(const struct node *node, struct copy_state first, struct copy_state copy)
{
    size_t shared_count = 0;
    bool ends_here = true;
    for (size_t i = 0; i < first.route->count; i++) {
        uint32_t peer = first.route->candidates[i].peer;
        ends_here &= node->peers[peer].type == ENTITY_PSAP;
        for (size_t j = 0; j < copy.route->count; j++)
            shared_count += copy.route->candidates[j].peer == peer;
    }
    return shared_count == copy.route->count &&
           (ends_here || (first.hop_count >= copy.hop_count && first.ttl >= copy.ttl));
}
