/* Outcomes and incidents as JSON. */
#include "admin/outcomes.h"

#include "base/json_writer.h"
#include "relay/call_list.h"
#include "route/resolve.h"
#include "telemetry/log.h"

static void write_summary(const struct outcome_summary *summary, struct buffer *out)
{
    json_write_int(out, "time", summary->time_ms);
    json_write_string(out, "result", outcome_get_name(summary->outcome));
    json_write_string(out, "msgSeq", summary->msg_seq);
    if (summary->seq_hash)
        json_write_bool(out, "cut", true);
    json_write_string(out, "peer", summary->peer);
    if (summary->anomaly)
        json_write_string(out, "doubt", anomaly_get_description(summary->anomaly));
}

static void write_incident_details(void *context, const struct incident *incident)
{
    static const char *const recipient_names[] = {[RECIPIENT_SENDER] = "sender",
                                                  [RECIPIENT_AP] = "AP"};
    static const char *const posts[] = {[ERROR_POST_NO_URI] = "unasked",
                                        [ERROR_POST_PENDING] = "pending",
                                        [ERROR_POST_ACCEPTED] = "taken",
                                        [ERROR_POST_FAILED] = "failed"};
    struct buffer *out = context;
    if (incident->recipient)
        json_write_string(out, "answered", recipient_names[incident->recipient]);
    if (incident->post)
        json_write_string(out, "post", posts[incident->post]);
    if (incident->post == ERROR_POST_FAILED)
        json_write_string(out, "postFailure", incident->post_failure);
    json_write_uint(out, "times", (uint64_t)incident->repeats + 1);
    buffer_append_span(out, incident->fields);
}

static void write_incident(void *context, const struct incident *incident)
{
    struct buffer *out = context;
    json_begin_object(out, nullptr);
    write_summary(&incident->summary, out);
    if (incident->summary.sender)
        json_write_string(out, "sender", incident->summary.sender);
    write_incident_details(out, incident);
    json_end_object(out);
}

void outcomes_write_lists(const struct snapshot *snapshot, struct buffer *out)
{
    static const char *const lists[INCIDENT_LISTS] = {[INCIDENT_FAILED] = "failed",
                                                      [INCIDENT_REFUSED] = "refused",
                                                      [INCIDENT_UNAUTHENTICATED] = "strangers"};
    struct recent_outcome recent[HISTORY_BATCH];
    size_t count = history_copy_recent(snapshot->telemetry->history, recent);
    json_begin_array(out, "recent");
    for (size_t i = 0; i < count; i++) {
        json_begin_object(out, nullptr);
        write_summary(&recent[i].summary, out);
        json_write_string(out, "route", recent[i].route);
        json_end_object(out);
    }
    json_end_array(out);
    for (enum incident_kind kind = 0; kind < INCIDENT_LISTS; kind++) {
        json_begin_array(out, lists[kind]);
        incidents_visit_list(snapshot->telemetry->incidents, kind, write_incident, out);
        json_end_array(out);
    }
}

static void search_on_incident(void *context, const struct incident *incident)
{
    if (incident->has_message)
        search_add_if_matching(context, &incident->summary);
}

/* Also searches the incidents, which can outlive their entries in the history. */
static void search_run(struct outcome_search *search, const struct snapshot *snapshot)
{
    history_search(snapshot->telemetry->history, search);
    for (enum incident_kind kind = 0; kind < INCIDENT_LISTS; kind++)
        incidents_visit_list(snapshot->telemetry->incidents, kind, search_on_incident, search);
}

struct span outcomes_get_search_text(struct span query)
{
    struct span value;
    /* LOG_TEXT_MAX characters of percent-encoded UTF-8 */
    return uri_query_find(query, SPAN("msgSeq"), &value) && value.length <= LOG_TEXT_MAX * 3 * 4
               ? value
               : SPAN("");
}

/* The waiting calls are listed first, so that one which ends meanwhile is among the outcomes. */
void outcomes_write_search(struct relay *relay, const struct snapshot *snapshot,
                           struct buffer *text, struct buffer *out)
{
    text->length = uri_decode(text->data, text->length);
    json_begin_object(out, nullptr);
    relay_list_calls(relay, buffer_get_span(text), SEARCH_RESULTS, out);
    struct outcome_search search = {.text = buffer_get_text(text)};
    search_run(&search, snapshot);
    search.partial = search.count == 0;
    if (search.partial)
        search_run(&search, snapshot);

    json_write_bool(out, "exact", !search.partial);
    json_write_bool(out, "more", search.more);
    json_begin_array(out, "found");
    for (size_t i = 0; i < search.count; i++) {
        const struct outcome_summary *found = &search.found[i];
        json_begin_object(out, nullptr);
        write_summary(found, out);
        if (found->sender)
            json_write_string(out, "sender", found->sender);
        incidents_visit(snapshot->telemetry->incidents, found->incident, write_incident_details,
                        out);
        json_end_object(out);
    }
    json_end_array(out);
    json_end_object(out);
}
