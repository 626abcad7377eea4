/* A scenario as plain data: a network, its traffic and its failures, all derived from one seed. */
#pragma once

#include "base/duration.h"
#include "node/entities.h"

constexpr unsigned MAX_HOSTS = 16;
constexpr unsigned MAX_RULES = 6;
constexpr unsigned MAX_PHASES = 40;
constexpr unsigned MAX_CALLS = 64;
constexpr unsigned MAX_INCIDENTS = 8;
constexpr unsigned MAX_WORKERS = 16;
constexpr unsigned MAX_CLUSTER = 3;
constexpr unsigned MAX_CONNECTIONS = 64;
constexpr unsigned LOCATION_COUNT = 2;
constexpr unsigned NO_HOST = MAX_HOSTS; /* not a valid host number */

/* The start time of every scenario. It is not 0, which the state machines treat as "never". */
constexpr int64_t SCENARIO_START = SECONDS(1000);
constexpr int64_t CONNECT_TIMEOUT = SECONDS(3);
constexpr int64_t IDLE_TIMEOUT = SECONDS(30);
constexpr int64_t STORE_LATENCY = MILLISECONDS(2); /* of a write to either back end */

/* How a host fails. For a relay, this models the network and the load balancer in front of it. */
enum failure_mode {
    FAILURE_NONE,          /* responds after the phase's delay, within the timeout */
    FAILURE_ERROR_REPLY,   /* replies with an error document */
    FAILURE_REFUSE,        /* refuses connections, and resets existing ones */
    FAILURE_DROP_PACKETS,  /* drops every packet */
    FAILURE_HANG,          /* completes handshakes, and never responds */
    FAILURE_HANG_ON_CALL,  /* responds to OPTIONS, and never to a call */
    FAILURE_SUSPENDED,     /* completes handshakes; responds when the phase ends */
    FAILURE_LATE_RESPONSE, /* accepts calls, but responds after the timeout */
    FAILURE_503,           /* 503, with the phase's delay as Retry-After */
    FAILURE_500,           /* 500 for calls */
    FAILURE_400,           /* 400 */
    FAILURE_EMPTY_200,     /* accepts calls, and responds with an empty 200 */
    FAILURE_REDIRECT,
};

struct phase {
    int64_t from, to;
    enum failure_mode failure_mode;
    int64_t delay;
};

enum host_kind {
    HOST_ENDPOINT,  /* a PSAP, or another operator's node that leads to one */
    HOST_PULL_PSAP, /* a PSAP that pulls; its phases are those of the store */
    HOST_RELAY,     /* one or more nodes that run the real code */
};

enum acknowledge {
    ON_RECEIPT,
    AFTER_FORWARD,
    WHEN_SAFE
};

enum backend {
    BACKEND_LOCAL,
    BACKEND_REDIS,
    BACKEND_COUNT
};

/* From `from` until before `to`, every operation on a back end fails, or stalls if `is_stall`. */
struct store_outage {
    int64_t from, to;
    bool is_stall;
};

/* A routing rule. `peer` is the number of the host that the peer is named after. */
struct rule {
    unsigned peer, rank;
    bool is_default, is_last_resort;
};

struct rules {
    struct rule at[MAX_RULES]; /* best first */
    unsigned count;
};

/* What a host does with a connection beyond its limit. */
enum limit_mode {
    LIMIT_REFUSE,
    LIMIT_RESET,      /* after the handshake */
    LIMIT_BACKLOG,    /* accepts it when another closes, as HAProxy does */
    LIMIT_CONFIGURED, /* never gets one: the limit is the peer's max_connections */
};

struct host_plan {
    char name[16];
    enum host_kind kind;
    enum entity_type type;
    int64_t round_trip;
    bool pooled;
    unsigned connection_limit; /* for each process that connects; 0 is none */
    enum limit_mode limit_mode;
    int64_t forgets_at; /* when a firewall forgets the idle connections; or 0 */
    bool is_closed;     /* the peer that is named after it is outside its hours throughout */
    struct phase phases[MAX_PHASES]; /* from 0 to NEVER, without gaps */
    unsigned phase_count;
    /* During FAILURE_NONE, `call_failure_mode` still applies to the calls in this bitmask. */
    uint64_t failing_calls;
    enum failure_mode call_failure_mode;

    /* For HOST_RELAY only. */
    struct rules rules[LOCATION_COUNT];
    enum acknowledge acknowledge;
    bool has_redis;
    unsigned nodes, workers;
};

enum incident_kind {
    INCIDENT_RELOAD,       /* with no change */
    INCIDENT_REMOVE,       /* a reload without `peer`, and another with it after `length` */
    INCIDENT_MOVE,         /* a reload that points `peer` at the host `target` */
    INCIDENT_DISABLE,      /* `peer`, for `length` */
    INCIDENT_DIVERT,       /* `peer` to the peer `target`, for `length` */
    INCIDENT_STOP,         /* `node`, whose successor starts after `length` */
    INCIDENT_RESTART,      /* as INCIDENT_STOP, but waiting calls are left to the successor */
    INCIDENT_UPGRADE,      /* as INCIDENT_RESTART, but the successor starts first */
    INCIDENT_KILL,         /* as INCIDENT_STOP, for every process of `node` */
    INCIDENT_MACHINE_LOSS, /* as INCIDENT_KILL, and the local store is erased */
    INCIDENT_PAUSE,        /* `node`, for `length` */
};

struct incident {
    enum incident_kind kind;
    int64_t at, length;
    unsigned host, node, peer, target;
};

struct call_plan {
    int64_t at;
    unsigned location;
};

/* The [delivery] section of every relay. */
struct settings {
    int64_t deadline, response_timeout, probe_interval;
    bool hedges;
    int64_t hedge_delay; /* 0 is automatic */
    unsigned connections, queue;
    bool is_elastic; /* `connections` acts as its default does */
};

struct scenario {
    uint64_t random;
    const char *topology, *traffic;
    int64_t length; /* of the period with calls and failures */
    struct settings settings;
    struct host_plan hosts[MAX_HOSTS]; /* calls enter at the first */
    unsigned host_count;
    struct store_outage outages[BACKEND_COUNT]; /* of the spool, on every relay; zero for none */
    int64_t post_time;                          /* how long the AP takes to accept an error post */
    struct call_plan calls[MAX_CALLS];
    unsigned call_count;
    struct incident incidents[MAX_INCIDENTS];
    unsigned incident_count;
};

/* Fills `scenario` deterministically from `seed`. */
void scenario_make(struct scenario *scenario, uint64_t seed);

/* Adds the hosts and their rules to `scenario`. Defined in topology.c. */
void scenario_add_network(struct scenario *scenario);
/* Adds a host of `kind` and `type`, named `name` plus its number, and returns that number. */
unsigned scenario_add_host(struct scenario *scenario, const char *name, enum host_kind kind,
                           enum entity_type type);

/* Returns the longest response time, in microseconds, that counts as healthy under `settings`. */
static inline int64_t settings_get_max_healthy_latency(const struct settings *settings)
{
    return time_get_min(settings->response_timeout, settings->deadline / 3) * 9 / 10;
}

/* Returns whether `outage` includes any time from `from` to `to`, inclusive. */
static inline bool store_outage_overlaps(const struct store_outage *outage, int64_t from,
                                         int64_t to)
{
    return outage->from <= to && from < outage->to;
}

static inline const struct phase *host_find_phase(const struct host_plan *host, int64_t at)
{
    const struct phase *phase = host->phases;
    while (phase->to <= at)
        phase++;
    return phase;
}
