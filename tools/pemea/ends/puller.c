/*
 * Reads the PSP's queue of events. It fetches each stored call, prints and acknowledges it, and
 * then asks for the subscriber and for location updates.
 */
#include "puller.h"

#include <stdlib.h>

#include "call/reach_back.h"
#include "dereference_job.h"
#include "event_output.h"

constexpr int WAIT_SECONDS = 25;
constexpr int64_t RESPONSE_TIMEOUT = SECONDS(WAIT_SECONDS + 15);

constexpr size_t SESSIONS_MAX = 256;
constexpr unsigned FAILURES_MAX = 3;   /* consecutive, for one call */
constexpr size_t PENDING_MAX = 100000; /* beyond this, events are read only as calls are taken */
constexpr size_t RESPONSE_SIZE = 64 << 20;

struct puller {
    struct endpoint *endpoint;
    const struct puller_settings *settings;
    struct uri psp;
    struct buffer events_uri, cursor; /* the cursor is percent-encoded */
    struct request request;
    struct timer poll;
    json_t *pending; /* by id, oldest first: the `stored` events that have had no session */
    struct list sessions;
    size_t session_count;
    uint64_t call_count;
    int64_t requested_at; /* when it last asked for events */
    bool has_listed, is_failing;
    int status;
};

/* The requests about one call. */
struct caller_session {
    struct list link;
    struct puller *puller;
    struct request request;
    struct timer poll;
    struct buffer uri;
    json_t *entry, *call; /* its `stored` event; the call as last printed, or nullptr */
    bool is_acknowledged, wants_subscriber;
    bool is_over; /* it has ended, or the caller has sent a newer message */
    int64_t follow_until;
    unsigned failure_count;
};

static const char *get_string_member(const json_t *object, const char *key)
{
    const char *text = json_string_value(json_object_get(object, key));
    return text ? text : "";
}

static void puller_write_uri(const struct puller *puller, struct buffer *out, const char *suffix)
{
    struct span path = puller->psp.path;
    path.length -= path.data[path.length - 1] == '/';
    buffer_clear(out);
    buffer_printf(out, "https://%.*s%.*s/%s", SPAN_ARGS(puller->psp.authority), SPAN_ARGS(path),
                  suffix);
}

static void append_percent_encoded(struct buffer *out, const char *text)
{
    for (; *text; text++)
        if (ascii_is_digit(*text) || (*text >= 'a' && *text <= 'z'))
            buffer_append(out, text, 1);
        else
            buffer_printf(out, "%%%02X", (unsigned char)*text);
}

static bool puller_send(const struct puller *puller, struct request *request, bool is_post,
                        const struct buffer *uri,
                        void (*on_done)(struct request *, const struct request_result *))
{
    *request = (struct request){.method = is_post ? "POST" : "GET",
                                .content_type = is_post ? "application/json" : nullptr,
                                .accept = "application/json",
                                .start_deadline = clock_get_now() + RESPONSE_TIMEOUT,
                                .response_timeout = RESPONSE_TIMEOUT,
                                .response_size = RESPONSE_SIZE,
                                .on_done = on_done};
    if (uri->failed || uri_parse_https(buffer_get_span(uri), &request->uri))
        return false;
    client_send(puller->endpoint->client, request);
    return true;
}

/* Returns the JSON object in `result`, or nullptr after appending to `reason`. */
static json_t *parse_json_response(const struct request_result *result, struct buffer *reason)
{
    bool is_ok = result->outcome == REQUEST_COMPLETED && result->status == 200;
    json_t *body = is_ok
                       ? json_loadb(result->body.data, result->body.length, JSON_ALLOW_NUL, nullptr)
                       : nullptr;
    if (is_ok && !body) /* an AP's user data may have an integer of over 64 bits */
        body = json_loadb(result->body.data, result->body.length,
                          JSON_ALLOW_NUL | JSON_DECODE_INT_AS_REAL, nullptr);
    if (json_is_object(body))
        return body;
    json_decref(body);
    if (result->outcome != REQUEST_COMPLETED) {
        buffer_printf(reason, "did not answer: %s", result->reason);
    } else if (is_ok) {
        buffer_append_text(reason, "did not answer with JSON");
    } else {
        json_t *problem = json_loadb(result->body.data, result->body.length, 0, nullptr);
        struct span text = problem ? span_wrap(get_string_member(problem, "detail")) : result->body;
        buffer_printf(reason, "answered HTTP %d: ", result->status);
        buffer_append_printable(reason, text.length < 200 ? span_trim(text) : SPAN(""));
        json_decref(problem);
    }
    return nullptr;
}

static void session_print_event(const struct caller_session *session, const char *event,
                                json_t *details)
{
    struct span host = session->puller->psp.host;
    json_object_set_new(details, "node", json_stringn(host.data, host.length));
    event_print(session->puller->settings->json, event,
                get_string_member(session->call ? session->call : session->entry, "msg_seq"),
                details);
}

static void session_free(struct caller_session *session)
{
    struct puller *puller = session->puller;
    client_abort(puller->endpoint->client, &session->request);
    timer_cancel(&session->poll);
    list_remove(&session->link);
    buffer_free(&session->uri);
    json_decref(session->entry);
    json_decref(session->call);
    free(session);
    uint64_t max_calls = puller->settings->max_calls;
    if (--puller->session_count == 0 && max_calls && puller->call_count >= max_calls)
        loop_stop(puller->endpoint->loop);
}

static bool session_is_following(const struct caller_session *session)
{
    return !session->is_over && clock_get_now() < session->follow_until &&
           reach_back_find_uri(session->call, REACH_BACK_LOCATION, 0).data;
}

static void session_print_call(struct caller_session *session, json_t *call)
{
    struct puller *puller = session->puller;
    session->call = json_incref(call);
    session->wants_subscriber = reach_back_find_uri(call, REACH_BACK_SUBSCRIBER, 0).data != nullptr;
    session->follow_until = clock_get_now() + puller->settings->follow_duration;
    puller->call_count++;
    if (!event_print(puller->settings->json, "call", get_string_member(call, "msg_seq"),
                     json_incref(call))) {
        puller->status = print_error(EXIT_FAILURE, "cannot print a call; stopping");
        loop_stop(puller->endpoint->loop);
    }
}

/* Prints the data that the PSP has fetched. Returns its fetch error, or nullptr. */
static const char *session_print_updates(struct caller_session *session, json_t *call)
{
    const json_t *errors = json_object_get(call, "fetch_errors");
    const json_t *subscribers = json_object_get(call, "subscribers");
    const char *no_subscriber = json_string_value(json_object_get(errors, "subscriber"));
    const char *no_location = json_string_value(json_object_get(errors, "location"));
    size_t known_count = json_array_size(json_object_get(session->call, "subscribers"));
    for (size_t i = known_count; i < json_array_size(subscribers); i++)
        session_print_event(session, "subscriber",
                            json_pack("{sO}", "subscriber", json_array_get(subscribers, i)));
    session->wants_subscriber &= no_subscriber && json_array_size(subscribers) == known_count;
    if (!no_location && session_is_following(session)) {
        event_print_movement(session->puller->settings->json, call,
                             json_object_get(session->call, "location"));
        json_object_set(session->call, "location", json_object_get(call, "location"));
    }
    return no_subscriber ? no_subscriber : no_location;
}

static void puller_start_sessions(struct puller *puller);

/* Until a call is acknowledged, only a 4xx ends its session. */
static void session_on_response(struct request *request, const struct request_result *result)
{
    struct caller_session *session = container_of(request, struct caller_session, request);
    struct puller *puller = session->puller;
    struct buffer reason = {0};
    bool is_update = session->is_acknowledged;
    bool is_ack = session->call && !is_update && result->status == 204;
    json_t *call = is_ack ? nullptr : parse_json_response(result, &reason);
    const char *missing = call && is_update ? session_print_updates(session, call) : nullptr;
    if (call && !session->call)
        session_print_call(session, call);
    else if (call && !is_update)
        buffer_append_text(&reason, "did not answer an acknowledgement with 204");
    if (missing)
        buffer_printf(&reason, "could not fetch it all: %s", missing);
    session->is_acknowledged |= is_ack;
    session->failure_count = !reason.length              ? 0
                             : result->status / 100 == 4 ? FAILURES_MAX
                                                         : session->failure_count + is_update;
    if (session->failure_count >= FAILURES_MAX)
        session_print_event(session, "failed", json_pack("{ss}", "text", buffer_get_text(&reason)));
    if (session->failure_count < FAILURES_MAX && !puller->status &&
        (!session->is_acknowledged || session->wants_subscriber || session_is_following(session))) {
        timer_set(&session->poll, is_update || reason.length ? clock_get_now() + POLL_INTERVAL : 0);
    } else {
        session_free(session);
        puller_start_sessions(puller);
    }
    json_decref(call);
    buffer_free(&reason);
}

/* The first request has no `fetch`, so that a slow AP does not delay printing the call. */
static void session_send_request(struct timer *timer)
{
    struct caller_session *session = container_of(timer, struct caller_session, poll);
    bool is_ack = session->call && !session->is_acknowledged;
    puller_write_uri(session->puller, &session->uri, "calls/");
    append_percent_encoded(&session->uri, get_string_member(session->entry, "id"));
    buffer_append_text(&session->uri, is_ack ? "/ack" : "?format=json");
    if (!is_ack && session->wants_subscriber)
        buffer_append_text(&session->uri, "&fetch=subscriber");
    if (!is_ack && session_is_following(session))
        buffer_append_text(&session->uri, "&fetch=location");
    if (!puller_send(session->puller, &session->request, is_ack, &session->uri,
                     session_on_response))
        timer_set(timer, clock_get_now() + POLL_INTERVAL);
}

/* Starts a session for each pending call, oldest first, within SESSIONS_MAX and --count. */
static void puller_start_sessions(struct puller *puller)
{
    uint64_t max_calls = puller->settings->max_calls, started = puller->call_count;
    LIST_EACH (at, &puller->sessions)
        started += !container_of(at, struct caller_session, link)->call;
    for (void *first; (first = json_object_iter(puller->pending)) && !puller->status &&
                      puller->session_count < SESSIONS_MAX && (!max_calls || started < max_calls);
         started++) {
        struct caller_session *session = calloc(1, sizeof *session);
        if (!session)
            return;
        session->puller = puller;
        session->entry = json_incref(json_object_iter_value(first));
        json_object_del(puller->pending, get_string_member(session->entry, "id"));
        list_append(&puller->sessions, &session->link);
        puller->session_count++;
        session_print_event(session, "waiting",
                            json_pack("{ss ss}", "caller",
                                      get_string_member(session->entry, "caller"), "id",
                                      get_string_member(session->entry, "id")));
        timer_init(&session->poll, puller->endpoint->loop, session_send_request);
        timer_set(&session->poll, 0);
    }
}

/* A superseded call is still taken, but its caller is followed through the newer one. */
static void puller_read_event(struct puller *puller, json_t *event)
{
    const char *id = get_string_member(event, "id"), *type = get_string_member(event, "type");
    bool is_stored = strcmp(type, "stored") == 0;
    bool is_over = strcmp(type, "superseded") == 0 || strcmp(type, "ended") == 0;
    LIST_EACH (at, &puller->sessions) {
        struct caller_session *session = container_of(at, struct caller_session, link);
        if (strcmp(get_string_member(session->entry, "id"), id) == 0) {
            session->is_over |= is_over;
            return;
        }
    }
    if (is_stored && json_object_set(puller->pending, id, event) != 0) {
        puller->status = print_error(EXIT_FAILURE, "out of memory; stopping");
        loop_stop(puller->endpoint->loop);
    } else if (strcmp(type, "pulled") == 0 || strcmp(type, "expired") == 0) {
        json_object_del(puller->pending, id);
    }
}

static void puller_on_events(struct request *request, const struct request_result *result)
{
    struct puller *puller = container_of(request, struct puller, request);
    struct buffer reason = {0};
    json_t *listing = parse_json_response(result, &reason);
    /* A 4xx before the first listing is a configuration error. Other failures may be transient. */
    if (!listing && !puller->has_listed && result->status / 100 == 4) {
        puller->status = EXIT_FAILURE;
        loop_stop(puller->endpoint->loop);
    }
    if (!listing && (!puller->is_failing || puller->status))
        print_error(0, "%.*s %s", SPAN_ARGS(puller->psp.host), buffer_get_text(&reason));
    else if (listing && (puller->is_failing || !puller->has_listed))
        print_error(0, "taking calls from %s", puller->settings->psp);
    bool is_first = !puller->has_listed;
    puller->is_failing = !listing;
    puller->has_listed |= listing != nullptr;
    const json_t *events = json_object_get(listing, "events");
    for (size_t i = 0; i < json_array_size(events); i++)
        puller_read_event(puller, json_array_get(events, i));
    if (listing) {
        buffer_clear(&puller->cursor);
        append_percent_encoded(&puller->cursor, get_string_member(listing, "cursor"));
    }
    puller_start_sessions(puller);
    bool is_prompt = json_array_size(events) || (listing && is_first);
    timer_set(&puller->poll, is_prompt ? 0 : puller->requested_at + POLL_INTERVAL);
    json_decref(listing);
    buffer_free(&reason);
}

/* The first request does not wait, so that a wrong configuration shows at once. */
static void puller_request_events(struct timer *timer)
{
    struct puller *puller = container_of(timer, struct puller, poll);
    puller->requested_at = clock_get_now();
    puller_write_uri(puller, &puller->events_uri, "calls/events");
    if (puller->cursor.length)
        buffer_printf(&puller->events_uri, "?wait=%d&after=%s",
                      puller->is_failing ? 0 : WAIT_SECONDS, buffer_get_text(&puller->cursor));
    if (json_object_size(puller->pending) >= PENDING_MAX ||
        !puller_send(puller, &puller->request, false, &puller->events_uri, puller_on_events))
        timer_set(timer, clock_get_now() + POLL_INTERVAL);
}

int puller_run(struct endpoint *endpoint, const struct puller_settings *settings)
{
    struct puller puller = {.endpoint = endpoint, .settings = settings};
    const char *error =
        endpoint_parse_listed_uri(endpoint, span_wrap(settings->psp), ENTITY_PSP, &puller.psp);
    if (error)
        return print_error(EXIT_FAILURE, "--pull %s", error);
    puller.pending = json_object();
    list_init(&puller.sessions);
    timer_init(&puller.poll, endpoint->loop, puller_request_events);
    timer_set(&puller.poll, 0);
    endpoint_run(endpoint);
    LIST_EACH (at, &puller.sessions)
        session_free(container_of(at, struct caller_session, link));
    client_abort(endpoint->client, &puller.request);
    timer_cancel(&puller.poll);
    json_decref(puller.pending);
    buffer_free(&puller.events_uri);
    buffer_free(&puller.cursor);
    return puller.status;
}
