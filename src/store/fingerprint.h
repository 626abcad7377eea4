/* A hash that is equal for the copies of a message that reach one peer by different routes. */
#pragma once

#include "message/eds.h"

struct fingerprint {
    unsigned char bytes[32];
};

/*
 * Sets *fingerprint to the SHA-256 of the URI `peer` and of the identity of `eds`. Returns false
 * when out of memory.
 */
bool fingerprint_make(struct fingerprint *fingerprint, const struct eds *eds, struct span peer);

/* Replaces *fingerprint by its HMAC under `key`. Returns false when out of memory. */
bool fingerprint_apply_key(struct fingerprint *fingerprint, struct span key);
