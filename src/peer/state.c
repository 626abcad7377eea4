/* Shares a peer's health between the workers. state.h has the locking invariants. */
#include "peer/state.h"

#include <stdlib.h>

/* A healthy peer's prompt replies are sampled at this interval, and the others take no lock. */
constexpr int64_t SAMPLE_INTERVAL = MILLISECONDS(10);
constexpr int64_t PROMPT_REPLY_TIME = MILLISECONDS(100);

struct peer_state *peer_state_new(const char *name, unsigned worker_count)
{
    size_t size = sizeof(struct peer_state) + worker_count * sizeof(struct worker_peer);
    size_t name_size = strlen(name) + 1;
    struct peer_state *state = calloc(1, size + name_size);
    if (!state)
        return nullptr;
    refcount_init(&state->references);
    state->name = memcpy((char *)state + size, name, name_size);
    state->name_hash = span_hash_fold(span_wrap(name));
    state->worker_count = worker_count;
    pthread_mutex_init(&state->lock, nullptr);
    for (unsigned i = 0; i < worker_count; i++) {
        state->worker_peers[i].state = state;
        list_init(&state->worker_peers[i].queue.waiting);
        list_init(&state->worker_peers[i].queue.sending);
        list_init(&state->worker_peers[i].pending_link);
    }
    return state;
}

struct peer_state *peer_state_ref(struct peer_state *state)
{
    refcount_increment(&state->references);
    return state;
}

void peer_state_unref(struct peer_state *state)
{
    if (refcount_decrement(&state->references)) {
        pthread_mutex_destroy(&state->lock);
        free(state);
    }
}

unsigned peer_state_reset(struct peer_state *state)
{
    pthread_mutex_lock(&state->lock);
    state->previous_health = state->health;
    state->health = (struct health){0};
    state->certificate_expiry = 0;
    state->reason[0] = '\0';
    state->health_version++;
    unsigned revision = ++state->revision;
    pthread_mutex_unlock(&state->lock);
    return revision;
}

enum health_state peer_state_describe(struct peer_state *state,
                                      char reason[static PEER_REASON_SIZE])
{
    pthread_mutex_lock(&state->lock);
    enum health_state health = state->health.state;
    memcpy(reason, state->reason, PEER_REASON_SIZE);
    pthread_mutex_unlock(&state->lock);
    return health;
}

/* Copies the shared health of the URI that this worker has loaded, and releases the lock. */
static void worker_peer_unlock(struct worker_peer *worker_peer)
{
    if (worker_peer->revision == worker_peer->state->revision) {
        worker_peer->health = worker_peer->state->health;
        worker_peer->health_version = worker_peer->state->health_version;
    } else {
        worker_peer->health = worker_peer->state->previous_health;
    }
    pthread_mutex_unlock(&worker_peer->state->lock);
}

void worker_peer_copy_health(struct worker_peer *worker_peer)
{
    pthread_mutex_lock(&worker_peer->state->lock);
    worker_peer_unlock(worker_peer);
}

static bool health_is_clean(const struct health *health)
{
    return health->state == HEALTH_UP && !health->failed_call_count && !health->is_suspect;
}

enum health_change worker_peer_update_health(struct worker_peer *worker_peer, unsigned revision,
                                             struct health_event *event, const char *reason,
                                             int64_t now)
{
    struct peer_state *state = worker_peer->state;
    bool routine =
        event->kind == HEALTH_REPLIED && health_is_clean(worker_peer_get_health(worker_peer));
    if (event->kind == HEALTH_REPLIED) {
        worker_peer->last_contact_at = now;
        worker_peer->silent_since = 0;
        worker_peer->probe_due = NEVER;
    }
    if (routine && now - event->began < PROMPT_REPLY_TIME) {
        event->unsampled_count = worker_peer->unsampled_count++;
        if (now - worker_peer->sampled_at < SAMPLE_INTERVAL)
            return HEALTH_UNCHANGED;
        worker_peer->sampled_at = now;
        worker_peer->unsampled_count = 0;
    }

    pthread_mutex_lock(&state->lock);
    bool was_usable = health_is_usable(&state->health);
    if (revision == state->revision) {
        if (health_apply(&state->health, event, now))
            span_copy(span_wrap(reason), state->reason, sizeof state->reason);
        else if (health_is_clean(&state->health) ||
                 (state->health.state == HEALTH_RECOVERING && state->queued == 0))
            state->reason[0] = '\0';
        state->health_version++;
    }
    bool is_usable = health_is_usable(&state->health);
    worker_peer_unlock(worker_peer);
    if (was_usable != is_usable)
        return was_usable ? HEALTH_WENT_DOWN : HEALTH_CAME_UP;
    return routine ? HEALTH_UNCHANGED : HEALTH_CHANGED;
}

bool worker_peer_try_update_health(struct worker_peer *worker_peer,
                                   const struct health_event *event, int64_t now)
{
    struct peer_state *state = worker_peer->state;
    pthread_mutex_lock(&state->lock);
    bool claimed = state->health_version == worker_peer->health_version;
    if (claimed) {
        health_apply(&state->health, event, now);
        state->health_version++;
    }
    worker_peer_unlock(worker_peer);
    return claimed;
}
