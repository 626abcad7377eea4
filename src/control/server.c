/* The control server: authorizes users, reads their requests and writes the responses. */
#include "control/server.h"

#include <event2/buffer.h>
#include <event2/bufferevent.h>
#include <pwd.h>
#include <stdio.h>
#include <stdlib.h>
#include <unistd.h>

#include "base/json_writer.h"
#include "control/client.h"
#include "control/commands.h"
#include "control/peers.h"
#include "control/predecessor.h"
#include "relay/call_list.h"

constexpr size_t NAME_COUNT = 2;
constexpr size_t SESSIONS_MAX = 64;
constexpr size_t LISTED_CALLS_MAX = 50000;
constexpr size_t REQUEST_MAX_SIZE = 4096;
constexpr int64_t SESSION_TIMEOUT_SECONDS = 10; /* idle time while reading or writing */

/* The longest that a starting process waits for the cluster's overrides. */
constexpr int64_t FIRST_SYNC_TIMEOUT = SECONDS(1);

struct control {
    struct control_settings settings;
    struct loop *loop;
    struct listener *listeners[NAME_COUNT];
    struct control_name port_name;
    struct override_store *store;
    struct timer first_sync; /* stops the loop, while control_start runs it */
    bool is_starting;
    _Atomic int64_t reload_time; /* of the last request, by clock_get_machine_time; or 0 */
    struct list sessions;
    size_t session_count;
    int64_t refusal_logged_at;
};

struct session {
    struct list link;
    struct control *control;
    struct bufferevent *stream;
    uid_t uid;
    char user[OVERRIDE_NAME_SIZE];
    struct control_reload reload;
    struct task reloaded;
    struct overrides *overrides; /* those active before the reload */
    struct buffer text;          /* the outcome of an override */
    bool awaits_redis;           /* it is sent once Redis has that override */
};

static void session_free(struct session *session)
{
    list_remove(&session->link);
    session->control->session_count--;
    bufferevent_free(session->stream);
    buffer_free(&session->reload.text);
    buffer_free(&session->text);
    overrides_unref(session->overrides);
    free(session);
}

static void session_on_written(struct bufferevent *, void *session)
{
    session_free(session);
}

static void session_on_write_failed(struct bufferevent *stream, short, void *session)
{
    session_on_written(stream, session);
}

/* Completes the open JSON object in `response` with `ok` and `text`, sends it and frees it. */
static void session_respond(struct session *session, bool ok, struct span text,
                            struct buffer *response)
{
    json_write_bool(response, "ok", ok);
    json_write_bool(response, "draining", relay_is_draining(session->control->settings.relay));
    json_write_span(response, "text", text);
    json_end_object(response);
    bufferevent_setcb(session->stream, nullptr, session_on_written, session_on_write_failed,
                      session);
    if (response->failed ||
        bufferevent_write(session->stream, response->data, response->length) != 0)
        session_free(session);
    buffer_free(response);
}

static void session_respond_with_text(struct session *session, bool ok, struct span text)
{
    struct buffer response = {0};
    json_begin_object(&response, nullptr);
    session_respond(session, ok, text, &response);
}

static void session_on_reloaded(struct task *task)
{
    struct session *session = container_of(task, struct session, reloaded);
    struct relay *relay = session->control->settings.relay;
    struct overrides *before = session->overrides, *after = relay_ref_overrides(relay);
    for (size_t i = 0; before && i < before->count; i++)
        if (!overrides_find(after, before->list[i].peer))
            buffer_printf(&session->reload.text, "The override to %s %s has ended.\n",
                          override_kind_get_name(before->list[i].kind), before->list[i].peer);
    overrides_unref(after);
    override_store_refresh(session->control->store);
    relay_wait_for_workers(relay);
    session_respond_with_text(session, session->reload.ok, buffer_get_span(&session->reload.text));
}

void control_reload_finish(struct control_reload *reload)
{
    struct session *session = container_of(reload, struct session, reload);
    session->reloaded.run = session_on_reloaded;
    loop_post(session->control->loop, &session->reloaded);
}

/* The stream is idle until the reload ends, so no callback can free `session` meanwhile. */
static void session_start_reload(struct session *session)
{
    const struct control_settings *settings = &session->control->settings;
    session->control->reload_time = clock_get_machine_time();
    session->overrides = relay_ref_overrides(settings->relay);
    session->reload =
        (struct control_reload){.reloader = settings->reloader, .user = session->user};
    settings->start_reload(&session->reload);
}

/* Sets session->user. The uid comes from the kernel; `login`, the sudo user, is unverified. */
static void session_set_user(struct session *session, const char *login)
{
    struct passwd entry, *found = nullptr;
    char entry_storage[4096], name[48];
    getpwuid_r(session->uid, &entry, entry_storage, sizeof entry_storage, &found);
    if (!found || !span_copy(span_wrap(found->pw_name), name, sizeof name))
        snprintf(name, sizeof name, "uid %u", session->uid);
    if (*login && strcmp(login, name) != 0)
        snprintf(session->user, sizeof session->user, "%.64s as %s", login, name);
    else
        span_copy(span_wrap(name), session->user, sizeof session->user);
}

static void session_list_peers(struct session *session)
{
    struct snapshot *snapshot = relay_make_snapshot(session->control->settings.relay);
    if (!snapshot) {
        session_respond_with_text(session, false, SPAN("the node is out of memory"));
        return;
    }
    struct buffer response = {0};
    json_begin_object(&response, nullptr);
    control_write_peers(snapshot, clock_get_utc_ms(), &response);
    snapshot_free(snapshot);
    override_store_describe_failures(session->control->store, &session->text);
    session_respond(session, true, buffer_get_span(&session->text), &response);
}

static void session_list_calls(struct session *session)
{
    struct buffer response = {0};
    json_begin_object(&response, nullptr);
    relay_list_calls(session->control->settings.relay, SPAN(""), LISTED_CALLS_MAX, &response);
    session_respond(session, true, SPAN(""), &response);
}

static void session_list_records(struct session *session)
{
    struct control *control = session->control;
    const struct records *records = override_store_refresh(control->store);
    struct overrides *overrides = relay_ref_overrides(control->settings.relay);
    struct buffer response = {0};
    json_begin_object(&response, nullptr);
    predecessor_write_response(records, overrides, control->reload_time, &response);
    overrides_unref(overrides);
    session_respond(session, true, SPAN(""), &response);
}

static void session_confirm_override(struct session *session)
{
    session->awaits_redis = false;
    override_store_describe_failures(session->control->store, &session->text);
    session_respond_with_text(session, true, buffer_get_span(&session->text));
}

/* A process with a successor leaves the check to it, and reads the result from the state file. */
static void session_apply_override(struct session *session, const json_t *request)
{
    struct control *control = session->control;
    struct relay *relay = control->settings.relay;
    if (relay_has_successor(relay))
        session_respond_with_text(session, false, SPAN("this process has been replaced"));
    else if (!control_apply_override(relay, control->store, request, session->user, &session->text))
        session_respond_with_text(session, false, buffer_get_span(&session->text));
    else if (override_store_uses_redis(control->store))
        session->awaits_redis = true;
    else
        session_confirm_override(session);
}

static void session_serve(struct session *session, const json_t *request)
{
    const char *command = control_get_string(request, "command");
    session_set_user(session, control_get_string(request, "login"));
    if (strcmp(command, "peers") == 0)
        session_list_peers(session);
    else if (strcmp(command, "calls") == 0)
        session_list_calls(session);
    else if (strcmp(command, "orders") == 0)
        session_list_records(session);
    else if (strcmp(command, "reload") != 0)
        session_apply_override(session, request);
    else if (relay_is_draining(session->control->settings.relay))
        session_respond_with_text(session, false, SPAN("the node is stopping"));
    else
        session_start_reload(session);
}

static void session_on_input(struct bufferevent *stream, void *session)
{
    if (evbuffer_get_length(bufferevent_get_input(stream)) > REQUEST_MAX_SIZE)
        session_free(session);
}

static void session_on_input_end(struct bufferevent *stream, short events, void *session)
{
    struct evbuffer *input = bufferevent_get_input(stream);
    size_t length = events & BEV_EVENT_EOF ? evbuffer_get_length(input) : 0;
    json_t *request =
        length ? json_loadb((const char *)evbuffer_pullup(input, -1), length, 0, nullptr) : nullptr;
    if (request)
        session_serve(session, request);
    else
        session_free(session);
    json_decref(request);
}

/* Sends an error response with `reason` and closes `fd`. */
static void connection_refuse(int fd, const char *reason)
{
    struct buffer response = {0};
    json_begin_object(&response, nullptr);
    json_write_bool(&response, "ok", false);
    json_write_string(&response, "text", reason);
    json_end_object(&response);
    send(fd, response.data, response.length, MSG_NOSIGNAL);
    buffer_free(&response);
    close(fd);
}

/* Logs the refusal of `uid`, at most once a second because any local user can trigger it. */
static void control_log_refusal(struct control *control, uid_t uid)
{
    char reason[64];
    if (control->refusal_logged_at && clock_get_now() - control->refusal_logged_at < SECONDS(1))
        return;
    control->refusal_logged_at = clock_get_now();
    snprintf(reason, sizeof reason, "uid %u may not use the control socket", uid);
    log_write_event(control->settings.log, "warning", "cause", reason);
}

static void control_on_connection(void *context, int fd, const struct address *)
{
    struct control *control = context;
    uid_t uid = control_socket_get_peer(fd).uid;
    if (uid != 0 && uid != geteuid()) {
        control_log_refusal(control, uid);
        connection_refuse(fd, "permission denied: only root and the user that runs pemead may "
                              "control it; try sudo");
        return;
    }
    struct session *session =
        control->session_count < SESSIONS_MAX ? calloc(1, sizeof *session) : nullptr;
    struct bufferevent *stream =
        session ? bufferevent_socket_new(loop_get_base(control->loop), fd, BEV_OPT_CLOSE_ON_FREE)
                : nullptr;
    if (!stream) {
        free(session);
        connection_refuse(fd,
                          "the node is at its limit of 64 concurrent commands, or out of memory");
        return;
    }
    *session = (struct session){.control = control, .stream = stream, .uid = uid};
    list_append(&control->sessions, &session->link);
    control->session_count++;
    const struct timeval timeout = {.tv_sec = SESSION_TIMEOUT_SECONDS};
    bufferevent_setcb(stream, session_on_input, nullptr, session_on_input_end, session);
    bufferevent_set_timeouts(stream, &timeout, &timeout);
    if (bufferevent_enable(stream, EV_READ) != 0)
        session_free(session);
}

static void control_on_first_sync(struct timer *timer)
{
    struct control *control = container_of(timer, struct control, first_sync);
    control->is_starting = false;
    loop_stop(control->loop);
}

static void control_on_synced(void *context)
{
    struct control *control = context;
    if (control->is_starting)
        timer_set(&control->first_sync, 0);
    LIST_EACH (at, &control->sessions) {
        struct session *session = container_of(at, struct session, link);
        if (session->awaits_redis)
            session_confirm_override(session);
    }
}

/* Catches up with the processes under `names`, the state file and Redis. False if out of memory. */
static bool control_restore_state(struct control *control,
                                  const struct control_name names[static NAME_COUNT])
{
    const struct control_settings *settings = &control->settings;
    struct predecessor predecessor = {};
    if (!predecessor_query(&predecessor, &names[1], settings->log))
        predecessor_query(&predecessor, &names[0], settings->log);
    if (predecessor.reload_time >= settings->load_time)
        settings->reload_now(settings->reloader);
    control->store = override_store_new(
        &(struct override_store_params){control->loop, settings->relay, settings->log,
                                        control_on_synced, control},
        &predecessor.records, predecessor.has_no_file);
    records_free(&predecessor.records);
    if (!control->store)
        return false;
    if (override_store_uses_redis(control->store)) {
        control->is_starting = true;
        timer_set(&control->first_sync, clock_get_now() + FIRST_SYNC_TIMEOUT);
        loop_run(control->loop);
    }
    relay_wait_for_workers(settings->relay);
    return true;
}

struct control *control_start(const struct control_settings *settings)
{
    struct control *control = calloc(1, sizeof *control);
    struct loop *loop = control ? loop_new() : nullptr;
    if (!loop) {
        free(control);
        return nullptr;
    }
    *control = (struct control){.settings = *settings, .loop = loop};
    list_init(&control->sessions);
    timer_init(&control->first_sync, loop, control_on_first_sync);

    /* Listen first, so that any command that the other processes do not report arrives here. */
    const struct control_name names[NAME_COUNT] = {control_make_file_name(settings->config_path),
                                                   control_make_port_name(settings->listen)};
    control->port_name = names[1];
    for (size_t i = 0; i < NAME_COUNT; i++) {
        int fd = control_socket_bind(&names[i]);
        if (fd >= 0)
            control->listeners[i] = listener_new(loop, fd, control_on_connection, control);
    }
    if (!control->listeners[0] || !control->listeners[1])
        log_write_event(settings->log, "warning", "cause",
                        "cannot open the control socket, so pemea ctl may not find this process");
    if (control_restore_state(control, names) && loop_start(loop, "control"))
        return control;
    control_free(control);
    return nullptr;
}

void control_forward_reload(struct control *control)
{
    control->reload_time = clock_get_machine_time();
    struct control_responses responses = control_send_to_own_user(
        &control->port_name, "{\"command\":\"reload\",\"login\":\"SIGHUP\"}", 0);
    control_responses_free(&responses);
}

void control_stop(struct control *control)
{
    if (!control)
        return;
    loop_join(control->loop);
    for (size_t i = 0; i < NAME_COUNT; i++) {
        listener_free(control->listeners[i]);
        control->listeners[i] = nullptr;
    }
}

void control_free(struct control *control)
{
    if (!control)
        return;
    control_stop(control);
    LIST_EACH (at, &control->sessions)
        session_free(container_of(at, struct session, link));
    timer_cancel(&control->first_sync);
    override_store_free(control->store);
    loop_free(control->loop);
    free(control);
}
