/* Parses values according to their key's kind. */
#include "config/value.h"

#include "base/quantity.h"

static void entry_report_invalid(const struct document *document, const struct entry *entry,
                                 const char *reason, const char *detail)
{
    bool has_comment_mark = memchr(entry->value.data, ';', entry->value.length) ||
                            memchr(entry->value.data, '#', entry->value.length);
    document_add_error(document, entry->origin, "%s: '%.*s' %s%s%s", entry->key->name,
                       SPAN_ARGS(text_unquote(entry->value)), reason, detail,
                       has_comment_mark ? " (a comment needs a space before it)" : "");
}

bool entry_read_text(const struct document *document, const struct entry *entry, struct span *text)
{
    if (!entry)
        return false;
    *text = text_unquote(entry->value);
    if (text->length == 0)
        document_add_error(document, entry->origin, "%s has no value", entry->key->name);
    return text->length > 0;
}

static bool find_choice(const char *choices, struct span text, unsigned *choice)
{
    struct span rest = span_wrap(choices);
    for (unsigned i = 0; rest.length; i++) {
        if (span_equal_fold(span_cut(&rest, ' '), text)) {
            *choice = i;
            return true;
        }
    }
    return false;
}

bool entry_read_choice(const struct document *document, const struct entry *entry,
                       const char *choices, unsigned *choice)
{
    struct span text;
    if (!entry_read_text(document, entry, &text))
        return false;
    if (find_choice(choices, text, choice))
        return true;
    struct buffer list = {0};
    for (struct span rest = span_wrap(choices); rest.length;) {
        struct span token = span_cut(&rest, ' ');
        buffer_append_text(&list, list.length == 0 ? "" : rest.length ? ", " : " or ");
        buffer_append_span(&list, token);
    }
    entry_report_invalid(document, entry, "is not ", buffer_get_text(&list));
    buffer_free(&list);
    return false;
}

static bool parse_switch(struct span text, bool *on)
{
    unsigned choice;
    if (!find_choice("no yes false true off on 0 1", text, &choice))
        return false;
    *on = choice % 2;
    return true;
}

bool entry_read_switch(const struct document *document, const struct entry *entry, bool *on)
{
    const char *choices = entry->key->choices;
    unsigned choice;
    if (!choices && parse_switch(text_unquote(entry->value), on))
        return true;
    if (!entry_read_choice(document, entry, choices ? choices : "no yes", &choice))
        return false;
    *on = choice;
    return true;
}

struct tls_file entry_read_file(const struct document *document, const struct entry *entry)
{
    struct span text;
    if (!entry_read_text(document, entry, &text))
        return (struct tls_file){0};
    return (struct tls_file){document_resolve_path(document, entry->origin, text), entry->origin};
}

const char *entry_read_uri(const struct document *document, const struct entry *entry,
                           struct uri *uri)
{
    struct span text;
    if (!entry_read_text(document, entry, &text))
        return nullptr;
    const char *copy = arena_copy(document->arena, text);
    const char *reason = uri_parse_https(span_wrap(copy), uri);
    if (!reason && (strpbrk(copy, "#\"<>") || strchr(",;", copy[text.length - 1])))
        reason = "contains a character that is not allowed in a URI";
    if (!reason && (strcasestr(copy, ",https://") || strcasestr(copy, ";https://")))
        reason = "is a list, and must be one URI";
    if (reason)
        entry_report_invalid(document, entry, reason, "");
    return reason ? nullptr : copy;
}

bool entry_read_quantity(const struct document *document, const struct entry *entry,
                         enum quantity quantity, uint64_t *value)
{
    static const char *const expected[] = {
        [QUANTITY_NUMBER] = "a whole number",
        [QUANTITY_SIZE] = "a size, such as 64K or 1M",
        [QUANTITY_DURATION] = "a duration, such as 250ms, 30s, 5m or 1h",
        [QUANTITY_DISTANCE] = "a distance, such as 500m or 25km",
    };
    const struct key *key = entry->key;
    if (!quantity_parse(quantity, text_unquote(entry->value), value)) {
        entry_report_invalid(document, entry, key->allows_auto ? "is not auto, off or " : "is not ",
                             expected[quantity]);
        return false;
    }
    if ((*value >= key->min && *value <= key->max) || (*value == 0 && key->allows_off))
        return true;
    char min[QUANTITY_TEXT_SIZE], max[QUANTITY_TEXT_SIZE];
    document_add_error(document, entry->origin, "%s: %.*s is outside the range %s to %s", key->name,
                       SPAN_ARGS(entry->value), quantity_format(quantity, key->min, min),
                       quantity_format(quantity, key->max, max));
    return false;
}

static bool entry_store_quantity(const struct document *document, const struct entry *entry,
                                 void *field)
{
    enum key_kind kind = entry->key->kind;
    enum quantity quantity = kind == KEY_DURATION ? QUANTITY_DURATION
                             : kind == KEY_SIZE   ? QUANTITY_SIZE
                                                  : QUANTITY_NUMBER;
    uint64_t value;
    if (!entry_read_quantity(document, entry, quantity, &value))
        return false;
    if (kind == KEY_DURATION)
        *(int64_t *)field = (int64_t)value;
    else if (kind == KEY_NUMBER)
        *(unsigned *)field = (unsigned)value;
    else
        *(size_t *)field = value < SIZE_MAX ? (size_t)value : SIZE_MAX;
    return true;
}

bool entry_read_address(const struct document *document, const struct entry *entry,
                        struct address *address)
{
    struct span text = text_unquote(entry->value), port = text;
    struct span host = span_cut(&port, ':');
    uint64_t number;
    if ((host.length == 0 || span_equal(host, SPAN("*"))) && !entry->key->port &&
        span_parse_number(port, UINT16_MAX, &number) && number)
        return address_parse_host(SPAN("0.0.0.0"), (uint16_t)number, address);
    if (address_parse(arena_copy(document->arena, text), address) ||
        (entry->key->port && address_parse_host(text, entry->key->port, address)))
        return true;
    *address = (struct address){0};
    entry_report_invalid(document, entry,
                         "is not an IP address with a port, such as 127.0.0.1:8443 or [::1]:8443",
                         "");
    return false;
}

bool entry_is_off(const struct entry *entry)
{
    struct span text = text_unquote(entry->value);
    bool on = true;
    return entry->key->allows_off && (text.length == 0 || span_equal_fold(text, SPAN("none")) ||
                                      (parse_switch(text, &on) && !on));
}

static bool entry_store(const struct document *document, const struct entry *entry, void *field)
{
    struct span text;
    if (entry_is_off(entry)) {
        memset(field, 0,
               entry->key->kind == KEY_ADDRESS ? sizeof(struct address) : sizeof(int64_t));
        return true;
    }
    if (!entry_read_text(document, entry, &text))
        return false;
    if (entry->key->allows_auto && span_equal_fold(text, SPAN("auto"))) {
        *(int64_t *)field = CONFIG_AUTO;
        return true;
    }
    switch (entry->key->kind) {
    case KEY_CHOICE:
        return entry_read_choice(document, entry, entry->key->choices, field);
    case KEY_SWITCH:
        return entry_read_switch(document, entry, field);
    case KEY_ADDRESS:
        return entry_read_address(document, entry, field);
    case KEY_FILE:
        *(struct tls_file *)field = entry_read_file(document, entry);
        return true;
    case KEY_TEXT:
        if (strcmp(entry->key->name, "pull_group") == 0 && memchr(text.data, ',', text.length) &&
            text.length == entry->value.length) {
            entry_report_invalid(document, entry, "is a list, and must be one name", "");
            return false;
        }
        *(const char **)field = arena_copy(document->arena, text);
        return true;
    default:
        return entry_store_quantity(document, entry, field);
    }
}

bool section_store(const struct document *document, const struct section *section, void *settings)
{
    bool is_valid = true;
    for (const struct entry *entry = section->entries; entry; entry = entry->next)
        if (entry->key->kind != KEY_CUSTOM && entry->key->kind != KEY_LIST)
            is_valid &= entry_store(document, entry, (char *)settings + entry->key->offset);
    return is_valid;
}

void section_check_dependency(const struct document *document, const struct section *section,
                              const char *name, const char *needed)
{
    const struct entry *entry = section_find_entry(section, name);
    if (entry && !section_find_entry(section, needed))
        document_add_error(document, entry->origin, "%s needs the key '%s' too", name, needed);
}

struct items entry_get_items(const struct entry *entry, const char *separators)
{
    if (!entry)
        return (struct items){.separators = separators};
    return (struct items){entry->value, separators, entry->origin};
}

const char *items_read_token(const struct document *document, struct items *items)
{
    for (struct span item; items_read_next(items, &item);) {
        if (!memchr(item.data, ';', item.length))
            return arena_copy(document->arena, item);
        document_add_error(document, items->origin,
                           "'%.*s': separate items with commas, and put a space before a comment",
                           SPAN_ARGS(item));
    }
    return nullptr;
}
