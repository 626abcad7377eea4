/* `pemea trace`: finds one call in the logs of one node or several. */
#include "trace.h"

#include <limits.h>
#include <stdio.h>

#include "../commands.h"
#include "../errors.h"
#include "base/buffer.h"
#include "base/option_parser.h"

constexpr size_t MATCHES_MAX = 1000;
constexpr int UNAVAILABLE_PEERS_MAX = 16; /* the oldest is evicted */
constexpr size_t LOGGED_SEQ_MAX =
    256; /* bytes; the log truncates msgSeq here, even within a character */
constexpr size_t UTF8_MAX = 4;

struct search {
    const char *msg_seq, *path;
    char node[URI_HOST_SIZE]; /* the node that wrote this log, if known yet */
    cJSON *unavailable_peers; /* by peer, the entry that made it unavailable */
    struct log_match *matches;
    size_t count, omitted_count, first_of_log;
    uint64_t dropped;
};

struct span get_node_host(const char *uri)
{
    struct uri parts;
    return uri_parse_https(span_wrap(uri), &parts) ? span_wrap(uri) : parts.host;
}

static bool search_matches(const struct search *search, const char *logged)
{
    if (strlen(search->msg_seq) <= LOGGED_SEQ_MAX)
        return strcmp(search->msg_seq, logged) == 0;
    return strlen(logged) >= LOGGED_SEQ_MAX &&
           strncmp(search->msg_seq, logged, LOGGED_SEQ_MAX - UTF8_MAX + 1) == 0;
}

/* Updates the set of peers that are down, or are disabled or diverted by an override. */
static void search_record_peer_state(struct search *search, const struct log_entry *entry)
{
    const char *peer = field_get_text(entry->fields, "peer");
    const char *override = field_get_text(entry->fields, "order");
    char key[300];
    if (!peer)
        return;
    snprintf(key, sizeof key, "%s %s", entry->event, peer);
    cJSON_DeleteItemFromObjectCaseSensitive(search->unavailable_peers, key);
    if (override ? strcmp(override, "enable") == 0 : field_is_true(entry->fields, "up"))
        return;
    if (cJSON_GetArraySize(search->unavailable_peers) == UNAVAILABLE_PEERS_MAX)
        cJSON_DeleteItemFromArray(search->unavailable_peers, 0);
    cJSON_AddItemToObject(search->unavailable_peers, key, cJSON_Duplicate(entry->fields, true));
}

static void search_add(struct search *search, const struct log_entry *entry)
{
    cJSON *fields = search->count < MATCHES_MAX ? cJSON_Duplicate(entry->fields, true) : nullptr;
    if (!fields) {
        search->omitted_count++;
        return;
    }
    /* In concatenated logs, `search->node` may differ from the node that handled this call. */
    const char *node = search->node[0] ? search->node : search->path;
    if (!entry_is_event(entry, "message") && search->count > search->first_of_log)
        node = search->matches[search->count - 1].node;
    const cJSON *route = field_get_array(fields, "route");
    struct log_match *match = &search->matches[search->count];
    *match = (struct log_match){
        .entry = {fields, field_get_text(fields, "event"), entry->time_ms},
        .start_ms = entry->time_ms - (int64_t)field_get_number(fields, "latency_ms", 0),
        .copy = fields,
        .sequence = search->count,
        .hops = route ? cJSON_GetArraySize(route) : INT_MAX,
        .unavailable_peers = cJSON_Duplicate(search->unavailable_peers, true),
    };
    span_copy(span_wrap(node), match->node, sizeof match->node);
    search->count++;
}

static void search_clear_peers(struct search *search)
{
    cJSON_Delete(search->unavailable_peers);
    search->unavailable_peers = cJSON_CreateObject();
}

static void search_on_entry(void *context, const struct log_entry *entry)
{
    struct search *search = context;
    const char *msg_seq = field_get_text(entry->fields, "msgSeq");
    const cJSON *route = field_get_array(entry->fields, "route");
    bool is_match = msg_seq && search_matches(search, msg_seq);
    if (route && (is_match || !search->node[0])) {
        const cJSON *own = cJSON_GetArrayItem(route, cJSON_GetArraySize(route) - 1);
        span_copy(get_node_host(cJSON_GetStringValue(own)), search->node, sizeof search->node);
    }
    if (is_match) {
        search_add(search, entry);
    } else if (entry_is_event(entry, "peer") || entry_is_event(entry, "order")) {
        search_record_peer_state(search, entry);
    } else if (entry_is_event(entry, "ready")) {
        span_copy(get_node_host(field_get_text(entry->fields, "uri")), search->node,
                  sizeof search->node);
        if (!field_is_true(entry->fields, "shared"))
            search_clear_peers(search);
    } else if (entry_is_event(entry, "log")) {
        search->dropped += (uint64_t)field_get_number(entry->fields, "dropped", 0);
    }
}

/* Orders nodes by route position, since their clock skew may exceed the latency of a hop. */
static int match_compare(const void *left, const void *right)
{
    const struct log_match *a = left, *b = right;
    if (a->hops != b->hops)
        return a->hops - b->hops;
    if (a->start_ms != b->start_ms)
        return a->start_ms < b->start_ms ? -1 : 1;
    int events = entry_is_event(&b->entry, "message") - entry_is_event(&a->entry, "message");
    return events ? events : a->sequence < b->sequence ? -1 : 1;
}

/* Sorts an event without a route beside its node's message, or last if there is none. */
static void sort_matches(struct log_match *matches, size_t count)
{
    for (struct log_match *one = matches; one < matches + count; one++) {
        for (const struct log_match *other = matches; other < matches + count; other++)
            if (one->hops == INT_MAX && strcmp(one->node, other->node) == 0)
                one->hops = other->hops;
    }
    qsort(matches, count, sizeof *matches, match_compare);
}

static void search_print_lines(const struct search *search)
{
    for (size_t i = 0; i < search->count; i++) {
        char *line = cJSON_PrintUnformatted(search->matches[i].entry.fields);
        struct buffer escaped = {0};
        buffer_append_json_document(&escaped, span_wrap(line));
        if (line)
            puts(buffer_get_text(&escaped));
        buffer_free(&escaped);
        cJSON_free(line);
    }
}

static void search_print_warnings(const struct search *search)
{
    if (!search->count)
        print_error(0,
                    "no line names the call %s. A request that was refused before its body was "
                    "read is logged without a msgSeq.",
                    search->msg_seq);
    if (search->omitted_count)
        fprintf(stderr, "pemea: %zu more lines name the call; only the first %zu read are shown\n",
                search->omitted_count, MATCHES_MAX);
    if (search->dropped)
        fprintf(stderr, "pemea: these logs say that %llu lines were dropped from them\n",
                (unsigned long long)search->dropped);
}

static int trace_run(const char *msg_seq, char **paths, int path_count, bool json)
{
    static struct log_match matches[MATCHES_MAX];
    struct search search = {.msg_seq = msg_seq, .matches = matches};
    bool complete = true;
    for (int i = 0; i < path_count; i++) {
        search.path = paths[i];
        search.node[0] = '\0';
        search.first_of_log = search.count;
        search_clear_peers(&search);
        complete &= entries_read(paths[i], search_on_entry, &search);
    }
    sort_matches(matches, search.count);
    if (json)
        search_print_lines(&search);
    else if (search.count)
        trace_print(msg_seq, matches, search.count);
    search_print_warnings(&search);
    cJSON_Delete(search.unavailable_peers);
    for (size_t i = 0; i < search.count; i++) {
        cJSON_Delete(matches[i].copy);
        cJSON_Delete(matches[i].unavailable_peers);
    }
    return complete && search.count && fflush(stdout) == 0 ? EXIT_SUCCESS : EXIT_FAILURE;
}

static const char usage[] =
    "Usage: pemea trace MSGSEQ LOG...\n"
    "Shows what happened to one call, from the logs of one node or several. A LOG is a plain or\n"
    "gzipped file, a journal file or directory, or - for standard input.\n\n";

int command_run_trace(int argc, char **argv)
{
    bool json = false;
    const struct option_spec specs[] = {
        {"json", nullptr, "print the call's log lines instead", .flag = &json},
        {.help = "\nExample: journalctl -u pemead | pemea trace call-1 -\n"
                 "Put -- before a MSGSEQ that begins with a hyphen.\n"
                 "Exit status: 0 the call was found, 1 it was not or a log could not be read, 2 "
                 "wrong usage.\n"},
        {},
    };
    struct option_parser parser = {
        "pemea trace", usage, specs, "MSGSEQ LOG...", .min_operands = 2, .max_operands = INT_MAX};
    option_parser_parse_or_exit(&parser, argc, argv);
    return trace_run(parser.operands[0], parser.operands + 1, parser.operand_count - 1, json);
}
