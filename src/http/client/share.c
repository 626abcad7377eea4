/* Counts a server's connections for all threads, and passes connections and slots between them. */
#include "http/client/share.h"

constexpr int64_t DISCOVERED_LIMIT_TTL = SECONDS(60);
/* A server may still count a connection this long after the response that ended it. */
constexpr int64_t CLOSE_DELAY = MILLISECONDS(50);

#define EACH_MEMBER(member, share)                                                                 \
    for (struct share_member * (member) =                                                          \
             container_of((share)->members.next, struct share_member, link);                       \
         &(member)->link != &(share)->members;                                                     \
         (member) = container_of((member)->link.next, struct share_member, link))

static void member_notify(struct share_member *member)
{
    if (!member->is_notified)
        member->notify(member);
    member->is_notified = true;
}

static void member_mark_served(struct share_member *member)
{
    list_remove(&member->link);
    list_append(&member->share->members, &member->link);
    member_notify(member);
}

static void member_set_demand(struct share_member *member, size_t demand, bool is_starved)
{
    if ((demand > 0) != (member->demand > 0))
        member->share->waiter_count += demand ? 1 : -1U;
    if (is_starved != member->is_starved)
        member->share->starved_count += is_starved ? 1 : -1U;
    member->demand = demand;
    member->is_starved = is_starved;
}

static size_t share_count_slots(const struct share *share)
{
    return share->connection_count + share->dial_count;
}

/* Grants the slot that `member` has freed to a blocked member, unless `member` needs it more. */
static void member_pass_slot(struct share_member *member)
{
    struct share *share = member->share;
    EACH_MEMBER (other, share) {
        if (other == member || share_count_slots(share) >= other->blocked_by ||
            (member->blocked_by && other->connection_count + other->dial_count >
                                       member->connection_count + member->dial_count))
            continue;
        other->blocked_by = 0;
        other->granted_count++;
        other->dial_count++;
        share->dial_count++;
        member_mark_served(other);
        return;
    }
}

void share_init(struct share *share)
{
    *share = (struct share){.lock = PTHREAD_MUTEX_INITIALIZER};
    list_init(&share->members);
}

void share_join(struct share *share, struct share_member *member,
                void (*notify)(struct share_member *member))
{
    *member = (struct share_member){.share = share, .notify = notify};
    list_init(&member->inbox);
    pthread_mutex_lock(&share->lock);
    list_append(&share->members, &member->link);
    pthread_mutex_unlock(&share->lock);
}

void share_leave(struct share_member *member)
{
    pthread_mutex_lock(&member->share->lock);
    member_set_demand(member, 0, false);
    list_remove(&member->link);
    pthread_mutex_unlock(&member->share->lock);
    share_cancel_wait(member);
    share_notify_waiters(member);
}

void share_receive(struct share_member *member, struct list *connections)
{
    pthread_mutex_lock(&member->share->lock);
    size_t demand = member->demand > member->inbox_count ? member->demand - member->inbox_count : 0;
    member_set_demand(member, demand, member->is_starved && demand);
    list_move_all(connections, &member->inbox);
    member->inbox_count = 0;
    member->is_notified = false;
    pthread_mutex_unlock(&member->share->lock);
}

size_t share_publish_demand(struct share_member *member, size_t demand, bool is_starved)
{
    pthread_mutex_lock(&member->share->lock);
    member_set_demand(member, demand, is_starved && demand);
    size_t expected_count = member->inbox_count;
    EACH_MEMBER (other, member->share) {
        size_t idle_count = other == member || expected_count >= demand ? 0 : other->idle_count;
        if (idle_count)
            member_notify(other);
        expected_count += idle_count;
    }
    member->expects_idle = expected_count > member->inbox_count;
    pthread_mutex_unlock(&member->share->lock);
    return expected_count;
}

bool share_give(struct share_member *member, struct list *connection, bool has_demand,
                void (*detach)(struct share_member *member, struct list *connection))
{
    bool is_given = false;
    pthread_mutex_lock(&member->share->lock);
    EACH_MEMBER (other, member->share) {
        is_given = other != member && other->demand > other->inbox_count &&
                   (!has_demand ||
                    (other->is_starved && other->connection_count < member->connection_count));
        if (!is_given)
            continue;
        detach(member, connection);
        member->connection_count--;
        other->connection_count++;
        other->inbox_count++;
        list_append(&other->inbox, connection);
        member_mark_served(other);
        break;
    }
    pthread_mutex_unlock(&member->share->lock);
    return is_given;
}

void share_notify_waiters(struct share_member *member)
{
    pthread_mutex_lock(&member->share->lock);
    EACH_MEMBER (other, member->share) {
        if (other == member || !other->expects_idle)
            continue;
        other->expects_idle = false;
        member_notify(other);
    }
    pthread_mutex_unlock(&member->share->lock);
}

void share_notify_holders(struct share_member *member)
{
    pthread_mutex_lock(&member->share->lock);
    EACH_MEMBER (other, member->share)
        if (other != member && other->idle_count)
            member_notify(other);
    pthread_mutex_unlock(&member->share->lock);
}

size_t share_get_limit(struct share *share, size_t limit)
{
    pthread_mutex_lock(&share->lock);
    size_t discovered = share->discovered_limit;
    pthread_mutex_unlock(&share->lock);
    return discovered && discovered < limit ? discovered : limit;
}

bool share_refuses_after_handshake(struct share *share, int64_t now)
{
    pthread_mutex_lock(&share->lock);
    bool refuses = share->discovered_limit && share->refuses_after_handshake &&
                   now < share->refused_at + DISCOVERED_LIMIT_TTL;
    pthread_mutex_unlock(&share->lock);
    return refuses;
}

bool share_begin_dial(struct share_member *member, size_t limit, bool waits, int64_t now)
{
    struct share *share = member->share;
    pthread_mutex_lock(&share->lock);
    if (now >= share->refused_at + DISCOVERED_LIMIT_TTL)
        share->discovered_limit = 0;
    size_t slot_count = share_count_slots(share), discovered = share->discovered_limit;
    bool is_granted = member->granted_count > 0;
    bool explores = waits && !is_granted && discovered && slot_count == discovered &&
                    slot_count < limit && now >= share->explore_at;
    if (explores)
        share->explore_at = now + SHARE_EXPLORE_INTERVAL;
    else if (discovered && discovered < limit)
        limit = discovered;
    bool is_allowed = is_granted || slot_count < limit;
    member->granted_count -= is_granted;
    member->dial_count += is_allowed && !is_granted;
    share->dial_count += is_allowed && !is_granted;
    if (waits && !is_allowed)
        member->blocked_by = limit;
    pthread_mutex_unlock(&share->lock);
    return is_allowed;
}

void share_cancel_wait(struct share_member *member)
{
    pthread_mutex_lock(&member->share->lock);
    member->blocked_by = 0;
    for (; member->granted_count; member->granted_count--) {
        member->dial_count--;
        member->share->dial_count--;
        member_pass_slot(member);
    }
    pthread_mutex_unlock(&member->share->lock);
}

size_t share_end_dial(struct share_member *member, bool connected)
{
    struct share *share = member->share;
    pthread_mutex_lock(&share->lock);
    size_t other_count = --share->dial_count;
    member->dial_count--;
    member->connection_count += connected;
    share->connection_count += connected;
    if (!connected)
        member_pass_slot(member);
    else if (share->connection_count > share->discovered_limit && !share->refuses_after_handshake)
        share->discovered_limit = 0;
    pthread_mutex_unlock(&share->lock);
    return other_count;
}

void share_remove_connection(struct share_member *member)
{
    pthread_mutex_lock(&member->share->lock);
    member->connection_count--;
    member->share->connection_count--;
    member_pass_slot(member);
    pthread_mutex_unlock(&member->share->lock);
}

bool share_record_refusal(struct share *share, int64_t dialled_at, int64_t now)
{
    pthread_mutex_lock(&share->lock);
    share->refuses_after_handshake = dialled_at == 0;
    size_t limit = share->connection_count - share->refuses_after_handshake;
    if (limit == 0 && dialled_at && dialled_at < share->accepted_at + CLOSE_DELAY)
        limit = 1;
    share->discovered_limit = limit;
    share->refused_at = now;
    share->explore_at = now + SHARE_EXPLORE_INTERVAL;
    pthread_mutex_unlock(&share->lock);
    return limit > 0;
}

void share_record_acceptance(struct share *share, int64_t now)
{
    pthread_mutex_lock(&share->lock);
    share->accepted_at = now;
    if (share->connection_count > share->discovered_limit)
        share->discovered_limit = 0;
    pthread_mutex_unlock(&share->lock);
}
