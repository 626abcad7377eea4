/*
 * Passes a handshake to a handshake thread, and its result back. There is no lock: posting `task`
 * transfers ownership of the struct between the two loops.
 *
 * Anyone can send a chain that takes milliseconds to verify. So a client's chain that is not cached
 * waits in a queue, from which each loop iteration verifies one, and other handshakes go on. The
 * cost grows with the number of certificates, so a short chain overtakes longer ones.
 */
#include "io/handshake.h"

#include <semaphore.h>
#include <stdlib.h>
#include <time.h>

#include "io/thread.h"

constexpr size_t EXTENSIONS_MAX = 4; /* more than a handshake has round trips */
/* A chain is queued as if it had arrived this much later for each of its certificates. */
constexpr int64_t QUEUE_PENALTY = MILLISECONDS(250);

struct handshake {
    struct handshake_params params;
    struct loop *owner_loop;
    struct handshake_thread *thread;
    struct task task; /* posted to `thread` to begin, then to `owner_loop` to report */

    /* Only the handshake thread uses these, until `task` is posted to `owner_loop`. */
    struct tls *tls;
    const char *reason;
    struct list link; /* in thread->unverified */
    int64_t queue_key;
    struct event ready;
    struct timer timer;
    bool finished;
    int64_t step_timeout; /* outbound only: see handshake_extend */
    unsigned extension_count;
};

struct cancellation {
    struct task task;
    struct handshake *handshake;
    sem_t done;
};

struct handshake_thread {
    struct loop *loop;
    struct task lower_priority;
    struct list unverified; /* of struct handshake, by ascending `queue_key` */
    struct timer verification;
};

static void handshake_verify_next(struct timer *timer);

static void handshake_thread_free(void *context)
{
    struct handshake_thread *thread = context;
    if (thread->loop) {
        loop_join(thread->loop);
        timer_cancel(&thread->verification);
    }
    loop_free(thread->loop);
    free(thread);
}

static struct handshake_thread *handshake_thread_new(const char *name)
{
    struct handshake_thread *thread = calloc(1, sizeof *thread);
    if (!thread)
        return nullptr;
    thread->loop = loop_new();
    list_init(&thread->unverified);
    if (thread->loop)
        timer_init(&thread->verification, thread->loop, handshake_verify_next);
    if (thread->loop && loop_start(thread->loop, name))
        return thread;
    handshake_thread_free(thread);
    return nullptr;
}

static void handshake_thread_lower_priority(struct task *)
{
    thread_lower_priority();
}

static void *handshake_thread_new_inbound(struct loop *)
{
    struct handshake_thread *thread = handshake_thread_new("handshakes");
    if (thread) {
        thread->lower_priority.run = handshake_thread_lower_priority;
        loop_post(thread->loop, &thread->lower_priority);
    }
    return thread;
}

static void *handshake_thread_new_outbound(struct loop *)
{
    return handshake_thread_new("handshakes-out");
}

/* Returns the thread for `owner_loop`'s handshakes in `direction`; nullptr if it cannot start. */
static struct handshake_thread *handshake_get_thread(struct loop *owner_loop,
                                                     enum handshake_direction direction)
{
    static const struct loop_extension threads[] = {
        [HANDSHAKE_INBOUND] = {handshake_thread_new_inbound, handshake_thread_free},
        [HANDSHAKE_OUTBOUND] = {handshake_thread_new_outbound, handshake_thread_free},
    };
    return loop_get_extension(owner_loop, &threads[direction]);
}

bool handshake_prepare(struct loop *owner_loop, enum handshake_direction direction)
{
    return handshake_get_thread(owner_loop, direction) != nullptr;
}

static void handshake_free(struct handshake *handshake)
{
    tls_free(handshake->tls);
    tls_context_unref(handshake->params.context);
    free(handshake);
}

static void handshake_report(struct task *task)
{
    struct handshake *handshake = container_of(task, struct handshake, task);
    struct handshake_params params = handshake->params;
    struct handshake_result result = {};
    char reason[320];
    if (handshake->reason) {
        span_copy(span_wrap(handshake->reason), reason, sizeof reason);
        result.reason = reason;
        result.tls_error = handshake->tls ? tls_get_error(handshake->tls) : TLS_ERROR_NONE;
        if (params.direction == HANDSHAKE_OUTBOUND)
            result.suggested_fallback = tls_suggest_fallback(handshake->tls);
    } else {
        result.tls = handshake->tls;
        handshake->tls = nullptr;
    }
    handshake_free(handshake); /* first, since on_done may close the socket */
    params.on_done(params.owner, &result);
}

static void handshake_finish(struct handshake *handshake, const char *reason)
{
    event_del(&handshake->ready);
    timer_cancel(&handshake->timer);
    list_remove(&handshake->link);
    handshake->reason = reason;
    handshake->finished = true;
    handshake->task.run = handshake_report;
    loop_post(handshake->owner_loop, &handshake->task);
}

static void handshake_verify_next(struct timer *timer)
{
    struct list *queue = &container_of(timer, struct handshake_thread, verification)->unverified;
    if (list_is_empty(queue))
        return;
    struct handshake *handshake = container_of(queue->next, struct handshake, link);
    (void)tls_verify_peer(handshake->tls, handshake->params.context, time(nullptr));
    handshake_finish(handshake, nullptr);
    timer_set(timer, 0);
}

static void handshake_queue_verification(struct handshake *handshake)
{
    handshake->queue_key =
        clock_get_now() + QUEUE_PENALTY * (int64_t)tls_get_unverified_count(handshake->tls);
    struct list *queue = &handshake->thread->unverified, *next = queue;
    while (next->previous != queue &&
           container_of(next->previous, struct handshake, link)->queue_key > handshake->queue_key)
        next = next->previous;
    list_append(next, &handshake->link);
    event_del(&handshake->ready);
    timer_set(&handshake->thread->verification, 0);
}

/*
 * Under CPU overload our own steps consume the timeout. So after each step the server gets at least
 * `step_timeout`, a third of the total, to respond.
 */
static void handshake_extend(struct handshake *handshake)
{
    int64_t due = clock_get_now() + handshake->step_timeout;
    if (handshake->step_timeout > 0 && due > handshake->params.deadline &&
        handshake->extension_count++ < EXTENSIONS_MAX)
        timer_set(&handshake->timer, due);
}

static void handshake_step(evutil_socket_t fd, short what, void *context);

static void handshake_wait(struct handshake *handshake, short what)
{
    if (event_get_events(&handshake->ready) != (what | EV_PERSIST)) {
        event_del(&handshake->ready);
        event_assign(&handshake->ready, loop_get_base(handshake->thread->loop),
                     handshake->params.fd, (short)(what | EV_PERSIST), handshake_step, handshake);
    }
    if (event_add(&handshake->ready, nullptr) != 0)
        handshake_finish(handshake, "out of memory");
}

static void handshake_step(evutil_socket_t fd, short, void *context)
{
    struct handshake *handshake = context;
    /* TLS state is allocated only now, so that a client that sends nothing costs no memory. */
    if (!handshake->tls)
        handshake->tls = tls_accept(handshake->params.context, fd);
    if (!handshake->tls) {
        handshake_finish(handshake, "out of memory");
        return;
    }
    enum tls_status status = tls_handshake(handshake->tls);
    handshake_extend(handshake);
    if (status == TLS_WANT_READ || status == TLS_WANT_WRITE)
        handshake_wait(handshake, status == TLS_WANT_READ ? EV_READ : EV_WRITE);
    else if (status == TLS_CLOSED)
        handshake_finish(handshake, "the connection closed during the TLS handshake");
    else if (status == TLS_OK && tls_get_unverified_count(handshake->tls))
        handshake_queue_verification(handshake);
    else
        handshake_finish(handshake,
                         status == TLS_OK ? nullptr : tls_get_error_message(handshake->tls));
}

static void handshake_on_timeout(struct timer *timer)
{
    handshake_finish(container_of(timer, struct handshake, timer), "the TLS handshake timed out");
}

static void handshake_begin(struct task *task)
{
    struct handshake *handshake = container_of(task, struct handshake, task);
    event_assign(&handshake->ready, loop_get_base(handshake->thread->loop), handshake->params.fd,
                 EV_READ | EV_PERSIST, handshake_step, handshake);
    timer_init(&handshake->timer, handshake->thread->loop, handshake_on_timeout);
    timer_set(&handshake->timer, handshake->params.deadline);
    if (handshake->tls)
        handshake_step(handshake->params.fd, 0, handshake);
    else
        handshake_wait(handshake, EV_READ);
}

struct handshake *handshake_start(struct loop *owner_loop, const struct handshake_params *params)
{
    struct handshake_thread *thread = handshake_get_thread(owner_loop, params->direction);
    struct handshake *handshake = thread ? calloc(1, sizeof *handshake) : nullptr;
    if (!handshake)
        return nullptr;
    handshake->params = *params;
    handshake->owner_loop = owner_loop;
    handshake->thread = thread;
    list_init(&handshake->link);
    tls_context_ref(params->context);
    if (params->direction == HANDSHAKE_OUTBOUND) {
        handshake->step_timeout = (params->deadline - clock_get_now()) / 3;
        handshake->tls = tls_connect(params->context, params->fd, params->host, params->session);
        if (!handshake->tls) {
            handshake_free(handshake);
            return nullptr;
        }
        tls_apply_fallback(handshake->tls, &params->fallback);
    }
    handshake->task.run = handshake_begin;
    loop_post(thread->loop, &handshake->task);
    return handshake;
}

static void cancellation_run(struct task *task)
{
    struct cancellation *cancellation = container_of(task, struct cancellation, task);
    if (!cancellation->handshake->finished)
        handshake_finish(cancellation->handshake, "cancelled");
    sem_post(&cancellation->done);
}

void handshake_cancel(struct handshake *handshake)
{
    struct cancellation cancellation = {.task.run = cancellation_run, .handshake = handshake};
    sem_init(&cancellation.done, 0, 0);
    loop_post(handshake->thread->loop, &cancellation.task);
    while (sem_wait(&cancellation.done) != 0)
        continue;
    sem_destroy(&cancellation.done);
    loop_cancel_task(handshake->owner_loop, &handshake->task);
    handshake_free(handshake);
}
