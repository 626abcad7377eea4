/* The lifetime of the shared telemetry, and a worker's log lines. */
#include "telemetry/recorder.h"

#include <search.h>
#include <stdlib.h>

#include "base/clock.h"
#include "base/utc.h"

bool telemetry_init(struct telemetry *telemetry, struct log *log, unsigned worker_count,
                    const char *directory)
{
    pthread_mutex_init(&telemetry->partners_lock, nullptr);
    telemetry->log = log;
    telemetry->history = history_new(worker_count);
    telemetry->incidents = incidents_new();
    telemetry->failures = failures_new(directory);
    if (telemetry->failures)
        telemetry_sync_failures(telemetry);
    return telemetry->history && telemetry->incidents && telemetry->failures;
}

void telemetry_sync_failures(struct telemetry *telemetry)
{
    int64_t last_alive_ms = failures_sync(telemetry->failures);
    if (!last_alive_ms)
        return;
    char time[UTC_LENGTH + 1];
    utc_format(last_alive_ms, time);
    log_write_event(telemetry->log, "crash", "last_alive", time);
}

void telemetry_close(struct telemetry *telemetry)
{
    history_free(telemetry->history);
    incidents_free(telemetry->incidents);
    failures_free(telemetry->failures);
    tdestroy(telemetry->partners, free);
    pthread_mutex_destroy(&telemetry->partners_lock);
}

void telemetry_set_differing_nodes(struct telemetry *telemetry, struct span names)
{
    pthread_mutex_lock(&telemetry->partners_lock);
    span_copy(names, telemetry->differing_nodes, sizeof telemetry->differing_nodes);
    pthread_mutex_unlock(&telemetry->partners_lock);
}

void telemetry_get_differing_nodes(struct telemetry *telemetry, struct buffer *names)
{
    pthread_mutex_lock(&telemetry->partners_lock);
    buffer_append_text(names, telemetry->differing_nodes);
    pthread_mutex_unlock(&telemetry->partners_lock);
}

void telemetry_record_store_repair(void *context, size_t count)
{
    struct telemetry *telemetry = context;
    struct buffer line = {};
    telemetry->store_repairs++;
    log_begin(&line, clock_get_utc_ms(), "store_repair");
    json_write_uint(&line, "salvaged", count);
    log_write(telemetry->log, LOG_CONTROL, LOG_IMPORTANT, &line);
    buffer_free(&line);
}

void telemetry_record_redis_status(void *context, const char *reason)
{
    const struct telemetry *telemetry = context;
    struct buffer line = {};
    log_begin(&line, clock_get_utc_ms(), "redis_check");
    json_write_bool(&line, "ok", !reason);
    if (reason)
        json_write_string(&line, "cause", reason);
    log_write(telemetry->log, LOG_CONTROL, LOG_IMPORTANT, &line);
    buffer_free(&line);
}

struct buffer *recorder_begin_line(struct recorder *recorder, const char *event)
{
    log_begin(&recorder->line, clock_get_utc_ms(), event);
    return &recorder->line;
}

void recorder_write_line(struct recorder *recorder, enum log_priority priority)
{
    log_write(recorder->telemetry->log, recorder->worker, priority, &recorder->line);
}

void recorder_write_result(struct recorder *recorder, const char *key, const char *failure,
                           enum log_priority priority)
{
    struct buffer *line = &recorder->line;
    json_write_bool(line, key, !failure);
    if (failure)
        json_write_string(line, "cause", failure);
    recorder_write_line(recorder, priority);
}
