/*
 * The local store: LMDB on tmpfs, which outlives the process. One thread runs every transaction, so
 * that no worker waits for the write lock, and jobs that arrive together share a commit.
 */
#pragma once

#include "base/duration.h"
#include "io/loop.h"
#include "store/local/environment.h"

/* A transaction that takes longer is blocked, as by a stopped process that holds the write lock. */
constexpr int64_t DATABASE_STALL_TIMEOUT = SECONDS(2);

/* The failure of every job of a retired database. */
#define DATABASE_RETIRED "the former store is no longer used"

struct database;
/* One event loop's access to the database. */
struct database_link;

/* Embed it, and find the owner with container_of. */
struct database_job {
    /*
     * Runs on the store thread, and returns 0 or an error that aborts the transaction. It may be
     * run again after another job's error, so it must first reset its results.
     */
    int (*run)(struct database_job *job, struct transaction *transaction);
    /* Runs on the link's loop. `failure` is nullptr if the transaction was committed. */
    void (*done)(struct database_job *job, const char *failure);

    /* Set before `done`. */
    unsigned open_count; /* see struct environment */
    bool is_shared;      /* another process has the store open */

    struct list link;
    struct database_link *database_link;
    char failure[ENVIRONMENT_ERROR_SIZE];
};

/* Called on the store thread after a damaged or deleted store was rebuilt from `count` payloads. */
typedef void database_repaired_fn(void *context, size_t count);

struct database_params {
    const char *directory; /* copied */
    payload_restore_fn *restore;
    database_repaired_fn *on_repaired;
    void *context;
    bool is_former; /* it is retired once it is empty, which deletes it, or another node's */
};

/*
 * Opens the store and starts its thread. While it cannot be opened, jobs fail and it is tried again
 * every second. Returns nullptr, with errno set, if out of memory or threads.
 */
[[nodiscard]] struct database *database_open(const struct database_params *params);
/* `database` may be nullptr. Its links must have been freed. */
void database_close(struct database *database);

/* Returns a link for `loop`, or nullptr when out of memory. */
[[nodiscard]] struct database_link *database_link_new(struct database *database, struct loop *loop);
/* Waits for the submitted jobs and calls their `done`, which must not submit. `link` may be null.
 */
void database_link_free(struct database_link *link);

/*
 * Queues `job`, whose `done` is called later and exactly once. It fails without being run if the
 * store thread has been blocked for DATABASE_STALL_TIMEOUT.
 */
void database_submit(struct database_link *link, struct database_job *job);
