/*
 * What the threads of a process share about one server: the number of connections, their limit, and
 * the connections that are changing thread. Each thread is a member. It does no I/O.
 *
 * A connection is used by one member at a time. A member that needs one publishes its demand, and a
 * member with an idle one detaches it and puts it in the other's inbox.
 *
 * Locking invariants:
 * - share.lock protects every field of `share` and `share_member` that is not atomic.
 * - Only its owner writes a member's `idle_count`. The owner stores it and then loads
 *   `waiter_count`; a waiter does the reverse. So at least one of them sees the other.
 * - A request that finds an idle connection, and its response, take no lock while nobody waits.
 */
#pragma once

#include <pthread.h>
#include <stdatomic.h>

#include "base/duration.h"
#include "base/list.h"

/* One dial beyond a discovered limit may start at this interval. */
constexpr int64_t SHARE_EXPLORE_INTERVAL = MILLISECONDS(250);

struct share {
    pthread_mutex_t lock;
    struct list members; /* the one served last is last */
    atomic_uint waiter_count, starved_count;
    atomic_size_t connection_count;
    size_t dial_count; /* with the granted slots */

    size_t discovered_limit;      /* connection_count when the server last refused one more; or 0 */
    bool refuses_after_handshake; /* so a handshake does not show that it accepts a connection */
    int64_t refused_at, explore_at;
    _Atomic int64_t accepted_at; /* when a new connection last had a handshake or a response */

    /* For scheduler.c. */
    atomic_size_t extra_count, retry_count; /* the sum of extra_count; the retry permits in use */
    atomic_bool answers_retries; /* a retry had a prompt response since the last timeout */
    _Atomic int64_t timed_out_at, prompt_response_at; /* the last of each, roughly; or 0 */
    _Atomic int64_t dial_time; /* of a successful dial; it falls at once, and rises slowly */
    _Atomic int64_t stale_at;  /* connections that were idle at this time must be closed */
    _Atomic int64_t probed_at; /* likewise before this time, for those that only probes used */
};

struct share_member {
    struct share *share;
    /* Must schedule a call of share_receive on the member's thread. Called with the lock held. */
    void (*notify)(struct share_member *member);
    atomic_size_t idle_count;

    struct list link, inbox;
    size_t connection_count, inbox_count; /* the first includes the second */
    size_t dial_count, granted_count;     /* likewise */
    size_t demand;
    size_t blocked_by; /* the limit that denied its last dial, or 0 */
    bool is_starved, expects_idle, is_notified;
};

void share_init(struct share *share);
void share_join(struct share *share, struct share_member *member,
                void (*notify)(struct share_member *member));
/* Ends the notifications of `member`. It must still close its connections, with its inbox. */
void share_leave(struct share_member *member);

/* Moves the inbox of `member` to `connections`. */
void share_receive(struct share_member *member, struct list *connections);

/*
 * Publishes that `member` needs `demand` connections. If `is_starved`, it also competes for those
 * that other members need. Returns how many are in its inbox or idle elsewhere, and asks for these.
 */
size_t share_publish_demand(struct share_member *member, size_t demand, bool is_starved);

/*
 * Gives the idle `connection` of `member` to a waiter, after calling `detach` on it. If
 * `has_demand`, only to a starved one with fewer connections. Returns false if there is none.
 */
bool share_give(struct share_member *member, struct list *connection, bool has_demand,
                void (*detach)(struct share_member *member, struct list *connection));

/* Notifies the other members that expect an idle connection, or else those that have one. */
void share_notify_waiters(struct share_member *member);
void share_notify_holders(struct share_member *member);

/* Returns `limit`, or the discovered limit if that is lower. */
size_t share_get_limit(struct share *share, size_t limit);

/* Returns whether, at `now`, the server enforces a discovered limit only after the handshake. */
bool share_refuses_after_handshake(struct share *share, int64_t now);

/*
 * Reserves a slot for a dial at `now`, within `limit` and any discovered limit. If that fails and
 * `waits`, `member` is granted a later slot and notified, until it calls share_cancel_wait.
 */
[[nodiscard]] bool share_begin_dial(struct share_member *member, size_t limit, bool waits,
                                    int64_t now);
void share_cancel_wait(struct share_member *member);

/* Converts a dial's slot to a connection if `connected`, or frees it. Returns the other dials. */
size_t share_end_dial(struct share_member *member, bool connected);
void share_remove_connection(struct share_member *member);

/*
 * Records that at `now` the server refused a dial that began at `dialled_at`, or, if that is 0,
 * closed a new connection after the handshake. Returns true if other connections were open, whose
 * number then becomes the discovered limit.
 */
bool share_record_refusal(struct share *share, int64_t dialled_at, int64_t now);
/* Records at `now` that the server has kept a new connection, which disproves a lower limit. */
void share_record_acceptance(struct share *share, int64_t now);
