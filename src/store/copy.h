/*
 * What another process needs to take over a call or a post, and its stored forms. In Redis that is
 * one line of JSON, and then the body; docs/cluster.md describes the fields. The local store also
 * has a binary form for calls, since parsing JSON would be a seventh of a recovery's work.
 */
#pragma once

#include "base/buffer.h"
#include "delivery/record.h"

constexpr int COPY_VERSION = 1;

enum copy_kind {
    COPY_CALL,
    COPY_ERROR_POST,
    COPY_CAPABILITIES_POST,
    COPY_KIND_COUNT
};

/* Returns "call", "errorPost" or "capabilitiesPost" for `kind`. */
const char *copy_kind_get_name(enum copy_kind kind);

struct copy {
    enum copy_kind kind;
    struct span body; /* the EDS as it was received, or the post's body */

    /* For COPY_CALL. */
    struct span sender;
    int64_t received_ms; /* the time in our hop */
    struct delivery_record delivery;

    /* For a post. */
    struct span uri, msg_seq;
    struct span call_ids; /* see struct callback_params */
    bool may_be_discovery;

    void *storage; /* owned after copy_read */
};

/* Appends the Redis form of `copy` to `out`. Sets out->failed when out of memory. */
void copy_write(const struct copy *copy, struct buffer *out);

/*
 * Parses `stored`, into which copy->body then points. Returns false if it is malformed or has
 * another version. Call copy_free in either case.
 */
bool copy_read(struct copy *copy, struct span stored);
void copy_free(struct copy *copy);

/* As copy_write and copy_read, for the local store. copy_unpack accepts both forms. */
void copy_pack(const struct copy *copy, struct buffer *out);
[[nodiscard]] bool copy_unpack(struct copy *copy, struct span stored);
