/* Recognizes the items of each list key. rules.c checks `select`, which needs the area files. */
#include "config/comments.h"

#include <ctype.h>

#include "base/array.h"
#include "base/match.h"
#include "config/items.h"
#include "node/hours.h"
#include "route/borders.h"

#define LIST_OF(item) "^(" item ")([, ]+(" item "))*,? *($|[;#])"
#define DAY                                                                                        \
    "(mo(n(day)?)?|tu(es?(day)?)?|we(d(nesday)?)?|th(u(rs?(day)?)?)?|fr(i(day)?)?|"                \
    "sa(t(urday)?)?|su(n(day)?)?|ph|sh)"
#define DASH "(-|\u2013|\u2014)"
#define ADDRESS "[[0-9a-z]*[.:][][0-9a-z.:/-]*[0-9a-z]"

static const struct {
    const char *key, *pattern;
} item_patterns[] = {
    {"hours", "^(" DAY "(([, ]|" DASH ")+" DAY ")*[ :,]*([0-9]|off|closed|;|$)|"
              "[0-9]{1,2}:[0-9]{2} *" DASH ")"},
    {"countries", LIST_OF("[a-z]{2}")},
    {"mcc", LIST_OF("[0-9]{3}(-[0-9]{1,3})?")},
    {"civic", "^\"?[a-z]{2}/"},
    {"areas", LIST_OF("[^ ,]+json\"?")},
    {"select", "^[a-z0-9_]+ *="},
    {"services", LIST_OF("(urn:service:sos\\.)?(ambulance|ecall|fire|gas|marine|mountain|"
                         "physician|poison|police)")},
    {"capabilities", LIST_OF("(im|rtt|audio|video|[a-z]+(_[a-z]+)+)(:[a-z]+)?")},
    {"listen", LIST_OF("[^ ,]*[].:][^ ,]*:[0-9]+|localhost:[0-9]+")},
    {"proxy_from", LIST_OF(ADDRESS)},
    {"redis_sentinels", LIST_OF(ADDRESS)},
    {"admin_hosts", LIST_OF(ADDRESS)},
    {"paths", LIST_OF("/[^ ,]*")},
    {"namespaces", LIST_OF("urn:[^ ,]+")},
};

void comment_report_ambiguous(const struct document *document, const struct entry *comment)
{
    document_add_error(document, comment->origin,
                       "%s: '; %.*s' could be a comment or part of the value; %s, or start the "
                       "comment with '#'",
                       comment->key->name, SPAN_ARGS(comment->value),
                       strcmp(comment->key->name, "hours") == 0 ? "remove the space before ';'"
                                                                : "separate items with commas");
}

/* Returns whether the `hours` of `entry` are the same with `comment` as a further rule. */
static bool hours_comment_is_redundant(const struct entry *entry, const struct entry *comment)
{
    struct hours without, with;
    struct buffer joined = {0};
    struct span value = text_unquote(entry->value);
    buffer_printf(&joined, "%.*s; %.*s", SPAN_ARGS(value), SPAN_ARGS(comment->value));
    struct span rest = buffer_get_span(&joined);
    bool is_same = !hours_parse(&without, &value) && !hours_parse(&with, &rest) &&
                   memcmp(without.open, with.open, sizeof with.open) == 0;
    buffer_free(&joined);
    return is_same;
}

static bool comment_names_peer(const struct document *document, const struct entry *comment)
{
    struct span rest = comment->value, items = span_cut(&rest, ';');
    struct span name = span_trim(span_cut(&items, ','));
    for (const struct section *peer = document->peers; peer; peer = peer->next)
        if (span_equal_fold(name, span_wrap(peer->name)))
            return true;
    return false;
}

/* Returns whether `list` has `item`. Countries are compared by code, so that UK is GB. */
static bool list_has_item(const struct entry *list, struct span item, country_id country)
{
    struct items items = {text_unquote(list->value), ", \t", list->origin};
    for (struct span other; items_read_next(&items, &other);)
        if (span_equal_fold(other, item) || (country && country_parse(other) == country))
            return true;
    return false;
}

/* Returns whether `comment`, as more items of `entry`, would be valid and change the list. */
static bool comment_adds_item(const struct entry *entry, const struct entry *comment)
{
    bool is_countries = strcmp(entry->key->name, "countries") == 0, adds_item = false;
    struct span rest = comment->value;
    struct items items = {span_cut(&rest, '#'), ",; \t", comment->origin};
    for (struct span item; items_read_next(&items, &item);) {
        country_id country = is_countries ? country_parse(item) : 0;
        /* After codes in upper case, "to do" is prose. */
        bool is_prose =
            islower((uint8_t)item.data[0]) && !match_pattern("[a-z]", entry->value.data, false);
        if (is_countries && (is_prose || !borders_get_country_box(country, &(struct box){})))
            break;
        adds_item |= !list_has_item(entry, item, country);
    }
    return adds_item;
}

static bool comment_is_ambiguous(const struct document *document, const struct entry *entry,
                                 const struct entry *comment)
{
    const char *key = entry->key->name;
    struct span unquoted = text_unquote(entry->value);
    if (strcmp(key, "hours") != 0 && unquoted.length < entry->value.length &&
        memchr(unquoted.data, ',', unquoted.length) && comment->value.data[0] != '"')
        return false; /* the quotes enclose a whole list */
    bool matches = strcmp(key, "fallback") == 0 && comment_names_peer(document, comment);
    for (size_t i = 0; i < ARRAY_LENGTH(item_patterns); i++)
        if (strcmp(key, item_patterns[i].key) == 0)
            matches = match_pattern(item_patterns[i].pattern, comment->value.data, true);
    return matches && (strcmp(key, "hours") == 0 ? !hours_comment_is_redundant(entry, comment)
                                                 : comment_adds_item(entry, comment));
}

static void section_check_comments(const struct document *document, const struct section *section)
{
    for (const struct entry *entry = section->entries; entry; entry = entry->next)
        for (const struct entry *comment = entry->comments; comment; comment = comment->next)
            if (comment_is_ambiguous(document, entry, comment))
                comment_report_ambiguous(document, comment);
}

void comments_check(const struct document *document)
{
    for (size_t kind = 0; kind < ARRAY_LENGTH(document->fixed); kind++)
        section_check_comments(document, &document->fixed[kind]);
    for (const struct section *peer = document->peers; peer; peer = peer->next)
        section_check_comments(document, peer);
}
