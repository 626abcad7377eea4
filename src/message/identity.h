/* The bytes of an EDS that are equal in all of its copies, whichever relays they have passed. */
#pragma once

#include "message/eds.h"

/*
 * Spans of the body. They omit the value of the ttl, every hop but the one with the lowest
 * position, and the white space between hops.
 */
struct identity {
    struct span parts[12];
    size_t count;
};

/* Fills `identity` from `eds`, which scanned without error. */
void identity_init(struct identity *identity, const struct eds *eds);

/* Returns whether `a` and `b` are copies of one message. */
bool eds_is_copy(const struct eds *a, const struct eds *b);

/* Returns a hash that is equal for copies. It is not keyed, and reads only the msgSeq and the
 * latitude. */
uint32_t eds_hash_identity(const struct eds *eds);
