/* Splits each kind of routing rule into its items. */
#include "config/rules.h"

#include <unistd.h>

#include "config/comments.h"
#include "config/value.h"

typedef void rule_add_fn(struct route_builder *builder, const char *item, struct origin origin);

static size_t add_rules(const struct document *document, struct items items, rule_add_fn *add,
                        struct route_builder *builder)
{
    size_t count = 0;
    for (const char *item; (item = items_read_token(document, &items)); count++)
        add(builder, item, items.origin);
    return count;
}

/* In "AT/Wien, AT/Tirol" the quotes enclose a list; in "GB/Bristol, City of", one name. */
static struct items get_civic_items(const struct entry *entry)
{
    struct items items = entry_get_items(entry, ITEMS_NAMES), inner = items;
    inner.rest = text_unquote(items.rest);
    struct items lookahead = inner;
    for (struct span item; items_read_next(&lookahead, &item);)
        if (item.length < 3 || item.data[2] != '/')
            return items;
    return inner;
}

struct selection {
    const char *property; /* nullptr selects every feature */
    const char **values;
    size_t count;
};

static bool read_selection(const struct document *document, const struct entry *entry,
                           struct selection *selection)
{
    struct items items = entry_get_items(entry, ITEMS_NAMES);
    items.rest = text_unquote(items.rest);
    struct span property = text_unquote(span_trim(span_cut(&items.rest, '=')));
    size_t value_count = items_count(items);
    if (property.length == 0 || value_count == 0) {
        document_add_error(document, entry->origin,
                           "select: '%.*s' is not PROPERTY=VALUE, such as name=Bas-Rhin, Haut-Rhin",
                           SPAN_ARGS(entry->value));
        return false;
    }
    selection->property = arena_copy(document->arena, property);
    selection->values = arena_allocate(document->arena, value_count, sizeof *selection->values);
    for (struct span value; selection->values && items_read_next(&items, &value);)
        selection->values[selection->count++] = arena_copy(document->arena, value);
    return selection->values != nullptr;
}

/* Spaces separate paths, unless the value as a whole names a file. */
static struct items get_area_items(const struct document *document, const struct entry *entry)
{
    struct items items = entry_get_items(entry, ITEMS_PATHS), inner = items;
    inner.rest = text_unquote(items.rest);
    struct span first;
    if (items_count(inner) < 2)
        return inner;
    if (access(document_resolve_path(document, items.origin, inner.rest), F_OK) == 0)
        return entry_get_items(entry, "");
    struct items lookahead = inner;
    items_read_next(&lookahead, &first);
    return access(document_resolve_path(document, items.origin, first), F_OK) == 0 ? inner : items;
}

static size_t add_areas(const struct document *document, const struct section *section,
                        struct route_builder *builder)
{
    struct items items = get_area_items(document, section_find_entry(section, "areas"));
    const struct entry *select = section_find_entry(section, "select");
    struct selection selection = {0};
    size_t count = items_count(items);
    if (select && count == 0)
        document_add_error(document, select->origin, "select needs the key 'areas' too");
    if (select && !read_selection(document, select, &selection))
        return count;
    for (const char *path; (path = items_read_token(document, &items));) {
        path = document_resolve_path(document, items.origin, span_wrap(path));
        route_builder_add_areas(builder, path, selection.property, selection.values,
                                selection.count, items.origin);
        for (const struct entry *at = select ? select->comments : nullptr; at; at = at->next) {
            struct items values = {at->value, ",;", at->origin};
            struct span value;
            if (items_read_next(&values, &value) &&
                route_builder_would_add_area(builder, path, selection.property,
                                             arena_copy(document->arena, value)))
                comment_report_ambiguous(document, at);
        }
    }
    return count;
}

size_t rules_read(const struct document *document, const struct section *section,
                  struct route_builder *builder)
{
    struct items countries =
        entry_get_items(section_find_entry(section, "countries"), ITEMS_TOKENS);
    struct items networks = entry_get_items(section_find_entry(section, "mcc"), ITEMS_TOKENS);
    struct items civic = get_civic_items(section_find_entry(section, "civic"));
    size_t count = add_rules(document, countries, route_builder_add_country, builder);
    count += add_rules(document, networks, route_builder_add_mcc, builder);
    count += add_rules(document, civic, route_builder_add_civic, builder);
    return count + add_areas(document, section, builder);
}
