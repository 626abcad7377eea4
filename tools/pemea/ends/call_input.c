/* The table of a call's keys, and validation of their values. */
#include "call_input.h"

#include <stdarg.h>
#include <stdio.h>
#include <stdlib.h>

#include "base/array.h"
#include "base/match.h"
#include "call/caller.h"
#include "message/xml/namespaces.h"

enum value_kind {
    KIND_TEXT,
    KIND_PHONE, /* becomes a tel: URI */
    KIND_NUMBER,
    KIND_BOOLEAN,
};

struct value_format {
    enum value_kind kind;
    const char *expected; /* for error messages */
    const char *pattern;  /* regex for the text; for a phone, for TYPE in TYPE=NUMBER */
    const char *type;     /* a phone's default TYPE */
    double min, max;
};

#define TEXT(description, regex)                                                                   \
    (&(const struct value_format){KIND_TEXT, .expected = (description), .pattern = (regex)})
#define NUMBER(low, high, description)                                                             \
    (&(const struct value_format){KIND_NUMBER, .expected = (description), .min = (low),            \
                                  .max = (high)})
#define PHONE(default_type, types, description)                                                    \
    (&(const struct value_format){                                                                 \
        KIND_PHONE, .pattern = (types), .type = (default_type),                                    \
        .expected = "a number with its country code, such as +32470000112" description})
#define ANY TEXT("", nullptr)
#define FLAG (&(const struct value_format){KIND_BOOLEAN, .expected = "true or false"})
#define TOKEN "[A-Za-z][A-Za-z0-9_.-]*"
#define LANGUAGE TEXT("a language tag, such as fr or pt-BR", "^[A-Za-z]{2,8}(-[A-Za-z0-9]{1,8})*$")
#define EMAIL TEXT("an email address", "^[^@ ]+@[^@ ]+$")
#define RELATIONS "spouse|parent|child|sibling|kin|emergency|neighbor|friend|co-resident|co-worker"

#define ONE(field) offsetof(struct call_input, field), false
#define MANY(field) offsetof(struct call_input, field), true
/* clang-format off */
#define ADDRESS(owner)                                                                             \
    {#owner ".address.street", ONE(eds_template.owner.address.street), ANY},                       \
    {#owner ".address.locality", ONE(eds_template.owner.address.locality), ANY},                   \
    {#owner ".address.region", ONE(eds_template.owner.address.region), ANY},                       \
    {#owner ".address.postcode", ONE(eds_template.owner.address.postcode), ANY},                   \
    {#owner ".address.country", ONE(eds_template.owner.address.country), ANY}
/* clang-format on */

static const struct call_key {
    const char *name;
    size_t offset;
    bool list;
    const struct value_format *value_format;
} keys[] = {
    {"msg_seq", ONE(eds_template.msg_seq), TEXT("one word of ASCII", "^[!-~]{1,200}$")},
    {"namespace", ONE(eds_template.namespace_uri), ANY},
    {"service", ONE(eds_template.service),
     TEXT("a service, such as police",
          "^(urn:service:sos\\.)?[A-Za-z0-9]([A-Za-z0-9.-]{0,45}[A-Za-z0-9])?$")},
    {"ttl", ONE(ttl), NUMBER(1, 10, "from 1 to 10")},
    {"retention", ONE(retention), NUMBER(1, 86400, "1 to 86400 seconds")},
    {"retransmission_allowed", ONE(retransmission_allowed), FLAG},
    {"callers", MANY(eds_template.callers), PHONE("msisdn", "^" TOKEN "$", ", or TYPE=ID")},
    {"capabilities", MANY(eds_template.offers),
     TEXT("TYPE or TYPE:PROTOCOL, such as IM", "^" TOKEN "(:" TOKEN ")?$")},
    {"comments", MANY(eds_template.comments), ANY},
    {"location.lat", ONE(eds_template.location.latitude),
     NUMBER(-90, 90, "degrees from -90 to 90")},
    {"location.lon", ONE(eds_template.location.longitude),
     NUMBER(-180, 180, "degrees from -180 to 180")},
    {"location.radius", ONE(eds_template.location.radius), NUMBER(0, 1e7, "a distance in metres")},
    {"location.confidence", ONE(eds_template.location.confidence),
     NUMBER(1, 99.9, "a percentage from 1 to 99.9")},
    {"location.method", ONE(eds_template.location.method), ANY},
    {"location.civic.country", ONE(eds_template.location.civic),
     TEXT("two capital letters, such as FR", "^[A-Z]{2}$")},
    {"network.mcc", ONE(eds_template.mcc), TEXT("three digits", "^[0-9]{3}$")},
    {"network.mnc", ONE(eds_template.mnc),
     TEXT("two or three digits, such as \"01\"", "^[0-9]{2,3}$")},
    {"network.bssid", ONE(eds_template.bssid),
     TEXT("like 02-00-5E-10-00-01", "^[0-9A-Fa-f]{2}(-[0-9A-Fa-f]{2}){5}$")},
    {"provider.name", ONE(eds_template.provider.name), ANY},
    {"provider.id", ONE(eds_template.provider.id), ANY},
    {"provider.contact", ONE(eds_template.provider.contact), PHONE(nullptr, nullptr, "")},
    {"provider.languages", MANY(eds_template.provider.languages), LANGUAGE},
    {"provider.email", ONE(eds_template.provider.email), EMAIL},
    {"provider.url", ONE(eds_template.provider.url),
     TEXT("an http or https URL", "^https?://[!-~]+$")},
    ADDRESS(provider),
    {"device.manufacturer", ONE(eds_template.device.manufacturer), ANY},
    {"device.model", ONE(eds_template.device.model), ANY},
    {"device.imei", ONE(eds_template.device.imei), TEXT("14 to 16 digits", "^[0-9]{14,16}$")},
    {"device.imsi", ONE(eds_template.device.imsi), TEXT("6 to 15 digits", "^[0-9]{6,15}$")},
    {"device.app", ONE(eds_template.device.app), ANY},
    {"subscriber.by", ONE(subscriber_by), TEXT("value or reference", "^(value|reference)$")},
    {"subscriber.prefix", ONE(eds_template.subscriber.prefix), ANY},
    {"subscriber.given", ONE(eds_template.subscriber.given), ANY},
    {"subscriber.additional", ONE(eds_template.subscriber.additional), ANY},
    {"subscriber.surname", ONE(eds_template.subscriber.surname), ANY},
    {"subscriber.suffix", ONE(eds_template.subscriber.suffix), ANY},
    {"subscriber.gender", ONE(eds_template.subscriber.gender),
     TEXT("M, F, O, N or U", "^[MFONU]$")},
    {"subscriber.birthday", ONE(eds_template.subscriber.birthday),
     TEXT("a date as YYYY-MM-DD or YYYYMMDD",
          "^(19|20)[0-9]{2}-?(0[1-9]|1[0-2])-?(0[1-9]|[12][0-9]|3[01])$")},
    {"subscriber.languages", MANY(eds_template.subscriber.languages), LANGUAGE},
    {"subscriber.emails", MANY(eds_template.subscriber.emails), EMAIL},
    {"subscriber.phones", MANY(eds_template.subscriber.phones),
     PHONE("cell", "^(work|home|cell|video|text)$",
           ", after an optional work|home|cell|video|text=")},
    {"subscriber.contacts", MANY(eds_template.subscriber.contacts),
     PHONE("emergency", "^(" RELATIONS ")$", ", after an optional " RELATIONS "=")},
    {"subscriber.privacy_requested", ONE(eds_template.subscriber.privacy_requested), FLAG},
    ADDRESS(subscriber),
};

constexpr size_t KEY_COUNT = ARRAY_LENGTH(keys);
static_assert(KEY_COUNT + TEMPLATE_CIVIC_COUNT <= CALL_INPUT_KEYS_MAX, "set_by is too short");

bool call_input_set_error(struct call_input *input, const char *format, ...)
{
    va_list values;
    va_start(values, format);
    vsnprintf(input->error_message, sizeof input->error_message, format, values);
    va_end(values);
    return false;
}

/* Fills `key` and returns its index in set_by, or -1. Civic elements are indexed after `keys`. */
static int find_key(const char *name, struct call_key *key)
{
    static const struct value_format any = {.kind = KIND_TEXT};
    const struct span civic = SPAN("location.civic.");
    for (size_t i = 0; i < KEY_COUNT; i++)
        if (strcasecmp(name, keys[i].name) == 0) {
            *key = keys[i];
            return (int)i;
        }
    for (size_t i = 0; strncasecmp(name, civic.data, civic.length) == 0 && i < TEMPLATE_CIVIC_COUNT;
         i++)
        if (strcasecmp(name + civic.length, template_civic_names[i]) == 0) {
            size_t offset =
                offsetof(struct call_input, eds_template.location.civic) + i * sizeof(char *);
            *key = (struct call_key){name, offset, false, &any};
            return (int)(KEY_COUNT + i);
        }
    return -1;
}

static bool text_matches(const char *text, const char *pattern)
{
    return !pattern || match_pattern(pattern, text, false);
}

/* Converts "[TYPE=]NUMBER" to "TYPE=tel:+DIGITS". A TYPE other than msisdn allows any id. */
static bool normalize_phone(const struct value_format *value_format, const char *text,
                            struct buffer *out)
{
    char type[64] = "", key[CALLER_SIZE];
    struct span id = span_wrap(text);
    bool typed = value_format->type && text_matches(text, "^" TOKEN " *=");
    span_copy(typed ? span_trim(span_cut(&id, '=')) : span_wrap(value_format->type), type,
              sizeof type);
    id = span_trim(id);
    if (!text_matches(type, value_format->pattern) || !caller_make_key(id, key))
        return false;
    buffer_printf(out, "%s%s", type, value_format->type ? "=" : "");
    if (key[0] == '+' && (!typed || !text_matches(id.data, "^sips?:"))) {
        buffer_printf(out, "tel:%s", key);
        return text_matches(key, "^\\+[0-9]{5,15}$");
    }
    buffer_append_span(out, id);
    return typed && strcmp(type, "msisdn") != 0 && !ascii_is_digit(key[0]) &&
           text_matches(id.data, "^[^][%# ]+$");
}

static const char *call_input_copy_string(struct call_input *input, struct span text)
{
    if (!input->strings)
        input->strings = json_array();
    json_t *string = json_stringn(text.data, text.length);
    return json_array_append_new(input->strings, string) == 0 ? json_string_value(string) : nullptr;
}

static bool parse_text(struct call_input *input, const struct value_format *value_format,
                       const char *text, const char **field)
{
    if (value_format->kind == KIND_TEXT) {
        *field = text;
        return text_matches(text, value_format->pattern);
    }
    struct buffer normalized = {0};
    bool valid = normalize_phone(value_format, text, &normalized) && !normalized.failed;
    *field = valid ? call_input_copy_string(input, buffer_get_span(&normalized)) : nullptr;
    buffer_free(&normalized);
    return *field != nullptr;
}

static bool parse_value(struct call_input *input, const struct value_format *value_format,
                        const char *text, void *field)
{
    if (value_format->kind == KIND_NUMBER) {
        char *end;
        double number = *(double *)field = strtod(text, &end);
        return *end == '\0' && number >= value_format->min && number <= value_format->max;
    }
    if (value_format->kind == KIND_BOOLEAN) {
        *(bool *)field = match_keyword("true yes", span_wrap(text));
        return *(bool *)field || match_keyword("false no", span_wrap(text));
    }
    return parse_text(input, value_format, text, field);
}

bool call_input_set(struct call_input *input, const char *name, struct span value)
{
    struct call_key key;
    int index = find_key(name, &key);
    if (index < 0)
        return call_input_set_error(input, "a call has no key %s; `pemea send --help` lists them",
                                    name);
    unsigned char source = (unsigned char)(input->earlier_sources + 1);
    value = span_trim(value);
    if (value.length == 0 || (input->set_by[index] && input->set_by[index] != source))
        return true;
    if (input->set_by[index] && !key.list)
        return call_input_set_error(input, "%s takes one value, and has two", name);
    input->set_by[index] = source;

    const char *text = call_input_copy_string(input, value);
    if (!text)
        return call_input_set_error(input, "%s is not UTF-8", name);
    const char **field = (void *)((char *)input + key.offset);
    for (size_t count = 1; key.list && *field; field++)
        if (count++ == TEMPLATE_LIST_SIZE)
            return call_input_set_error(input, "%s takes at most %zu values", name,
                                        TEMPLATE_LIST_SIZE);
    return parse_value(input, key.value_format, text, field) ||
           call_input_set_error(input, "%s must be %s, not '%.80s'", name,
                                key.value_format->expected, text);
}

static bool call_input_has(const struct call_input *input, const char *name)
{
    struct call_key key;
    int index = find_key(name, &key);
    return index >= 0 && input->set_by[index];
}

static bool call_input_check_location(struct call_input *input)
{
    struct eds_template *eds_template = &input->eds_template;
    eds_template->location.has_point = call_input_has(input, "location.lat");
    if (eds_template->location.has_point != call_input_has(input, "location.lon"))
        return call_input_set_error(input, "location.lat and location.lon go together");
    if (!eds_template->mcc != !eds_template->mnc)
        return call_input_set_error(input, "network.mcc and network.mnc go together");
    for (size_t i = 1; i < TEMPLATE_CIVIC_COUNT; i++)
        if (eds_template->location.civic[i] && !eds_template->location.civic[0])
            return call_input_set_error(input, "a civic address needs location.civic.country");
    return eds_template->location.has_point || eds_template->location.civic[0] ||
           eds_template->mcc ||
           call_input_set_error(input, "say where the caller is: --at, --country or --network");
}

bool call_input_finish(struct call_input *input)
{
    struct eds_template *eds_template = &input->eds_template;
    eds_template->retransmission_forbidden =
        call_input_has(input, "retransmission_allowed") && !input->retransmission_allowed;
    eds_template->retention_ms = (int64_t)(input->retention * 1000);
    if (!call_input_has(input, "ttl"))
        input->ttl = eds_template->retransmission_forbidden ? 1 : 5;
    eds_template->ttl = (unsigned)input->ttl;
    if (eds_template->ttl < input->ttl)
        return call_input_set_error(input, "ttl must be a whole number");
    const char *error = eds_template->namespace_uri
                            ? namespace_validate(span_wrap(eds_template->namespace_uri))
                            : nullptr;
    if (error)
        return call_input_set_error(input, "the namespace '%s' %s", eds_template->namespace_uri,
                                    error);
    if (!eds_template->callers[0])
        return call_input_set_error(input, "say who is calling: --caller");
    for (size_t i = 0; i < TEMPLATE_LIST_SIZE && eds_template->offers[i]; i++) {
        struct span offer = span_wrap(eds_template->offers[i]);
        if (span_equal_fold(span_cut(&offer, ':'), SPAN("Discovery")))
            return call_input_set_error(input, "Discovery is asked for with --discover");
    }
    return call_input_check_location(input);
}

void call_input_free(struct call_input *input)
{
    json_decref(input->strings);
}
