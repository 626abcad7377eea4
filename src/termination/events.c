/*
 * A cursor is "SEQUENCE", a position in the queue's event log. While the unpulled calls up to that
 * position are still being listed, it is "SEQUENCE-LISTED", where LISTED is the last one's
 * sequence.
 *
 * An event of this process wakes the waiting requests at once. Other nodes, and the other process
 * of an upgrade, write events too, so a worker also polls, with one request for all that wait.
 */
#include "termination/events.h"

#include <inttypes.h>
#include <stdio.h>

#include "base/array.h"
#include "base/duration.h"
#include "termination/stored_call.h"

constexpr size_t RESPONSE_EVENTS_MAX = 1000;
constexpr uint64_t WAIT_SECONDS_MAX = 60;
constexpr uint64_t SEQUENCE_MAX = (uint64_t)1 << 53;
constexpr int64_t REDIS_POLL_INTERVAL = MILLISECONDS(20);
constexpr int64_t LOCAL_POLL_INTERVAL = MILLISECONDS(200);
/* A waiting request shows at least this often that its PSAP is still polling. */
constexpr int64_t TOUCH_INTERVAL_MAX = SECONDS(5);

struct reader {
    struct pull pull; /* in termination->waiting_readers or polled_readers while it waits */
    int64_t sequence, listed;
    bool is_listing;
    size_t event_count;
    int64_t wait_until, touch_interval, touch_due;
    unsigned change_count; /* the termination's, when the request was authorized */
    atomic_uint *queue_version;
    unsigned read_version; /* *queue_version before the last page was requested */
};

static void reader_end(struct reader *reader, int status, const char *failure)
{
    struct pull *pull = &reader->pull;
    struct buffer *line = pull_begin_line(pull, "events",
                                          status == 200   ? "listed"
                                          : status == 400 ? "badRequest"
                                                          : "unavailable");
    json_write_uint(line, "events", failure ? 0 : reader->event_count);
    recorder_write_line(pull->termination->recorder, LOG_ROUTINE);
    if (failure) {
        pull_refuse(pull, status, failure);
        return;
    }
    char cursor[48];
    int length = snprintf(cursor, sizeof cursor, "%" PRId64, reader->sequence);
    if (reader->is_listing)
        snprintf(cursor + length, sizeof cursor - (size_t)length, "-%" PRId64, reader->listed);
    json_end_array(&pull->body);
    json_write_string(&pull->body, "cursor", cursor);
    pull_respond_with_calls(pull, reader->is_listing ? reader->listed : reader->sequence);
}

static void reader_add_event(struct reader *reader, enum call_event event,
                             const struct call_record *record)
{
    static const char *const names[] = {[CALL_EVENT_PULLED] = "pulled",
                                        [CALL_EVENT_SUPERSEDED] = "superseded",
                                        [CALL_EVENT_ENDED] = "ended",
                                        [CALL_EVENT_STORED] = "stored",
                                        [CALL_EVENT_EXPIRED] = "expired"};
    struct buffer *body = &reader->pull.body;
    char id[CALL_ID_TEXT_SIZE];
    if (event >= ARRAY_LENGTH(names))
        return;
    json_begin_object(body, nullptr);
    json_write_string(body, "type", names[event]);
    json_write_string(body, "id", call_id_format(record->id, id));
    json_write_span(body, "msg_seq", call_details_read(record).msg_seq);
    stored_call_write_caller(body, record);
    json_end_object(body);
    reader->event_count++;
}

/* Returns whether the log with `state` has every event after the cursor of `reader`. */
static bool reader_has_known_cursor(const struct reader *reader,
                                    const struct call_queue_state *state)
{
    return reader->sequence >= state->first_sequence && reader->sequence <= state->last_sequence;
}

static bool reader_may_wait(const struct reader *reader)
{
    const struct termination *termination = reader->pull.termination;
    return clock_get_now() < reader->wait_until && !termination->is_draining &&
           reader->change_count == termination->change_count;
}

static atomic_uint *queue_get_version(const struct termination *termination, struct span queue)
{
    return &termination->shared->queue_versions[span_hash_fold(queue) % QUEUE_VERSION_COUNT];
}

void events_notify(struct termination *termination, struct span queue)
{
    ++*queue_get_version(termination, queue);
    pthread_mutex_lock(&termination->shared->wake_lock);
    LIST_EACH (at, &termination->shared->wake_tasks) {
        struct termination *waiting = container_of(at, struct termination, wake_task.link);
        list_remove(at);
        loop_post(waiting->loop, &waiting->wake_task);
    }
    pthread_mutex_unlock(&termination->shared->wake_lock);
}

static void events_schedule_poll(struct termination *termination)
{
    bool has_redis = store_link_has_redis(termination->store);
    timer_set(&termination->reader_timer,
              clock_get_now() + (has_redis ? REDIS_POLL_INTERVAL : LOCAL_POLL_INTERVAL));
}

static void reader_read_page(struct reader *reader);
static void reader_touch_queue(struct reader *reader);

/* The task is registered before the version is compared, so that no notification is missed. */
static void reader_wait(struct reader *reader)
{
    struct termination *termination = reader->pull.termination;
    if (!termination->is_wake_pending) {
        termination->is_wake_pending = true;
        pthread_mutex_lock(&termination->shared->wake_lock);
        list_append(&termination->shared->wake_tasks, &termination->wake_task.link);
        pthread_mutex_unlock(&termination->shared->wake_lock);
    }
    if (*reader->queue_version != reader->read_version)
        reader_read_page(reader);
    else
        list_append(&termination->waiting_readers, &reader->pull.link);
}

static void reader_on_page(void *context, const struct call_request *result, const char *failure)
{
    struct reader *reader = context;
    struct termination *termination = reader->pull.termination;
    if (failure) {
        reader_end(reader, 503, failure);
        return;
    }
    if (!reader_has_known_cursor(reader, &result->queue_state)) {
        reader->sequence = -1;
        reader_touch_queue(reader);
        return;
    }
    CALL_RECORD_EACH (record, &result->results) {
        if (!reader->is_listing) {
            reader_add_event(reader, record.tag, &record);
            reader->sequence = record.sequence;
        } else if (record.sequence <= reader->sequence) {
            reader_add_event(reader, CALL_EVENT_STORED, &record);
        }
    }
    bool has_more = reader->is_listing || result->position;
    if (!has_more)
        reader->sequence = result->queue_state.last_sequence;
    reader->listed = result->position;
    reader->is_listing &= result->position && result->position < reader->sequence;
    if (has_more && reader->event_count < RESPONSE_EVENTS_MAX) {
        reader_read_page(reader);
    } else if (reader->event_count || !reader_may_wait(reader)) {
        reader_end(reader, 200, nullptr);
    } else {
        if (list_is_empty(&termination->waiting_readers) &&
            list_is_empty(&termination->polled_readers))
            events_schedule_poll(termination);
        reader_wait(reader);
    }
}

static void reader_read_page(struct reader *reader)
{
    size_t remaining = RESPONSE_EVENTS_MAX - reader->event_count;
    struct call_request request = {reader->is_listing ? CALLS_LIST_UNPULLED : CALLS_READ_EVENTS,
                                   {.queue = span_wrap(reader->pull.access.psap)},
                                   .limit = remaining < CALL_PAGE_MAX ? remaining : CALL_PAGE_MAX,
                                   .position =
                                       reader->is_listing ? reader->listed : reader->sequence};
    reader->read_version = *reader->queue_version;
    termination_submit(reader->pull.termination, STORE_PRIMARY, request, reader_on_page, reader);
}

static void reader_on_touched(void *context, const struct call_request *result, const char *failure)
{
    struct reader *reader = context;
    if (failure) {
        reader_end(reader, 503, failure);
        return;
    }
    if (!reader_has_known_cursor(reader, &result->queue_state)) {
        reader->sequence = result->queue_state.last_sequence;
        reader->listed = 0;
        reader->is_listing = true;
    }
    reader_read_page(reader);
}

static void reader_touch_queue(struct reader *reader)
{
    struct call_request request = {CALLS_TOUCH_QUEUE,
                                   .record = {.queue = span_wrap(reader->pull.access.psap)}};
    reader->touch_due = clock_get_now() + reader->touch_interval;
    termination_submit(reader->pull.termination, STORE_PRIMARY, request, reader_on_touched, reader);
}

static struct reader *link_get_reader(struct list *link)
{
    return container_of(link, struct reader, pull.link);
}

/* `result` has a state for each of termination->polled_readers, unless there is a `failure`. */
static void events_on_polled(void *context, const struct call_request *result, const char *failure)
{
    struct termination *termination = context;
    struct span states = buffer_get_span(&result->results);
    struct list readers;
    list_init(&readers);
    list_move_all(&readers, &termination->polled_readers);
    events_schedule_poll(termination);
    LIST_EACH (at, &readers) {
        struct reader *reader = link_get_reader(at);
        struct call_queue_state state = {};
        if (states.length >= sizeof state) {
            memcpy(&state, states.data, sizeof state);
            states = span_skip_bytes(states, sizeof state);
        }
        bool needs_touch = clock_get_now() >= reader->touch_due;
        list_remove(at);
        if (failure)
            reader_end(reader, 503, failure);
        else if (!reader_may_wait(reader) ||
                 (needs_touch && !exchange_is_connected(reader->pull.exchange)))
            reader_end(reader, 200, nullptr);
        else if (needs_touch)
            reader_touch_queue(reader);
        else if (state.last_sequence != reader->sequence)
            reader_read_page(reader);
        else
            reader_wait(reader);
    }
}

static void events_on_timer(struct timer *timer)
{
    struct termination *termination = container_of(timer, struct termination, reader_timer);
    struct buffer names = {};
    if (list_is_empty(&termination->waiting_readers))
        return;
    list_move_all(&termination->polled_readers, &termination->waiting_readers);
    LIST_EACH (at, &termination->polled_readers)
        string_list_append(&names, span_wrap(link_get_reader(at)->pull.access.psap));
    struct call_request request = {CALLS_READ_QUEUES, .record = {.keys = buffer_get_span(&names)}};
    termination_submit(termination, STORE_PRIMARY, request, events_on_polled, termination);
    buffer_free(&names);
}

static void events_on_wake(struct task *task)
{
    struct termination *termination = container_of(task, struct termination, wake_task);
    struct list readers;
    list_init(&readers);
    list_move_all(&readers, &termination->waiting_readers);
    termination->is_wake_pending = false;
    LIST_EACH (at, &readers) {
        list_remove(at);
        reader_wait(link_get_reader(at));
    }
}

void events_close(struct termination *termination)
{
    if (!termination->reader_timer.loop)
        return;
    timer_cancel(&termination->reader_timer);
    if (termination->is_wake_pending) /* no worker runs now, so wake_lock is not needed */
        loop_cancel_task(termination->loop, &termination->wake_task);
}

void events_init(struct termination *termination)
{
    termination->wake_task.run = events_on_wake;
    list_init(&termination->waiting_readers);
    list_init(&termination->polled_readers);
    timer_init(&termination->reader_timer, termination->loop, events_on_timer);
}

void events_serve(const struct pull_params *params)
{
    struct reader *reader = pull_new(params, sizeof *reader, false);
    if (!reader)
        return;
    struct span wait, cursor = {};
    uint64_t seconds = 0, sequence, listed = 0;
    if (uri_query_find(params->exchange->query, SPAN("wait"), &wait) &&
        !span_parse_number(wait, UINT64_MAX, &seconds)) {
        reader_end(reader, 400, "wait is a whole number of seconds, up to 60");
        return;
    }
    reader->wait_until =
        clock_get_now() + SECONDS(seconds < WAIT_SECONDS_MAX ? seconds : WAIT_SECONDS_MAX);
    reader->change_count = params->termination->change_count;
    reader->touch_interval = params->psap->pull_timeout
                                 ? time_get_min(params->psap->pull_timeout / 4, TOUCH_INTERVAL_MAX)
                                 : TOUCH_INTERVAL_MAX;
    reader->queue_version =
        queue_get_version(params->termination, span_wrap(reader->pull.access.psap));
    reader->sequence = -1;
    if (uri_query_find(params->exchange->query, SPAN("after"), &cursor) &&
        span_parse_number(span_cut(&cursor, '-'), SEQUENCE_MAX, &sequence) &&
        (!cursor.length || span_parse_number(cursor, SEQUENCE_MAX, &listed))) {
        reader->sequence = (int64_t)sequence;
        reader->listed = (int64_t)listed;
        reader->is_listing = cursor.length > 0;
    }
    json_begin_object(&reader->pull.body, nullptr);
    json_begin_array(&reader->pull.body, "events");
    reader_touch_queue(reader);
}
