/*
 * The policy of one thread's pool: which request gets which connection, when to dial, and when to
 * close. It does no I/O and reads no clock, so the simulator links it too. Times are microseconds.
 *
 * A request takes this thread's most recently used idle connection, or else another thread's (see
 * share.h), or else whichever is dialled or released first.
 */
#pragma once

#include "http/client/queue.h"
#include "http/client/share.h"

struct scheduler_limits {
    size_t per_thread;   /* a thread dials only while it has fewer connections than this */
    size_t thread_count; /* together they have at most that many each; probes may exceed both */
    size_t max;          /* for all threads, with no exception; 0 is unlimited */
    bool is_elastic;     /* overdue requests may be exempt from the first two */
};

/* The most writes of one request, if scheduler_record_end keeps allowing another. */
constexpr unsigned SCHEDULER_SENDS_MAX = 5;

/* Embed these three, and find the owner with container_of. */
struct scheduler_request {
    struct queue_item item; /* the caller sets `flow` */
    bool prefers_fresh;     /* it takes a used connection only if no new one can be had promptly */
    bool is_probe;          /* likewise, and it dials at once */
    bool is_retry;          /* an earlier copy timed out */
    int64_t preemptible_until; /* after this, a retry would not have its full timeout */

    /* Private. At most one of the first three is set. */
    bool is_queued;
    struct scheduler_dial *dial;
    struct scheduler_connection *connection;
    bool has_retry_permit;
};

struct scheduler_connection {
    struct list link;                  /* in `idle`, `busy` or an inbox */
    struct scheduler_request *request; /* nullptr unless it is busy */
    int64_t idle_at, sent_at;          /* idle_at is 0 until it has been idle */
    bool has_response, is_overdue, is_preempted;
    bool only_probed; /* it has served its probe and nothing else */
};

struct scheduler_dial {
    struct list link;
    int64_t started_at;
    bool is_for_probe;
    struct scheduler_request *probe; /* nullptr if it is for the queue, or the probe has ended */
};

struct scheduler;

/* Only `flush` may call back into the scheduler. */
struct scheduler_driver {
    /* Starts a dial, which ends in a later call. Returns nullptr if a local resource is lacking. */
    struct scheduler_dial *(*dial)(struct scheduler *scheduler, bool is_for_probe);
    bool (*is_usable)(struct scheduler *scheduler, struct scheduler_connection *connection);
    /* Writes connection->request. */
    void (*send)(struct scheduler *scheduler, struct scheduler_connection *connection);
    /* Makes connection->request time out as soon as possible. */
    void (*expire)(struct scheduler *scheduler, struct scheduler_connection *connection);
    void (*close)(struct scheduler *scheduler, struct scheduler_connection *connection);
    /* Removes the idle `connection` from this thread; adds one that another thread removed. */
    void (*detach)(struct scheduler *scheduler, struct scheduler_connection *connection);
    void (*attach)(struct scheduler *scheduler, struct scheduler_connection *connection);
    /* Reports the requests that were written. Their owners may then cancel queued ones. */
    void (*flush)(struct scheduler *scheduler);
    /* Schedules scheduler_run for `at`, replacing the previous time. 0 is as soon as possible. */
    void (*wake)(struct scheduler *scheduler, int64_t at);
    /* From any thread: schedules scheduler_receive on the thread of `scheduler`. */
    void (*notify)(struct scheduler *scheduler);
};

struct scheduler {
    const struct scheduler_driver *driver;
    struct scheduler_limits limits;
    struct share_member member;
    struct queue queue;
    struct list idle, busy, dials; /* oldest first */
    size_t idle_count, busy_count, overdue_count, dial_count, probe_dial_count;
    size_t extra_count; /* connections that are exempt from the limits */

    size_t dial_window; /* concurrent dials: 1 after a failure, doubled by each success */
    int64_t next_dial_at;
    int64_t failing_since;      /* when the latest series of failed dials began */
    bool is_resource_exhausted; /* the last dial lacked descriptors, ports or memory */
    bool is_limited;            /* a limit denied the last dial that the queue needed */
    bool has_demand, is_saturated, waits_for_slot; /* as published in `member` */
    int64_t expecting_since;                       /* another thread's idle connection; or 0 */
    int64_t takeovers_paced_until;

    int64_t response_at, prompt_response_at; /* the last of each, for a request that is no retry */
    int64_t wake_at, check_at;
};

/* Makes `scheduler` a member of `share`. scheduler_configure must follow. */
void scheduler_init(struct scheduler *scheduler, const struct scheduler_driver *driver,
                    struct share *share);
/* Applies `limits`, and closes the idle connections that are no longer usable. */
void scheduler_configure(struct scheduler *scheduler, const struct scheduler_limits *limits);
/* Closes the idle connections, and leaves the share. No request or dial may remain. */
void scheduler_free(struct scheduler *scheduler);

/* Sends or queues `request`. Returns false for a probe whose dial lacks a local resource. */
[[nodiscard]] bool scheduler_submit(struct scheduler *scheduler, struct scheduler_request *request,
                                    int64_t now);
/* Removes `request` from the queue or its dial, or closes its connection. */
void scheduler_cancel(struct scheduler *scheduler, struct scheduler_request *request);
/* Removes the queued requests, or only the fresh ones, and appends their items to `removed`. */
void scheduler_remove_queued(struct scheduler *scheduler, bool only_fresh, struct list *removed);

/* Sends queued requests, and dials. Call it after reporting the end of a request or a dial. */
void scheduler_dispatch(struct scheduler *scheduler, int64_t now);
/* The callbacks for the driver's `wake` and `notify`. */
void scheduler_run(struct scheduler *scheduler, int64_t now);
void scheduler_receive(struct scheduler *scheduler, int64_t now);

/*
 * Ends `dial` with the zeroed `connection`, and assigns it a request unless it is not `is_usable`.
 * If connection->request is then set, the caller must write or end it; otherwise release it.
 */
void scheduler_add_connection(struct scheduler *scheduler, struct scheduler_dial *dial,
                              struct scheduler_connection *connection, bool is_usable, int64_t now);

enum dial_failure {
    DIAL_FAILURE_LOCAL,    /* out of descriptors, ports or memory; or cancelled */
    DIAL_FAILURE_REFUSED,  /* refused, reset or timed out, as a server at its limit would */
    DIAL_FAILURE_DEFINITE, /* such as an untrusted certificate */
};

/* Ends `dial` with `failure`. Appends to `failed` the items of the requests that end with it. */
void scheduler_fail_dial(struct scheduler *scheduler, struct scheduler_dial *dial,
                         enum dial_failure failure, int64_t now, struct list *failed);

enum exchange_end {
    EXCHANGE_END_RESPONSE,
    EXCHANGE_END_TIMEOUT,
    EXCHANGE_END_CLOSED, /* with no part of a response */
    EXCHANGE_END_BROKEN,
};

/*
 * Learns from the `end` of the request on `connection`. Returns true if the connection was at
 * fault, so that the request may be submitted again at once.
 */
bool scheduler_record_end(struct scheduler *scheduler, struct scheduler_connection *connection,
                          enum exchange_end end, int64_t now);

/* Ends any request on `connection`, which becomes idle, changes thread or is closed. */
void scheduler_release(struct scheduler *scheduler, struct scheduler_connection *connection,
                       int64_t now);
/* Ends any request on `connection`, and closes it. */
void scheduler_close(struct scheduler *scheduler, struct scheduler_connection *connection);

/* Closes the connections of every thread that have been idle since `time` or longer. */
void scheduler_drop_idle(struct scheduler *scheduler, int64_t time);
