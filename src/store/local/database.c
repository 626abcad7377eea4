/*
 * The store thread.
 *
 * Locking invariants: database.lock protects `queued`, `is_closing`, `busy_since`, and each link's
 * `finished`, `pending_count` and `is_posted`. It is never held during a transaction or a callback.
 * `environment` belongs to the store thread once that has started.
 */
#include "store/local/database.h"

#include <errno.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/random.h>
#include <time.h>

#include "io/thread.h"
#include "store/local/relocation.h"

constexpr int64_t MAINTENANCE_INTERVAL = SECONDS(1);
/* Bounds the dirty pages of one transaction, and the time for which it holds the write lock. */
constexpr size_t BATCH_JOBS_MAX = 256;
/* Releasing free pages takes at most this fraction of the thread's time. */
constexpr int64_t ERASURE_TIME_SHARE = 20;

struct database {
    pthread_mutex_t lock;
    pthread_cond_t has_work, has_finished;
    struct list queued;
    bool is_closing;
    int64_t busy_since; /* or 0 */

    pthread_t thread;
    struct database_params params;
    struct environment environment;
    struct buffer identity; /* of a former store, when it was opened */
    bool needs_erasure, needs_reopening, is_retired;
    int64_t maintenance_due, erasure_due, reopening_due;
    char directory[];
};

struct database_link {
    struct database *database;
    struct loop *loop;
    struct task task;
    struct list finished;
    size_t pending_count; /* jobs that are queued or running */
    bool is_posted;
};

static struct database_job *link_get_job(struct list *link)
{
    return container_of(link, struct database_job, link);
}

static void database_retire(struct database *database)
{
    database->is_retired = true;
    environment_close(&database->environment);
    database->environment = (struct environment){.error = DATABASE_RETIRED};
}

/* Opens the environment if it is closed, lost or corrupt, at most once in MAINTENANCE_INTERVAL. */
static void database_reopen_if_needed(struct database *database)
{
    struct environment *environment = &database->environment;
    int64_t now = clock_get_machine_time();
    if (database->params.is_former && !database->is_retired &&
        !relocation_has_identity(database->directory, buffer_get_span(&database->identity)))
        database_retire(database);
    if (database->is_retired)
        return;
    bool was_open = environment->env;
    database->needs_reopening |= !was_open || environment_is_lost(environment);
    if (!database->needs_reopening || (!was_open && now < database->reopening_due))
        return;
    database->needs_reopening = false;
    database->reopening_due = now + MAINTENANCE_INTERVAL;
    database->needs_erasure = true;
    if (environment_open(environment) && environment->was_repaired)
        database->params.on_repaired(database->params.context, environment->salvaged_count);
}

/* Runs the `count` jobs from `first` in one transaction. Returns 0 or the error that aborted it. */
static int database_run_transaction(struct database *database, struct list *first, size_t count)
{
    struct transaction transaction;
    int error = environment_begin(&database->environment, &transaction);
    if (error)
        return error;
    struct list *at = first;
    for (size_t i = 0; i < count && !error; i++, at = at->next)
        error = link_get_job(at)->run(link_get_job(at), &transaction);
    if (error)
        mdb_txn_abort(transaction.txn);
    else
        error = mdb_txn_commit(transaction.txn);
    database->needs_erasure |= transaction.has_erased || error;
    return error;
}

static void database_run_batch(struct database *database, struct list *batch, size_t count)
{
    struct environment *environment = &database->environment;
    database_reopen_if_needed(database);
    int batch_error = environment->env ? database_run_transaction(database, batch->next, count) : 0;
    bool is_shared = environment->env && owners_include_other(environment->owners_fd);
    LIST_EACH (at, batch) {
        struct database_job *job = link_get_job(at);
        /* After an error each job runs alone, so that one that only reads still succeeds. */
        int error =
            batch_error && count > 1 ? database_run_transaction(database, at, 1) : batch_error;
        job->open_count = environment->open_count;
        job->is_shared = is_shared;
        if (!environment->env)
            memcpy(job->failure, environment->error, sizeof job->failure);
        else if (error)
            snprintf(job->failure, sizeof job->failure, "cannot write to %.160s: %s",
                     database->directory, mdb_strerror(error));
        /* LMDB's own error numbers are negative. All but a full map mean a corrupt file. */
        database->needs_reopening |= error < 0 && error != MDB_MAP_FULL &&
                                     clock_get_machine_time() >= database->reopening_due;
    }
}

static void database_maintain(struct database *database, bool is_closing)
{
    database_reopen_if_needed(database);
    int64_t now = clock_get_machine_time();
    if (database->environment.env && database->needs_erasure &&
        (is_closing || now >= database->erasure_due)) {
        database->needs_erasure = environment_release_free_pages(&database->environment) != 0;
        database->erasure_due = now + ERASURE_TIME_SHARE * (clock_get_machine_time() - now);
    }
    if (database->params.is_former && database->environment.env &&
        environment_remove_if_empty(&database->environment))
        database_retire(database);
    database->maintenance_due = now + MAINTENANCE_INTERVAL;
}

/* Passes `job` back to its loop. The caller holds the lock. */
static void database_finish_job(struct database_job *job)
{
    struct database_link *link = job->database_link;
    list_append(&link->finished, &job->link);
    if (!link->is_posted)
        loop_post(link->loop, &link->task);
    link->is_posted = true;
}

static void *database_main(void *context)
{
    struct database *database = context;
    pthread_mutex_lock(&database->lock);
    while (!database->is_closing) {
        struct list batch;
        size_t count = 0;
        list_init(&batch);
        for (; count < BATCH_JOBS_MAX && !list_is_empty(&database->queued); count++) {
            struct list *link = database->queued.next;
            list_remove(link);
            list_append(&batch, link);
        }
        int64_t due = database->maintenance_due;
        bool is_due = clock_get_machine_time() >= due;
        if (count == 0 && !is_due) {
            pthread_cond_clockwait(&database->has_work, &database->lock, CLOCK_MONOTONIC,
                                   &(struct timespec){due / 1000000, due % 1000000 * 1000});
            continue;
        }
        database->busy_since = clock_get_now();
        pthread_mutex_unlock(&database->lock);
        if (count)
            database_run_batch(database, &batch, count);
        pthread_mutex_lock(&database->lock);
        LIST_EACH (at, &batch) {
            link_get_job(at)->database_link->pending_count--;
            database_finish_job(link_get_job(at));
        }
        pthread_cond_broadcast(&database->has_finished);
        if (is_due) {
            pthread_mutex_unlock(&database->lock);
            database_maintain(database, false);
            pthread_mutex_lock(&database->lock);
        }
        database->busy_since = 0;
    }
    pthread_mutex_unlock(&database->lock);
    database_maintain(database, true);
    return nullptr;
}

static void database_free(struct database *database)
{
    environment_close(&database->environment);
    buffer_free(&database->identity);
    pthread_cond_destroy(&database->has_work);
    pthread_cond_destroy(&database->has_finished);
    pthread_mutex_destroy(&database->lock);
    free(database);
}

struct database *database_open(const struct database_params *params)
{
    uint64_t random;
    size_t directory_size = strlen(params->directory) + 1;
    if (getrandom(&random, sizeof random, 0) != sizeof random)
        return nullptr;
    struct database *database = calloc(1, sizeof *database + directory_size);
    if (!database)
        return nullptr;
    pthread_mutex_init(&database->lock, nullptr);
    pthread_cond_init(&database->has_work, nullptr);
    pthread_cond_init(&database->has_finished, nullptr);
    list_init(&database->queued);
    database->params = *params;
    database->environment = (struct environment){
        .directory = memcpy(database->directory, params->directory, directory_size),
        .owner = (random >> 2) + 1,
        .restore = params->restore};
    if (params->is_former)
        database->identity = relocation_read_identity(params->directory);
    database_reopen_if_needed(database);
    if (thread_start(&database->thread, "store", database_main, database))
        return database;
    int error = errno;
    database_free(database);
    errno = error;
    return nullptr;
}

void database_close(struct database *database)
{
    if (!database)
        return;
    pthread_mutex_lock(&database->lock);
    database->is_closing = true;
    pthread_cond_signal(&database->has_work);
    pthread_mutex_unlock(&database->lock);
    pthread_join(database->thread, nullptr);
    database_free(database);
}

static void database_link_run_finished(struct task *task)
{
    struct database_link *link = container_of(task, struct database_link, task);
    struct list finished;
    list_init(&finished);
    pthread_mutex_lock(&link->database->lock);
    list_move_all(&finished, &link->finished);
    link->is_posted = false;
    pthread_mutex_unlock(&link->database->lock);
    LIST_EACH (at, &finished) {
        struct database_job *job = link_get_job(at);
        job->done(job, job->failure[0] ? job->failure : nullptr);
    }
}

struct database_link *database_link_new(struct database *database, struct loop *loop)
{
    struct database_link *link = malloc(sizeof *link);
    if (!link)
        return nullptr;
    *link = (struct database_link){database, loop, .task.run = database_link_run_finished};
    list_init(&link->finished);
    return link;
}

void database_link_free(struct database_link *link)
{
    if (!link)
        return;
    struct database *database = link->database;
    pthread_mutex_lock(&database->lock);
    while (link->pending_count)
        pthread_cond_wait(&database->has_finished, &database->lock);
    pthread_mutex_unlock(&database->lock);
    if (link->is_posted) {
        loop_cancel_task(link->loop, &link->task);
        database_link_run_finished(&link->task);
    }
    free(link);
}

void database_submit(struct database_link *link, struct database_job *job)
{
    struct database *database = link->database;
    job->database_link = link;
    job->failure[0] = '\0';
    pthread_mutex_lock(&database->lock);
    if (database->busy_since && clock_get_now() > database->busy_since + DATABASE_STALL_TIMEOUT) {
        snprintf(job->failure, sizeof job->failure, "a transaction in %.160s has taken over 2 s",
                 database->directory);
        database_finish_job(job);
    } else {
        link->pending_count++;
        list_append(&database->queued, &job->link);
        pthread_cond_signal(&database->has_work);
    }
    pthread_mutex_unlock(&database->lock);
}
