/*
 * Counts of what made calls fail or wait, by reason and partner: the source of the status page's
 * header and of the alerts that name a partner. The node's processes merge their counts through the
 * file "failures" in its runtime directory, so a count outlives a drain, a restart and a crash.
 * Without that file they cover this process alone. All functions are thread-safe.
 */
#pragma once

#include "base/buffer.h"
#include "base/uri.h"

/* Stored: add new values at the end. */
enum failure_reason : uint32_t {
    /* The partner is the sender. These six are the reasons for a 403. */
    FAILURE_UNTRUSTED, /* its name is unverified, so the partner is empty */
    FAILURE_REVOKED,
    FAILURE_EXPIRED,
    FAILURE_KEY_USAGE,
    FAILURE_UNLISTED,
    FAILURE_WRONG_ROLE,
    FAILURE_BAD_REQUEST,
    FAILURE_BUSY,
    FAILURE_TTL_EXHAUSTED, /* these five are in the order of enum reply_reason */
    FAILURE_NO_ROUTE,
    FAILURE_BAD_MESSAGE,
    FAILURE_CIRCULAR_ROUTE,
    FAILURE_DUPLICATE_HOP_POSITION,
    /* The partner is the peer. */
    FAILURE_UNDELIVERABLE,
    FAILURE_NEXT_HOP_ERROR,
    FAILURE_BACKLOG, /* admission refused a call for it */
    FAILURE_DELAYED, /* it failed an attempt, or a call waited for it */
    FAILURE_NEVER_PULLED,
    FAILURE_NOT_STORED, /* a pushed call could not be stored for it too */
    /* The partner is the AP's host. */
    FAILURE_ERROR_POST,
    /* There is no partner. */
    FAILURE_NOT_RECOVERED, /* a spool entry was unreadable or too old */
    FAILURE_CRASH,
    FAILURE_RESTART,
    FAILURE_REASON_COUNT
};

/* Stored. It is dropped an hour after `last_ms`. */
struct failure_count {
    enum failure_reason reason;
    uint32_t is_unlisted; /* the name is neither listed nor configured */
    uint64_t count;
    uint64_t unsaved_count; /* the part of `count` that is not in the file */
    int64_t last_ms;        /* since 1970 */
    char partner[URI_HOST_SIZE];
};

/* Returns the metrics' and the log's `reason` value, such as "revoked". */
const char *failure_reason_get_name(enum failure_reason reason);

/* Returns a table that uses `directory`, or nullptr when out of memory. Call failures_sync next. */
[[nodiscard]] struct failures *failures_new(const char *directory);

/* Saves and frees `failures`, which may be nullptr, and records that this process did not crash. */
void failures_free(struct failures *failures);

/*
 * Counts one failure for `reason` and `partner`. Beyond 512 entries, or 64 with `is_unlisted`, the
 * partner is "other".
 */
void failures_add(struct failures *failures, enum failure_reason reason, struct span partner,
                  bool is_unlisted);

/* Returns whether `failures` has unsaved counts, or was saved over 1 s ago. It takes no lock. */
bool failures_need_sync(const struct failures *failures);

/*
 * Merges `failures` with the file, unless another process has locked that. If it finds that a
 * process has crashed, it returns when that last ran, in ms since 1970; otherwise 0.
 */
int64_t failures_sync(struct failures *failures);

/* Appends each struct failure_count of `failures` to `counts`. */
void failures_copy(struct failures *failures, struct buffer *counts);
