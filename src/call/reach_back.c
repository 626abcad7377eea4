/* Finds a call's reach-back URIs, and parses the AP's responses. */
#include "call/reach_back.h"

#include "base/array.h"
#include "call/call.h"
#include "call/capabilities.h"
#include "call/position.h"
#include "message/repair.h"
#include "message/scan.h"

/* responseTime is 1.5 s, so that an AP that uses all of it still responds before our timeout. */
#define LOCATION_REQUEST                                                                           \
    "<?xml version=\"1.0\" encoding=\"UTF-8\"?>\n"                                                 \
    "<locationRequest xmlns=\"" NS_HELD "\" responseTime=\"1500\">"                                \
    "<locationType exact=\"false\">geodetic civic</locationType></locationRequest>\n"

static const char no_memory[] = "out of memory";

const struct reach_back_request reach_back_requests[REACH_BACK_KINDS] = {
    [REACH_BACK_SUBSCRIBER] = {"subscriber",
                               "GET",
                               CALL_SUBSCRIBER_TYPE,
                               CALL_SUBSCRIBER_TYPE ", application/xml, application/json;q=0.9",
                               {"", 0}},
    [REACH_BACK_LOCATION] = {"location",
                             "POST",
                             HELD_TYPE "; charset=utf-8",
                             HELD_TYPE ", " PIDF_TYPE,
                             {LOCATION_REQUEST, sizeof LOCATION_REQUEST - 1}},
};

bool reach_back_offer_is_held(struct span type, struct span protocol)
{
    return offer_matches(type, protocol, SPAN("Location_Update:HELD"));
}

static bool item_is_of_kind(const json_t *item, enum reach_back_kind kind)
{
    if (kind == REACH_BACK_SUBSCRIBER)
        return span_equal_fold(json_get_member_text(item, "purpose"),
                               SPAN("EmergencyCallData.SubscriberInfo"));
    return reach_back_offer_is_held(json_get_member_text(item, "type"),
                                    json_get_member_text(item, "protocol"));
}

struct span reach_back_find_uri(const json_t *call, enum reach_back_kind kind, size_t index)
{
    const json_t *list =
        json_object_get(call, kind == REACH_BACK_SUBSCRIBER ? "references" : "capabilities");
    struct span found[REACH_BACK_REFERENCES];
    size_t count = 0;
    for (size_t i = 0; i < json_array_size(list) && count < REACH_BACK_REFERENCES; i++) {
        const json_t *item = json_array_get(list, i);
        struct span uri = json_get_member_text(item, "uri");
        bool is_new = item_is_of_kind(item, kind) && uri.length;
        for (size_t j = 0; j < count; j++)
            is_new = is_new && !span_equal(found[j], uri);
        if (!is_new)
            continue;
        if (count == index)
            return uri;
        found[count++] = uri;
    }
    return (struct span){};
}

/* Returns the subscriber {"user_data": `document` as a string} if that is JSON; or nullptr. */
static json_t *read_user_data(struct span document)
{
    json_t *parsed = json_loadb(document.data, document.length,
                                JSON_ALLOW_NUL | JSON_DECODE_INT_AS_REAL, nullptr);
    document = span_trim(document);
    if (!parsed)
        return nullptr;
    json_decref(parsed);
    return json_pack("{ss%}", "user_data", document.data, document.length);
}

/* `document` is `response` after the repairs for XML, which could alter JSON. */
static const char *apply_subscriber(json_t *call, struct span response, struct span document)
{
    json_t *subscriber = read_user_data(response);
    subscriber = subscriber ? subscriber : read_user_data(document);
    subscriber = subscriber ? subscriber : call_read_subscriber(document);
    if (!subscriber)
        return "the response is not a SubscriberInfo or JSON";
    if (json_array_append_new(json_object_get(call, "subscribers"), subscriber) != 0)
        return no_memory;
    if (json_array_size(json_object_get(call, "languages")) == 0)
        json_object_set(call, "languages", json_object_get(subscriber, "languages"));
    return nullptr;
}

/* Only registered codes are reported, because any other text might contain caller data. */
static const char *describe_held_error(const struct element *error)
{
#define CODE(code)                                                                                 \
    {                                                                                              \
        code, "the AP responded with the HELD error " code                                         \
    }
    static const char *const codes[][2] = {CODE("requestError"),        CODE("xmlError"),
                                           CODE("generalLisError"),     CODE("locationUnknown"),
                                           CODE("unsupportedMessage"),  CODE("timeout"),
                                           CODE("cannotProvideLiType"), CODE("notLocatable")};
    for (size_t i = 0; i < ARRAY_LENGTH(codes); i++)
        if (span_equal(element_get_attribute(error, "code"), span_wrap(codes[i][0])))
            return codes[i][1];
    return "the AP responded with a HELD error";
}

/*
 * Returns why `found` must not replace the call's position, or nullptr. Timestamps are not
 * compared: the call's is when the AP received it (section 8.5), so a newer fix may be dated
 * earlier.
 */
static const char *validate_position(const json_t *call, const struct element *presence,
                                     const struct location *found)
{
    const json_t *current_location = json_object_get(call, "location");
    if (!found->has_point &&
        (json_is_number(json_object_get(current_location, "lat")) ||
         !element_find_descendant(presence, nullptr, NS_GROUP_CIVIC, "civicAddress")))
        return "the response has no position";
    return nullptr;
}

static const char *apply_presence(json_t *call, const struct element *presence, int64_t now_ms)
{
    struct buffer document = {};
    struct scanner *scanner = scanner_new((uint64_t)now_ms);
    struct eds eds;
    element_write_standalone(&document, presence);
    enum scan_status status =
        scanner && !document.failed
            ? scanner_read_location(scanner, &document, &SCAN_LIMITS_DEFAULT, &eds)
            : SCAN_NO_MEMORY;
    const char *error_message = status == SCAN_OK ? validate_position(call, presence, &eds.location)
                                : status == SCAN_BAD ? "the response's PIDF-LO cannot be read"
                                                     : no_memory;
    if (!error_message) {
        struct json_builder builder = {};
        json_t *update = json_object();
        const json_t *network = json_object_get(call, "network");
        span_copy(json_get_member_text(network, "mcc"), eds.location.mcc, sizeof eds.location.mcc);
        span_copy(json_get_member_text(network, "mnc"), eds.location.mnc, sizeof eds.location.mnc);
        position_read(&builder, update, presence, &eds.location);
        if (builder.failed || json_object_update(call, update) != 0)
            error_message = no_memory;
        json_decref(update);
    }
    scanner_free(scanner);
    buffer_free(&document);
    return error_message;
}

static const char *apply_location(json_t *call, struct span document, int64_t now_ms)
{
    struct element *root;
    if (tree_read_call(document, "UTF-8", &root) == TREE_NO_MEMORY)
        return no_memory;
    const struct element *presence =
        element_is(root, NS_GROUP_PIDF, "presence")
            ? root
            : element_find_child(root, nullptr, NS_GROUP_PIDF, "presence");
    const char *error_message = "the response is neither HELD nor a PIDF-LO";
    if (element_is(root, NS_GROUP_GEOPRIV, "error"))
        error_message = describe_held_error(root);
    else if (presence == root && root)
        error_message = apply_presence(call, presence, now_ms);
    else if (element_is(root, NS_GROUP_GEOPRIV, "locationResponse"))
        error_message =
            presence ? apply_presence(call, presence, now_ms) : "the response has no position";
    tree_free(root);
    return error_message;
}

const char *reach_back_apply_response(json_t *call, enum reach_back_kind kind, struct span response,
                                      struct span charset, int64_t now_ms)
{
    struct buffer converted = {};
    if (span_starts_with(response, SPAN("\xEF\xBB\xBF{")))
        response = span_skip_bytes(response, 3);
    struct span document =
        repair_or_convert(response, charset, &converted) ? buffer_get_span(&converted) : response;
    const char *error_message = kind == REACH_BACK_SUBSCRIBER
                                    ? apply_subscriber(call, response, document)
                                    : apply_location(call, document, now_ms);
    buffer_free(&converted);
    return error_message;
}
