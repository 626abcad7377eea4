/* Decides which entries of a peer's queue get a grant. */
#include "peer/queue.h"

#include "base/counter.h"

/* The minimum interval between two leaders; and the same while an older call is in flight. */
constexpr int64_t LEAD_INTERVAL = MILLISECONDS(100);
constexpr int64_t LEAD_INTERVAL_BEHIND_OLDER = MILLISECONDS(600);
/* The oldest call may be in flight to another peer. After this long, the next one leads. */
constexpr int64_t LEAD_INTERVAL_MAX = MILLISECONDS(650);

/*
 * A refusal may be specific to the leader, so other calls are tried too: those last tried
 * EXPLORE_AFTER ago, and untried ones of the age EXPLORE_NEW_AFTER.
 */
constexpr int64_t EXPLORE_AFTER = SECONDS(2);
constexpr int64_t EXPLORE_NEW_AFTER = MILLISECONDS(330);
/* A peer that has passed probes for this long may ignore only some calls, so each is tried. */
constexpr int64_t EXPLORE_RESPONSIVE_AFTER = SECONDS(1);
constexpr int64_t REFUSAL_RECENT_TIME = MILLISECONDS(50);
/* How long a recovered peer has to respond to the calls that it was sent before. */
constexpr int64_t REVIVAL_GRACE = MILLISECONDS(100);
constexpr int64_t STALE_TIMEOUT_MIN = MILLISECONDS(500);
/* Workers notify one another of changes; this is only a fallback. */
constexpr int64_t RECHECK_INTERVAL = MILLISECONDS(250);

/* Recovered calls arrive nearly in order. One that is further out of order causes a sort. */
constexpr unsigned INSERTION_DISTANCE_MAX = 256;

static struct queue_entry *link_get_entry(struct list *link)
{
    return container_of(link, struct queue_entry, link);
}

void queue_entry_init(struct queue_entry *entry, int64_t received_at, unsigned flow, size_t bytes)
{
    *entry = (struct queue_entry){.received_at = received_at, .flow = flow, .bytes = bytes};
    list_init(&entry->link);
    list_init(&entry->grant_link);
}

static void list_publish_oldest(struct list *list, uint64_t *counter)
{
    counter_set(counter,
                list_is_empty(list) ? 0 : (uint64_t)link_get_entry(list->next)->received_at);
}

static void queue_insert_waiting(struct peer_queue *queue, struct queue_entry *entry)
{
    struct list *list = &queue->waiting;
    bool empty = list_is_empty(list);
    if (!empty && entry->received_at < link_get_entry(list->next)->received_at) {
        list_append(list->next, &entry->link);
        return;
    }
    struct list *next = list;
    for (unsigned distance = 0; !queue->unsorted && next->previous != list &&
                                entry->received_at < link_get_entry(next->previous)->received_at;
         next = next->previous)
        queue->unsorted = ++distance > INSERTION_DISTANCE_MAX;
    list_append(next, &entry->link);
}

void queue_set_sent_at(struct worker_peer *worker_peer, struct queue_entry *entry, int64_t sent_at)
{
    counter_add(&worker_peer->queue.sent_count, (uint64_t)(!entry->sent_at - !sent_at));
    entry->sent_at = sent_at;
}

void queue_move(struct worker_peer *worker_peer, struct queue_entry *entry,
                enum queue_state new_state)
{
    struct peer_state *state = worker_peer->state;
    struct peer_queue *queue = &worker_peer->queue;
    enum queue_state before = entry->state;
    if (new_state == QUEUE_WAITING)
        queue->min_latest = time_get_min(queue->min_latest, entry->latest);
    if (new_state == before)
        return;
    entry->state = new_state;
    list_remove(&entry->link);
    list_remove(&entry->grant_link);
    if (before == QUEUE_OUTSIDE) {
        budget_add(&state->queued, &state->queued_by_flow[entry->flow], 1);
        atomic_fetch_add_explicit(&state->bytes, entry->bytes, memory_order_relaxed);
    } else if (before == QUEUE_WAITING) {
        queue->waiting_count--;
        state->waiting--;
        state->untried -= !entry->tried_at;
    }
    if (new_state == QUEUE_OUTSIDE) {
        budget_release(&state->queued, &state->queued_by_flow[entry->flow], 1);
        atomic_fetch_sub_explicit(&state->bytes, entry->bytes, memory_order_relaxed);
    } else if (new_state == QUEUE_WAITING) {
        queue_insert_waiting(queue, entry);
        queue->waiting_count++;
        state->waiting++;
        state->untried += !entry->tried_at;
    } else {
        list_append(&queue->sending, &entry->link);
    }
    list_publish_oldest(&queue->sending, &queue->oldest_sending);
    list_publish_oldest(&queue->waiting, &queue->oldest_waiting);
}

/* Merges the sorted list `from` into the sorted list `into`. */
static void entries_merge(struct list *into, struct list *from)
{
    struct list *at = into->next;
    LIST_EACH (link, from) {
        /* NOLINTNEXTLINE(clang-analyzer-core.UndefinedBinaryOperatorResult): no head is read */
        while (at != into && link_get_entry(at)->received_at <= link_get_entry(link)->received_at)
            at = at->next;
        list_remove(link);
        list_append(at, link);
    }
}

/* A merge sort from the bottom up: runs[i] is empty, or holds two to the power of i entries. */
static void queue_sort(struct peer_queue *queue)
{
    struct list runs[32];
    size_t used = 0;
    LIST_EACH (link, &queue->waiting) {
        struct list run;
        size_t i = 0;
        list_init(&run);
        list_remove(link);
        list_append(&run, link);
        for (; i < used && !list_is_empty(&runs[i]); i++)
            entries_merge(&run, &runs[i]);
        if (i == used)
            list_init(&runs[used++]);
        entries_merge(&runs[i], &run);
    }
    for (size_t i = 0; i < used; i++)
        entries_merge(&queue->waiting, &runs[i]);
    queue->unsorted = false;
    /* NOLINTNEXTLINE(clang-analyzer-core.StackAddressEscape): every run has been emptied */
    list_publish_oldest(&queue->waiting, &queue->oldest_waiting);
}

static bool health_is_releasing(const struct health *health, int64_t now)
{
    return health->returned_at && now < health->returned_at + QUEUE_RELEASE_TIME;
}

bool queue_has_precedence(struct worker_peer *worker_peer, int64_t now)
{
    const struct health *health = worker_peer_get_health(worker_peer);
    return (health->failed_call_count > 1 || health_is_releasing(health, now)) &&
           worker_peer->state->waiting;
}

/* Whether any worker has an older call for the peer that is waiting, or sending. */
struct older_entries {
    bool waiting, sending;
};

static struct older_entries queue_find_older_entries(const struct peer_state *state,
                                                     const struct queue_entry *entry)
{
    struct older_entries older_entries = {0};
    for (unsigned i = 0; i < state->worker_count; i++) {
        int64_t waiting = (int64_t)counter_get(&state->worker_peers[i].queue.oldest_waiting);
        int64_t sending = (int64_t)counter_get(&state->worker_peers[i].queue.oldest_sending);
        older_entries.waiting |= waiting && waiting < entry->received_at;
        older_entries.sending |= sending && sending <= entry->received_at;
    }
    return older_entries;
}

/* The grants being issued, and the due time of the next. */
struct grants {
    struct list *list;
    int64_t now, next;
};

/* Issues a grant to `entry` if `due` has passed. Returns whether it has. */
static bool grants_offer(struct grants *grants, struct queue_entry *entry, int64_t due)
{
    if (due > grants->now)
        grants->next = time_get_min(grants->next, due);
    else if (list_is_empty(&entry->grant_link))
        list_append(grants->list, &entry->grant_link);
    return due <= grants->now;
}

static int64_t entry_get_due_time(const struct queue_entry *entry, const struct health *health)
{
    /* A peer that was only suspect has not been away, so its refusals keep their backoff. */
    bool peer_has_returned = entry->tried_at <= health->returned_at ||
                             (entry->tried_at <= health->revived_at && !health_is_usable(health));
    return peer_has_returned ? entry->not_before : time_get_max(entry->not_before, entry->retry_at);
}

/* Calls that were sent before the peer recovered would otherwise wait for their whole timeout. */
static void queue_offer_stale(struct peer_queue *queue, const struct health *health,
                              struct grants *grants)
{
    int64_t timeout = time_get_max(STALE_TIMEOUT_MIN, 4 * health->times.last);
    bool settled = true;
    LIST_EACH (link, &queue->sending) {
        struct queue_entry *entry = link_get_entry(link);
        if (entry->sent_at && entry->sent_at < health->revived_at)
            settled &= grants_offer(
                grants, entry,
                time_get_max(health->revived_at + REVIVAL_GRACE, entry->sent_at + timeout));
    }
    if (settled)
        queue->handled_revived_at = health->revived_at;
}

static void queue_offer_lead(struct worker_peer *worker_peer, const struct health *health,
                             struct grants *grants)
{
    struct peer_state *state = worker_peer->state;
    struct queue_entry *first = link_get_entry(worker_peer->queue.waiting.next);
    struct older_entries older_entries = queue_find_older_entries(state, first);
    if (older_entries.waiting)
        return;
    /* An untried call should not wait for the leader's long backoff. */
    int64_t due = entry_get_due_time(first, health);
    if (state->untried)
        due = time_get_min(due, time_get_max(first->not_before, first->tried_at + LEAD_INTERVAL));
    int64_t interval = older_entries.sending ? LEAD_INTERVAL_BEHIND_OLDER : LEAD_INTERVAL;
    int64_t interval_end = state->led_at + interval;
    if (state->led_at < health->revived_at)
        interval_end = time_get_min(interval_end, health->revived_at + 2 * REVIVAL_GRACE);
    if (grants_offer(grants, first, time_get_max(due, interval_end)))
        state->led_at = grants->now;
}

static void queue_offer_substitute_leader(struct worker_peer *worker_peer, struct grants *grants)
{
    struct peer_state *state = worker_peer->state;
    int64_t earliest = time_get_max(state->led_at + LEAD_INTERVAL_MAX, state->retry_after);
    LIST_EACH (link, &worker_peer->queue.waiting) {
        struct queue_entry *entry = link_get_entry(link);
        int64_t due = time_get_max(entry->received_at, entry->tried_at) + LEAD_INTERVAL_MAX;
        if (grants_offer(grants, entry,
                         time_get_max(time_get_max(due, earliest), entry->not_before)))
            state->led_at = grants->now;
        if (entry->not_before <= grants->now)
            break;
    }
}

static bool entry_is_starved(const struct queue_entry *entry, const struct health *health,
                             int64_t now)
{
    if (!entry->tried_at)
        return health_is_usable(health) || now - entry->received_at >= EXPLORE_NEW_AFTER;
    return now - entry->tried_at >= EXPLORE_AFTER;
}

static void queue_offer_followers(struct worker_peer *worker_peer, const struct health *health,
                                  struct grants *grants)
{
    struct peer_queue *queue = &worker_peer->queue;
    bool refused = health->refused_at != queue->handled_refused_at &&
                   grants->now - health->refused_at < REFUSAL_RECENT_TIME;
    queue->handled_refused_at = health->refused_at;
    int64_t explore_at =
        health->responsive_since ? health->responsive_since + EXPLORE_RESPONSIVE_AFTER : NEVER;
    /* While the peer is down only untried entries become due, so a long queue is rarely read. */
    int64_t first_due =
        worker_peer->state->untried ? time_get_min(queue->min_latest, explore_at) : NEVER;
    if (!refused && !health_is_usable(health) && grants->now < first_due) {
        grants->next = time_get_min(grants->next, first_due);
        return;
    }
    queue->min_latest = NEVER;
    LIST_EACH (link, &queue->waiting) {
        struct queue_entry *entry = link_get_entry(link);
        queue->min_latest = time_get_min(queue->min_latest, entry->latest);
        int64_t due =
            refused && entry_is_starved(entry, health, grants->now) ? grants->now : entry->latest;
        if (!entry->tried_at)
            due = time_get_min(due, explore_at);
        /*
         * While the peer is usable, a call that it has not failed waits at most QUEUE_RELEASE_TIME.
         */
        if (health_is_usable(health) && entry->tried_at <= health->returned_at)
            due = time_get_min(due, time_get_max(entry->received_at, health->returned_at) +
                                        QUEUE_RELEASE_TIME);
        grants_offer(grants, entry, time_get_max(entry->not_before, due));
    }
}

int64_t queue_collect_grants(struct worker_peer *worker_peer, struct list *list, int64_t now)
{
    struct peer_queue *queue = &worker_peer->queue;
    const struct health *health = worker_peer_get_health(worker_peer);
    struct grants grants = {list, now, NEVER};
    bool usable = health_is_usable(health);
    if (queue->handled_revived_at != health->revived_at)
        queue_offer_stale(queue, health, &grants);
    if (list_is_empty(&queue->waiting))
        return usable || list_is_empty(&queue->sending)
                   ? grants.next
                   : time_get_min(grants.next, now + RECHECK_INTERVAL);
    if (queue->unsorted)
        queue_sort(queue);

    if (usable && health_is_releasing(health, now)) {
        struct queue_entry *first = link_get_entry(queue->waiting.next);
        struct older_entries older_entries = queue_find_older_entries(worker_peer->state, first);
        if (!older_entries.waiting && !older_entries.sending)
            grants_offer(&grants, first, entry_get_due_time(first, health));
        grants.next = time_get_min(grants.next, health->returned_at + QUEUE_RELEASE_TIME);
    } else if (usable && health->failed_call_count < 2) {
        LIST_EACH (link, &queue->waiting)
            grants_offer(&grants, link_get_entry(link),
                         entry_get_due_time(link_get_entry(link), health));
    } else {
        queue_offer_lead(worker_peer, health, &grants);
        queue_offer_substitute_leader(worker_peer, &grants);
        queue_offer_followers(worker_peer, health, &grants);
    }
    return time_get_min(grants.next, now + RECHECK_INTERVAL);
}

void queue_return_grant(struct worker_peer *worker_peer, int64_t now)
{
    if (worker_peer->state->led_at == now)
        worker_peer->state->led_at = 0;
}
