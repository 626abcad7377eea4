/* The relay as the daemon drives it: a set of workers, and the generation that they run on. */
#pragma once

#include "telemetry/log.h"
#include "telemetry/snapshot.h"

/*
 * Starts the workers that `generation` configures. Each writes to the shard of `log` with its own
 * index. `is_upgrade` says that another process is serving. Returns nullptr after adding an error
 * to `diagnostics`.
 */
struct relay *relay_start(struct generation *generation, struct log *log, bool is_upgrade,
                          struct diagnostics *diagnostics);

/* Stops the workers, which should be drained. `relay` may be nullptr. */
void relay_free(struct relay *relay);

/* Returns a snapshot of `relay`, for snapshot_free, or nullptr when out of memory. Thread-safe. */
struct snapshot *relay_make_snapshot(struct relay *relay);

struct telemetry *relay_get_telemetry(struct relay *relay);

/* Returns the store of calls that PSAPs pull. */
struct store *relay_get_store(const struct relay *relay);

/* Accepts from `fd` on `loop`, giving each connection to a worker. Returns as listener_new does. */
struct listener *relay_listen(struct relay *relay, struct loop *loop, int fd);

enum relay_update {
    RELAY_RELOAD,  /* of the whole configuration */
    RELAY_REFRESH, /* of the entity list */
    RELAY_RENEW,   /* of certificates, keys and CRLs */
};

/*
 * Replaces the generation, keeping the overrides of the peers that remain. With a null `generation`
 * it records that `update` failed. Returns whether it was replaced. Thread-safe.
 */
bool relay_update(struct relay *relay, enum relay_update update, struct generation *generation);

/* Blocks until every worker has applied the updates and overrides so far, for at most 5 s. */
void relay_wait_for_workers(const struct relay *relay);

/* Lets the workers take over the calls and posts of dead processes. Apply the overrides first. */
void relay_start_recovery(struct relay *relay);

enum relay_drain_reason {
    RELAY_STOP,    /* every accepted message is finished */
    RELAY_RESTART, /* waiting calls are left in the store for the next process */
    RELAY_UPGRADE, /* likewise for a successor on the same port, which is serving already */
};

/* Makes snapshots report a drain, and so /readyz fail, while messages are still accepted. */
void relay_announce_shutdown(struct relay *relay);

/*
 * Refuses new messages, and finishes the accepted ones as `reason` requires. In an upgrade, open
 * connections are served for up to 3 s more, so that their senders see no refusal. If the file
 * `config_path` now names another store, calls are finished as in a stop. This blocks to read it.
 * A second call may turn an upgrade into a restart.
 */
void relay_drain(struct relay *relay, enum relay_drain_reason reason, const char *config_path);
bool relay_is_draining(const struct relay *relay);
/* Returns whether `relay` is draining, or waits for [node] shutdown_delay before that. */
bool relay_is_stopping(const struct relay *relay);
bool relay_is_drained(const struct relay *relay);

/* Returns whether every worker has run within the last 5 s. */
bool relay_is_alive(const struct relay *relay);
