/* Generates a scenario's settings, traffic, failures and incidents from its seed. */
#include "scenario.h"

#include "base/array.h"
#include "random.h"

static void scenario_choose_settings(struct scenario *scenario)
{
    uint64_t *random = &scenario->random;
    struct settings *settings = &scenario->settings;
    *settings = (struct settings){.deadline = SECONDS(30),
                                  .response_timeout = SECONDS(5),
                                  .probe_interval = SECONDS(10),
                                  .hedges = true,
                                  .connections = MAX_CONNECTIONS,
                                  .is_elastic = true,
                                  .queue = 10000};
    if (random_test_percent(random, 50))
        return;
    if (random_test_percent(random, 50))
        settings->deadline = SECONDS(random_pick_between(random, 8, 20));
    if (random_test_percent(random, 40))
        settings->response_timeout = SECONDS(2);
    if (random_test_percent(random, 20))
        settings->probe_interval = 0;
    if (random_test_percent(random, 20))
        settings->hedges = false;
    else if (random_test_percent(random, 25))
        settings->hedge_delay = MILLISECONDS(random_pick_between(random, 400, 2000));
    /* With few connections, a burst of dozens queues as one of thousands does by default. */
    if (random_test_percent(random, 50))
        settings->connections = 2 + random_pick_below(random, 5);
    settings->is_elastic = random_test_percent(random, 30);
    if (random_test_percent(random, 10))
        settings->queue = 4 + random_pick_below(random, 12);
}

static int64_t scenario_pick_time(struct scenario *scenario)
{
    return SCENARIO_START + random_pick_between(&scenario->random, 0, scenario->length);
}

/* Adds `count` calls within `spread` of a random time, or over the whole scenario if it is 0. */
static void scenario_add_calls(struct scenario *scenario, unsigned count, int64_t spread)
{
    int64_t from = spread ? scenario_pick_time(scenario) : SCENARIO_START;
    for (; count > 0 && scenario->call_count < MAX_CALLS; count--) {
        struct call_plan *call = &scenario->calls[scenario->call_count++];
        call->at =
            from + random_pick_between(&scenario->random, 0, spread ? spread : scenario->length);
        call->location = random_test_percent(&scenario->random, 20);
    }
}

static void scenario_add_traffic(struct scenario *scenario)
{
    uint64_t *random = &scenario->random;
    unsigned pick = random_pick_below(random, 100);
    if (pick < 45) {
        scenario->traffic = "sparse";
        scenario->length = SECONDS(random_pick_between(random, 10, pick < 10 ? 240 : 60));
        scenario_add_calls(scenario, 2 + random_pick_below(random, 12), 0);
        scenario_add_calls(scenario, 2, SECONDS(2));
    } else if (pick < 75) {
        scenario->traffic = "steady";
        scenario->length = SECONDS(random_pick_between(random, 5, 30));
        scenario_add_calls(scenario, 15 + random_pick_below(random, 25), 0);
    } else {
        scenario->traffic = "bursty";
        scenario->length = SECONDS(random_pick_between(random, 3, 20));
        scenario_add_calls(scenario, random_pick_below(random, 6), 0);
        for (unsigned bursts = 1 + random_pick_below(random, 2); bursts > 0; bursts--)
            scenario_add_calls(scenario, 10 + random_pick_below(random, 25), MILLISECONDS(50));
    }
}

/* Ends the host's last phase at `from`, and starts another. */
static void host_add_phase(struct host_plan *host, int64_t from, enum failure_mode failure_mode,
                           int64_t delay)
{
    if (host->phase_count)
        host->phases[host->phase_count - 1].to = from;
    host->phases[host->phase_count++] = (struct phase){from, NEVER, failure_mode, delay};
}

static enum failure_mode scenario_pick_failure_mode(struct scenario *scenario,
                                                    const struct host_plan *host)
{
    /* FAILURE_NONE here yields a slow host. Only the first five entries apply to a relay. */
    static const enum failure_mode modes[] = {
        FAILURE_REFUSE,        FAILURE_REFUSE,      FAILURE_DROP_PACKETS, FAILURE_HANG,
        FAILURE_503,           FAILURE_HANG,        FAILURE_NONE,         FAILURE_NONE,
        FAILURE_ERROR_REPLY,   FAILURE_ERROR_REPLY, FAILURE_HANG_ON_CALL, FAILURE_SUSPENDED,
        FAILURE_LATE_RESPONSE, FAILURE_500,         FAILURE_EMPTY_200,    FAILURE_400,
        FAILURE_REFUSE,        FAILURE_REDIRECT};
    if (host->kind == HOST_PULL_PSAP)
        return random_test_percent(&scenario->random, 70) ? FAILURE_REFUSE : FAILURE_DROP_PACKETS;
    return modes[random_pick_below(&scenario->random,
                                   host->kind == HOST_RELAY ? 5 : ARRAY_LENGTH(modes))];
}

static int64_t scenario_pick_delay(struct scenario *scenario, enum failure_mode mode,
                                   int64_t base_delay)
{
    const struct settings *settings = &scenario->settings;
    uint64_t *random = &scenario->random;
    if (mode == FAILURE_NONE)
        return random_pick_between(random, MILLISECONDS(300),
                                   settings_get_max_healthy_latency(settings) - MILLISECONDS(50));
    if (mode == FAILURE_LATE_RESPONSE)
        return settings->response_timeout * random_pick_between(random, 11, 18) / 10;
    return mode == FAILURE_503 ? SECONDS(random_pick_below(random, 4)) : base_delay;
}

/* Adds a few long failures, or many short ones of one mode. They may be back to back. */
static void host_add_failures(struct host_plan *host, struct scenario *scenario)
{
    uint64_t *random = &scenario->random;
    int64_t base_delay = host->phases[0].delay;
    bool flaps = random_test_percent(random, 15);
    int64_t at = random_test_percent(random, 25) ? 1 : scenario_pick_time(scenario) - SECONDS(2);
    enum failure_mode mode = scenario_pick_failure_mode(scenario, host);
    for (unsigned left = flaps ? 4 + random_pick_below(random, 12)
                               : 1 + random_pick_below(random, 3);
         left > 0; left--) {
        host_add_phase(host, at, mode, scenario_pick_delay(scenario, mode, base_delay));
        int64_t longest = flaps ? SECONDS(3) : SECONDS(random_test_percent(random, 25) ? 60 : 12);
        at = time_get_max(at, SCENARIO_START) +
             random_pick_between(random, MILLISECONDS(50), longest);
        if (flaps || left == 1 || random_test_percent(random, 70)) {
            host_add_phase(host, at, FAILURE_NONE, base_delay);
            at += random_pick_between(random, MILLISECONDS(50), flaps ? SECONDS(3) : SECONDS(20));
        }
        if (!flaps)
            mode = scenario_pick_failure_mode(scenario, host);
    }
}

static void host_choose_behaviour(struct host_plan *host, struct scenario *scenario,
                                  unsigned percent_failing)
{
    static const enum failure_mode call_failure_modes[] = {FAILURE_ERROR_REPLY,  FAILURE_500,
                                                           FAILURE_HANG_ON_CALL, FAILURE_400,
                                                           FAILURE_EMPTY_200,    FAILURE_REDIRECT};
    uint64_t *random = &scenario->random;
    int64_t max_latency = MILLISECONDS(host->kind == HOST_ENDPOINT ? 80 : 2);
    host_add_phase(host, 0, FAILURE_NONE, random_pick_between(random, 100, max_latency));
    if (random_test_percent(random, percent_failing))
        host_add_failures(host, scenario);
    if (host->kind != HOST_PULL_PSAP && random_test_percent(random, 15)) {
        host->connection_limit = 1 + random_pick_below(random, 10);
        host->limit_mode = (enum limit_mode)random_pick_below(random, LIMIT_CONFIGURED + 1);
    }
    if (host->kind != HOST_PULL_PSAP && random_test_percent(random, 8))
        host->forgets_at = scenario_pick_time(scenario);
    if (host->kind == HOST_ENDPOINT && random_test_percent(random, 15)) {
        host->call_failure_mode =
            call_failure_modes[random_pick_below(random, ARRAY_LENGTH(call_failure_modes))];
        unsigned max_count = random_test_percent(random, 25) ? MAX_CALLS / 2 : 3;
        for (unsigned count = 1 + random_pick_below(random, max_count); count > 0; count--)
            host->failing_calls |= UINT64_C(1) << random_pick_below(random, scenario->call_count);
    }
}

/*
 * Adds more calls than the connections can carry, with one peer that responds in 5 ms, usually with
 * a refusal.
 */
static void scenario_add_overload(struct scenario *scenario)
{
    static const enum failure_mode refusals[] = {FAILURE_400, FAILURE_400, FAILURE_500,
                                                 FAILURE_NONE};
    uint64_t *random = &scenario->random;
    const struct rules *rules = &scenario->hosts[0].rules[0];
    unsigned refusing_peer = rules->at[random_pick_below(random, rules->count)].peer;
    scenario->traffic = "overload";
    scenario->settings.connections = 1 + random_pick_below(random, 3);
    scenario_add_calls(scenario, 40, SECONDS(2));
    for (unsigned i = 0; i < scenario->host_count; i++) {
        struct host_plan *host = &scenario->hosts[i];
        if (host->kind != HOST_ENDPOINT)
            continue;
        host->phase_count = 0;
        if (i == refusing_peer)
            host_add_phase(host, 0, refusals[random_pick_below(random, ARRAY_LENGTH(refusals))],
                           MILLISECONDS(5));
        else
            host_add_phase(host, 0, FAILURE_NONE,
                           random_pick_between(random, MILLISECONDS(100), MILLISECONDS(900)));
    }
}

static unsigned scenario_pick_peer(struct scenario *scenario, const struct host_plan *relay)
{
    const struct rules *rules = &relay->rules[0];
    bool best = random_test_percent(&scenario->random, 50);
    return rules->at[best ? 0 : random_pick_below(&scenario->random, rules->count)].peer;
}

static void scenario_add_incident(struct scenario *scenario)
{
    uint64_t *random = &scenario->random;
    struct incident incident = {.at = scenario_pick_time(scenario)};
    incident.host =
        random_test_percent(random, 50) ? 0 : random_pick_below(random, scenario->host_count);
    if (scenario->hosts[incident.host].kind != HOST_RELAY)
        incident.host = 0;
    const struct host_plan *relay = &scenario->hosts[incident.host];
    if (relay->rules[0].count == 0)
        return;
    incident.kind = (enum incident_kind)random_pick_below(random, INCIDENT_PAUSE + 1);
    /* Half of the incidents occur while a call is in flight. */
    if (random_test_percent(random, 50)) {
        incident.at = scenario->calls[random_pick_below(random, scenario->call_count)].at;
        incident.at +=
            random_pick_between(random, 0, random_test_percent(random, 50) ? 100000 : SECONDS(3));
    }
    /* A node that dies just after a deadline may have an error post pending. */
    if (incident.kind >= INCIDENT_RESTART && random_test_percent(random, 20))
        incident.at += scenario->settings.deadline;
    incident.length = random_pick_between(random, SECONDS(1), SECONDS(15));
    if (incident.kind >= INCIDENT_STOP && random_test_percent(random, 40))
        incident.length = random_pick_between(random, MILLISECONDS(10), SECONDS(1));
    incident.node = random_pick_below(random, relay->nodes);
    incident.peer = scenario_pick_peer(scenario, relay);
    incident.target = scenario_pick_peer(scenario, relay);
    if (incident.kind == INCIDENT_MOVE ||
        (incident.kind == INCIDENT_DIVERT && incident.target == incident.peer)) {
        incident.target = scenario_add_host(scenario, "spare", HOST_ENDPOINT,
                                            scenario->hosts[incident.peer].type);
        host_choose_behaviour(&scenario->hosts[incident.target], scenario, 20);
    }
    scenario->incidents[scenario->incident_count++] = incident;
}

/* Most outages start near an incident or a call, so that they coincide with a write. */
static struct store_outage scenario_pick_store_outage(struct scenario *scenario)
{
    uint64_t *random = &scenario->random;
    struct store_outage outage = {.is_stall = random_test_percent(random, 50)};
    outage.from = scenario->incident_count && random_test_percent(random, 50)
                      ? scenario->incidents[random_pick_below(random, scenario->incident_count)].at
                      : scenario->calls[random_pick_below(random, scenario->call_count)].at;
    outage.from += random_pick_between(random, -SECONDS(2), SECONDS(1));
    outage.to = outage.from +
                random_pick_between(random, 1, SECONDS(random_test_percent(random, 20) ? 60 : 6));
    return outage;
}

void scenario_make(struct scenario *scenario, uint64_t seed)
{
    uint64_t *random = &scenario->random;
    *random = random_generate(&seed);
    scenario->host_count = scenario->call_count = scenario->incident_count = 0;
    scenario_choose_settings(scenario);
    scenario_add_traffic(scenario);
    scenario_add_network(scenario);
    unsigned percent_failing = 20 + random_pick_below(random, 70);
    for (unsigned i = 0; i < scenario->host_count; i++) {
        struct host_plan *host = &scenario->hosts[i];
        host_choose_behaviour(host, scenario,
                              i == 0                     ? 0
                              : host->kind == HOST_RELAY ? percent_failing / 2
                                                         : percent_failing);
    }
    if (random_test_percent(random, 5) && scenario->hosts[0].rules[0].count)
        scenario_add_overload(scenario);
    scenario->post_time =
        random_pick_between(random, 200, random_test_percent(random, 50) ? 30000 : SECONDS(5));
    for (unsigned count = random_test_percent(random, 60) ? 1 + random_pick_below(random, 4) : 0;
         count > 0; count--)
        scenario_add_incident(scenario);
    for (unsigned backend = 0; backend < BACKEND_COUNT; backend++)
        scenario->outages[backend] = random_test_percent(random, 25)
                                         ? scenario_pick_store_outage(scenario)
                                         : (struct store_outage){};
}
