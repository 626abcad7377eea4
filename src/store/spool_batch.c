/* Exchanges batches of writes, deletions, releases and claims with the local store. */
#include "base/counter.h"
#include "store/spool_internal.h"

/* How often the local store is checked for entries to claim, and for its recovery. */
constexpr int64_t POLL_INTERVAL = MILLISECONDS(200);
/* The pause between batches in an upgrade, in which the low-priority handshake threads can run. */
constexpr int64_t UPGRADE_BATCH_INTERVAL = MILLISECONDS(1);
constexpr size_t BATCH_SIZE = 1 << 20;
/* Bytes. A larger claim leaves the CPU's cache, and delays live calls while it is adopted. */
constexpr size_t CLAIM_SIZE_MAX = 256 << 10;
/* A full local store has recovered when it has this much space beyond the largest failed write. */
constexpr int64_t RECOVERY_FREE_BYTES = 64 << 10;
/* Bytes of deletions that may wait for a failing store. An entry beyond that is delivered twice. */
constexpr size_t OPERATIONS_SIZE_MAX = 16 << 20;

void spool_schedule_batch(struct spool *spool)
{
    if (!spool->batch.is_submitted)
        timer_set(&spool->batch_timer, 0);
}

void entry_set_local(struct spool_entry *entry, bool is_local)
{
    uint64_t *count = &entry->spool->params.counts->local_entries;
    counter_set(count, counter_get(count) + is_local - entry->is_local);
    entry->is_local = is_local;
}

void entry_queue_operation(struct spool_entry *entry, enum spool_operation operation)
{
    struct spool *spool = entry->spool;
    if (!entry->is_local)
        return;
    if (spool->operations.length < OPERATIONS_SIZE_MAX)
        spool_record_append(&spool->operations, (struct spool_record){operation, .id = entry->id},
                            SPAN(""));
    spool->operations.failed = false;
    entry_set_local(entry, false);
    if (!spool->is_broken)
        spool_schedule_batch(spool);
}

void entry_report(struct spool_entry *entry, struct list *list, bool is_stored)
{
    entry_move_to_list(entry, list);
    entry->is_stored = is_stored;
    entry->functions->on_result(entry, is_stored);
}

void entry_write_locally(struct spool_entry *entry)
{
    entry_move_to_list(entry, &entry->spool->unwritten);
    spool_schedule_batch(entry->spool);
}

static int batch_run(struct database_job *job, struct transaction *transaction)
{
    struct batch *batch = container_of(job, struct batch, job);
    buffer_clear(&batch->claimed);
    buffer_clear(&batch->results);
    int error = spool_table_apply(transaction, buffer_get_span(&batch->operations), batch->ttl,
                                  &batch->results);
    batch->free_bytes = transaction->free_bytes;
    if (!error)
        error = spool_table_claim(transaction, batch->capacity, &batch->claimed);
    batch->has_released = !error && spool_table_has_released(transaction);
    return error;
}

/* Appends a write of `entry` to the batch. Returns false when out of memory. */
static bool batch_add_write(struct batch *batch, struct spool_entry *entry, struct buffer *scratch)
{
    struct copy copy = {};
    if (!entry->is_local) {
        /* Ids sort by age, so that the oldest entries are claimed first. */
        key_encode_number(entry->id.bytes, (uint64_t)clock_get_machine_time());
        key_encode_number(entry->id.bytes + 8, entry->spool->random++);
    }
    entry->functions->describe(entry, &copy);
    buffer_clear(scratch);
    copy_pack(&copy, scratch);
    if (!scratch->failed)
        spool_record_append(&batch->operations, (struct spool_record){SPOOL_WRITE, .id = entry->id},
                            buffer_get_span(scratch));
    if (scratch->length > batch->largest_write)
        batch->largest_write = scratch->length;
    bool is_added = !scratch->failed && !batch->operations.failed;
    batch->operations.failed = false;
    return is_added;
}

static void spool_submit_batch(struct spool *spool)
{
    struct batch *batch = &spool->batch;
    struct buffer scratch = {};
    batch->is_submitted = true;
    batch->operations = spool->operations;
    spool->operations = (struct buffer){};
    batch->writes_offset = batch->operations.length;
    batch->write_count = batch->largest_write = 0;
    for (struct spool_entry *entry; batch->operations.length - batch->writes_offset < BATCH_SIZE &&
                                    (entry = list_get_first_entry(&spool->unwritten));) {
        if (!batch_add_write(batch, entry, &scratch)) {
            entry_report(entry, &spool->failed, false);
            continue;
        }
        entry_set_local(entry, true);
        entry_move_to_list(entry, &spool->writing);
        entry->due = (int64_t)batch->write_count++;
    }
    buffer_free(&scratch);
    batch->ttl = spool->settings.ttl;
    batch->capacity = spool->params.claims_only_from_redis
                          ? 0
                          : spool->params.handlers->get_capacity(spool->params.context);
    batch->capacity = batch->capacity < CLAIM_SIZE_MAX ? batch->capacity : CLAIM_SIZE_MAX;
    timer_set(&spool->batch_timer, clock_get_now() + DATABASE_STALL_TIMEOUT);
    database_submit(spool->link, &batch->job);
}

static void spool_set_local_failure(struct spool *spool, const char *failure)
{
    uint64_t *unavailable = &spool->params.counts->local_unavailable;
    if (*unavailable == (failure != nullptr))
        return;
    counter_set(unavailable, failure != nullptr);
    spool->params.handlers->report(spool->params.context, SPOOL_LOCAL, failure);
}

void entries_mark_unstored(struct list *to, struct list *from)
{
    LIST_EACH (at, from)
        container_of(at, struct spool_entry, link)->is_stored = false;
    list_move_all(to, from);
}

/* Offers each entry that the batch has claimed to the handlers. */
static void spool_adopt_claimed(struct spool *spool)
{
    struct spool_record record;
    struct span stored;
    for (struct span list = buffer_get_span(&spool->batch.claimed);
         spool_record_parse_next(&list, &record, &stored);) {
        struct spool_entry entry;
        struct copy copy;
        spool_entry_init(&entry, spool, nullptr);
        entry.id = record.id;
        entry.is_started = entry.is_stored = true;
        entry_set_local(&entry, true);
        list_append(&spool->written, &entry.link);
        bool is_readable = copy_unpack(&copy, stored);
        const char *failure = !is_readable        ? "the copy cannot be read"
                              : record.is_expired ? "it is older than [records] age"
                                                  : nullptr;
        counter_add(&spool->params.counts->local_claimed[copy.kind], !failure);
        spool->params.handlers->adopt(spool->params.context, is_readable ? &copy : nullptr, failure,
                                      &entry);
        spool_entry_end(&entry);
        copy_free(&copy);
    }
}

/* Reports the result of each write. An entry's `due` is its index among the batch's writes. */
static void spool_report_writes(struct spool *spool)
{
    struct spool_counts *counts = spool->params.counts;
    const struct batch *batch = &spool->batch;
    if (list_is_empty(&spool->failed))
        spool->largest_failed_write = 0;
    for (struct spool_entry *entry; (entry = list_get_first_entry(&spool->writing));) {
        bool is_written = !spool->is_broken && batch->results.data[entry->due];
        if (!is_written && batch->largest_write > spool->largest_failed_write)
            spool->largest_failed_write = batch->largest_write;
        counter_add(is_written ? &counts->local_written : &counts->local_failed, 1);
        entry_report(entry, is_written ? &spool->written : &spool->failed, is_written);
    }
}

static void spool_on_batch_timer(struct timer *timer)
{
    struct spool *spool = container_of(timer, struct spool, batch_timer);
    if (!spool->batch.is_submitted) {
        spool_submit_batch(spool);
        return;
    }
    spool->is_broken = true;
    spool_set_local_failure(spool, "a transaction has taken over 2 s");
    entries_mark_unstored(&spool->failed, &spool->written);
    spool_report_writes(spool);
}

static void batch_on_done(struct database_job *job, const char *failure)
{
    struct spool *spool = container_of(job, struct spool, batch.job);
    struct batch *batch = &spool->batch;
    if (spool->is_closing)
        return;
    spool->has_other_process = job->is_shared;
    spool->has_released = !failure && batch->has_released;
    spool->is_broken = failure != nullptr;
    if (failure && batch->writes_offset) {
        /* The deletions are repeated. Their ids differ from those of any later write. */
        buffer_append(&spool->operations, batch->operations.data, batch->writes_offset);
        spool->operations.failed = false;
    }
    /* A store that was reopened has lost this process's entries, or their owner. */
    if (failure || job->open_count != spool->open_count)
        entries_mark_unstored(&spool->failed, &spool->written);
    spool->open_count = job->open_count;
    spool_report_writes(spool);
    if (!failure && batch->free_bytes < RECOVERY_FREE_BYTES + (int64_t)spool->largest_failed_write)
        failure = "the tmpfs of [node] runtime_directory is full";
    spool_set_local_failure(spool, failure);
    if (!spool->is_broken)
        spool_adopt_claimed(spool);
    bool has_work = !list_is_empty(&spool->unwritten) ||
                    (!spool->is_broken && (spool->operations.length || batch->claimed.length));
    /* Failed writes wait for the next poll, since a lack of memory would fail them again. */
    if (!failure)
        list_move_all(&spool->unwritten, &spool->failed);
    buffer_free(&batch->operations);
    if (!batch->claimed.length || spool->is_broken) /* else the next claim reuses it */
        buffer_free(&batch->claimed);
    buffer_free(&batch->results);
    batch->is_submitted = false;
    int64_t delay = !has_work ? POLL_INTERVAL : job->is_shared ? UPGRADE_BATCH_INTERVAL : 0;
    timer_set(&spool->batch_timer, delay ? clock_get_now() + delay : 0);
}

void spool_batch_init(struct spool *spool)
{
    spool->batch.job = (struct database_job){.run = batch_run, .done = batch_on_done};
    timer_init(&spool->batch_timer, spool->params.loop, spool_on_batch_timer);
    spool_schedule_batch(spool);
}
