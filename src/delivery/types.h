/*
 * The state, events and actions of a delivery: one call's progress to a next hop. The state machine
 * does no I/O. Given an event and the time it yields actions, which a driver (the relay or the
 * simulator) performs. docs/architecture.md has the diagram. Times are monotonic microseconds.
 */
#pragma once

#include "base/counter.h"
#include "delivery/policy.h"
#include "peer/queue.h"
#include "peer/table.h"

enum delivery_state {
    DELIVERY_NEW,
    DELIVERY_SENDING,   /* at least one attempt is in flight */
    DELIVERY_WAITING,   /* none is; the call waits for a grant from its candidates' queues */
    DELIVERY_CLOSING,   /* no attempt may start, but one in flight can still succeed */
    DELIVERY_LINGERING, /* the outcome is final; other attempts finish to update peer health */
    DELIVERY_DONE,      /* nothing refers to the delivery */
};

enum branch_state {
    BRANCH_IDLE,       /* not selected at present */
    BRANCH_WAITING,    /* for a retry, or for the peer to recover */
    BRANCH_BACKLOGGED, /* selected, but older calls that waited for this peer go first */
    BRANCH_QUEUED,     /* an attempt waits for a connection */
    BRANCH_SENT,       /* an attempt waits for the response */
    BRANCH_RULED_OUT,  /* the peer will not be sent this call again */
};

enum attempt_role {
    ROLE_NORMAL,      /* the peer is usable */
    ROLE_HALF_OPEN,   /* the peer is recovering, and this call tests it */
    ROLE_LAST_RESORT, /* the peer is down, and no better candidate remains */
};

/* A delivery's state for one peer, as in a forking SIP proxy. */
struct branch {
    struct branch *next; /* in creation order */
    struct delivery *delivery;
    struct worker_peer *worker_peer; /* the branch has a reference to its `state` */
    struct queue_entry entry;
    enum branch_state state;
    struct route_candidate candidate; /* as it was last routed; its `peer` may be outdated */
    bool is_candidate;                /* false once a reload has routed the call elsewhere */
    bool is_stored;                   /* the peer has delivery = both, and can pull the call */
    bool refused;                     /* the peer has failed this call since it was last selected */
    bool withdrawn; /* an unsent attempt was cancelled because another peer was ready first */
    bool was_late;  /* that attempt was overdue, so untried peers are preferred */
    bool has_failed_above_tls; /* so its later failures say nothing new about the peer */
    unsigned failures, timeouts, rejections;
    unsigned unconfirmed_copies; /* sent since, and including, an unreadable 2xx response */
    int64_t chosen_at, retry_after;
    char reason[PEER_REASON_SIZE]; /* for the last failure or the wait; or empty */

    /* The current attempt. */
    enum attempt_role role;
    bool stores;       /* it writes to the store for a PSAP that pulls, and cannot be cancelled */
    bool is_discovery; /* the driver replies for the peer, with RESULT_HANDLED_LOCALLY */
    unsigned revision;
    int64_t started_at, overdue_at;
    int64_t conclusive_after; /* a shorter timeout does not count against the peer */
    void *attempt;            /* owned by the driver */
};

/* Counts an attempt's `sends` beyond the first. The driver calls it for an attempt it cancels. */
static inline void branch_count_resends(const struct branch *branch, unsigned sends)
{
    if (sends > 1)
        counter_add(&branch->worker_peer->counts.possible_duplicates, sends - 1);
}

constexpr unsigned DELIVERY_MAX_BRANCHES = 2 * ROUTE_MAX_CANDIDATES;

/* The driver zeroes it, sets the first four fields, and does not move it before ACTION_RELEASE. */
struct delivery {
    int64_t received_at;
    unsigned flow; /* below PEER_FLOWS */
    uint32_t hash; /* equal for the copies of a message, and for few others */
    size_t bytes;  /* of memory that the message uses */

    enum delivery_state state;
    int64_t deadline, last_third; /* `last_third` is when the last third of the time begins */
    int64_t timer_at;
    struct route_result route; /* by index in the dispatcher's peer table */
    uint32_t unadmitted;       /* a bit for each index in `route` that admission refused */
    struct branch *branches, *last_tried;
    struct branch *error_from; /* the best candidate, if it replied with an error */
    unsigned branch_count, attempts;
    bool acknowledged, had_half_open_attempt;
    struct branch *receipt_branch; /* whose peer an EDR would name, once one could be sent */
    bool spool_requested, spool_failed;
    int64_t spool_timeout_at; /* until when a failure waits for the spool; or 0 */
    bool maybe_received;      /* some peer may have the call already */
    const char *close_reason; /* set from DELIVERY_CLOSING on */

    struct list link; /* in dispatcher.deliveries */
    struct branch first_branch;
};

enum result_kind {
    RESULT_ACCEPTED,        /* an EDR, or stored */
    RESULT_HANDLED_LOCALLY, /* a Discovery or a duplicate, which the peer was not sent */
    RESULT_ERROR,           /* an error document */
    RESULT_UNREADABLE,      /* 2xx with neither: the peer probably has the call */
    RESULT_REDIRECT,        /* 3xx */
    RESULT_REJECTED,        /* 400, 413, 415 or 422, which concerns the message and not the peer */
    RESULT_REFUSED,         /* any other status, or a broken connection */
    RESULT_TIMED_OUT,       /* sent, with no response */
    RESULT_UNREACHABLE,     /* DNS, the connection or the handshake failed */
    RESULT_NOT_SENT,        /* a local failure, or no connection was free before the deadline */
    RESULT_STORE_DOWN,      /* the store of pulled calls is unavailable or full */
    RESULT_UNSTORABLE,      /* no PSAP could pull the call */
};

struct attempt_result {
    enum result_kind kind;
    const char *reason;  /* unless accepted */
    unsigned sends;      /* how often the request was written */
    bool maybe_received; /* although the attempt failed */
    int64_t retry_after; /* the delay that the peer requested, or 0 */
};

/* Each comment starts with the fields of struct delivery_event that the event uses. */
enum event_kind {
    EVENT_STARTED,  /* route; for a take-over also record, and reason if the route is empty */
    EVENT_SENT,     /* branch: its attempt has been written */
    EVENT_RESULT,   /* branch, result: its attempt has ended */
    EVENT_TIMER,    /* the time of the last ACTION_SET_TIMER has come */
    EVENT_GRANT,    /* branch: the peer's queue allows an attempt */
    EVENT_REROUTED, /* route, and a static reason if it is empty: after a reload or an override */
    EVENT_SPOOLED,  /* the query is_spooled has become true */
    EVENT_SPOOL_FAILED, /* a write to the spool has failed; it may still succeed later */
    EVENT_STORED,       /* peer: it has delivery = both, and the call is in the store for it */
    EVENT_DRAIN,        /* the node is stopping */
};

struct delivery_event {
    enum event_kind kind;
    struct branch *branch;
    const struct attempt_result *result;
    const struct route_result *route;
    const struct delivery_record *record;
    const char *reason;
    const struct peer_state *peer; /* only compared */
};

/* Each comment starts with the fields of struct action that the action uses. */
enum action_kind {
    ACTION_SEND,              /* branch, send: start an attempt, whose events must come later */
    ACTION_CANCEL,            /* branch: drop its attempt, of which no event may follow */
    ACTION_ACKNOWLEDGE,       /* branch: reply to the sender with an EDR that names its peer */
    ACTION_SPOOL,             /* write the call to the spool now; the event must come later */
    ACTION_POST_CAPABILITIES, /* branch: post its peer's capabilities, before the outcome */
    ACTION_KEEP_ERROR,        /* branch: keep the error of this EVENT_RESULT for END_IN_ERROR */
    ACTION_SET_TIMER,         /* at, which may be NEVER */
    ACTION_END,               /* branch (or nullptr), end: log, and inform the sender or the AP */
    ACTION_RELEASE,           /* the last action: free the delivery */
};

struct send_params {
    int64_t start_by; /* the latest time for the write */
    int64_t end_by;   /* the latest time for the response */
    int64_t timeout;  /* from the write to the response */
    bool fresh;       /* use a new connection, so that the request is written only once */
};

enum end_kind {
    END_DELIVERED,
    END_STORED,        /* the peer can pull the call */
    END_DISCOVERY,     /* this node replied for the peer */
    END_IN_ERROR,      /* pass on the error of ACTION_KEEP_ERROR */
    END_UNDELIVERABLE, /* write a noRoute error with `reason` */
    END_HANDED_OVER,   /* release the spool entry to the next process; this is no outcome */
    END_BUSY,          /* respond with 503 and `reason`; the call was never acknowledged */
};

struct end_params {
    enum end_kind kind;
    bool by_attempt; /* the attempt of the action's branch has just succeeded */
    const char *reason;
};

struct action {
    enum action_kind kind;
    struct branch *branch;
    union {
        struct send_params send;
        struct end_params end;
        int64_t at;
    };
};
