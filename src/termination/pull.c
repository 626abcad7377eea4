/* Creates, logs and ends a PSAP's request. */
#include "termination/pull.h"

#include <stdlib.h>

#include "termination/import.h"

constexpr int64_t IMPORT_TIMEOUT = SECONDS(2);

static void pull_free(struct pull *pull)
{
    pull->termination->job_count--;
    list_remove(&pull->link);
    if (pull->free_state)
        pull->free_state(pull);
    access_free(&pull->access);
    buffer_free(&pull->headers);
    buffer_free(&pull->body);
    free(pull);
}

void *pull_new(const struct pull_params *params, size_t size, bool includes_group)
{
    struct pull *pull = calloc(1, size);
    if (!pull) {
        exchange_respond_text(params->exchange, 503, "out of memory");
        return nullptr;
    }
    pull->termination = params->termination;
    pull->exchange = params->exchange;
    pull->termination->job_count++;
    list_init(&pull->link);
    buffer_append_text(&pull->headers, "Cache-Control: no-store\r\n");
    if (access_init(&pull->access, params->termination, params->psap, includes_group))
        return pull;
    pull_refuse(pull, 503, "out of memory");
    return nullptr;
}

static void pull_repeat_read(void *context, bool);

static void pull_on_read(void *context, const struct call_request *result, const char *failure)
{
    struct pull *pull = context;
    if (failure || !result->has_exports)
        pull->read.done(pull, result, failure);
    else if (clock_get_now() > pull->read.deadline)
        pull->read.done(pull, result,
                        "calls that an older release stored are still being converted");
    else
        import_move(pull->termination, pull->termination->store, STORE_PRIMARY, pull_repeat_read,
                    pull);
}

static void pull_repeat_read(void *context, bool)
{
    struct pull *pull = context;
    termination_submit(pull->termination, pull->read.target, pull->read.request, pull_on_read,
                       pull);
}

void pull_submit_read(struct pull *pull, enum store_target target, struct call_request request,
                      store_done_fn *done)
{
    pull->read = (typeof(pull->read)){target, request, done, clock_get_now() + IMPORT_TIMEOUT};
    pull_repeat_read(pull, true);
}

struct buffer *pull_begin_line(const struct pull *pull, const char *event, const char *result)
{
    struct buffer *line = recorder_begin_line(pull->termination->recorder, event);
    json_write_string(line, "psap", pull->access.psap);
    json_write_string(line, "result", result);
    return line;
}

void pull_refuse(struct pull *pull, int status, const char *reason)
{
    exchange_respond_text(pull->exchange, status, reason);
    pull_free(pull);
}

void pull_respond(struct pull *pull, int status, const char *content_type)
{
    if (pull->body.failed || pull->headers.failed) {
        pull_refuse(pull, 503, "out of memory");
        return;
    }
    exchange_respond(pull->exchange, &(struct response){.status = status,
                                                        .content_type = content_type,
                                                        .headers = buffer_get_text(&pull->headers),
                                                        .body = buffer_get_span(&pull->body)});
    pull_free(pull);
}

void pull_respond_with_calls(struct pull *pull, int64_t sequence)
{
    json_end_object(&pull->body);
    buffer_append_text(&pull->body, "\n");
    struct call_request request = {
        CALLS_TOUCH_QUEUE, {.queue = span_wrap(pull->access.psap)}, .position = sequence};
    if (!pull->body.failed && exchange_is_connected(pull->exchange))
        termination_submit(pull->termination, STORE_PRIMARY, request, nullptr, nullptr);
    pull_respond(pull, 200, JSON_CONTENT_TYPE);
}
