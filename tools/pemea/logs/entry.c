/* Typed access to the fields of a log entry. */
#include "entry.h"

#include "base/array.h"
#include "base/utc.h"
#include "message/location/numbers.h"

const char *field_get_text(const cJSON *object, const char *key)
{
    return cJSON_GetStringValue(cJSON_GetObjectItemCaseSensitive(object, key));
}

double field_get_number(const cJSON *object, const char *key, double fallback)
{
    const cJSON *field = cJSON_GetObjectItemCaseSensitive(object, key);
    double number = cJSON_IsNumber(field) ? field->valuedouble : -1;
    if (cJSON_IsString(field) && !number_parse(span_wrap(field->valuestring), &number))
        return fallback;
    return number >= 0 && number < 1e12 ? number : fallback;
}

const cJSON *field_get_array(const cJSON *object, const char *key)
{
    const cJSON *field = cJSON_GetObjectItemCaseSensitive(object, key);
    return cJSON_IsArray(field) ? field : nullptr;
}

bool field_get_time(const cJSON *object, const char *key, int64_t *time_ms)
{
    struct span text = span_wrap(field_get_text(object, key));
    struct parsed_time time;
    bool is_valid = utc_parse(text, &time.ms) ||
                    (text.length && utc_parse_lenient(text, &time) && time.has_time_of_day);
    if (is_valid)
        *time_ms = time.ms;
    return is_valid;
}

enum message_outcome entry_get_outcome(const struct log_entry *entry)
{
    static const struct {
        const char *result;
        enum message_outcome outcome;
    } outcomes[] = {
        {"delivered", OUTCOME_DELIVERED},       {"stored", OUTCOME_STORED},
        {"discovery", OUTCOME_HANDLED_LOCALLY}, {"nextHopError", OUTCOME_LOST},
        {"undeliverable", OUTCOME_LOST},        {"forbidden", OUTCOME_REFUSED},
        {"badRequest", OUTCOME_REFUSED},        {"busy", OUTCOME_REFUSED},
        {"shadow", OUTCOME_HANDLED_LOCALLY},
    };
    const char *result = field_get_text(entry->fields, "result");
    if (field_is_true(entry->fields, "duplicate")) /* the first copy has been counted */
        return OUTCOME_HANDLED_LOCALLY;
    for (size_t i = 0; result && i < ARRAY_LENGTH(outcomes); i++)
        if (strcmp(result, outcomes[i].result) == 0)
            return outcomes[i].outcome;
    return OUTCOME_ERROR_REPLY;
}
