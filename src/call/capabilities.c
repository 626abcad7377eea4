/* Selects the offered capabilities that a PSAP supports, and copies them byte for byte. */
#include "call/capabilities.h"

#include "message/xml/tag.h"

#define BASIC_DISCOVERY SPAN("Discovery:Basic")

/* Returns the default protocol of `type` if `protocol` is empty, and HELD for HELD_Deref. */
static struct span normalize_protocol(struct span type, struct span protocol)
{
    if (span_equal_fold(type, SPAN("Location_Update")) &&
        (protocol.length == 0 || span_equal_fold(protocol, SPAN("HELD_Deref"))))
        return SPAN("HELD");
    if (span_equal_fold(type, SPAN("Discovery")) && protocol.length == 0)
        return SPAN("Basic");
    return protocol;
}

bool offer_matches(struct span offered_type, struct span offered_protocol, struct span capability)
{
    struct span protocol = capability, type = span_cut(&protocol, ':');
    return span_equal_fold(type, offered_type) &&
           (protocol.length == 0 || span_equal_fold(normalize_protocol(type, protocol),
                                                    normalize_protocol(type, offered_protocol)));
}

bool offer_is_discovery(const struct element *offer)
{
    return offer_matches(element_get_attribute(offer, "typeOfInfo"),
                         element_get_attribute(offer, "protocol"), BASIC_DISCOVERY);
}

/* Appends the xmlns attributes of `element`, except those that its child `inner` redeclares. */
static void copy_declarations(struct buffer *out, const struct element *element,
                              const struct element *inner)
{
    for (struct span rest = buffer_get_span(&element->attributes); rest.length;) {
        struct span name = span_cut(&rest, '\0'), uri = span_cut(&rest, '\0'), prefix = name;
        if (!span_equal(span_cut(&prefix, ':'), SPAN("xmlns")) ||
            element_get_attribute(inner, name.data).data)
            continue;
        string_list_append(out, name);
        string_list_append(out, uri);
    }
}

bool capability_offers_read(struct capability_offers *offers, const struct element *root)
{
    const struct element *container =
        element_find_child(root, nullptr, NS_GROUP_PEMEA, "apMoreInformation");
    *offers = (struct capability_offers){};
    ELEMENT_EACH_CHILD (offer, container, NS_GROUP_PEMEA, "information") {
        struct span type = element_get_attribute(offer, "typeOfInfo");
        offers->is_discovery |= offer_is_discovery(offer);
        offers->has_unknown_discovery |=
            span_equal_fold(type, SPAN("Discovery")) && !offer_is_discovery(offer);
        string_list_append(&offers->offers, type);
        string_list_append(&offers->offers, element_get_attribute(offer, "protocol"));
        string_list_append(&offers->offers, element_get_text(offer));
        string_list_append(&offers->offers, offer->source);
    }
    if (offers->offers.length) {
        string_list_append(&offers->container, element_get_qualified_name(container));
        copy_declarations(&offers->container, root, container);
        copy_declarations(&offers->container, container, nullptr);
    }
    return !offers->offers.failed && !offers->container.failed;
}

struct capability_offer capability_offer_parse_next(struct span *offers)
{
    struct span type = span_cut(offers, '\0'), protocol = span_cut(offers, '\0');
    struct span uri = span_cut(offers, '\0'), source = span_cut(offers, '\0');
    return (struct capability_offer){type, protocol, uri, source};
}

void capability_offers_free(struct capability_offers *offers)
{
    buffer_free(&offers->offers);
    buffer_free(&offers->container);
}

/* Wraps `selected` in the original container, declaring each prefix that occurs in its text. */
static void write_container(struct buffer *out, struct span container, struct buffer *selected)
{
    struct span name = span_cut(&container, '\0');
    buffer_printf(selected, "\n</%.*s>\n", SPAN_ARGS(name));
    if (selected->failed)
        return;
    buffer_printf(out, XML_STANDARD_DECLARATION "\n<%.*s", SPAN_ARGS(name));
    while (container.length) {
        struct span attribute = span_cut(&container, '\0'), uri = span_cut(&container, '\0');
        struct span prefix = attribute;
        span_cut(&prefix, ':');
        if (prefix.length == 0 ||
            memmem(selected->data, selected->length, prefix.data, prefix.length))
            tag_write_attribute(out, attribute, uri);
    }
    buffer_append_text(out, ">");
    buffer_append_span(out, buffer_get_span(selected));
}

bool capability_offers_write_agreement(const struct capability_offers *offers,
                                       struct capability_support support, struct buffer *out)
{
    struct buffer selected = {};
    for (struct span rest = buffer_get_span(&offers->offers); rest.length;) {
        struct capability_offer offer = capability_offer_parse_next(&rest);
        bool is_supported = false;
        for (size_t i = 0; i < support.count && !is_supported; i++)
            is_supported = offer_matches(offer.type, offer.protocol, span_wrap(support.items[i]));
        if (span_equal_fold(offer.type, SPAN("Discovery")))
            is_supported = offer_matches(offer.type, offer.protocol, BASIC_DISCOVERY);
        else if (is_supported && support.can_use_uri)
            is_supported = support.can_use_uri(support.context, offer.uri);
        if (is_supported) {
            buffer_append_text(&selected, "\n  ");
            buffer_append_span(&selected, offer.source);
        }
    }
    if (selected.length)
        write_container(out, buffer_get_span(&offers->container), &selected);
    bool succeeded = !selected.failed && !out->failed;
    buffer_free(&selected);
    return succeeded;
}
