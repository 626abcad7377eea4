/* Reads a call from a JSON file: nested objects form dotted keys, and an array is a list. */
#include <stdio.h>

#include "base/charset.h"
#include "base/file.h"
#include "call_input.h"
#include "config/text.h"

constexpr size_t FILE_LIMIT = 1 << 20;
constexpr int KEY_SIZE = 128; /* also limits the nesting depth */

static bool read_scalar(struct call_input *input, const char *key, const json_t *value)
{
    char number[32];
    if (json_is_string(value))
        return call_input_set(input, key, span_wrap(json_string_value(value)));
    if (json_is_boolean(value))
        return call_input_set(input, key, json_is_true(value) ? SPAN("true") : SPAN("false"));
    if (json_is_number(value)) {
        if (json_is_integer(value))
            snprintf(number, sizeof number, "%" JSON_INTEGER_FORMAT, json_integer_value(value));
        else
            snprintf(number, sizeof number, "%.16g", json_real_value(value));
        return call_input_set(input, key, span_wrap(number));
    }
    return json_is_null(value) ||
           call_input_set_error(input, "each item of %s must be a string", key);
}

static bool read_object(struct call_input *input, const char *prefix, json_t *object)
{
    const char *name;
    json_t *value;
    json_object_foreach(object, name, value)
    {
        char key[KEY_SIZE];
        if (snprintf(key, sizeof key, "%s%s%s", prefix, prefix[0] ? "." : "", name) >= KEY_SIZE)
            return call_input_set_error(input, "a call has no key %s", key);
        bool read = json_is_object(value) ? read_object(input, key, value)
                                          : json_is_array(value) || read_scalar(input, key, value);
        for (size_t i = 0; read && i < json_array_size(value); i++)
            read = read_scalar(input, key, json_array_get(value, i));
        if (!read)
            return false;
    }
    return true;
}

static json_t *parse_json(struct span text, json_error_t *error)
{
    return json_loadb(text.length ? text.data : "", text.length, JSON_REJECT_DUPLICATES, error);
}

/* Parses valid JSON, in UTF-8 or in the encoding that its byte-order mark names. */
static json_t *parse_strictly(struct span bytes)
{
    if (span_starts_with(bytes, SPAN("\xEF\xBB\xBF")))
        return parse_json(span_skip_bytes(bytes, 3), nullptr);
    if (bytes.length == 0 || (uint8_t)bytes.data[0] < 0xFE)
        return parse_json(bytes, nullptr);
    struct buffer text = {0};
    json_t *call = charset_convert("UTF-16", bytes, &text)
                       ? parse_json(buffer_get_span(&text), nullptr)
                       : nullptr;
    buffer_free(&text);
    return call;
}

/* Parses the file. Only if it is not valid JSON are curly quotes and unusual spaces replaced. */
static json_t *parse_leniently(struct call_input *input, const char *path, struct span bytes)
{
    json_error_t error;
    json_t *call = parse_strictly(bytes);
    if (call)
        return call;
    struct buffer text = {0};
    struct diagnostics diagnostics = {0};
    unsigned guessed_line;
    if (!text_decode(bytes, path, &text, &guessed_line, &diagnostics))
        call_input_set_error(input, "%.*s",
                             SPAN_ARGS(span_trim(buffer_get_span(&diagnostics.text))));
    else if (guessed_line)
        call_input_set_error(input, "%s:%u: not UTF-8; save the file as UTF-8", path, guessed_line);
    else if (!(call = parse_json(buffer_get_span(&text), &error)))
        call_input_set_error(input, "%s:%d: not JSON: %s", path, error.line, error.text);
    diagnostics_free(&diagnostics);
    buffer_free(&text);
    return call;
}

bool call_input_read_file(struct call_input *input, const char *path)
{
    struct buffer bytes = {0};
    int error = file_read(path, FILE_LIMIT, &bytes);
    json_t *call = error ? nullptr : parse_leniently(input, path, buffer_get_span(&bytes));
    buffer_free(&bytes);
    if (!call)
        return error && call_input_set_error(input, "%s: %s", path, strerror(error));
    input->earlier_sources++;
    bool read = json_is_object(call) ? read_object(input, "", call)
                                     : call_input_set_error(input, "a call is one JSON object");
    json_decref(call);
    if (read)
        return true;
    char error_message[sizeof input->error_message];
    memcpy(error_message, input->error_message, sizeof error_message);
    return call_input_set_error(input, "%s: %s", path, error_message);
}
