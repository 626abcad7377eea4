/* Formats a call's trace. All output goes through flush_line, since peers wrote some of it. */
#include <stdio.h>

#include "base/buffer.h"
#include "base/utc.h"
#include "trace.h"

/* Prints `line` without control characters, and clears it. */
static void flush_line(struct buffer *line)
{
    struct buffer printable = {0};
    buffer_append_printable(&printable, buffer_get_span(line));
    puts(buffer_get_text(&printable));
    buffer_free(&printable);
    buffer_clear(line);
}

static void line_begin(struct buffer *line, int64_t time_ms)
{
    char time[UTC_LENGTH + 1];
    utc_format(time_ms, time);
    buffer_printf(line, "  %s  ", time);
}

static void line_add_indent(struct buffer *line)
{
    buffer_printf(line, "  %*s  ", UTC_LENGTH, "");
}

static const char *field_get_text_or(const cJSON *object, const char *key, const char *fallback)
{
    const char *text = field_get_text(object, key);
    return text ? text : fallback;
}

static void line_add_reason(struct buffer *line, const cJSON *fields)
{
    if (field_get_text(fields, "cause"))
        buffer_printf(line, ": %s", field_get_text(fields, "cause"));
}

static void print_receipt(struct buffer *line, const struct log_match *match)
{
    const cJSON *fields = match->entry.fields, *hop, *unavailable;
    const char *before = ", route ";
    line_begin(line, match->start_ms);
    buffer_printf(line, "received from %s",
                  field_get_text_or(fields, "sender", "an unknown sender"));
    cJSON_ArrayForEach (hop, field_get_array(fields, "route")) {
        buffer_printf(line, "%s%.*s", before, SPAN_ARGS(get_node_host(cJSON_GetStringValue(hop))));
        before = " > ";
    }
    flush_line(line);
    cJSON_ArrayForEach (unavailable, match->unavailable_peers) {
        const char *target = field_get_text(unavailable, "target");
        line_add_indent(line);
        buffer_printf(line, "(peer %s was ", field_get_text_or(unavailable, "peer", "?"));
        if (!field_get_text(unavailable, "order"))
            buffer_append_text(line, "down");
        else
            buffer_printf(line, "%s%s by %s", target ? "diverted to " : "disabled",
                          target ? target : "", field_get_text_or(unavailable, "user", "an order"));
        buffer_printf(line, " since %s", field_get_text_or(unavailable, "time", "?"));
        line_add_reason(line, unavailable);
        buffer_append_text(line, ")");
        flush_line(line);
    }
}

static void print_attempts(struct buffer *line, const cJSON *fields)
{
    const cJSON *tried;
    cJSON_ArrayForEach (tried, field_get_array(fields, "tried")) {
        const char *peer = field_get_text_or(tried, "peer", "?");
        double attempts = field_get_number(tried, "attempts", 0);
        line_add_indent(line);
        if (attempts < 1)
            buffer_printf(line, "waited for %s", peer);
        else
            buffer_printf(line, "%s failed %.0f attempt%s", peer, attempts,
                          attempts < 2 ? "" : "s");
        line_add_reason(line, tried);
        flush_line(line);
    }
}

static void print_result(struct buffer *line, const struct log_entry *entry)
{
    const cJSON *fields = entry->fields;
    const char *result = field_get_text_or(fields, "result", "?"),
               *peer = field_get_text(fields, "peer");
    double attempts = field_get_number(fields, "attempts", 0);
    double latency = field_get_number(fields, "latency_ms", 0);
    enum message_outcome outcome = entry_get_outcome(entry);
    line_begin(line, entry->time_ms);
    if (outcome == OUTCOME_DELIVERED)
        buffer_printf(line, "delivered to %s", peer ? peer : "?");
    else if (outcome == OUTCOME_STORED)
        buffer_printf(line, "stored for %s to pull", peer ? peer : "?");
    else if (outcome == OUTCOME_HANDLED_LOCALLY)
        buffer_printf(line, "answered here, %s", result);
    else
        buffer_printf(line, "%s, %s", outcome == OUTCOME_REFUSED ? "REFUSED" : "FAILED", result);
    if (peer && outcome > OUTCOME_STORED)
        buffer_printf(line, ", peer %s", peer);
    if (field_get_text(fields, "by"))
        buffer_printf(line, " (chosen by %s)", field_get_text(fields, "by"));
    buffer_printf(line, " after %.1f %s", latency < 1000 ? latency : latency / 1000,
                  latency < 1000 ? "ms" : "s");
    if (attempts > 1)
        buffer_printf(line, " and %.0f attempts", attempts);
    line_add_reason(line, fields);
    flush_line(line);
}

/* Appends every field of an event that has no format of its own. */
static void line_add_fields(struct buffer *line, const struct log_entry *entry)
{
    const cJSON *field;
    buffer_append_text(line, entry->event);
    cJSON_ArrayForEach (field, entry->fields) {
        const char *key = field->string;
        if (strcmp(key, "time") == 0 || strcmp(key, "event") == 0 || strcmp(key, "msgSeq") == 0)
            continue;
        char *value = cJSON_PrintUnformatted(field);
        buffer_printf(line, ", %s %s", key, value ? value : "?");
        cJSON_free(value);
    }
}

static void print_log_event(struct buffer *line, const struct log_entry *entry)
{
    const cJSON *fields = entry->fields;
    const char *psap = field_get_text_or(fields, "psap", "a PSAP");
    line_begin(line, entry->time_ms);
    if (entry_is_event(entry, "callback")) {
        bool error = field_has_text(fields, "kind", "error");
        buffer_printf(line, "the AP %s told of %s", field_is_true(fields, "ok") ? "was" : "was NOT",
                      error ? "the failure" : "the capabilities");
        line_add_reason(line, fields);
    } else if (entry_is_event(entry, "pull")) {
        buffer_printf(line, "pulled by %s", psap);
    } else if (entry_is_event(entry, "ack")) {
        buffer_printf(line, "acknowledged by %s", psap);
    } else if (entry_is_event(entry, "pulled")) {
        buffer_printf(line, "no longer waiting for %s", psap);
    } else if (entry_is_event(entry, "passed")) {
        buffer_printf(line, "stored for %s, and passed to %s", psap,
                      field_get_text_or(fields, "supersededBy", "a fallback"));
    } else if (entry_is_event(entry, "expired")) {
        buffer_printf(line, "EXPIRED, and %s never pulled it", psap);
        line_add_reason(line, fields);
    } else {
        line_add_fields(line, entry);
    }
    flush_line(line);
}

void trace_print(const char *msg_seq, const struct log_match *matches, size_t count)
{
    struct buffer line = {0};
    const char *node = nullptr;
    buffer_printf(&line, "Call %s", msg_seq);
    flush_line(&line);
    for (const struct log_match *match = matches; match < matches + count; match++) {
        if (!node || strcmp(node, match->node) != 0) {
            node = match->node;
            buffer_printf(&line, "At %s", node);
            flush_line(&line);
        }
        if (!entry_is_event(&match->entry, "message")) {
            print_log_event(&line, &match->entry);
            continue;
        }
        print_receipt(&line, match);
        print_attempts(&line, match->entry.fields);
        print_result(&line, &match->entry);
    }
    buffer_free(&line);
}
