/* The state and functions that spool.c and spool_batch.c share. */
#pragma once

#include "store/local/spool_table.h"
#include "store/spool.h"

/* The one transaction that a spool has in progress. */
struct batch {
    struct database_job job;
    bool is_submitted;
    struct buffer operations; /* spool records: deletions and releases, then writes */
    size_t writes_offset;     /* in `operations` */
    size_t write_count, largest_write, capacity;
    int64_t ttl;

    /* Set by the store thread. */
    struct buffer results; /* see spool_table_apply */
    int64_t free_bytes;
    struct buffer claimed;
    bool has_released;
};

struct spool {
    struct spool_params params;
    struct database_link *link;
    struct replicator *replicator; /* nullptr without Redis */
    struct replicator_settings settings;

    /* A started or scheduled entry is in exactly one list. */
    struct list delayed;     /* until `due` */
    struct list unconfirmed; /* by Redis, until `due` */
    struct list replicated;  /* confirmed by Redis */
    struct list unwritten;   /* for the next batch */
    struct list writing;     /* in the current batch */
    struct list written;
    struct list failed; /* until the local store has recovered */

    struct timer timer; /* for `delayed` and `unconfirmed` */
    int64_t timer_at;
    struct timer batch_timer; /* to submit the batch, or to give up waiting for it */
    struct batch batch;
    struct buffer operations; /* deletions and releases for the next batch */
    uint64_t random;
    unsigned open_count;
    size_t largest_failed_write; /* bytes, since `failed` was last empty */
    bool is_broken;              /* the last batch has failed or stalled */
    bool is_eager, has_other_process, has_released, is_closing;
};

static inline struct spool_entry *list_get_first_entry(const struct list *list)
{
    return list_is_empty(list) ? nullptr : container_of(list->next, struct spool_entry, link);
}

static inline void entry_move_to_list(struct spool_entry *entry, struct list *list)
{
    list_remove(&entry->link);
    list_append(list, &entry->link);
}

/* spool_batch.c */
void spool_batch_init(struct spool *spool);
void spool_schedule_batch(struct spool *spool);
void entry_set_local(struct spool_entry *entry, bool is_local);
/* Queues SPOOL_DELETE or SPOOL_RELEASE for the local copy of `entry`, if it has one. */
void entry_queue_operation(struct spool_entry *entry, enum spool_operation operation);
void entry_report(struct spool_entry *entry, struct list *list, bool is_stored);
void entry_write_locally(struct spool_entry *entry);
/* Moves the entries of `from`, whose copies may be gone, to the end of `to`. */
void entries_mark_unstored(struct list *to, struct list *from);
