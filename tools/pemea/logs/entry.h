/* Reads pemead's log entries, including those wrapped by a logging system. */
#pragma once

#include <cJSON.h>

#include "base/span.h"

/* Valid only during the entry_handler call that receives it. */
struct log_entry {
    const cJSON *fields;
    const char *event;
    int64_t time_ms;
};

typedef void entry_handler(void *context, const struct log_entry *entry);

/*
 * Calls `handler` with `context` for each entry in the log `path`, skipping other programs' lines,
 * and prints the count of damaged entries on standard error. Returns false after printing an error
 * if the log could not be read to its end, or has no entry.
 */
[[nodiscard]] bool entries_read(const char *path, entry_handler *handler, void *context);

/*
 * Each returns the member `key` of `object`; nullptr or `fallback` if absent or mistyped. A shipper
 * may have turned a number or a boolean into a string.
 */
const char *field_get_text(const cJSON *object, const char *key);
double field_get_number(const cJSON *object, const char *key, double fallback);
const cJSON *field_get_array(const cJSON *object, const char *key);

/* Sets `time_ms` and returns true if the member `key` of `object` is a valid time. */
bool field_get_time(const cJSON *object, const char *key, int64_t *time_ms);

static inline bool field_has_text(const cJSON *object, const char *key, const char *text)
{
    return span_equal(span_wrap(field_get_text(object, key)), span_wrap(text));
}

static inline bool field_is_true(const cJSON *object, const char *key)
{
    const cJSON *field = cJSON_GetObjectItemCaseSensitive(object, key);
    return cJSON_IsTrue(field) || span_equal(span_wrap(cJSON_GetStringValue(field)), SPAN("true"));
}

static inline bool entry_is_event(const struct log_entry *entry, const char *event)
{
    return strcmp(entry->event, event) == 0;
}

/* The classification of a message entry's `result`. */
enum message_outcome {
    OUTCOME_DELIVERED,
    OUTCOME_STORED,
    OUTCOME_HANDLED_LOCALLY, /* nothing to forward */
    OUTCOME_LOST,            /* no next hop accepted it */
    OUTCOME_ERROR_REPLY,     /* got a PEMEA error */
    OUTCOME_REFUSED,         /* got an HTTP error status, so the sender still has it */
};

/* Returns the outcome of `entry`, a `message` event, from its `result` and `duplicate` fields. */
enum message_outcome entry_get_outcome(const struct log_entry *entry);
