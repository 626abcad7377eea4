/* Generates the network topologies. */
#include <assert.h>
#include <stdio.h>

#include "base/array.h"
#include "random.h"
#include "scenario.h"

enum rule_priority {
    PRIORITY_NEXT, /* lower than the previous rule's */
    PRIORITY_SAME, /* equal to the previous rule's */
    PRIORITY_DEFAULT,
    PRIORITY_LAST_RESORT,
};

unsigned scenario_add_host(struct scenario *scenario, const char *name, enum host_kind kind,
                           enum entity_type type)
{
    static const enum acknowledge modes[] = {ON_RECEIPT, AFTER_FORWARD, WHEN_SAFE, WHEN_SAFE,
                                             WHEN_SAFE};
    uint64_t *random = &scenario->random;
    unsigned number = scenario->host_count++;
    assert(number < MAX_HOSTS);
    struct host_plan *host = &scenario->hosts[number];
    *host = (struct host_plan){.kind = kind, .type = type};
    snprintf(host->name, sizeof host->name, "%s%u", name, number);
    host->round_trip = random_pick_between(random, 200, MILLISECONDS(30));
    host->pooled = random_test_percent(random, 90);
    host->acknowledge = modes[random_pick_below(random, ARRAY_LENGTH(modes))];
    host->workers =
        1 + random_pick_below(random, random_test_percent(random, 20) ? MAX_WORKERS : 3);
    host->has_redis = host->acknowledge != AFTER_FORWARD && random_test_percent(random, 40);
    host->nodes = host->has_redis ? 1 + random_pick_below(random, MAX_CLUSTER) : 1;
    return number;
}

static unsigned add_relay(struct scenario *scenario, enum entity_type type)
{
    return scenario_add_host(scenario, type == ENTITY_ASP ? "asp" : "psp", HOST_RELAY, type);
}

static unsigned add_psap(struct scenario *scenario, unsigned percent_pulling)
{
    bool pulls = random_test_percent(&scenario->random, percent_pulling);
    return scenario_add_host(scenario, pulls ? "pull-psap" : "psap",
                             pulls ? HOST_PULL_PSAP : HOST_ENDPOINT, ENTITY_PSAP);
}

static unsigned add_remote_psp(struct scenario *scenario)
{
    return scenario_add_host(scenario, "remote", HOST_ENDPOINT, ENTITY_PSP);
}

static void add_rule(struct scenario *scenario, unsigned relay, unsigned location, unsigned peer,
                     enum rule_priority priority)
{
    struct rules *rules = &scenario->hosts[relay].rules[location];
    unsigned rank =
        rules->count ? rules->at[rules->count - 1].rank + (priority != PRIORITY_SAME) : 0;
    assert(rules->count < MAX_RULES);
    rules->at[rules->count++] =
        (struct rule){peer, rank, priority == PRIORITY_DEFAULT, priority == PRIORITY_LAST_RESORT};
}

static void add_default(struct scenario *scenario, unsigned relay, unsigned peer)
{
    for (unsigned location = 0; location < LOCATION_COUNT; location++)
        add_rule(scenario, relay, location, peer, PRIORITY_DEFAULT);
}

static enum rule_priority pick_priority(struct scenario *scenario)
{
    return random_test_percent(&scenario->random, 25) ? PRIORITY_SAME : PRIORITY_NEXT;
}

/* As in docs/joining.md: a PSP with its own PSAP, and an ASP that routes that location back. */
static void add_own_psap(struct scenario *scenario, unsigned percent_pulling)
{
    unsigned psp = add_relay(scenario, ENTITY_PSP), asp = add_relay(scenario, ENTITY_ASP);
    add_rule(scenario, psp, 0, add_psap(scenario, percent_pulling), PRIORITY_NEXT);
    if (random_test_percent(&scenario->random, 30)) {
        unsigned second = add_psap(scenario, 10);
        add_rule(scenario, psp, 0, second, pick_priority(scenario));
    }
    add_default(scenario, psp, asp);
    add_rule(scenario, asp, 0, psp, PRIORITY_NEXT);
    if (random_test_percent(&scenario->random, 30))
        add_rule(scenario, asp, 0, add_remote_psp(scenario), PRIORITY_NEXT);
    add_rule(scenario, asp, 1, add_remote_psp(scenario), PRIORITY_NEXT);
}

/* One relay with up to five peers for a location, one of which also serves the other location. */
static void add_fallbacks(struct scenario *scenario)
{
    uint64_t *random = &scenario->random;
    bool is_asp = random_test_percent(random, 50);
    unsigned relay = add_relay(scenario, is_asp ? ENTITY_ASP : ENTITY_PSP);
    unsigned count = 1 + random_pick_below(random, random_test_percent(random, 25) ? 5 : 3);
    for (unsigned i = 0; i < count; i++) {
        unsigned peer = is_asp ? add_remote_psp(scenario) : add_psap(scenario, 5);
        add_rule(scenario, relay, 0, peer, pick_priority(scenario));
    }
    add_rule(scenario, relay, 1, relay + 1 + random_pick_below(random, count), PRIORITY_NEXT);
    if (random_test_percent(random, 40))
        add_default(scenario, relay,
                    is_asp || random_test_percent(random, 50) ? add_remote_psp(scenario)
                                                              : add_psap(scenario, 0));
}

/* A roaming call's path: the home PSP, one of two ASPs, the visited PSP, and its PSAPs. */
static void add_chain(struct scenario *scenario)
{
    unsigned home_psp = add_relay(scenario, ENTITY_PSP),
             visited_psp = add_relay(scenario, ENTITY_PSP);
    for (unsigned count = 1 + random_pick_below(&scenario->random, 2); count > 0; count--) {
        unsigned asp = add_relay(scenario, ENTITY_ASP);
        add_default(scenario, home_psp, asp);
        for (unsigned location = 0; location < LOCATION_COUNT; location++)
            add_rule(scenario, asp, location, visited_psp, PRIORITY_NEXT);
    }
    unsigned psaps[LOCATION_COUNT];
    for (unsigned location = 0; location < LOCATION_COUNT; location++) {
        psaps[location] = add_psap(scenario, 15);
        add_rule(scenario, visited_psp, location, psaps[location], PRIORITY_NEXT);
    }
    add_rule(scenario, visited_psp, 0, psaps[1], PRIORITY_NEXT);
    add_default(scenario, visited_psp, visited_psp + 1);
}

/* Relays whose rules point at one another at random, so that there are loops and dead ends. */
static void add_loops(struct scenario *scenario)
{
    uint64_t *random = &scenario->random;
    unsigned relays = 3 + random_pick_below(random, 2), hosts = relays + 2;
    for (unsigned i = 0; i < hosts; i++)
        i < relays ? add_relay(scenario, i ? ENTITY_ASP : ENTITY_PSP) : add_remote_psp(scenario);
    for (unsigned relay = 0; relay < relays; relay++) {
        for (unsigned location = 0; location < LOCATION_COUNT; location++) {
            unsigned used = 1U << relay;
            for (unsigned i = 0; i < 3; i++) {
                unsigned peer = random_pick_below(random, hosts);
                if (!(used & 1U << peer))
                    add_rule(scenario, relay, location, peer,
                             i == 2 ? PRIORITY_DEFAULT : pick_priority(scenario));
                used |= 1U << peer;
            }
        }
    }
}

/*
 * Two countries' PSPs and an ASP. Each location is in one country, with other evidence for the
 * other, so every relay has that one as a last resort. A PSP may have only an area nearby.
 */
static void add_border(struct scenario *scenario)
{
    uint64_t *random = &scenario->random;
    unsigned psps[LOCATION_COUNT], psaps[LOCATION_COUNT];
    for (unsigned country = 0; country < LOCATION_COUNT; country++)
        psps[country] = add_relay(scenario, ENTITY_PSP);
    unsigned asp = add_relay(scenario, ENTITY_ASP);
    unsigned first_country = random_pick_below(random, LOCATION_COUNT);
    for (unsigned country = 0; country < LOCATION_COUNT; country++)
        psaps[country] = add_psap(scenario, 10);
    for (unsigned location = 0; location < LOCATION_COUNT; location++) {
        unsigned own = (location + first_country) % LOCATION_COUNT, other = 1 - own;
        bool is_in_area = random_test_percent(random, 70);
        if (is_in_area)
            add_rule(scenario, psps[own], location, psaps[own], PRIORITY_NEXT);
        if (is_in_area && random_test_percent(random, 40))
            add_rule(scenario, psps[own], location, add_psap(scenario, 0), pick_priority(scenario));
        add_rule(scenario, psps[own], location, asp, PRIORITY_DEFAULT);
        if (!is_in_area)
            add_rule(scenario, psps[own], location, psaps[own], PRIORITY_LAST_RESORT);
        add_rule(scenario, asp, location, psps[own], PRIORITY_NEXT);
        add_rule(scenario, asp, location, psps[other], PRIORITY_LAST_RESORT);
        add_rule(scenario, psps[other], location, asp, PRIORITY_DEFAULT);
        add_rule(scenario, psps[other], location, psaps[other], PRIORITY_LAST_RESORT);
    }
}

/* Puts some hosts outside their hours, and gives some relays a last resort. */
static void add_late_candidates(struct scenario *scenario)
{
    uint64_t *random = &scenario->random;
    for (unsigned i = 0, count = scenario->host_count; i < count; i++) {
        const struct rules *rules = &scenario->hosts[i].rules[0];
        scenario->hosts[i].is_closed = random_test_percent(random, 30);
        if (rules->count && rules->count < MAX_RULES && scenario->host_count < MAX_HOSTS / 2 &&
            random_test_percent(random, 50))
            add_rule(scenario, i, 0, add_remote_psp(scenario), PRIORITY_LAST_RESORT);
    }
}

void scenario_add_network(struct scenario *scenario)
{
    unsigned pick = random_pick_below(&scenario->random, 115);
    if (pick >= 100) {
        scenario->topology = "a border, with last resorts";
        add_border(scenario);
    } else if (pick < 40) {
        scenario->topology = "fallbacks";
        add_fallbacks(scenario);
    } else if (pick < 60) {
        scenario->topology = "own PSAP and a default ASP";
        add_own_psap(scenario, 0);
    } else if (pick < 70) {
        scenario->topology = "a PSAP that pulls and a default ASP";
        add_own_psap(scenario, 100);
    } else if (pick < 85) {
        scenario->topology = "chain";
        add_chain(scenario);
    } else {
        scenario->topology = "loops";
        add_loops(scenario);
    }
    if (random_test_percent(&scenario->random, 25))
        add_late_candidates(scenario);
}
