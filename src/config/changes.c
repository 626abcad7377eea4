/* Compares the text of two configurations key by key. */
#include "config/changes.h"

#include <time.h>

#include "config/items.h"
#include "node/diff.h"

constexpr size_t VALUE_MAX_LENGTH = 120; /* bytes */
constexpr size_t RELOAD_MAX_LINES = 20;  /* of changed keys, and again of changed routes */
constexpr size_t RELOAD_MAX_NAMES = 3;
constexpr int RELOAD_MAX_CPU_MS = 250;

struct visitor {
    void (*visit)(void *context, const struct config_change *change);
    void *context;
    struct span secret_variables[2];
    struct buffer values[2];
};

/* Sets `out` to the value of `entry` with each run of white space collapsed to one space. */
static void normalize_value(const struct entry *entry, struct buffer *out)
{
    struct span text = entry ? text_unquote(entry->value) : (struct span){0};
    buffer_clear(out);
    for (size_t i = 0; i < text.length; i++)
        if (!ascii_is_space(text.data[i]))
            buffer_append(out, text.data + i, 1);
        else if (out->length && out->data[out->length - 1] != ' ')
            buffer_append_text(out, " ");
}

/* Replaces the leading tokens that two long `values` share with "...". */
static void elide_common_prefix(struct buffer values[static 2])
{
    size_t last_space = 0;
    if (values[0].length <= VALUE_MAX_LENGTH && values[1].length <= VALUE_MAX_LENGTH)
        return;
    for (size_t i = 0;
         i < values[0].length && i < values[1].length && values[0].data[i] == values[1].data[i];
         i++)
        last_space = values[0].data[i] == ' ' ? i : last_space;
    for (int i = 0; last_space > 3 && i < 2; i++) {
        memset(values[i].data, '.', 3);
        memmove(values[i].data + 3, values[i].data + last_space, values[i].length - last_space);
        values[i].length -= last_space - 3;
    }
}

/* Hides secrets. An address may contain a user and a password before an '@'. */
static const char *format_value(const struct entry *entry, struct buffer *value)
{
    if (!entry)
        return nullptr;
    if (entry->key->is_secret || strchr(buffer_get_text(value), '@'))
        return "(hidden)";
    if (value->length > VALUE_MAX_LENGTH) {
        value->length = VALUE_MAX_LENGTH;
        while (value->length && (value->data[value->length] & 0xC0) == 0x80)
            value->length--;
        buffer_append_text(value, "...");
    }
    return buffer_get_text(value);
}

/* Letter case matters in paths and addresses, but not in keywords. */
static bool values_are_equal(const struct key *key, struct span a, struct span b)
{
    bool is_keyword = key->kind == KEY_CHOICE || key->kind == KEY_SWITCH || key->is_keyword;
    return is_keyword ? span_equal_fold(a, b) : span_equal(a, b);
}

static void sections_compare(struct visitor *visitor, const struct section *before,
                             const struct section *after)
{
    struct buffer *values = visitor->values;
    for (const struct key *key = config_keys; key->name; key++) {
        if (key->section != before->kind)
            continue;
        const struct entry *old = section_find_entry(before, key->name);
        const struct entry *new = section_find_entry(after, key->name);
        normalize_value(old, &values[0]);
        normalize_value(new, &values[1]);
        if (!old == !new &&
            values_are_equal(key, buffer_get_span(&values[0]), buffer_get_span(&values[1])))
            continue;
        for (int i = 0; i < 2; i++)
            text_redact_variables(&values[i], visitor->secret_variables[i]);
        elide_common_prefix(values);
        struct config_change change = {before, after, key, format_value(old, &values[0]),
                                       format_value(new, &values[1])};
        visitor->visit(visitor->context, &change);
    }
}

/* Peers usually keep their order, so the search starts after `last`, the previous match. */
static const struct section *document_find_peer(const struct document *document, const char *name,
                                                const struct section **last)
{
    const struct section *at = *last;
    for (size_t i = 0; i < document->peer_count; i++) {
        at = at && at->next ? at->next : document->peers;
        if (span_equal_fold(span_wrap(at->name), span_wrap(name)))
            return *last = at;
    }
    return nullptr;
}

void generations_compare(const struct generation *before, const struct generation *after,
                         void (*visit)(void *context, const struct config_change *change),
                         void *context)
{
    const struct document *old = generation_get_document(before),
                          *new = generation_get_document(after);
    struct visitor visitor = {visit, context,
                              .secret_variables = {old->secret_variables, new->secret_variables}};
    const struct section *last = nullptr;
    for (int kind = 0; kind < SECTION_PEER; kind++)
        sections_compare(&visitor, &old->fixed[kind], &new->fixed[kind]);
    for (const struct section *peer = new->peers; peer; peer = peer->next) {
        const struct section *old_peer = document_find_peer(old, peer->name, &last);
        if (old_peer)
            sections_compare(&visitor, old_peer, peer);
        else
            visit(context, &(struct config_change){.after = peer});
    }
    last = nullptr;
    for (const struct section *peer = old->peers; peer; peer = peer->next)
        if (!document_find_peer(new, peer->name, &last))
            visit(context, &(struct config_change){.before = peer});
    buffer_free(&visitor.values[0]);
    buffer_free(&visitor.values[1]);
}

struct description {
    struct buffer *out;
    size_t count, lines;
};

static void description_add(void *context, const struct config_change *change)
{
    struct description *description = context;
    struct buffer *out = description->out;
    const struct section *section = change->after ? change->after : change->before;
    if (description->count++ >= description->lines)
        return;
    buffer_printf(out, "[%s%s", section_get_name(section->kind), section->name ? " " : "");
    buffer_append_printable(out, span_wrap(section->name));
    if (!change->key) {
        buffer_append_text(out, change->after ? "] added\n" : "] removed\n");
        return;
    }
    buffer_printf(out, "] %s: ", change->key->name);
    buffer_append_printable(out, span_wrap(change->old_value ? change->old_value : "(unset)"));
    buffer_append_text(out, " -> ");
    buffer_append_printable(out, span_wrap(change->new_value ? change->new_value : "(unset)"));
    buffer_append_text(out, "\n");
}

size_t generations_describe_keys(const struct generation *before, const struct generation *after,
                                 size_t lines, struct buffer *out)
{
    struct description description = {out, 0, lines};
    generations_compare(before, after, description_add, &description);
    if (description.count > lines)
        buffer_printf(out, "and %zu more changes to peers and settings\n",
                      description.count - lines);
    return description.count;
}

static double get_thread_cpu_ms(void)
{
    struct timespec used = {0};
    clock_gettime(CLOCK_THREAD_CPUTIME_ID, &used);
    return (double)used.tv_sec * 1e3 + (double)used.tv_nsec / 1e6;
}

/* Scripts wait for a reload's log line, and the next reload waits for this one. */
static bool reload_should_continue(void *started)
{
    return get_thread_cpu_ms() - *(double *)started < RELOAD_MAX_CPU_MS;
}

void generations_describe(const struct generation *before, const struct generation *after,
                          struct buffer *out)
{
    struct diff diff;
    double started = get_thread_cpu_ms();
    struct diff_options options = {.should_continue = reload_should_continue, .context = &started};
    size_t keys = generations_describe_keys(before, after, RELOAD_MAX_LINES, out);
    if (!nodes_compare(&before->node, &after->node, options, &diff))
        buffer_append_text(out, "The routes were not compared: out of memory.\n");
    else if (diff.count || diff.is_truncated)
        diff_describe(&diff, RELOAD_MAX_LINES, RELOAD_MAX_NAMES, out);
    else
        buffer_append_text(out, keys ? "No call changes hands.\n"
                                     : "No peer, setting or route has changed.\n");
    diff_free(&diff);
}
