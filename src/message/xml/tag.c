/* Splits a start tag into its parts, and writes attributes. */
#include "message/xml/tag.h"

#include <stdlib.h>

static bool is_name_terminator(char c)
{
    return c <= '>' && (ascii_is_space(c) || c == '>' || c == '/' || c == '=');
}

struct span tag_get_prefix(struct span tag)
{
    for (size_t i = 1; i < tag.length && !is_name_terminator(tag.data[i]); i++)
        if (tag.data[i] == ':')
            return (struct span){tag.data + 1, i};
    return (struct span){tag.data, 0};
}

struct span tag_get_attributes(struct span tag)
{
    size_t at = 0;
    while (at < tag.length && !is_name_terminator(tag.data[at]))
        at++;
    return (struct span){tag.data + at, tag.length - at};
}

bool tag_read_attribute(struct span *attributes, struct tag_attribute *attribute)
{
    attribute->name = span_trim(span_cut(attributes, '='));
    struct span rest = span_trim(*attributes);
    if (rest.length == 0 || (rest.data[0] != '"' && rest.data[0] != '\''))
        return false;
    *attributes = (struct span){rest.data + 1, rest.length - 1};
    attribute->value = span_cut(attributes, rest.data[0]);
    return true;
}

/* Searches from one quote to the next, which skips the white space between attributes. */
struct span tag_find_value(struct span tag, struct span name)
{
    const char *at = tag.data, *end = tag.data + tag.length;
    for (const char *equals; (equals = memchr(at, '=', (size_t)(end - at)));) {
        const char *name_end = equals, *quote = equals + 1;
        while (ascii_is_space(name_end[-1]))
            name_end--;
        while (ascii_is_space(*quote))
            quote++;
        bool found = (size_t)(name_end - at) > name.length &&
                     ascii_is_space(*(name_end - name.length - 1)) &&
                     name_equals((struct span){name_end - name.length, name.length}, name);
        at = memchr(quote + 1, *quote, (size_t)(end - quote - 1));
        if (found)
            return (struct span){quote + 1, (size_t)(at - quote - 1)};
    }
    return (struct span){};
}

void tag_write_attribute(struct buffer *out, struct span name, struct span value)
{
    buffer_printf(out, " %.*s=\"", SPAN_ARGS(name));
    buffer_append_xml(out, value);
    buffer_append_text(out, "\"");
}

static bool consume_prefix(struct span *text, struct span prefix)
{
    bool found = span_starts_with(*text, prefix);
    *text = span_skip_bytes(*text, found ? prefix.length : 0);
    return found;
}

struct span tag_decode_token(struct span raw, char *storage, size_t size)
{
    size_t length = 0;
    for (bool in_cdata = false, has_space = false; raw.length;) {
        if (consume_prefix(&raw, in_cdata ? SPAN("]]>") : SPAN("<![CDATA["))) {
            in_cdata = !in_cdata;
            continue;
        }
        if (!in_cdata && consume_prefix(&raw, SPAN("<!--"))) {
            while (raw.length && !consume_prefix(&raw, SPAN("-->")))
                raw = span_skip_bytes(raw, 1);
            continue;
        }
        char c = raw.data[0];
        if (!in_cdata && c == '<')
            return (struct span){storage, span_starts_with(raw, SPAN("</")) ? length : 0};
        if (!in_cdata && consume_prefix(&raw, SPAN("&#"))) {
            int base = consume_prefix(&raw, SPAN("x")) ? 16 : 10;
            unsigned long code = strtoul(span_cut(&raw, ';').data, nullptr, base);
            c = (char)(code < 0x80 ? code : '?');
        } else {
            raw = span_skip_bytes(raw, 1);
        }
        if (ascii_is_space(c)) {
            has_space = length > 0;
            continue;
        }
        if (length + has_space >= size)
            return (struct span){storage, 0};
        storage[length] = ' ';
        length += has_space;
        storage[length++] = c;
        has_space = false;
    }
    return (struct span){storage, length};
}

struct span tag_skip_misc(struct span text)
{
    for (;;) {
        while (text.length && ascii_is_space(text.data[0]))
            text = span_skip_bytes(text, 1);
        bool is_comment = span_starts_with(text, SPAN("<!--"));
        if (!is_comment && !span_starts_with(text, SPAN("<?")))
            return text;
        struct span close = is_comment ? SPAN("-->") : SPAN("?>");
        size_t open_length = is_comment ? 4 : 2;
        const char *end =
            memmem(text.data + open_length, text.length - open_length, close.data, close.length);
        if (!end)
            return text;
        text = span_skip_bytes(text, (size_t)(end - text.data) + close.length);
    }
}
