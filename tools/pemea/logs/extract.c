/*
 * Extracts entries from a log's text. An entry may stand alone, follow a prefix, or be an object or
 * a string anywhere in a collector's JSON or CSV. A container runtime may split it into fragments,
 * and a full disk can leave a truncated entry in front of a complete one.
 */
#include <inttypes.h>
#include <stdio.h>

#include "base/array.h"
#include "base/buffer.h"
#include "base/match.h"
#include "entry.h"
#include "source.h"

#define ENTRY_START SPAN("{\"time\":")
constexpr unsigned DEPTH_MAX = 24; /* of objects, arrays and strings around an entry */

struct extractor {
    entry_handler *handler;
    void *context;
    uint64_t entry_count, damaged_count, suppressed_count;
    unsigned depth, failure_count; /* the latter of consecutive objects that were not JSON */
    bool in_damaged_line;
    struct buffer fragments[2]; /* the start of a split line, for standard output and error */
};

static size_t extractor_scan(struct extractor *extractor, struct span text, size_t limit);

static void extractor_scan_nested(struct extractor *extractor, struct span text)
{
    if (extractor->depth++ < DEPTH_MAX)
        extractor_scan(extractor, text, text.length);
    extractor->depth--;
    extractor->in_damaged_line = false;
}

/* Scans `text`, a piece of a container's or service's line, once that line is complete. */
static void extractor_add_fragment(struct extractor *extractor, struct span text, bool is_stderr,
                                   bool is_partial)
{
    struct buffer *pending = &extractor->fragments[is_stderr];
    if (!pending->length && !is_partial) {
        extractor_scan_nested(extractor, text);
        return;
    }
    buffer_append_span(pending, text);
    if (is_partial && pending->length < SOURCE_LOOKAHEAD)
        return;
    struct buffer line = *pending;
    *pending = (struct buffer){0};
    extractor_scan_nested(extractor, buffer_get_span(&line));
    buffer_free(&line);
}

/* A shipper that parses an entry may move its `time` to a member of its own, perhaps an outer one.
 */
static void record_read_time(const cJSON *record, int64_t *time_ms)
{
    static const char *const keys[] = {"time", "@timestamp", "timestamp", "date"};
    for (size_t i = 0; i < ARRAY_LENGTH(keys); i++) {
        double seconds = field_get_number(record, keys[i], 0);
        if (seconds > 0)
            *time_ms = (int64_t)(seconds * 1000 + 0.5);
        if (seconds > 0 || field_get_time(record, keys[i], time_ms))
            return;
    }
}

/* Returns whether `entry`, which has a collector's time, is pemead's and not another program's. */
static bool entry_is_recognized(const struct log_entry *entry)
{
    return match_keyword("message peer polling order ready alive draining stopped crash log",
                         span_wrap(entry->event)) ||
           field_get_text(entry->fields, "msgSeq");
}

/* Handles `record` and returns true if it carries a line, or a fragment of one, as text. */
static bool extractor_read_payload(struct extractor *extractor, const cJSON *record)
{
    const char *docker = field_get_text(record, "log"), *text = docker;
    const char *tag = field_get_text(record, "logtag"); /* CRI's P or F */
    text = text ? text : field_get_text(record, "MESSAGE");
    text = text ? text : field_get_text(record, "message");
    tag = tag ? tag : field_get_text(record, "_p");
    bool is_stderr = field_has_text(record, "stream", "stderr");
    bool is_partial =
        field_is_true(record, "CONTAINER_PARTIAL_MESSAGE") ||
        field_has_text(record, "_LINE_BREAK", "line-max") ||
        (tag ? tag[0] == 'P' : docker && field_get_text(record, "stream") && !strchr(docker, '\n'));
    /* Without --all, journalctl writes null for a long field. */
    extractor->damaged_count += cJSON_IsNull(cJSON_GetObjectItemCaseSensitive(record, "MESSAGE")) &&
                                field_has_text(record, "SYSLOG_IDENTIFIER", "pemead");
    if (!text || (!is_partial && !extractor->fragments[is_stderr].length && !strchr(text, '{')))
        return false;
    extractor_add_fragment(extractor, span_wrap(text), is_stderr, is_partial);
    return true;
}

/* Finds the entries in `value`. `time_ms` is that of the enclosing record, or 0. */
static void extractor_read_value(struct extractor *extractor, const cJSON *value, int64_t time_ms)
{
    const cJSON *member;
    struct log_entry entry = {value, field_get_text(value, "event"), time_ms};
    bool has_own_time = entry.event && field_get_time(value, "time", &entry.time_ms);
    if (!has_own_time && cJSON_IsObject(value))
        record_read_time(value, &entry.time_ms);
    if (has_own_time || (entry.event && entry.time_ms && entry_is_recognized(&entry))) {
        extractor->entry_count++;
        extractor->handler(extractor->context, &entry);
    } else if (entry.event && entry_is_recognized(&entry)) {
        extractor->damaged_count++;
    } else if (cJSON_IsString(value)) {
        extractor_scan_nested(extractor, span_wrap(value->valuestring));
    } else if (cJSON_IsArray(value) && cJSON_IsNumber(value->child)) {
        struct buffer bytes = {0}; /* journalctl's form for text that it finds unprintable */
        cJSON_ArrayForEach (member, value)
            buffer_append(&bytes, &(uint8_t){(uint8_t)member->valueint}, 1);
        extractor_scan_nested(extractor, buffer_get_span(&bytes));
        buffer_free(&bytes);
    } else if (extractor->depth < DEPTH_MAX &&
               !(cJSON_IsObject(value) && extractor_read_payload(extractor, value))) {
        extractor->depth++;
        cJSON_ArrayForEach (member, value) {
            uint64_t count = extractor->entry_count;
            extractor_read_value(extractor, member, entry.time_ms);
            /* A record may have one entry twice: as text, and parsed. */
            if (cJSON_IsObject(value) && !cJSON_IsArray(member) &&
                extractor->entry_count == count + 1)
                break;
        }
        extractor->depth--;
    }
}

/*
 * Scans `text`, the rest of a string whose quotes are escaped by `escape`: a backslash in JSON and
 * logfmt, or a second quote in CSV. Returns the length up to the string's end.
 */
static size_t extractor_scan_quoted(struct extractor *extractor, struct span text, char escape)
{
    struct buffer literal = {0};
    size_t at = 0;
    buffer_append_text(&literal, "\"");
    for (; at < text.length && text.data[at] != '\n'; at++) {
        char c = text.data[at];
        bool is_escape =
            c == escape && at + 1 < text.length && (c == '\\' || text.data[at + 1] == '"');
        if (c == '"' && !is_escape)
            break;
        buffer_append(&literal, "\\", is_escape || c == '\\');
        at += is_escape;
        buffer_append(&literal, text.data + at, 1);
    }
    buffer_append_text(&literal, "\"");
    cJSON *string = cJSON_ParseWithLength(literal.data, literal.length);
    extractor_scan_nested(extractor, span_wrap(cJSON_GetStringValue(string)));
    cJSON_Delete(string);
    buffer_free(&literal);
    return at;
}

/* Handles the object that starts `text`, which may span lines. Returns the length consumed. */
static size_t extractor_scan_object(struct extractor *extractor, struct span text)
{
    bool is_entry = span_starts_with(text, ENTRY_START);
    if (extractor->in_damaged_line && !is_entry) /* its strings may hold a peer's text */
        return 1;
    if (span_starts_with(text, SPAN("{\\\"")))
        return extractor_scan_quoted(extractor, text, '\\');
    if (span_starts_with(text, SPAN("{\"\""))) {
        uint64_t count = extractor->entry_count;
        size_t length = extractor_scan_quoted(extractor, text, '"');
        /* Another column of the row may repeat the entry. */
        return extractor->entry_count > count ? span_cut(&text, '\n').length : length;
    }
    const char *end;
    cJSON *object = cJSON_ParseWithLengthOpts(text.data, text.length, &end, false);
    extractor->in_damaged_line = is_entry && !object;
    extractor->damaged_count += extractor->in_damaged_line;
    /* Each object within a failed one is tried, which is quadratic if they nest without end. */
    extractor->failure_count = object || is_entry ? 0 : extractor->failure_count + 1;
    if (!object)
        return extractor->failure_count > DEPTH_MAX && end - text.data > CJSON_NESTING_LIMIT
                   ? (size_t)(end - text.data)
                   : 1;
    extractor_read_value(extractor, object, 0);
    cJSON_Delete(object);
    return (size_t)(end - text.data);
}

/* Handles `line` and returns true if it is in CRI's format: "TIME STREAM P|F TEXT". */
static bool extractor_read_cri_line(struct extractor *extractor, struct span line)
{
    if (!line.length || !ascii_is_digit(line.data[0]))
        return false;
    span_cut(&line, ' ');
    struct span stream = span_cut(&line, ' '), tag = span_cut(&line, ' ');
    bool is_stderr = span_equal(stream, SPAN("stderr")), is_partial = span_equal(tag, SPAN("P"));
    if ((!is_stderr && !span_equal(stream, SPAN("stdout"))) ||
        (!is_partial && !span_equal(tag, SPAN("F"))))
        return false;
    line.length -= is_partial && line.length && line.data[line.length - 1] == '\r';
    extractor_add_fragment(extractor, line, is_stderr, is_partial);
    return true;
}

/* Counts journald's notice "Suppressed N messages from pemead.service", if `line` is one. */
static void extractor_read_notice(struct extractor *extractor, struct span line)
{
    const char *end = memmem(line.data, line.length, " messages from pemead", 21), *start = end;
    uint64_t count;
    while (start && start > line.data && ascii_is_digit(start[-1]))
        start--;
    if (start && span_parse_number((struct span){start, (size_t)(end - start)}, UINT32_MAX, &count))
        extractor->suppressed_count += count;
}

/* Handles what starts in the first `limit` bytes of `text`. Returns the length consumed. */
static size_t extractor_scan(struct extractor *extractor, struct span text, size_t limit)
{
    size_t at = 0;
    while (at < limit) {
        struct span rest = span_skip_bytes(text, at), line = span_cut(&rest, '\n');
        size_t end = at + line.length;
        bool is_whole = end < text.length || limit == text.length;
        if (is_whole && extractor_read_cri_line(extractor, line))
            at = end;
        else if (is_whole && !memchr(line.data, '{', line.length))
            extractor_read_notice(extractor, line);
        for (size_t stop = is_whole ? end : limit; at < stop;) {
            const char *brace = memchr(text.data + at, '{', stop - at);
            at = brace ? (size_t)(brace - text.data) : stop;
            if (brace)
                at += extractor_scan_object(extractor, span_skip_bytes(text, at));
        }
        if (at == end && end < text.length) {
            extractor->in_damaged_line = false;
            at++;
        }
    }
    return at;
}

bool entries_read(const char *path, entry_handler *handler, void *context)
{
    struct source *source = source_open(path);
    if (!source)
        return false;
    struct extractor extractor = {.handler = handler, .context = context};
    struct span text;
    for (size_t consumed = 0, limit; (limit = source_advance(source, consumed, &text));)
        consumed = extractor_scan(&extractor, text, limit);
    for (size_t i = 0; i < ARRAY_LENGTH(extractor.fragments); i++)
        extractor_add_fragment(&extractor, SPAN(""), i, false);
    for (size_t i = 0; i < ARRAY_LENGTH(extractor.fragments); i++) /* a nested line may add one */
        buffer_free(&extractor.fragments[i]);
    bool complete = source_close(source);
    if (extractor.damaged_count)
        fprintf(stderr, "pemea: %s: skipped %" PRIu64 " damaged line%s\n", path,
                extractor.damaged_count, extractor.damaged_count == 1 ? "" : "s");
    if (extractor.suppressed_count)
        fprintf(stderr, "pemea: %s: journald suppressed %" PRIu64 " lines, which are missing\n",
                path, extractor.suppressed_count);
    if (complete && !extractor.entry_count)
        fprintf(stderr, "pemea: %s: no line in it is from pemead's log\n", path);
    return complete && extractor.entry_count;
}
