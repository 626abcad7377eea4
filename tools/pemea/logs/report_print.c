/* Formats a report's columns as text, JSON or CSV. */
#include "report_print.h"

#include <inttypes.h>
#include <math.h>

#include "../errors.h"
#include "base/json_writer.h"
#include "base/utc.h"

enum row_kind {
    PEER = 1,
    SENDER = 2,
    TOTAL = 4,
    RELAY = 8,
    ALL = PEER | SENDER | TOTAL,
};

constexpr size_t COLUMN_COUNT = 15;
constexpr size_t NAME_WIDTH_MAX = 40;

static const struct column {
    const char *key, *heading;
    unsigned kinds;
    int decimals;
} columns[COLUMN_COUNT] = {
    {"calls", "calls", ALL, 0},
    {"delivered", "delivered", ALL, 0},
    {"stored", "stored", ALL, 0},
    {"expired", "expired", PEER | TOTAL, 0},
    {"failed", "failed", ALL, 0},
    {"lost", "lost", PEER, 0},
    {"refused", "refused", SENDER | TOTAL, 0},
    {"failed_attempts", "failed attempts", PEER | TOTAL, 0},
    {"latency_p50_ms", "p50 ms", ALL, 3},
    {"latency_p99_ms", "p99 ms", ALL, 3},
    {"latency_max_ms", "max ms", ALL, 3},
    {"outages", "outages", PEER | RELAY, 0},
    {"down_seconds", "down s", PEER | RELAY, 3},
    {"availability_percent", "available %", ALL | RELAY, 3},
    {"maintenance_seconds", "maintenance s", PEER, 3},
};

/* One row's values, in the order of `columns`. NAN where there is none. */
struct row_values {
    double values[COLUMN_COUNT];
};

static double row_get_latency_ms(const struct report_row *row, double quantile)
{
    return row->latency ? histogram_get_quantile(row->latency, quantile) / 1000.0 : (double)NAN;
}

/* Rounds down, so that the result is 100 only if `part` is 0. */
static double compute_remaining_percent(double part, double total)
{
    return total > 0 ? floor(100000 * (total - part) / total) / 1000 : (double)NAN;
}

static struct row_values row_get_values(const struct report_counters *counters,
                                        const struct report_row *row, enum row_kind kind)
{
    double period =
        counters->transitions_lost ? 0 : (double)(counters->last_ms - counters->first_ms);
    struct row_values cells = {{
        (double)row->calls,
        (double)row->delivered,
        (double)row->stored,
        (double)row->expired,
        (double)row->failed,
        (double)row->lost,
        (double)row->refused,
        (double)row->failed_attempts,
        row_get_latency_ms(row, 0.5),
        row_get_latency_ms(row, 0.99),
        row_get_latency_ms(row, 1),
        (double)row->outages,
        (double)row->down_ms / 1000,
        kind & (PEER | RELAY)
            ? compute_remaining_percent((double)row->down_ms, period - (double)row->maintenance_ms)
            : compute_remaining_percent((double)(row->failed + row->refused), (double)row->calls),
        (double)row->maintenance_ms / 1000,
    }};
    for (size_t i = 0; i < COLUMN_COUNT; i++)
        if (!(columns[i].kinds & kind))
            cells.values[i] = (double)NAN;
    return cells;
}

static void append_value(struct buffer *out, double value, size_t column, const char *placeholder)
{
    if (isnan(value))
        buffer_append_text(out, placeholder);
    else
        buffer_printf(out, "%.*f", columns[column].decimals, value);
}

static void json_add_row(struct buffer *out, const char *key,
                         const struct report_counters *counters, const struct report_row *row,
                         enum row_kind kind)
{
    struct row_values cells = row_get_values(counters, row, kind);
    json_begin_object(out, key);
    for (size_t i = 0; i < COLUMN_COUNT; i++)
        if (columns[i].kinds & kind)
            json_write_fixed(out, columns[i].key, cells.values[i], columns[i].decimals);
    json_end_object(out);
}

static void json_add_table(struct buffer *out, const struct report_counters *counters,
                           enum row_kind kind)
{
    const struct report_table *table = kind == PEER ? &counters->peers : &counters->senders;
    json_write_line_break(out, 1);
    json_begin_object(out, kind == PEER ? "peers" : "senders");
    for (size_t i = 0; i < table->count; i++) {
        json_write_line_break(out, 2);
        json_write_key(out, span_wrap(table->rows[i]->name));
        json_add_row(out, nullptr, counters, table->rows[i], kind);
    }
    json_end_object(out);
}

static void json_add_report(struct buffer *out, const struct report_counters *counters,
                            const char *from, const char *to)
{
    json_begin_object(out, nullptr);
    json_write_optional_string(out, "from", from);
    json_write_optional_string(out, "to", from ? to : nullptr);
    json_write_uint(out, "dropped_lines", counters->dropped);
    json_write_uint(out, "unattributed_attempts", counters->unattributed);
    json_write_line_break(out, 1);
    json_add_row(out, "total", counters, &counters->total, TOTAL);
    json_write_line_break(out, 1);
    if (counters->uptime.is_measured)
        json_add_row(out, "relay", counters, &counters->relay, RELAY);
    else
        json_write_null(out, "relay");
    json_add_table(out, counters, PEER);
    json_add_table(out, counters, SENDER);
    json_end_object(out);
    buffer_append_text(out, "\n");
}

/* True if a spreadsheet may evaluate `text`. Some also accept full-width signs, from U+FF01. */
static bool starts_formula(const char *text)
{
    text += strspn(text, " \"");
    return *text && (strchr("=+-@", *text) || strncmp(text, "\xef\xbc", 2) == 0);
}

/* Appends a cell. An apostrophe disables a formula, also after a ';' that may split the line. */
static void csv_add_text(struct buffer *out, const char *text)
{
    struct buffer printable = {0};
    buffer_append_printable(&printable, span_wrap(text));
    text = buffer_get_text(&printable);
    bool quoted = strpbrk(text, ",;\"");
    buffer_append_text(out, quoted ? "\"" : "");
    for (const char *at = text; *at; at++) {
        if ((at == text || at[-1] == ';') && starts_formula(at))
            buffer_append_text(out, "'");
        buffer_append(out, at, 1);
        buffer_append_text(out, *at == '"' ? "\"" : "");
    }
    buffer_append_text(out, quoted ? "\"" : "");
    buffer_free(&printable);
}

static void csv_add_row(struct buffer *out, const struct report_counters *counters,
                        const struct report_row *row, enum row_kind kind)
{
    struct row_values cells = row_get_values(counters, row, kind);
    buffer_append_text(out, kind == PEER ? "peer," : kind == SENDER ? "sender," : "relay,");
    csv_add_text(out, row->name);
    for (size_t i = 0; i < COLUMN_COUNT; i++) {
        buffer_append_text(out, ",");
        append_value(out, cells.values[i], i, "");
    }
    buffer_append_text(out, "\r\n");
}

static void csv_add_report(struct buffer *out, const struct report_counters *counters)
{
    buffer_append_text(out, "kind,name");
    for (size_t i = 0; i < COLUMN_COUNT; i++)
        buffer_printf(out, ",%s", columns[i].key);
    buffer_append_text(out, "\r\n");
    for (size_t i = 0; i < counters->peers.count; i++)
        csv_add_row(out, counters, counters->peers.rows[i], PEER);
    for (size_t i = 0; i < counters->senders.count; i++)
        csv_add_row(out, counters, counters->senders.rows[i], SENDER);
    if (counters->uptime.is_measured)
        csv_add_row(out, counters, &counters->relay, RELAY);
}

/* Appends `cells` to `out`, if that is not nullptr, and widens `widths` to fit them. */
static void text_add_values(struct buffer *out, const struct row_values *cells, enum row_kind kind,
                            int *widths)
{
    struct buffer cell = {0};
    for (size_t i = 0; i < COLUMN_COUNT; i++) {
        buffer_clear(&cell);
        append_value(&cell, cells->values[i], i, "-");
        widths[i] = (int)cell.length > widths[i] ? (int)cell.length : widths[i];
        if (out && columns[i].kinds & kind)
            buffer_printf(out, "  %*s", widths[i], buffer_get_text(&cell));
    }
    buffer_free(&cell);
}

static void text_add_table(struct buffer *out, const struct report_counters *counters,
                           enum row_kind kind)
{
    const struct report_table *table = kind == PEER ? &counters->peers : &counters->senders;
    int widths[COLUMN_COUNT], name_width = (int)strlen("sender");
    for (size_t i = 0; i < COLUMN_COUNT; i++)
        widths[i] = (int)strlen(columns[i].heading);
    for (size_t n = 0; n < table->count; n++) {
        struct row_values cells = row_get_values(counters, table->rows[n], kind);
        int length = (int)strnlen(table->rows[n]->name, NAME_WIDTH_MAX);
        name_width = length > name_width ? length : name_width;
        text_add_values(nullptr, &cells, kind, widths);
    }
    buffer_printf(out, "\n%-*s", name_width, kind == PEER ? "peer" : "sender");
    for (size_t i = 0; i < COLUMN_COUNT; i++)
        if (columns[i].kinds & kind)
            buffer_printf(out, "  %*s", widths[i], columns[i].heading);
    buffer_append_text(out, "\n");
    for (size_t n = 0; n < table->count; n++) {
        struct row_values cells = row_get_values(counters, table->rows[n], kind);
        int length = (int)strlen(table->rows[n]->name);
        buffer_append_printable(out, span_wrap(table->rows[n]->name));
        buffer_printf(out, "%*s", length < name_width ? name_width - length : 0, "");
        text_add_values(out, &cells, kind, widths);
        buffer_append_text(out, "\n");
    }
}

static void text_add_report(struct buffer *out, const struct report_counters *counters,
                            const char *from, const char *to)
{
    const struct report_row *total = &counters->total, *relay = &counters->relay;
    if (!from) {
        buffer_append_text(out, "The logs have nothing in this period.\n");
        return;
    }
    bool is_shorter = (counters->since_ms && counters->first_ms > counters->since_ms) ||
                      (counters->until_ms < INT64_MAX && counters->last_ms < counters->until_ms);
    buffer_printf(out, "From %s to %s%s\n", from, to,
                  is_shorter ? "; the logs cover no more of the period" : "");
    buffer_printf(out,
                  "%" PRIu64 " calls: %" PRIu64 " delivered, %" PRIu64 " stored, %" PRIu64
                  " failed, %" PRIu64 " refused\n",
                  total->calls, total->delivered, total->stored, total->failed, total->refused);
    if (counters->uptime.is_measured)
        buffer_printf(
            out, "Relay downtime: %.3f s in %" PRIu64 " outage%s; %.3f%% available\n",
            (double)relay->down_ms / 1000, relay->outages, relay->outages == 1 ? "" : "s",
            compute_remaining_percent((double)relay->down_ms,
                                      fmax(1, (double)(counters->last_ms - counters->first_ms))));
    else
        buffer_append_text(
            out, "Relay downtime: unknown, since no line is a ready, alive or draining event\n");
    text_add_table(out, counters, PEER);
    text_add_table(out, counters, SENDER);
    buffer_append_text(
        out, "\nA peer failed a call that it did not take; it is lost if no other did.\n"
             "A peer is available for the time in which it was not logged as down, apart from\n"
             "maintenance, when it was disabled or diverted. For a sender this is the share of\n"
             "its calls that neither failed nor were refused.\n");
}

bool report_print(const struct report_counters *counters, enum report_format format)
{
    struct buffer out = {0};
    char from[UTC_LENGTH + 1], to[UTC_LENGTH + 1];
    bool has_period = counters->last_ms && counters->last_ms >= counters->first_ms;
    utc_format(counters->first_ms, from);
    utc_format(counters->last_ms, to);
    if (format == REPORT_JSON)
        json_add_report(&out, counters, has_period ? from : nullptr, to);
    else if (format == REPORT_CSV)
        csv_add_report(&out, counters);
    else
        text_add_report(&out, counters, has_period ? from : nullptr, to);
    return flush_output(&out);
}
