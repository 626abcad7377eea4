/*
 * A replicator's periodic work: it renews the lease, acquires other owners' copies, and probes
 * whether Redis accepts writes. After a failure, a new connection or an unexpected number of
 * copies, the next renewal also reconciles the replicator's ids with those in Redis.
 */
#include "base/duration.h"
#include "store/redis/replicator_internal.h"

constexpr int64_t RENEW_INTERVAL = MILLISECONDS(500);
constexpr int64_t PROBE_INTERVAL = MILLISECONDS(900);
/* Replaces both intervals while copies cannot be written. */
constexpr int64_t RECOVERY_INTERVAL = MILLISECONDS(200);
/* After an outage of Redis every lease may have expired. Owners get this long to renew them. */
constexpr int64_t SETTLE_TIME = MILLISECONDS(1200);
/* A longer gap between two renewals counts as such an outage. */
constexpr int64_t RENEWAL_GAP_MAX_MS = 2500;

/* The elements of the reply to SPOOL_SCRIPT_RENEW. */
enum renewal_field {
    RENEWAL_OWNED,        /* the number of copies that the owner had before */
    RENEWAL_ACQUIRED,     /* id, copy, id, copy... */
    RENEWAL_MORE,         /* 1 if more copies can be acquired */
    RENEWAL_MISSING,      /* the known ids that it does not own, in their order */
    RENEWAL_STALE,        /* the unknown ids that it wrote and still owns */
    RENEWAL_TIME_MS,      /* Redis's clock */
    RENEWAL_HAS_RELEASED, /* 1 if copies that it released have not been acquired */
};

static void lease_on_renewed(void *context, const struct redis_reply *reply, const char *failure)
{
    struct replicator *replicator = context;
    unsigned connect_count = redis_get_connect_count(replicator->redis);
    int64_t time_ms = reply_get_integer_at(reply, RENEWAL_TIME_MS);
    bool is_steady = !failure && connect_count == replicator->connect_count;
    bool was_paused = time_ms > replicator->renewed_ms + RENEWAL_GAP_MAX_MS;
    replicator->renewed_ms = time_ms;
    replicator->is_renewing = false;
    replicator->has_released = reply_get_integer_at(reply, RENEWAL_HAS_RELEASED);
    replicator->connect_count = connect_count;
    if (!is_steady || was_paused || replicator->steady_since == NEVER)
        replicator->steady_since = failure ? NEVER : clock_get_now();
    replicator->needs_reconciliation |= !is_steady || reply_get_integer_at(reply, RENEWAL_OWNED) !=
                                                          (int64_t)replicator->expected_count;
    if (failure) {
        replicator_set_failure(replicator, failure);
        return;
    }

    replicas_rewrite_missing(replicator, redis_reply_get_element(reply, RENEWAL_MISSING));
    /*
     * A resent renewal may have run after writes that its ids do not include. In a draining worker,
     * a stale id may belong to a released copy, whose release a failover has lost.
     */
    const struct redis_reply *stale = is_steady && replicator->settings.active
                                          ? redis_reply_get_element(reply, RENEWAL_STALE)
                                          : nullptr;
    for (size_t i = 0; i < redis_reply_get_count(stale); i++)
        replicas_queue_drop(replicator, reply_get_text_at(stale, i));
    const struct redis_reply *acquired = redis_reply_get_element(reply, RENEWAL_ACQUIRED);
    for (size_t i = 0; i + 1 < redis_reply_get_count(acquired); i += 2)
        replicas_adopt(replicator, reply_get_text_at(acquired, i),
                       reply_get_text_at(acquired, i + 1));
    if (redis_reply_get_count(acquired) && reply_get_integer_at(reply, RENEWAL_MORE))
        timer_set(&replicator->tick_timer, 0);
}

static void lease_renew(struct replicator *replicator, int64_t now)
{
    bool is_settled = replicator->settings.active && replicator->steady_since <= now - SETTLE_TIME;
    size_t capacity = replicator->handlers->get_capacity(replicator->context);
    struct script_call call = replicator_begin_script(replicator, SPOOL_SCRIPT_RENEW);
    script_add_number(&call, (int64_t)capacity);
    script_add_number(&call, is_settled ? replicator->renewed_ms + RENEWAL_GAP_MAX_MS : 0);
    if (replicator->needs_reconciliation) {
        struct buffer ids = {};
        LIST_EACH (at, &replicator->entries)
            buffer_printf(&ids, "%s ", container_of(at, struct replica_entry, link)->id);
        /* Copies whose deletion is still queued would otherwise be acquired again. */
        buffer_append_span(&ids, buffer_get_span(&replicator->ended));
        if (!ids.failed)
            script_add_text(&call, buffer_get_span(&ids));
        replicator->needs_reconciliation = ids.failed;
        buffer_free(&ids);
    }
    replicator->expected_count = replicator->owned_count;
    replicator->is_renewing = true;
    replicator_send(replicator, &call, false, lease_on_renewed, replicator);
}

static void lease_on_probed(void *context, const struct redis_reply *, const char *failure)
{
    struct replicator *replicator = context;
    replicator->is_probing = false;
    if (failure || replicator->steady_since != NEVER)
        replicator_set_failure(replicator, failure);
}

void lease_on_tick(struct timer *timer)
{
    struct replicator *replicator = container_of(timer, struct replicator, tick_timer);
    int64_t now = clock_get_now();
    bool is_unavailable = replicator->counts->unavailable;
    bool is_empty = list_is_empty(&replicator->entries) && !replicator->ended.length &&
                    !replicator->dropping.length && !replicator->is_renewing &&
                    !replicator->has_released;
    if (replicator->settings.active_until && now > replicator->settings.active_until)
        replicator->settings.active = false;
    if (is_empty)
        memcpy(replicator->prefix, replicator->next_prefix, sizeof replicator->prefix);
    replicator->is_ticking = replicator->settings.active || !is_empty;
    if (!replicator->is_ticking)
        return;
    timer_set(timer, now + (is_unavailable ? RECOVERY_INTERVAL : RENEW_INTERVAL));
    if (is_unavailable && replicator->release_count)
        replicas_cancel_releases(replicator);
    replicator->has_drop_failed = false;
    replicas_send_drops(replicator);
    if (!replicator->is_renewing)
        lease_renew(replicator, now);
    if (!replicator->is_probing &&
        (is_unavailable || now >= replicator->probed_at + PROBE_INTERVAL)) {
        replicator->is_probing = true;
        replicator->probed_at = now;
        struct script_call call = replicator_begin_script(replicator, SPOOL_SCRIPT_PROBE);
        replicator_send(replicator, &call, true, lease_on_probed, replicator);
    }
}

void lease_start(struct replicator *replicator)
{
    if (!replicator->is_ticking)
        timer_set(&replicator->tick_timer, 0);
    replicator->is_ticking = true;
}
