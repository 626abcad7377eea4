/* A pool's open connections, called entries: the I/O and TLS behind each scheduler_connection. */
#pragma once

#include "http/client/dial.h"
#include "http/client/group.h"

struct entry_set {
    struct scheduler scheduler;
    struct pool_group *group;
    struct destination destination;
    bool allowed; /* by settings.allows */
    int64_t last_used;
    int64_t resume_after; /* unless 0, no TLS session is resumed before this */
};

struct pool_entry {
    struct upstream upstream;
    struct scheduler_connection scheduled;
    struct entry_set *set;  /* nullptr while it changes thread */
    struct list group_link; /* while idle */
    struct address address;
    uint32_t route_hash; /* of the destination, while it changes thread */
    unsigned version;    /* of the destination, when it was dialled */
    bool resumed;
};

/*
 * Returns an entry of `set` that reports to `on_end`, or nullptr if out of memory. It owns the
 * connection in `dialled` in either case.
 */
[[nodiscard]] struct pool_entry *entry_new(struct entry_set *set, const struct dial_result *dialled,
                                           upstream_end_fn *on_end);

/* Returns whether the server is still allowed and trusted, with the same name and proxy. */
bool entry_is_trusted(struct pool_entry *entry);

/* These implement struct scheduler_driver. A usable entry's host still resolves to its address. */
bool entry_is_usable(struct scheduler *scheduler, struct scheduler_connection *connection);
void entry_send(struct scheduler *scheduler, struct scheduler_connection *connection);
void entry_expire(struct scheduler *scheduler, struct scheduler_connection *connection);
void entry_free(struct scheduler *scheduler, struct scheduler_connection *connection);
void entry_detach(struct scheduler *scheduler, struct scheduler_connection *connection);
void entry_attach(struct scheduler *scheduler, struct scheduler_connection *connection);

/* Ends any request on `entry` at `now`. It is closed unless `reusable`; the caller gives it up. */
void entry_release(struct pool_entry *entry, bool reusable, int64_t now);

/*
 * Updates the destination and the other connections from the `result` of `request` at `now`, and
 * may replace its reason. Returns true if `request` should be sent again at once.
 */
bool entry_handle_result(struct pool_entry *entry, struct request *request,
                         struct request_result *result, int64_t now);

void pool_group_close_oldest_idle(struct pool_group *group);
