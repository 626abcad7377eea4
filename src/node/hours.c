/* Parses opening hours in the weekly subset of the OpenStreetMap notation. */
#include "node/hours.h"

constexpr unsigned EVERY_DAY = 0x7F;

static const char *const day_names[7] = {"Monday", "Tuesday",  "Wednesday", "Thursday",
                                         "Friday", "Saturday", "Sunday"};

/*
 * Each day has two days' minutes, since an overnight range belongs to the day on which it starts.
 */
struct week {
    bool open[7][2 * MINUTES_PER_DAY];
    unsigned last_days;  /* of the latest rule; 0 if it named none */
    unsigned named_days; /* of all rules */
    unsigned rule_count;
    bool has_changed; /* by the latest rule */
};

/* Consumes `token`, in any letter case, and the white space after it. */
static bool consume_token(struct span *rest, const char *token)
{
    size_t length = strlen(token);
    if (rest->length < length ||
        !span_equal_fold((struct span){rest->data, length}, span_wrap(token)))
        return false;
    *rest = span_trim(span_skip_bytes(*rest, length));
    return true;
}

static bool consume_dash(struct span *rest)
{
    return consume_token(rest, "-") || consume_token(rest, "\u2013") ||
           consume_token(rest, "\u2014");
}

/* Consumes a day's English name or a prefix of two or more letters. Returns its index, or -1. */
static int consume_day(struct span *rest)
{
    struct span token = {rest->data, 0};
    while (token.length < rest->length && ascii_is_letter(token.data[token.length]))
        token.length++;
    for (int day = 0; day < 7 && token.length >= 2; day++) {
        if (token.length <= strlen(day_names[day]) &&
            span_equal_fold(token, (struct span){day_names[day], token.length})) {
            *rest = span_trim(span_skip_bytes(*rest, token.length));
            return day;
        }
    }
    return -1;
}

/* Consumes "Mo-We,Fr" into the bit set `days`, which may be empty. False if a range has no end. */
static bool consume_days(struct span *rest, unsigned *days)
{
    *days = 0;
    for (struct span ahead = *rest;; consume_token(&ahead, ",")) {
        int day = consume_day(&ahead);
        if (day < 0)
            return true;
        int last = consume_dash(&ahead) ? consume_day(&ahead) : day;
        *rest = ahead;
        if (last < 0)
            return false;
        for (*days |= 1U << day; day != last; *days |= 1U << day)
            day = (day + 1) % 7;
    }
}

/* Consumes "8:00" or "24:00". Returns minutes after midnight, or -1. */
static int consume_time(struct span *rest)
{
    struct span after = *rest, hour = span_cut(&after, ':');
    uint64_t hours, minutes;
    if (hour.length > 2 || after.length < 2 || !span_parse_number(hour, 24, &hours) ||
        !span_parse_number((struct span){after.data, 2}, hours == 24 ? 0 : 59, &minutes) ||
        (after.length > 2 && ascii_is_digit(after.data[2])))
        return -1;
    *rest = span_trim(span_skip_bytes(after, 2));
    return (int)(60 * hours + minutes);
}

static void week_set(struct week *week, unsigned days, int from, int to, bool open)
{
    for (int day = 0; day < 7; day++)
        for (int minute = from; days >> day & 1 && minute < to; minute++) {
            week->has_changed |= week->open[day][minute] != open;
            week->open[day][minute] = open;
        }
}

static bool text_starts_with_digit(struct span text)
{
    return text.length && ascii_is_digit(text.data[0]);
}

/* Consumes "08:00-12:00,14:00-18:00" for `days`. Returns as hours_parse does. */
static const char *week_parse_times(struct week *week, unsigned days, struct span *rest)
{
    for (;;) {
        int from = consume_time(rest);
        bool has_dash = from >= 0 && consume_dash(rest);
        struct span end = *rest;
        int to = has_dash ? consume_time(rest) : -1;
        if (to < 0)
            return "times such as 08:00-20:00";
        if (end.data[1] == ':' && to >= 60 && to <= from && from <= 12 * 60) {
            *rest = end;
            return "a 24-hour time with two digits, since this could be morning or afternoon";
        }
        week_set(week, days, from, to > from ? to : to + MINUTES_PER_DAY, true);
        struct span ahead = *rest;
        consume_token(&ahead, ",");
        if (!text_starts_with_digit(ahead))
            return nullptr;
        *rest = ahead;
    }
}

/*
 * Returns what was expected if a rule for `days`, which follows `separator` (0 for white space),
 * could be meant as part of the rule before it or would erase that; otherwise nullptr.
 */
static const char *week_check_rule(const struct week *week, char separator, unsigned days,
                                   bool has_times, bool closed)
{
    constexpr unsigned WEEKEND = 0x60;
    bool is_night = week->open[0][MINUTES_PER_DAY - 1];
    if (week->rule_count == 0)
        return nullptr;
    if (!days)
        return week->last_days ? "the days to which these times apply" : nullptr;
    if (week->last_days)
        return separator == ';' && !(week->last_days & ~days)
                   ? "a comma before this rule, since after ';' it would erase the previous one"
                   : nullptr;
    /* "20:00-08:00, Sa-Su" is nights and weekends, but "08:00-20:00, Mo-Fr" is one rule. */
    if (closed || (separator && has_times))
        return nullptr;
    return separator && is_night && !(days & ~WEEKEND)
               ? nullptr
               : "days before their times, not after them; a whole day is 00:00-24:00";
}

/* A rule adds to the earlier ones, but after the `separator` ';' it replaces them for its days. */
static const char *week_parse_rule(struct week *week, struct span *rest, char separator)
{
    struct span start = *rest;
    unsigned days = EVERY_DAY;
    bool is_always = consume_token(rest, "24/7") || consume_token(rest, "always");
    if (!is_always && (!consume_days(rest, &days) || (!days && !text_starts_with_digit(*rest))))
        return "a day: Mo, Tu, We, Th, Fr, Sa or Su";
    struct span ahead = *rest;
    if ((consume_token(&ahead, ",") || consume_token(&ahead, ":")) && text_starts_with_digit(ahead))
        *rest = ahead;
    bool closed = !is_always && (consume_token(rest, "off") || consume_token(rest, "closed"));
    bool has_times = !is_always && !closed && text_starts_with_digit(*rest);
    const char *expected = week_check_rule(week, separator, days, has_times, closed);
    if (expected) {
        *rest = start;
        return expected;
    }
    week->has_changed = separator == ';' || closed;
    if (week->has_changed)
        week_set(week, days, 0, 2 * MINUTES_PER_DAY, false);
    if (has_times)
        expected = week_parse_times(week, days ? days : EVERY_DAY, rest);
    else
        week_set(week, days, 0, MINUTES_PER_DAY, !closed);
    if (!expected && !week->has_changed) {
        *rest = start;
        return "';' before this rule, since after a comma or space it adds nothing";
    }
    week->last_days = days;
    week->named_days |= days;
    week->rule_count++;
    return expected;
}

const char *hours_parse(struct hours *hours, struct span *rest)
{
    struct week week = {0};
    char separator = 0;
    *rest = span_trim(*rest);
    do {
        const char *expected = week_parse_rule(&week, rest, separator);
        if (expected)
            return expected;
        separator = (char)(consume_token(rest, ";") ? ';' : 0);
        if (consume_token(rest, ",") && !separator)
            separator = ',';
    } while (rest->length);
    /* "Su off" may mean that the other days are open. */
    if (week.named_days != EVERY_DAY && !memchr(week.open, true, sizeof week.open))
        return "a time at which it is open";

    memset(hours->open, 0, sizeof hours->open);
    for (unsigned day = 0; day < 7; day++) {
        for (unsigned i = 0; i < 2 * MINUTES_PER_DAY; i++) {
            unsigned minute = (day * MINUTES_PER_DAY + i) % MINUTES_PER_WEEK;
            hours->open[minute / 8] |= (uint8_t)(week.open[day][i] << minute % 8);
        }
    }
    return nullptr;
}

unsigned week_get_minute(const struct zone *zone, int64_t time_ms)
{
    const int64_t week = (int64_t)MINUTES_PER_WEEK * 60,
                  thursday = (int64_t)3 * MINUTES_PER_DAY * 60;
    int64_t time = time_ms / 1000, local = time + zone_get_offset(zone, time);
    return (unsigned)((local % week + week + thursday) % week / 60); /* 1970 began on a Thursday */
}

const char *week_get_day_name(unsigned minute)
{
    return day_names[minute / MINUTES_PER_DAY];
}
