/* The simulator's command line. docs/architecture.md describes its use. */
#include <inttypes.h>
#include <stdio.h>
#include <stdlib.h>
#include <time.h>

#include "base/option_parser.h"
#include "oracle/queries.h"
#include "simulation.h"
#include "trace.h"

static const char usage[] =
    "Usage: simulate [--scenarios N] [--first SEED] [--show N] [--flaw NAME]\n"
    "       simulate --seed SEED [--flaw NAME]\n"
    "Runs the delivery and health code on random simulated networks, and checks the result.\n\n";

static const char *const injected_fault_names[] = {
    [INJECT_NONE] = "none",
    [INJECT_FINAL_ERRORS] = "final-errors",
    [INJECT_INSTANT_DEFAULT] = "instant-default",
    [INJECT_INSTANT_LAST_RESORT] = "instant-last-resort",
    [INJECT_UNHEDGED_HALF_OPEN] = "unhedged-trials",
    [INJECT_STAY_IN_QUEUE] = "stay-in-queue",
    [INJECT_EARLY_RECEIPT] = "early-receipt",
    [INJECT_PER_WORKER_POOLS] = "per-worker-pools",
    [INJECT_ONE_CALL_DOWN] = "one-call-down",
    [INJECT_WORKER_ADMISSION] = "worker-admission",
    nullptr,
};

struct options {
    uint64_t first, scenarios, show;
    enum injected_fault injected_fault;
    bool is_traced;
};

/* Counts over all scenarios, printed to show how much a run exercised. */
struct totals {
    uint64_t scenarios, violations, calls, arrived, legs, attempts, rerouted, handovers;
    uint64_t claims[BACKEND_COUNT], joined_copies, refused;
    uint64_t taken_by_last_resort, taken_by_closed_peer;
};

static struct scenario scenario;
static struct simulation simulation;

static struct options parse_options(int argc, char **argv)
{
    struct options options = {.first = 1, .show = 1};
    unsigned injected_fault = INJECT_NONE;
    const struct option_spec table[] = {
        {"scenarios", "N", "how many to run (default 1000000)", .integer = &options.scenarios,
         .min = 1, .max = INT64_MAX},
        {"first", "SEED", "the first of their seeds (default 1)", .integer = &options.first,
         .max = INT64_MAX},
        {"show", "N", "stop after this many violations (default 1), and trace the first",
         .integer = &options.show, .min = 1, .max = INT64_MAX},
        {"seed", "SEED", "run one scenario, and print its trace", .flag = &options.is_traced,
         .integer = &options.first, .max = INT64_MAX},
        {"flaw", "NAME",
         "inject a fault that a check must detect: final-errors, instant-default, "
         "instant-last-resort, unhedged-trials, stay-in-queue, early-receipt, "
         "per-worker-pools, one-call-down or worker-admission",
         .choice = &injected_fault, .choices = injected_fault_names},
        {.help = "\nThe exit status is 0 with no violation, 1 with any, and 2 for bad usage.\n"},
        {}};
    struct option_parser parser = {"simulate", usage, .options = table};
    option_parser_parse_or_exit(&parser, argc, argv);
    options.injected_fault = (enum injected_fault)injected_fault;
    if (!options.scenarios)
        options.scenarios = options.is_traced ? 1 : 1'000'000;
    return options;
}

static const struct history *run_seed(uint64_t seed, enum injected_fault injected_fault,
                                      bool is_traced)
{
    trace_is_enabled = is_traced;
    scenario_make(&scenario, seed);
    if (is_traced)
        trace_print_scenario(&scenario);
    simulation_run(&simulation, &scenario, injected_fault);
    if (!simulation.history.rule)
        oracle_check_history(&simulation.history);
    return &simulation.history;
}

static void totals_add(struct totals *totals, const struct history *history)
{
    totals->scenarios++;
    totals->violations += history->rule != nullptr;
    totals->joined_copies += history->joined_count;
    totals->calls += history->scenario->call_count;
    for (unsigned i = 0; i < history->scenario->call_count; i++)
        totals->arrived += history->calls[i].arrived;
    for (unsigned backend = 0; backend < BACKEND_COUNT; backend++)
        totals->claims[backend] += history->claim_counts[backend];
    for (const struct leg *leg = history->legs; leg; leg = leg->next) {
        totals->legs++;
        totals->refused += leg->full_peers != 0;
        totals->handovers += leg->outcome == LEG_OUTCOME_HANDED_OVER;
        totals->rerouted += leg->routings->next != nullptr;
        for (const struct attempt *attempt = leg->attempts; attempt; attempt = attempt->next) {
            const struct candidate *candidate = routing_find(attempt->routing, attempt->link);
            bool is_accepted = candidate && attempt->response == RESPONSE_EDR;
            totals->attempts++;
            totals->taken_by_last_resort += is_accepted && candidate->is_last_resort;
            totals->taken_by_closed_peer += is_accepted && candidate->is_closed;
        }
    }
}

static void totals_print(const struct totals *totals)
{
    printf("%" PRIu64 " calls, of which %" PRIu64 " arrived, made %" PRIu64
           " deliveries with %" PRIu64 " attempts; %" PRIu64 " were rerouted, and %" PRIu64
           " handed over.\n",
           totals->calls, totals->arrived, totals->legs, totals->attempts, totals->rerouted,
           totals->handovers);
    printf("%" PRIu64 " copies joined a delivery, and admission refused %" PRIu64 " calls.\n",
           totals->joined_copies, totals->refused);
    printf("Calls accepted: %" PRIu64 " by a last resort, %" PRIu64 " by a closed peer.\n",
           totals->taken_by_last_resort, totals->taken_by_closed_peer);
    printf("Calls and posts recovered: %" PRIu64 " from the local store, %" PRIu64 " from Redis.\n",
           totals->claims[BACKEND_LOCAL], totals->claims[BACKEND_REDIS]);
    printf("Scenarios: %" PRIu64 ". Violations: %" PRIu64 ". CPU time: %.1f s.\n",
           totals->scenarios, totals->violations, (double)clock() / CLOCKS_PER_SEC);
}

int main(int argc, char **argv)
{
    struct options options = parse_options(argc, argv);
    struct totals totals = {0};
    setvbuf(stdout, nullptr, _IOLBF, 0);
    while (totals.scenarios < options.scenarios && totals.violations < options.show) {
        uint64_t seed = options.first + totals.scenarios;
        const struct history *history = run_seed(seed, options.injected_fault, options.is_traced);
        if (history->rule && !totals.violations && !options.is_traced)
            history = run_seed(seed, options.injected_fault, true);
        if (history->rule)
            printf("Seed %" PRIu64 " violates the %s check: %s.\n", seed, history->rule,
                   history->violation);
        totals_add(&totals, history);
    }
    totals_print(&totals);
    return totals.violations ? 1 : 0;
}
