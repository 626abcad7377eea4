/*
 * Renders the responses whose cost grows with the peers or the calls, on a thread of its own, so
 * that the listener's loop stays free for health checks. Equal requests that wait share one result.
 */
#pragma once

#include <semaphore.h>

#include "admin/unserved.h"
#include "http/server/server.h"
#include "relay/relay.h"

constexpr size_t ADMIN_CONNECTIONS_MAX = 64;

enum render_kind {
    RENDER_METRICS,
    RENDER_STATUS,
    RENDER_SEARCH,
};

/* The thread uses `kind`, `text`, `body` and `unserved` while `active_count` is not 0. */
struct renderer {
    struct relay *relay;
    struct loop *loop;
    pthread_t thread;
    sem_t wake;
    struct task done;
    bool is_started;
    atomic_bool is_closing;

    struct exchange *exchanges[ADMIN_CONNECTIONS_MAX]; /* in order of arrival, the active first */
    size_t count, active_count;
    enum render_kind kind;
    struct buffer text, body;
    struct unserved_cache unserved;
};

/* Starts the zeroed `renderer` for `relay` and the listener's `loop`. Returns false on failure. */
[[nodiscard]] bool renderer_start(struct renderer *renderer, struct relay *relay,
                                  struct loop *loop);

/* Joins the thread and frees `renderer`, whose loop must have stopped. */
void renderer_stop(struct renderer *renderer);

/* Responds to `exchange` later, with the document `kind`. */
void renderer_submit(struct renderer *renderer, struct exchange *exchange, enum render_kind kind);
