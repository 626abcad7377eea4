/* Formats the scenario description and the trace. */
#include "trace.h"

#include <stdarg.h>
#include <stdio.h>

bool trace_is_enabled;

void trace_write(const char *host_name, const char *format, ...)
{
    va_list arguments;
    va_start(arguments, format);
    printf("%10.6f %-9s ", to_scenario_seconds(timeline_now), host_name);
    vprintf(format, arguments);
    putchar('\n');
    va_end(arguments);
}

const char *failure_mode_get_name(enum failure_mode failure_mode)
{
    static const char *const names[] = {
        [FAILURE_NONE] = "healthy",
        [FAILURE_ERROR_REPLY] = "replying with errors",
        [FAILURE_REFUSE] = "refusing connections",
        [FAILURE_DROP_PACKETS] = "dropping packets",
        [FAILURE_HANG] = "hung",
        [FAILURE_HANG_ON_CALL] = "responding only to OPTIONS",
        [FAILURE_SUSPENDED] = "suspended",
        [FAILURE_LATE_RESPONSE] = "slower than the timeout",
        [FAILURE_503] = "responding with 503",
        [FAILURE_500] = "responding with 500",
        [FAILURE_400] = "responding with 400",
        [FAILURE_EMPTY_200] = "responding with an empty 200",
        [FAILURE_REDIRECT] = "redirecting",
    };
    return names[failure_mode];
}

const char *backend_get_name(enum backend backend)
{
    return backend == BACKEND_REDIS ? "Redis" : "the local store";
}

const char *response_get_name(enum response response)
{
    static const char *const names[] = {
        [RESPONSE_NONE] = "nothing",
        [RESPONSE_EDR] = "an EDR",
        [RESPONSE_ERROR] = "an error",
        [RESPONSE_EMPTY] = "an empty 200",
        [RESPONSE_REDIRECT] = "a redirect",
        [RESPONSE_400] = "400",
        [RESPONSE_500] = "500",
        [RESPONSE_503] = "503",
        [RESPONSE_RESET] = "a reset",
        [RESPONSE_TIMEOUT] = "a timeout",
        [RESPONSE_UNREACHABLE] = "a failed connection",
        [RESPONSE_NO_CONNECTION] = "no free connection in time",
        [RESPONSE_STORE_DOWN] = "a failure of the store",
    };
    return names[response];
}

static void trace_print_relay(const struct scenario *scenario, const struct host_plan *host)
{
    static const char *const modes[] = {
        [ON_RECEIPT] = "on-receipt", [AFTER_FORWARD] = "after-forward", [WHEN_SAFE] = "when-safe"};
    printf("  nodes %u, workers %u, acknowledge %s%s\n", host->nodes, host->workers,
           modes[host->acknowledge], host->has_redis ? ", with Redis" : "");
    for (unsigned location = 0; location < LOCATION_COUNT; location++) {
        const struct rules *rules = &host->rules[location];
        printf("  location %u:", location);
        for (const struct rule *rule = rules->at; rule < rules->at + rules->count; rule++)
            printf("%s %s%s%s",
                   rule == rules->at             ? ""
                   : rule->rank == rule[-1].rank ? " or"
                                                 : ", then",
                   scenario->hosts[rule->peer].name,
                   rule->is_default       ? " (default)"
                   : rule->is_last_resort ? " (last resort)"
                                          : "",
                   scenario->hosts[rule->peer].is_closed ? " (closed)" : "");
        putchar('\n');
    }
}

void trace_print_scenario(const struct scenario *scenario)
{
    const struct settings *settings = &scenario->settings;
    printf("Topology: %s. Traffic: %s, %u calls.\n", scenario->topology, scenario->traffic,
           scenario->call_count);
    printf("deadline %g s, response_timeout %g s, probe_interval %g s, connections %u, queue %u, ",
           to_seconds(settings->deadline), to_seconds(settings->response_timeout),
           to_seconds(settings->probe_interval), settings->connections, settings->queue);
    if (settings->hedge_delay)
        printf("hedge %g s\n", to_seconds(settings->hedge_delay));
    else
        printf("hedge %s\n", settings->hedges ? "auto" : "off");
    for (enum backend backend = 0; backend < BACKEND_COUNT; backend++) {
        const struct store_outage *outage = &scenario->outages[backend];
        if (outage->to)
            printf("From %.3f to %.3f, %s %s.\n", to_scenario_seconds(outage->from),
                   to_scenario_seconds(outage->to), backend_get_name(backend),
                   outage->is_stall ? "stalls" : "fails");
    }
    for (unsigned i = 0; i < scenario->host_count; i++) {
        const struct host_plan *host = &scenario->hosts[i];
        printf("%s: round trip %.3f s%s\n", host->name, to_seconds(host->round_trip),
               host->pooled ? "" : ", not pooled");
        static const char *const limit_modes[] = {"refused", "reset", "not accepted",
                                                  "not dialled"};
        if (host->connection_limit)
            printf("  connections beyond %u are %s\n", host->connection_limit,
                   limit_modes[host->limit_mode]);
        if (host->forgets_at)
            printf("  at %.3f: idle connections go silent\n",
                   to_scenario_seconds(host->forgets_at));
        if (host->kind == HOST_RELAY)
            trace_print_relay(scenario, host);
        for (unsigned n = 0; n < host->phase_count; n++) {
            const struct phase *phase = &host->phases[n];
            printf("  from %.3f: %s (%.3f s)\n",
                   to_scenario_seconds(time_get_max(phase->from, SCENARIO_START)),
                   failure_mode_get_name(phase->failure_mode), to_seconds(phase->delay));
        }
        for (unsigned call = 0; call < scenario->call_count; call++)
            if (host->failing_calls >> call & 1)
                printf("  for call %u: %s\n", call, failure_mode_get_name(host->call_failure_mode));
    }
}
