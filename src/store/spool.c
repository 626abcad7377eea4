/* Chooses the back end of each entry, and follows its state in Redis. */
#include "store/spool.h"

#include <stdlib.h>
#include <sys/random.h>

#include "base/array.h"
#include "base/duration.h"
#include "store/spool_internal.h"

constexpr int64_t SHORT_WRITE_DELAY = MILLISECONDS(50);
constexpr int64_t LONG_WRITE_DELAY = MILLISECONDS(250);
/* An entry that Redis has not confirmed within this time is written to the local store too. */
constexpr int64_t REDIS_CONFIRM_TIMEOUT = MILLISECONDS(200);
static void spool_schedule_timer(struct spool *spool, int64_t at)
{
    if (at < spool->timer_at)
        timer_set(&spool->timer, spool->timer_at = at);
}

static bool spool_uses_redis(const struct spool *spool)
{
    return spool->replicator && !spool->params.counts->redis.unavailable;
}

static void entry_describe_replica(struct replica *replica, struct copy *copy)
{
    struct spool_entry *entry = container_of(replica, struct spool_entry, replica);
    entry->functions->describe(entry, copy);
}

static void entry_on_replicated(struct replica *replica)
{
    struct spool_entry *entry = container_of(replica, struct spool_entry, replica);
    entry_queue_operation(entry, SPOOL_DELETE);
    entry_report(entry, &entry->spool->replicated, true);
}

static const struct replica_functions replica_functions = {entry_describe_replica,
                                                           entry_on_replicated};

void spool_entry_init(struct spool_entry *entry, struct spool *spool,
                      const struct spool_entry_functions *functions)
{
    *entry = (struct spool_entry){
        .spool = spool, .functions = functions, .replica.functions = &replica_functions};
    list_init(&entry->link);
}

void spool_entry_schedule(struct spool_entry *entry)
{
    if (!list_is_empty(&entry->link))
        return;
    entry->due = clock_get_now() + spool_get_write_delay(entry->spool);
    entry_move_to_list(entry, &entry->spool->delayed);
    spool_schedule_timer(entry->spool, entry->due);
}

void spool_entry_write(struct spool_entry *entry)
{
    if (entry->is_started)
        return;
    entry->is_started = true;
    spool_entry_rewrite(entry);
}

void spool_entry_rewrite(struct spool_entry *entry)
{
    struct spool *spool = entry->spool;
    if (!entry->is_started)
        return;
    bool is_unconfirmed = entry->replica.entry && !entry->is_stored;
    entry->is_stored = false;
    if (entry->replica.entry)
        replica_rewrite(&entry->replica);
    else if (spool->replicator)
        replica_begin(spool->replicator, &entry->replica);
    /* Redis gets no second REDIS_CONFIRM_TIMEOUT. */
    if (!spool_uses_redis(spool) || is_unconfirmed) {
        entry_write_locally(entry);
        return;
    }
    entry->due = clock_get_now() + REDIS_CONFIRM_TIMEOUT;
    entry_move_to_list(entry, &spool->unconfirmed);
    spool_schedule_timer(spool, entry->due);
}

void spool_entry_move(struct spool_entry *from, struct spool_entry *to)
{
    to->spool = from->spool;
    to->due = from->due;
    to->id = from->id;
    to->is_started = from->is_started;
    to->is_local = from->is_local;
    to->is_stored = from->is_stored;
    replica_move(&from->replica, &to->replica);
    if (!list_is_empty(&from->link))
        list_append(&from->link, &to->link);
    from->is_local = false;
    spool_entry_detach(from);
    /* An entry that was claimed from the local store must also survive the loss of the machine. */
    if (to->is_started && to->spool->replicator && !to->replica.entry)
        replica_begin(to->spool->replicator, &to->replica);
}

void spool_entry_detach(struct spool_entry *entry)
{
    list_remove(&entry->link);
    if (!entry->is_started)
        return;
    replica_detach(&entry->replica);
    entry_set_local(entry, false);
    entry->is_started = entry->is_stored = false;
}

void spool_entry_end(struct spool_entry *entry)
{
    if (entry->is_started) {
        replica_end(&entry->replica);
        entry_queue_operation(entry, SPOOL_DELETE);
    }
    spool_entry_detach(entry);
}

void spool_entry_release(struct spool_entry *entry)
{
    /* If both back ends kept it, two processes would deliver it. */
    if (entry->is_local)
        replica_end(&entry->replica);
    replica_release(&entry->replica);
    entry_queue_operation(entry, SPOOL_RELEASE);
    spool_entry_detach(entry);
}

static void spool_on_timer(struct timer *timer)
{
    struct spool *spool = container_of(timer, struct spool, timer);
    struct spool_entry *entry;
    int64_t now = clock_get_now();
    spool->timer_at = NEVER;
    while ((entry = list_get_first_entry(&spool->delayed)) && entry->due <= now)
        spool_entry_write(entry);
    if (entry)
        spool_schedule_timer(spool, entry->due);
    while ((entry = list_get_first_entry(&spool->unconfirmed)) && entry->due <= now)
        entry_write_locally(entry);
    if (entry)
        spool_schedule_timer(spool, entry->due);
}

static size_t spool_get_redis_capacity(void *context)
{
    const struct spool_params *params = &((struct spool *)context)->params;
    return params->handlers->get_capacity(params->context);
}

static void spool_adopt_replica(void *context, const struct copy *copy, struct replica *from)
{
    struct spool *spool = context;
    struct spool_entry entry;
    spool_entry_init(&entry, spool, nullptr);
    entry.is_started = true;
    entry.is_stored = spool_uses_redis(spool);
    replica_move(from, &entry.replica);
    /* The replicator also hands back an entry whose release Redis has refused. */
    if (entry.is_stored)
        list_append(&spool->replicated, &entry.link);
    else
        entry_write_locally(&entry);
    spool->params.handlers->adopt(spool->params.context, copy,
                                  copy ? nullptr : "the copy cannot be read", &entry);
    spool_entry_end(&entry);
}

/* A Redis that has failed may have lost its entries, so the local store takes all of them. */
static void spool_report_redis(void *context, const char *reason)
{
    struct spool *spool = context;
    spool->params.handlers->report(spool->params.context, SPOOL_REDIS, reason);
    if (!reason)
        return;
    list_move_all(&spool->unwritten, &spool->unconfirmed);
    entries_mark_unstored(&spool->unwritten, &spool->replicated);
    spool_schedule_batch(spool);
}

struct spool *spool_new(const struct spool_params *params)
{
    static const struct replicator_handlers handlers = {spool_get_redis_capacity,
                                                        spool_adopt_replica, spool_report_redis};
    struct spool *spool = malloc(sizeof *spool);
    if (!spool)
        return nullptr;
    *spool = (struct spool){.params = *params,
                            .link = database_link_new(params->database, params->loop),
                            .timer_at = NEVER};
    struct list *lists[] = {&spool->delayed,   &spool->unconfirmed, &spool->replicated,
                            &spool->unwritten, &spool->writing,     &spool->written,
                            &spool->failed};
    for (size_t i = 0; i < ARRAY_LENGTH(lists); i++)
        list_init(lists[i]);
    timer_init(&spool->timer, params->loop, spool_on_timer);
    spool_batch_init(spool);
    if (params->redis)
        spool->replicator =
            replicator_new(params->redis, params->loop, &handlers, spool, &params->counts->redis);
    if (spool->link && (spool->replicator || !params->redis) &&
        getrandom(&spool->random, sizeof spool->random, 0) == sizeof spool->random)
        return spool;
    spool_free(spool);
    return nullptr;
}

void spool_free(struct spool *spool)
{
    if (!spool)
        return;
    spool->is_closing = true;
    database_link_free(spool->link);
    replicator_free(spool->replicator);
    timer_cancel(&spool->timer);
    timer_cancel(&spool->batch_timer);
    buffer_free(&spool->operations);
    buffer_free(&spool->batch.operations);
    buffer_free(&spool->batch.claimed);
    buffer_free(&spool->batch.results);
    free(spool);
}

void spool_configure(struct spool *spool, const struct replicator_settings *settings, bool is_eager)
{
    spool->settings = *settings;
    spool->is_eager = is_eager;
    if (spool->replicator)
        replicator_configure(spool->replicator, settings);
    spool_schedule_batch(spool);
}

int64_t spool_get_write_delay(const struct spool *spool)
{
    return spool->is_eager || spool_uses_redis(spool) ? SHORT_WRITE_DELAY : LONG_WRITE_DELAY;
}

bool spool_has_other_process(const struct spool *spool)
{
    return spool->has_other_process;
}

bool spool_has_released(const struct spool *spool)
{
    return spool->has_released || (spool->replicator && replicator_has_released(spool->replicator));
}

bool spool_is_busy(const struct spool *spool)
{
    const struct batch *batch = &spool->batch;
    bool has_local_work = (batch->is_submitted && (batch->operations.length || batch->capacity)) ||
                          spool->operations.length;
    return (has_local_work && !spool->is_broken) ||
           (spool->replicator && replicator_is_busy(spool->replicator));
}
