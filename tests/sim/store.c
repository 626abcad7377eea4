/*
 * A copy may be claimed once it is released or its owner is dead. In the local store that is when
 * the process has exited, and in Redis when its lease has expired.
 */
#include "store.h"

#include "arena.h"
#include "instance.h"
#include "random.h"
#include "trace.h"

constexpr int64_t LEASE = SECONDS(3);
constexpr int64_t POLL_INTERVAL = MILLISECONDS(200);

/* A deletion or a release. */
struct operation {
    struct timer timer;
    struct instance *instance;
    struct stored_copy *copy;
    bool is_deletion;
};

const struct store_outage *store_find_outage(const struct instance *instance, enum backend backend)
{
    const struct store_outage *outage = &instance->host->simulation->scenario->outages[backend];
    return store_outage_overlaps(outage, timeline_now, timeline_now) ? outage : nullptr;
}

void store_put(struct stored_copy *copy)
{
    struct host *host = copy->owner->host;
    if (!list_is_empty(&copy->link))
        return;
    list_append(&host->copies, &copy->link);
    host->simulation->pending_count++;
    if (!host->claim_timer.slot)
        timer_set(&host->claim_timer, timeline_now + POLL_INTERVAL);
}

static void host_remove_copy(struct host *host, struct stored_copy *copy)
{
    if (!list_is_empty(&copy->link))
        host->simulation->pending_count--;
    list_remove(&copy->link);
}

static void operation_on_due(struct timer *timer)
{
    struct operation *operation = container_of(timer, struct operation, timer);
    struct stored_copy *copy = operation->copy;
    const struct store_outage *outage = store_find_outage(operation->instance, copy->backend);
    if (outage)
        timer_set(timer, outage->to);
    else if (operation->is_deletion)
        host_remove_copy(operation->instance->host, copy);
    else if (copy->owner == operation->instance)
        copy->owner = nullptr;
}

static void store_schedule_operation(struct operation params)
{
    if (!params.copy)
        return;
    struct operation *operation = ARENA_NEW(struct operation);
    *operation = params;
    timer_init(&operation->timer, &params.instance->process, operation_on_due);
    timer_set(&operation->timer, timeline_now + STORE_LATENCY);
}

void store_delete(struct instance *instance, struct stored_copy *copy)
{
    store_schedule_operation((struct operation){{}, instance, copy, .is_deletion = true});
}

void store_release(struct instance *instance, struct stored_copy *copy)
{
    store_schedule_operation((struct operation){{}, instance, copy, .is_deletion = false});
}

void store_erase_local(struct host *host, unsigned index)
{
    LIST_EACH (at, &host->copies) {
        struct stored_copy *copy = container_of(at, struct stored_copy, link);
        if (copy->backend != BACKEND_LOCAL || copy->node_index != index)
            continue;
        copy->content.first_leg->erased_at = timeline_now;
        host_remove_copy(host, copy);
    }
}

static bool copy_has_live_owner(const struct stored_copy *copy)
{
    if (!copy->owner)
        return false;
    const struct process *process = &copy->owner->process;
    if (copy->backend == BACKEND_LOCAL)
        return !process->has_exited;
    if (process->has_exited)
        return timeline_now < process->exited_at + LEASE;
    return !process_is_paused(process, timeline_now) || timeline_now < process->paused_at + LEASE;
}

static bool instance_can_read(const struct instance *instance, const struct stored_copy *copy)
{
    return (copy->backend == BACKEND_REDIS || instance->node_index == copy->node_index) &&
           !process_is_paused(&instance->process, timeline_now) &&
           !store_find_outage(instance, copy->backend);
}

/* In a stop or an upgrade it is for one deadline. From Redis it then takes only released copies. */
static bool instance_is_responsible(const struct instance *instance, const struct stored_copy *copy)
{
    return timeline_now < instance->claims_until && !instance->process.has_exited &&
           (copy->backend == BACKEND_LOCAL || !copy->owner) && instance_can_read(instance, copy);
}

bool store_awaits_claim(const struct instance *instance)
{
    LIST_EACH (at, &instance->host->copies) {
        const struct stored_copy *copy = container_of(at, struct stored_copy, link);
        if (!copy->owner && instance_is_responsible(instance, copy))
            return true;
    }
    return false;
}

/* Returns a serving process that can read `copy`, or else a draining one, or nullptr. */
static struct instance *host_pick_claimant(struct host *host, const struct stored_copy *copy)
{
    unsigned count = host->plan->nodes, first = random_pick_below(&host->simulation->random, count);
    for (unsigned i = 0; i < count; i++) {
        struct instance *node = host->nodes[(first + i) % count];
        if (node && instance_can_read(node, copy))
            return node;
    }
    for (struct instance *other = host->simulation->instances; other; other = other->next)
        if (other->host == host && instance_is_responsible(other, copy) &&
            (other->process.handover_from == NEVER || !instance_shares_store(other)))
            return other;
    return nullptr;
}

static void host_on_claim_timer(struct timer *timer)
{
    struct host *host = container_of(timer, struct host, claim_timer);
    LIST_EACH (at, &host->copies) {
        struct stored_copy *copy = container_of(at, struct stored_copy, link);
        struct instance *claimant =
            copy_has_live_owner(copy) ? nullptr : host_pick_claimant(host, copy);
        if (!claimant)
            continue;
        copy->owner = claimant;
        host->simulation->history.claim_counts[copy->backend]++;
        host->adopt(claimant, copy);
    }
    if (!list_is_empty(&host->copies))
        timer_set(timer, timeline_now + POLL_INTERVAL);
}

void host_init_stores(struct host *host, store_adopt_fn *adopt)
{
    host->adopt = adopt;
    list_init(&host->copies);
    timer_init(&host->claim_timer, nullptr, host_on_claim_timer);
}
