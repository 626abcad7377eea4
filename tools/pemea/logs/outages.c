/* Replays the peers' transitions in time order, and sums the time in each state. */
#include "outages.h"

#include <stdlib.h>

#include "base/array.h"
#include "base/duration.h"

/* A call that marks a peer up may be logged this long before the peer's own entry. */
constexpr int64_t LOGGING_SKEW_MS = 1000;
/* A new process logs an outage that continues within this time. */
constexpr int64_t REDETECTION_MS = 60'000;

/* The bits of report_row.state. */
enum peer_condition : unsigned {
    PEER_DOWN = 1,
    PEER_NOT_POLLING = 2,
    PEER_OVERRIDDEN = 4, /* disabled or diverted: maintenance, unless a failure preceded it */
    PEER_DISABLED = 8,   /* by the configuration; likewise */
    PEER_FAILING = PEER_DOWN | PEER_NOT_POLLING,
};

struct transition {
    int64_t time_ms;
    int64_t until_ms;        /* when an override expires, or a process is ready */
    struct report_row *peer; /* nullptr for every peer */
    uint32_t sequence;       /* the order within a millisecond */
    unsigned conditions : 4; /* 0 if an override is only scheduled */
    bool begins : 1;
    bool has_start_time : 1; /* the override was scheduled */
    bool is_restored : 1;    /* no operator gave it to this process */
};

static void outages_add_transition(struct report_counters *counters, struct transition transition)
{
    uint32_t count = ARRAY_COUNT(struct transition, counters->transitions);
    transition.sequence = transition.peer ? count + 1 : 0;
    if (count < TRANSITIONS_MAX)
        ARRAY_APPEND(counters->transitions, transition);
    counters->transitions_lost |= count == TRANSITIONS_MAX || counters->transitions.failed;
}

void outages_add_entry(struct report_counters *counters, const struct log_entry *entry)
{
    const cJSON *fields = entry->fields;
    struct transition transition = {entry->time_ms, .until_ms = NEVER};
    const cJSON *disabled;
    if (entry_is_event(entry, "ready")) {
        /* A new process logs each condition that still holds; an upgrade may inherit overrides. */
        transition.time_ms = uptime_get_launch_ms(entry);
        transition.until_ms = entry->time_ms;
        transition.conditions =
            PEER_FAILING | PEER_DISABLED | (field_is_true(fields, "shared") ? 0 : PEER_OVERRIDDEN);
    } else if (entry_is_event(entry, "reload")) {
        transition.conditions = PEER_DISABLED;
    }
    if (transition.conditions)
        outages_add_transition(counters, transition);
    cJSON_ArrayForEach (disabled, field_get_array(fields, "disabled")) {
        struct report_row *peer =
            counters_get_row(counters, &counters->peers, cJSON_GetStringValue(disabled));
        if (peer)
            outages_add_transition(counters, (struct transition){transition.time_ms, .peer = peer,
                                                                 .conditions = PEER_DISABLED,
                                                                 .begins = true});
    }
    if (entry_is_event(entry, "order")) {
        transition.conditions = PEER_OVERRIDDEN;
        transition.begins = !field_has_text(fields, "order", "enable");
        transition.has_start_time = field_get_text(fields, "from");
        struct span reason = span_wrap(field_get_text(fields, "cause"));
        transition.is_restored = reason.length && !span_starts_with(reason, SPAN("forced"));
        field_get_time(fields, "until", &transition.until_ms);
    } else if (entry_is_event(entry, "peer") || entry_is_event(entry, "polling")) {
        transition.conditions = entry_is_event(entry, "peer") ? PEER_DOWN : PEER_NOT_POLLING;
        transition.begins = !field_is_true(fields, "up");
    } else if (!entry_is_event(entry, "schedule")) {
        return;
    }
    transition.peer = counters_get_row(counters, &counters->peers, field_get_text(fields, "peer"));
    if (transition.peer)
        outages_add_transition(counters, transition);
}

static int transition_compare(const void *left, const void *right)
{
    const struct transition *a = left, *b = right;
    if (a->time_ms != b->time_ms)
        return a->time_ms < b->time_ms ? -1 : 1;
    return (a->sequence > b->sequence) - (a->sequence < b->sequence);
}

/* Adds the time from `row->state_ms` to `time_ms`, as far as it is in the period, to its state. */
static void row_advance(const struct report_counters *counters, struct report_row *row,
                        int64_t time_ms)
{
    int64_t from = time_get_max(row->state_ms, counters->first_ms);
    int64_t to = time_get_min(time_ms, counters->last_ms);
    bool is_in_period = to > from || (to == from && from == row->state_ms);
    int64_t until = row->state & PEER_DISABLED     ? NEVER
                    : row->state & PEER_OVERRIDDEN ? row->override_until_ms
                                                   : INT64_MIN;
    bool is_failing = row->state & PEER_FAILING;
    if (is_failing && row->outage_ms)
        until = INT64_MIN;
    else if (is_failing && until < time_ms)
        row->outage_ms = time_get_max(row->state_ms, until);
    row->state_ms = time_ms;
    if (is_in_period && until != INT64_MIN) {
        int64_t end = time_get_max(from, time_get_min(to, until));
        row->maintenance_ms += end - from;
        is_in_period = end < to;
        from = end;
    }
    if (is_in_period && is_failing) {
        row->down_ms += to - from;
        row->outages += !row->is_outage_counted;
        row->is_outage_counted = true;
    }
}

static void row_end_outage(struct report_row *row)
{
    row->outage_ms = 0;
    row->is_outage_counted = row->has_late_schedule = false;
}

/* `start` is the latest start of a process, or all zeroes. */
static void row_apply_transition(const struct report_counters *counters, struct report_row *row,
                                 const struct transition *transition,
                                 const struct transition *start)
{
    int64_t since_ready_ms = transition->time_ms - start->until_ms;
    /* A reload ends PEER_DISABLED and begins it again, with no time between. */
    if (transition->conditions != PEER_DISABLED || transition->time_ms != row->state_ms)
        row_advance(counters, row, transition->time_ms);
    bool was_failing = row->state & PEER_FAILING;
    row->state &= ~(unsigned)transition->conditions;
    row->state |= transition->begins ? transition->conditions : 0U;
    if (!transition->peer && transition->conditions == PEER_FAILING && row->outage_ms)
        row->state = 0; /* the relay's downtime turns no outage into maintenance */
    row->has_late_schedule |= !transition->conditions && row->outage_ms;
    if (transition->begins && transition->conditions == PEER_OVERRIDDEN) {
        row->override_until_ms = transition->until_ms;
        /* It predates the outage if it was scheduled earlier, or if a new process restored it. */
        if ((transition->has_start_time && !row->has_late_schedule) ||
            (transition->is_restored && row->outage_ms >= start->time_ms &&
             since_ready_ms < LOGGING_SKEW_MS))
            row->outage_ms = 0;
    } else if (transition->peer && transition->conditions & PEER_FAILING &&
               (!(row->state & PEER_FAILING) ||
                (!was_failing && since_ready_ms > REDETECTION_MS))) {
        row_end_outage(row);
    }
}

/* A condition whose end is logged before any start, with no beginning, held as the logs began. */
static void set_initial_states(const struct transition *transitions, uint32_t count)
{
    for (const struct transition *at = transitions; at < transitions + count; at++) {
        struct report_row *peer = at->peer;
        if (!peer && at->conditions == PEER_DISABLED)
            continue;
        if (!peer)
            return;
        bool took_call =
            peer->first_accepted_ms && peer->first_accepted_ms < at->time_ms - LOGGING_SKEW_MS;
        if (!at->begins && !(peer->logged_conditions & at->conditions) &&
            (!took_call || at->conditions == PEER_NOT_POLLING))
            peer->state |= at->conditions;
        peer->logged_conditions |= at->conditions;
        peer->override_until_ms = NEVER;
    }
}

/* The relay's downtime is no peer's, so it also ends their outages. */
static void outages_sum_relay(struct report_counters *counters)
{
    struct report_row *relay = &counters->relay;
    uptime_finish(&counters->uptime);
    for (uint32_t i = 0; i < ARRAY_COUNT(struct interval, counters->uptime.intervals); i++) {
        struct interval gap = ARRAY_ITEMS(struct interval, counters->uptime.intervals)[i];
        *relay = (struct report_row){.state = PEER_DOWN,
                                     .state_ms = gap.from_ms,
                                     .down_ms = relay->down_ms,
                                     .outages = relay->outages};
        row_advance(counters, relay, gap.to_ms);
        outages_add_transition(counters,
                               (struct transition){gap.from_ms, .conditions = PEER_FAILING});
    }
}

void outages_sum(struct report_counters *counters)
{
    outages_sum_relay(counters);
    struct transition *transitions = ARRAY_ITEMS(struct transition, counters->transitions);
    uint32_t count = ARRAY_COUNT(struct transition, counters->transitions);
    if (!count)
        return;
    qsort(transitions, count, sizeof *transitions, transition_compare);
    set_initial_states(transitions, count);
    struct transition start = {};
    for (const struct transition *at = transitions; at < transitions + count; at++) {
        if (at->peer)
            row_apply_transition(counters, at->peer, at, &start);
        else if (at->conditions & PEER_FAILING && at->conditions & PEER_DISABLED)
            start = *at;
        for (size_t i = 0; !at->peer && i < counters->peers.count; i++)
            if (counters->peers.rows[i]->state)
                row_apply_transition(counters, counters->peers.rows[i], at, &start);
    }
    for (size_t i = 0; i < counters->peers.count; i++)
        row_advance(counters, counters->peers.rows[i], NEVER);
}
