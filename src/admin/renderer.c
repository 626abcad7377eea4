/* One document is rendered at a time. The listener's thread owns the exchanges throughout. */
#include "admin/renderer.h"

#include "admin/exposition.h"
#include "admin/metrics.h"
#include "admin/outcomes.h"
#include "admin/response.h"
#include "admin/status.h"
#include "io/thread.h"

static void *renderer_main(void *context)
{
    struct renderer *renderer = context;
    struct buffer *body = &renderer->body;
    while (sem_wait(&renderer->wake) == 0 && !renderer->is_closing) {
        struct snapshot *snapshot = relay_make_snapshot(renderer->relay);
        if (!snapshot || renderer->text.failed)
            body->failed = true;
        else if (renderer->kind == RENDER_METRICS)
            metrics_write(snapshot, clock_get_utc_ms(), body);
        else if (renderer->kind == RENDER_STATUS)
            status_write(snapshot, &renderer->unserved, clock_get_utc_ms(), body);
        else
            outcomes_write_search(renderer->relay, snapshot, &renderer->text, body);
        snapshot_free(snapshot);
        loop_post(renderer->loop, &renderer->done);
    }
    return nullptr;
}

/* Starts on the oldest request, and moves the equal ones next to it. */
static void renderer_begin(struct renderer *renderer)
{
    struct exchange **list = renderer->exchanges;
    if (renderer->active_count || !renderer->count)
        return;
    for (size_t i = 0; i < renderer->count; i++) {
        struct exchange *exchange = list[i];
        if (exchange->kind != list[0]->kind || !span_equal(exchange->query, list[0]->query))
            continue;
        for (size_t at = i; at > renderer->active_count; at--)
            list[at] = list[at - 1];
        list[renderer->active_count++] = exchange;
    }
    renderer->kind = (enum render_kind)list[0]->kind;
    buffer_clear(&renderer->text);
    buffer_append_span(&renderer->text, outcomes_get_search_text(list[0]->query));
    sem_post(&renderer->wake);
}

/* A response may submit a pipelined request, which waits until `active_count` is 0. */
static void renderer_on_done(struct task *task)
{
    struct renderer *renderer = container_of(task, struct renderer, done);
    const char *type =
        renderer->kind == RENDER_METRICS ? EXPOSITION_CONTENT_TYPE : "application/json";
    for (; renderer->active_count; renderer->active_count--) {
        struct exchange *exchange = renderer->exchanges[0];
        renderer->count--;
        for (size_t i = 0; i < renderer->count; i++)
            renderer->exchanges[i] = renderer->exchanges[i + 1];
        if (renderer->body.failed)
            exchange_respond_text(exchange, 503, "out of memory");
        else
            admin_respond(exchange, type, buffer_get_span(&renderer->body));
    }
    buffer_free(&renderer->body);
    renderer_begin(renderer);
}

void renderer_submit(struct renderer *renderer, struct exchange *exchange, enum render_kind kind)
{
    if (renderer->count == ADMIN_CONNECTIONS_MAX) {
        exchange_respond_text(exchange, 503, "64 requests are waiting already");
        return;
    }
    exchange->kind = (int)kind;
    renderer->exchanges[renderer->count++] = exchange;
    renderer_begin(renderer);
}

bool renderer_start(struct renderer *renderer, struct relay *relay, struct loop *loop)
{
    renderer->relay = relay;
    renderer->loop = loop;
    renderer->done.run = renderer_on_done;
    list_init(&renderer->done.link);
    sem_init(&renderer->wake, 0, 0);
    renderer->is_started = thread_start(&renderer->thread, "admin-render", renderer_main, renderer);
    return renderer->is_started;
}

void renderer_stop(struct renderer *renderer)
{
    if (!renderer->is_started)
        return;
    renderer->is_closing = true;
    sem_post(&renderer->wake);
    pthread_join(renderer->thread, nullptr);
    loop_cancel_task(renderer->loop, &renderer->done);
    sem_destroy(&renderer->wake);
    buffer_free(&renderer->text);
    buffer_free(&renderer->body);
    unserved_free(&renderer->unserved);
}
