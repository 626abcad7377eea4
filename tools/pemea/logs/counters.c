/* Accumulates log entries into a report's counters. */
#include "counters.h"

#include <search.h>
#include <stdlib.h>

#include "expiries.h"
#include "outages.h"

static int row_compare(const void *left, const void *right)
{
    return strcasecmp(((const struct report_row *)left)->name,
                      ((const struct report_row *)right)->name);
}

struct report_row *counters_get_row(struct report_counters *counters, struct report_table *table,
                                    const char *name)
{
    char truncated[REPORT_NAME_MAX + 1];
    if (!name || !*name)
        return nullptr;
    span_copy(span_wrap(name), truncated, sizeof truncated);
    struct report_row key = {.name = truncated};
    struct report_row **found = tfind(&key, &table->tree, row_compare);
    if (!found && table->count >= REPORT_ROWS_MAX) {
        key.name = "(others)";
        found = tfind(&key, &table->tree, row_compare);
    }
    if (found)
        return *found;
    size_t size = strlen(key.name) + 1;
    struct report_row *row = calloc(1, sizeof *row + size);
    if (row)
        row->name = memcpy(row + 1, key.name, size);
    if (!row || !tsearch(row, &table->tree, row_compare)) {
        free(row);
        counters->out_of_memory = true;
        return nullptr;
    }
    return table->rows[table->count++] = row;
}

static void row_add_arrival(struct report_counters *counters, struct report_row *row,
                            const struct log_entry *entry, enum message_outcome outcome)
{
    double latency = field_get_number(entry->fields, "latency_ms", -1);
    ++*(outcome == OUTCOME_STORED ? &row->stored : &row->delivered);
    if (!row->first_accepted_ms || entry->time_ms < row->first_accepted_ms)
        row->first_accepted_ms = entry->time_ms;
    if (latency < 0)
        return;
    if (row->latency || (row->latency = calloc(1, sizeof *row->latency)))
        histogram_add(row->latency, (int64_t)(latency * 1000 + 0.5));
    else
        counters->out_of_memory = true;
}

static void row_add_sent(struct report_counters *counters, struct report_row *row,
                         const struct log_entry *entry, enum message_outcome outcome)
{
    row->calls++;
    row->failed += outcome == OUTCOME_LOST || outcome == OUTCOME_ERROR_REPLY;
    row->refused += outcome == OUTCOME_REFUSED;
    if (outcome <= OUTCOME_STORED)
        row_add_arrival(counters, row, entry, outcome);
}

static void row_add_offered(struct report_row *row, enum message_outcome outcome, bool accepted)
{
    row->calls++;
    row->failed += !accepted;
    row->lost += outcome == OUTCOME_LOST;
}

/* Counts the call as failed for each peer that was tried, and for the peer that accepted it. */
static void counters_add_peers(struct report_counters *counters, const struct log_entry *entry,
                               enum message_outcome outcome)
{
    const cJSON *list = field_get_array(entry->fields, "tried"), *tried;
    struct report_row *named =
        counters_get_row(counters, &counters->peers, field_get_text(entry->fields, "peer"));
    cJSON_ArrayForEach (tried, list) {
        struct report_row *row =
            counters_get_row(counters, &counters->peers, field_get_text(tried, "peer"));
        uint64_t attempts = (uint64_t)field_get_number(tried, "attempts", 0);
        if (!row)
            continue;
        row->failed_attempts += attempts;
        counters->total.failed_attempts += attempts;
        if (row != named)
            row_add_offered(row, outcome, false);
    }
    if (!named)
        return;
    row_add_offered(named, outcome, outcome <= OUTCOME_HANDLED_LOCALLY);
    if (outcome <= OUTCOME_STORED)
        row_add_arrival(counters, named, entry, outcome);

    /* A log with neither `tried` nor `by` names only the peer of the last attempt. */
    uint64_t attempts = (uint64_t)field_get_number(entry->fields, "attempts", 0);
    if (list || field_get_text(entry->fields, "by") || !attempts)
        return;
    named->failed_attempts += outcome > OUTCOME_HANDLED_LOCALLY;
    counters->unattributed += attempts - 1;
    counters->total.failed_attempts += attempts - (outcome <= OUTCOME_HANDLED_LOCALLY);
}

static void counters_add_message(struct report_counters *counters, const struct log_entry *entry,
                                 enum message_outcome outcome)
{
    /* A refused health probe or pull is no call. Older releases logged each probe's 405. */
    if (outcome == OUTCOME_REFUSED && (field_get_text(entry->fields, "request") ||
                                       field_has_text(entry->fields, "cause", "wrong method")))
        return;
    const char *name = field_get_text(entry->fields, "sender");
    struct report_row *sender =
        counters_get_row(counters, &counters->senders, name ? name : "(unknown)");
    row_add_sent(counters, &counters->total, entry, outcome);
    if (sender)
        row_add_sent(counters, sender, entry, outcome);
    counters_add_peers(counters, entry, outcome);
}

void counters_add_entry(void *context, const struct log_entry *entry)
{
    struct report_counters *counters = context;
    if (!counters->first_ms || entry->time_ms < counters->first_ms)
        counters->first_ms = entry->time_ms;
    if (entry->time_ms > counters->last_ms)
        counters->last_ms = entry->time_ms;
    uptime_add_entry(&counters->uptime, entry);
    if (entry->time_ms >= counters->until_ms)
        return;

    /* An outage may have begun, or a call have been stored, before the period. */
    bool is_in_period = entry->time_ms >= counters->since_ms;
    if (entry_is_event(entry, "message")) {
        enum message_outcome outcome = entry_get_outcome(entry);
        if (outcome == OUTCOME_STORED)
            expiries_add_stored(counters, entry);
        if (is_in_period)
            counters_add_message(counters, entry, outcome);
    } else if (is_in_period && entry_is_event(entry, "log")) {
        counters->dropped += (uint64_t)field_get_number(entry->fields, "dropped", 0);
    } else if (is_in_period && entry_is_event(entry, "expired")) {
        expiries_add_expired(counters, entry);
    } else {
        outages_add_entry(counters, entry);
    }
}

static int row_pointer_compare(const void *left, const void *right)
{
    return row_compare(*(struct report_row *const *)left, *(struct report_row *const *)right);
}

void counters_finish(struct report_counters *counters)
{
    if (counters->first_ms < counters->since_ms)
        counters->first_ms = counters->since_ms;
    if (counters->last_ms > counters->until_ms)
        counters->last_ms = counters->until_ms;
    expiries_finish(counters);
    outages_sum(counters);
    counters->out_of_memory |= counters->uptime.out_of_memory;
    qsort(counters->peers.rows, counters->peers.count, sizeof(struct report_row *),
          row_pointer_compare);
    qsort(counters->senders.rows, counters->senders.count, sizeof(struct report_row *),
          row_pointer_compare);
}

static void row_free(void *pointer)
{
    struct report_row *row = pointer;
    free(row->latency);
    free(row);
}

void counters_free(struct report_counters *counters)
{
    tdestroy(counters->peers.tree, row_free);
    tdestroy(counters->senders.tree, row_free);
    tdestroy(counters->names.tree, row_free);
    free(counters->total.latency);
    buffer_free(&counters->transitions);
    buffer_free(&counters->stored_calls);
    buffer_free(&counters->expired_calls);
    buffer_free(&counters->uptime.intervals);
}
