/* Carries out the scheduler's decisions on a connection, and handles TLS-related refusals. */
#include "http/client/entry.h"

#include <stdlib.h>
#include <time.h>
#include <unistd.h>

constexpr int64_t RESUMPTION_PAUSE = SECONDS(600);

static struct pool_entry *connection_get_entry(struct scheduler_connection *connection)
{
    return container_of(connection, struct pool_entry, scheduled);
}

static void entry_mark_idle(struct pool_entry *entry, int64_t since)
{
    struct pool_group *group = entry->set->group;
    list_append(&group->idle, &entry->group_link);
    group->counts.idle++;
    upstream_set_idle(&entry->upstream, since + group->settings.idle_timeout);
}

static void entry_unmark_idle(struct pool_entry *entry)
{
    entry->set->group->counts.idle -= !list_is_empty(&entry->group_link);
    list_remove(&entry->group_link);
}

void entry_free(struct scheduler *, struct scheduler_connection *connection)
{
    struct pool_entry *entry = connection_get_entry(connection);
    entry_unmark_idle(entry);
    upstream_close(&entry->upstream);
    entry->set->group->counts.open--;
    free(entry);
}

void entry_expire(struct scheduler *, struct scheduler_connection *connection)
{
    timer_set(&connection_get_entry(connection)->upstream.timer, 0);
}

void entry_detach(struct scheduler *, struct scheduler_connection *connection)
{
    struct pool_entry *entry = connection_get_entry(connection);
    entry_unmark_idle(entry);
    upstream_detach(&entry->upstream);
    entry->set->group->counts.open--;
    entry->route_hash = entry->set->destination.route_hash;
    entry->set = nullptr;
}

void entry_attach(struct scheduler *scheduler, struct scheduler_connection *connection)
{
    struct pool_entry *entry = connection_get_entry(connection);
    struct entry_set *set = entry->set = container_of(scheduler, struct entry_set, scheduler);
    struct destination *destination = &set->destination;
    /* During a reload, the two threads may have different server names or proxies. */
    bool is_same_route = entry->route_hash == destination->route_hash;
    entry->version = destination->version - !is_same_route;
    if (is_same_route)
        destination_add_address(destination, &entry->address);
    upstream_attach(&entry->upstream, set->group->loop, &set->group->buffers);
    set->group->counts.open++;
    entry_mark_idle(entry, connection->idle_at);
}

bool entry_is_trusted(struct pool_entry *entry)
{
    const struct entry_set *set = entry->set;
    return set->allowed && entry->version == set->destination.version &&
           !(entry->resumed && set->resume_after) &&
           !tls_verify_peer(entry->upstream.stream.tls, set->destination.tls, time(nullptr))
                ->refusal;
}

bool entry_is_usable(struct scheduler *, struct scheduler_connection *connection)
{
    struct pool_entry *entry = connection_get_entry(connection);
    return addresses_contain(&entry->set->destination.addresses, &entry->address) &&
           entry_is_trusted(entry);
}

void entry_release(struct pool_entry *entry, bool reusable, int64_t now)
{
    struct entry_set *set = entry->set;
    if (!reusable || !set->allowed || (entry->resumed && set->resume_after)) {
        scheduler_close(&set->scheduler, &entry->scheduled);
        return;
    }
    entry_mark_idle(entry, now);
    scheduler_release(&set->scheduler, &entry->scheduled, now);
}

void entry_send(struct scheduler *, struct scheduler_connection *connection)
{
    struct pool_entry *entry = connection_get_entry(connection);
    struct entry_set *set = entry->set;
    struct request *request = container_of(connection->request, struct request, progress.scheduled);
    struct request_progress *progress = &request->progress;
    entry_unmark_idle(entry);
    if (progress->state == REQUEST_STATE_WAITING)
        timer_cancel(&progress->timer);
    if (request->on_sent && !progress->written && request->kind == REQUEST_EXCHANGE)
        notifier_add_sent(&set->group->notifier, request);
    progress->state = REQUEST_STATE_WRITTEN;
    progress->written = true;
    progress->send_count++;
    set->last_used = connection->sent_at;
    upstream_send(&entry->upstream, request, &set->group->settings, set->last_used);
    destination_refresh(&set->destination, set->group->resolver, set->last_used);
}

static void entry_save_session(struct pool_entry *entry)
{
    struct entry_set *set = entry->set;
    if (set->destination.resumption == RESUME_NEVER || set->resume_after)
        return;
    struct tls_session *session = tls_pop_session(entry->upstream.stream.tls);
    if (session)
        destination_set_session(&set->destination, session);
}

void pool_group_close_oldest_idle(struct pool_group *group)
{
    if (!list_is_empty(&group->idle))
        entry_release(container_of(group->idle.next, struct pool_entry, group_link), false, 0);
}

/*
 * The server could not request our certificate by renegotiation, and refused or dropped `request`.
 */
static bool entry_handle_late_certificate_request(struct pool_entry *entry, struct request *request,
                                                  struct request_result *result)
{
    struct destination *destination = &entry->set->destination;
    struct tls_fallback suggested_fallback = tls_suggest_fallback(entry->upstream.stream.tls);
    if (result->outcome != REQUEST_COMPLETED)
        result->reason = suggested_fallback.reason
                             ? "the server asks for our certificate only after the handshake"
                             : "the server asks for our certificate only after the handshake, by "
                               "renegotiating: set [tls] fallback_library = openssl";
    if (!suggested_fallback.reason)
        return false;
    /* Invalidates the other open connections, which would be refused too. */
    destination->version += !destination->fallback.late_certificate;
    destination->fallback = suggested_fallback;
    if (request->progress.retried_for_late_certificate || result->outcome == REQUEST_TIMED_OUT)
        return false;
    request->progress.retried_for_late_certificate = true;
    request->progress.send_count--;
    return true;
}

bool entry_handle_result(struct pool_entry *entry, struct request *request,
                         struct request_result *result, int64_t now)
{
    struct entry_set *set = entry->set;
    const struct upstream *upstream = &entry->upstream;
    request->progress.scheduled.prefers_fresh = true;
    if (((result->status == 0 || result->status / 100 == 4) &&
         tls_has_refused_late_certificate(upstream->stream.tls)) ||
        (result->status == 403 && tls_may_need_late_certificate(upstream->stream.tls)))
        return entry_handle_late_certificate_request(entry, request, result);
    if (result->status == 403) {
        /* These present the refused certificate; a new handshake may present a newer one. */
        scheduler_drop_idle(&set->scheduler, now);
        destination_set_session(&set->destination, nullptr);
        if (!entry->resumed && request->progress.retried_without_resumption)
            set->resume_after = 0; /* resumption did not cause the 403 */
        if (!entry->resumed || set->destination.resumption == RESUME_ALWAYS)
            return false;
        /* Some servers, such as Apache, lose the client's certificate when they resume. */
        set->resume_after = now + RESUMPTION_PAUSE;
        if (request->progress.retried_without_resumption)
            return false;
        request->progress.retried_without_resumption = true;
        request->progress.send_count--;
        return true;
    }
    enum exchange_end end = result->outcome == REQUEST_COMPLETED   ? EXCHANGE_END_RESPONSE
                            : result->outcome == REQUEST_TIMED_OUT ? EXCHANGE_END_TIMEOUT
                            : upstream->response_started           ? EXCHANGE_END_BROKEN
                                                                   : EXCHANGE_END_CLOSED;
    if (end == EXCHANGE_END_RESPONSE)
        entry_save_session(entry);
    return scheduler_record_end(&set->scheduler, &entry->scheduled, end, now) && !request->fresh &&
           request->progress.send_count < SCHEDULER_SENDS_MAX;
}

struct pool_entry *entry_new(struct entry_set *set, const struct dial_result *dialled,
                             upstream_end_fn *on_end)
{
    struct pool_group *group = set->group;
    struct pool_entry *entry = malloc(sizeof *entry);
    if (!entry) {
        tls_free(dialled->tls);
        close(dialled->fd);
        return nullptr;
    }
    *entry = (struct pool_entry){
        .set = set,
        .address = dialled->address,
        .version = dialled->version,
        .resumed = tls_verify_peer(dialled->tls, set->destination.tls, time(nullptr))->resumed,
    };
    list_init(&entry->group_link);
    upstream_open(&entry->upstream, group->loop, dialled->fd, dialled->tls, &group->buffers,
                  on_end);
    group->counts.open++;
    if (!group->first_handshake.version)
        tls_describe(dialled->tls, set->destination.tls, &group->first_handshake);
    ++*(entry->resumed ? &group->counts.handshakes_resumed : &group->counts.handshakes_full);
    entry_save_session(entry);
    return entry;
}
