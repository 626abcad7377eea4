/* Writes, releases and deletes a replicator's copies, in one batch for each loop iteration. */
#include <inttypes.h>
#include <stdio.h>
#include <stdlib.h>

#include "base/counter.h"
#include "store/redis/replicator_internal.h"

constexpr size_t CONCURRENT_WRITES_MAX = 256;
/* Bytes of ids that may wait to be deleted. A reconciliation finds any beyond that. */
constexpr size_t ENDED_SIZE_MAX = 4 << 20;

static void replica_entry_set_owned(struct replica_entry *entry, bool is_owned)
{
    entry->replicator->owned_count += (size_t)is_owned - (size_t)entry->is_owned;
    entry->is_owned = is_owned;
}

static void replica_entry_queue(struct replica_entry *entry)
{
    if (list_is_empty(&entry->queue_link))
        list_append(&entry->replicator->queue, &entry->queue_link);
    timer_set(&entry->replicator->flush_timer, 0);
}

static struct replica_entry *replica_entry_new(struct replicator *replicator,
                                               struct replica *replica)
{
    struct replica_entry *entry = replica->entry = calloc(1, sizeof *entry);
    if (!entry)
        return nullptr;
    entry->replicator = replicator;
    entry->replica = replica;
    list_init(&entry->queue_link);
    list_append(&replicator->entries, &entry->link);
    counter_add(&replicator->counts->stored, 1);
    lease_start(replicator);
    return entry;
}

void replica_entry_remove(struct replica_entry *entry)
{
    struct replicator *replicator = entry->replicator;
    counter_set(&replicator->counts->stored, counter_get(&replicator->counts->stored) - 1);
    replicator->release_count -= entry->released.length > 0;
    buffer_free(&entry->released);
    replica_entry_set_owned(entry, false);
    list_remove(&entry->link);
    list_remove(&entry->queue_link);
    if (entry->replica)
        entry->replica->entry = nullptr;
    entry->replica = nullptr;
    if (!entry->is_writing)
        free(entry);
}

void replica_begin(struct replicator *replicator, struct replica *replica)
{
    struct replica_entry *entry = replica_entry_new(replicator, replica);
    if (!entry)
        return;
    /* Ids sort by age, so that the oldest copies are acquired first. */
    snprintf(entry->id, sizeof entry->id, "%012" PRIx64 "-%s-%08" PRIx32,
             (uint64_t)clock_get_utc_ms(), replicator->owner, replicator->next_serial++);
    replica_entry_queue(entry);
}

void replica_rewrite(struct replica *replica)
{
    if (replica->entry)
        replica_entry_queue(replica->entry);
}

void replica_move(struct replica *from, struct replica *to)
{
    to->entry = from->entry;
    from->entry = nullptr;
    if (to->entry)
        to->entry->replica = to;
}

void replica_detach(struct replica *replica)
{
    if (replica->entry)
        replica_entry_remove(replica->entry);
}

void replica_end(struct replica *replica)
{
    struct replica_entry *entry = replica->entry;
    if (entry && entry->was_sent)
        replicas_queue_drop(entry->replicator, span_wrap(entry->id));
    replica_detach(replica);
}

static void replica_serialize(struct replica *replica, struct buffer *out)
{
    struct copy copy = {};
    replica->functions->describe(replica, &copy);
    copy_write(&copy, out);
}

/*
 * The entry stays in `entries` until Redis confirms the release, because a reconciliation deletes
 * the copies that it does not find there.
 */
void replica_release(struct replica *replica)
{
    struct replica_entry *entry = replica->entry;
    if (!entry)
        return;
    struct replicator *replicator = entry->replicator;
    if (entry == replicator->adopting)
        buffer_append_span(&entry->released, replicator->adopting_copy);
    else
        replica_serialize(replica, &entry->released);
    if (entry->released.failed || !entry->released.length) {
        buffer_free(&entry->released);
        replica_detach(replica);
        return;
    }
    replicator->release_count++;
    replica->entry = nullptr;
    entry->replica = nullptr;
    replica_entry_queue(entry);
}

static void replica_entry_on_written(void *context, const struct redis_reply *, const char *failure)
{
    struct replica_entry *entry = context;
    struct replicator *replicator = entry->replicator;
    replicator->write_count--;
    replicator->has_released |= !failure && entry->released.length;
    replicator->needs_reconciliation |= failure != nullptr;
    counter_add(failure ? &replicator->counts->failed : &replicator->counts->written, 1);
    if (failure)
        replicator_set_failure(replicator, failure);
    if (!list_is_empty(&replicator->queue))
        timer_set(&replicator->flush_timer, 0);
    entry->is_writing = false;
    if (list_is_empty(&entry->link))
        free(entry);
    else if (failure)
        replica_entry_queue(entry);
    else if (entry->replica)
        entry->replica->functions->on_replicated(entry->replica);
    else if (list_is_empty(&entry->queue_link)) /* otherwise this write preceded the release */
        replica_entry_remove(entry);
}

/* Writes or releases `entry`. It may use `scratch`. */
static void replica_entry_write(struct replica_entry *entry, struct buffer *scratch)
{
    struct replicator *replicator = entry->replicator;
    const struct buffer *copy = entry->replica ? scratch : &entry->released;
    buffer_clear(scratch);
    if (entry->replica)
        replica_serialize(entry->replica, scratch);
    list_remove(&entry->queue_link);
    replica_entry_set_owned(entry, entry->replica != nullptr);
    entry->is_writing = entry->was_sent = true;
    replicator->write_count++;
    if (copy->failed) {
        replica_entry_on_written(entry, nullptr, "out of memory");
        return;
    }
    struct script_call call = replicator_begin_script(
        replicator, entry->replica ? SPOOL_SCRIPT_PUT : SPOOL_SCRIPT_RELEASE);
    script_add_text(&call, span_wrap(entry->id));
    /* The padding is stored too: it is white space before the copy's JSON. */
    script_add_private(&call, buffer_get_span(copy));
    script_add_number(&call, replicator->settings.ttl / 1000);
    replicator_send(replicator, &call, true, replica_entry_on_written, entry);
}

void replicas_queue_drop(struct replicator *replicator, struct span ids)
{
    if (replicator->ended.length < ENDED_SIZE_MAX) {
        buffer_append_span(&replicator->ended, ids);
        buffer_append_text(&replicator->ended, " ");
    }
    timer_set(&replicator->flush_timer, 0);
}

static void replicas_on_dropped(void *context, const struct redis_reply *, const char *failure)
{
    struct replicator *replicator = context;
    replicator->has_drop_failed = failure != nullptr;
    if (failure)
        replicas_queue_drop(replicator, buffer_get_span(&replicator->dropping));
    else if (replicator->ended.length)
        timer_set(&replicator->flush_timer, 0);
    buffer_free(&replicator->dropping);
}

void replicas_send_drops(struct replicator *replicator)
{
    if (!replicator->ended.length || replicator->dropping.length || replicator->has_drop_failed)
        return;
    replicator->dropping = replicator->ended;
    replicator->ended = (struct buffer){};
    struct script_call call = replicator_begin_script(replicator, SPOOL_SCRIPT_DROP);
    script_add_text(&call, buffer_get_span(&replicator->dropping));
    replicator_send(replicator, &call, false, replicas_on_dropped, replicator);
}

/* Writes use only half of the backlog's limit, so that a burst does not count as a failure. */
void replicas_on_flush(struct timer *timer)
{
    struct replicator *replicator = container_of(timer, struct replicator, flush_timer);
    struct buffer scratch = {};
    replicas_send_drops(replicator);
    LIST_EACH (at, &replicator->queue) {
        struct replica_entry *entry = container_of(at, struct replica_entry, queue_link);
        if (replicator->counts->unavailable || replicator->write_count == CONCURRENT_WRITES_MAX ||
            redis_get_backlog(replicator->redis) > replicator->settings.limit / 2)
            break;
        if (!entry->is_writing)
            replica_entry_write(entry, &scratch);
    }
    buffer_free(&scratch);
}

void replicas_rewrite_missing(struct replicator *replicator, const struct redis_reply *missing)
{
    struct list *from = replicator->entries.next;
    for (size_t i = 0; i < redis_reply_get_count(missing); i++) {
        struct span id = reply_get_text_at(missing, i);
        for (struct list *at = from; at != &replicator->entries; at = at->next) {
            struct replica_entry *entry = container_of(at, struct replica_entry, link);
            if (span_equal(span_wrap(entry->id), id)) {
                if (entry->replica)
                    replica_entry_queue(entry);
                from = at->next;
                break;
            }
        }
    }
}

void replicas_adopt(struct replicator *replicator, struct span id, struct span serialized)
{
    struct replica interim = {};
    struct replica_entry *entry = replica_entry_new(replicator, &interim);
    if (!entry)
        return; /* a reconciliation offers it again */
    struct copy copy;
    bool is_readable = copy_read(&copy, serialized);
    span_copy(id, entry->id, sizeof entry->id);
    entry->was_sent = true;
    replica_entry_set_owned(entry, true);
    counter_add(&replicator->counts->acquired[copy.kind], is_readable);
    replicator->adopting = entry;
    replicator->adopting_copy = serialized;
    replicator->handlers->adopt(replicator->context, is_readable ? &copy : nullptr, &interim);
    replicator->adopting = nullptr;
    replica_end(&interim);
    copy_free(&copy);
}

void replicas_cancel_releases(struct replicator *replicator)
{
    struct list cancelled;
    list_init(&cancelled);
    LIST_EACH (at, &replicator->queue) {
        struct replica_entry *entry = container_of(at, struct replica_entry, queue_link);
        if (!entry->replica && !entry->is_writing) {
            list_remove(at);
            list_append(&cancelled, at);
        }
    }
    LIST_EACH (at, &cancelled) {
        struct replica_entry *entry = container_of(at, struct replica_entry, queue_link);
        replicas_adopt(replicator, span_wrap(entry->id), buffer_get_span(&entry->released));
        replica_entry_remove(entry);
    }
}
