/* Decides whether a copy of a message may rely on the delivery of the first, which is under way. */
#pragma once

#include "node/node.h"

/* What differs between the copies of one message. */
struct copy_state {
    const struct route_result *route; /* its candidates at present */
    size_t hop_count;
    uint64_t ttl;
};

/* Returns whether the delivery of `first` at `node` does all that one of `copy` could. */
bool join_is_safe(const struct node *node, struct copy_state first, struct copy_state copy);
