/* `pemea report`: calls, failures, latency and availability, for each peer and sender. */
#include <inttypes.h>

#include "../commands.h"
#include "../errors.h"
#include "../option_values.h"
#include "outages.h"
#include "report_print.h"

static void counters_print_warnings(const struct report_counters *counters)
{
    if (counters->dropped)
        print_error(0, "these logs say that %" PRIu64 " lines were dropped from them",
                    counters->dropped);
    if (counters->unattributed)
        print_error(0, "older lines do not say which peers failed %" PRIu64 " attempts",
                    counters->unattributed);
    if (counters->transitions_lost)
        print_error(0, "peers went down or up over %zu times; report a shorter period",
                    TRANSITIONS_MAX);
    if (counters->out_of_memory)
        print_error(0, "out of memory, so the counts are incomplete");
}

static int report_run(struct report_counters *counters, char **paths, int path_count,
                      enum report_format format)
{
    bool complete = true;
    for (int i = 0; i < path_count; i++) {
        complete &= entries_read(paths[i], counters_add_entry, counters);
        uptime_end_log(&counters->uptime);
    }
    if (!complete && !counters->last_ms)
        return EXIT_FAILURE;
    counters_finish(counters);
    complete &= report_print(counters, format);
    counters_print_warnings(counters);
    complete &= !counters->out_of_memory && !counters->transitions_lost;
    counters_free(counters);
    return complete ? EXIT_SUCCESS : EXIT_FAILURE;
}

static const char usage[] =
    "Usage: pemea report LOG... [OPTION]...\n"
    "Counts calls, failures, latency and availability for each peer and sender, and the relay's\n"
    "own downtime. A LOG is a plain or gzipped file, a journal file or directory, or - for\n"
    "standard input.\n\n";

int command_run_report(int argc, char **argv)
{
    static struct report_counters counters;
    struct parsed_time since = {}, until = {.ms = INT64_MAX};
    bool json = false, csv = false;
    const struct option_spec specs[] = {
        {"since", "TIME", "omit entries before this: 2026-03, 2026-03-01 or an ISO 8601 time",
         .parse = option_parse_time, .target = &since},
        {"until", "TIME", "omit entries from this time on; both are UTC unless they have a zone",
         .parse = option_parse_time, .target = &until},
        {"json", nullptr, "print JSON", .flag = &json},
        {"csv", nullptr, "print CSV, for a spreadsheet", .flag = &csv},
        {.help =
             "\nExample: journalctl -u pemead | pemea report - --since 2026-03 --until 2026-04\n"
             "Exit status: 0 success, 1 a log is unreadable or has no entry, 2 wrong usage.\n"},
        {},
    };
    struct option_parser parser = {
        "pemea report", usage, specs, "LOG...", .min_operands = 1, .max_operands = INT_MAX};
    option_parser_parse_or_exit(&parser, argc, argv);
    if (json && csv)
        option_parser_fail(&parser, "--json cannot be combined with --csv");
    if (since.ms >= until.ms)
        option_parser_fail(&parser, "--until must be later than --since");
    counters.since_ms = since.ms;
    counters.until_ms = until.ms;
    enum report_format format = json ? REPORT_JSON : csv ? REPORT_CSV : REPORT_TEXT;
    return report_run(&counters, parser.operands, parser.operand_count, format);
}
