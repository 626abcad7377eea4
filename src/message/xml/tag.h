/* The raw parts of a start tag, for which expat gives no offsets. */
#pragma once

#include "base/buffer.h"

#define XML_STANDARD_DECLARATION "<?xml version=\"1.0\" encoding=\"UTF-8\"?>"

struct tag_attribute {
    struct span name, value; /* the value is between its quotes, and not decoded */
};

/* As span_equal, but inline and without a memcmp call, for short, frequently compared names. */
static inline bool name_equals(struct span a, struct span b)
{
    size_t length = a.length;
    if (length != b.length)
        return false;
    if (length >= 8) {
        for (size_t at = 0; at < length - 8; at += 8)
            if (memcmp(a.data + at, b.data + at, 8) != 0)
                return false;
        return memcmp(a.data + length - 8, b.data + length - 8, 8) == 0;
    }
    if (length >= 4)
        return memcmp(a.data, b.data, 4) == 0 &&
               memcmp(a.data + length - 4, b.data + length - 4, 4) == 0;
    return length == 0 || (a.data[0] == b.data[0] && a.data[length / 2] == b.data[length / 2] &&
                           a.data[length - 1] == b.data[length - 1]);
}

/* Returns the prefix of the well-formed `tag`, including its colon, or the empty span. */
struct span tag_get_prefix(struct span tag);

/* Returns the part of the well-formed `tag` after its name. */
struct span tag_get_attributes(struct span tag);

/* Consumes the first `attribute` of *attributes. Returns false if there is none. */
bool tag_read_attribute(struct span *attributes, struct tag_attribute *attribute);

/* Returns the raw value of the attribute `name` in the well-formed `tag`, or the empty span. */
struct span tag_find_value(struct span tag, struct span name);

/* Appends ` name="value"` to `out`, escaping `value`. */
void tag_write_attribute(struct buffer *out, struct span name, struct span value);

/*
 * Decodes well-formed `raw`, an attribute's value or what follows a start tag, into the `size`
 * bytes of `storage`, collapsing white space. It is for ASCII tokens, so named entities stay as
 * they are. Returns the text, which is empty if it does not fit or the element has a child.
 */
struct span tag_decode_token(struct span raw, char *storage, size_t size);

/* Returns `text` without its leading white space, comments and processing instructions. */
struct span tag_skip_misc(struct span text);
