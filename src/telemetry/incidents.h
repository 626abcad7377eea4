/*
 * The failures that the status page shows: failed calls, refused requests, and calls that arrived
 * after a failed attempt. All of it is thread-safe; a message without a failure uses none of it.
 */
#pragma once

#include "telemetry/history.h"

/* Each kind has its own list, so that a flood of one kind does not evict the others. */
enum incident_kind {
    INCIDENT_FAILED,          /* a readable call that no peer accepted */
    INCIDENT_REFUSED,         /* a refused or invalid request from an authenticated partner */
    INCIDENT_UNAUTHENTICATED, /* a request from any other client */
    INCIDENT_RECOVERED,       /* the call arrived; it is searchable, but in no list */
};

constexpr unsigned INCIDENT_LISTS = INCIDENT_RECOVERED;

constexpr unsigned INCIDENTS_LISTED = 100; /* of each kind */

/* Who received the error as the response to their own request. */
enum error_recipient {
    RECIPIENT_NONE,
    RECIPIENT_SENDER,
    RECIPIENT_AP,
};

/* The state of the post to the AP's onErrorPost. */
enum error_post {
    ERROR_POST_NONE,
    ERROR_POST_NO_URI, /* the message gave no onErrorPost */
    ERROR_POST_PENDING,
    ERROR_POST_ACCEPTED,
    ERROR_POST_FAILED,
};

struct incident {
    struct outcome_summary summary; /* of the latest, if it has been repeated */
    enum incident_kind kind;
    bool has_message; /* false: refused unread, so it has no msgSeq and its repeats are counted */
    uint64_t repeats;
    enum error_recipient recipient;
    enum error_post post;
    char post_failure[96];
    struct span fields; /* JSON members as in its log line, each after a comma */
};

/* nullptr when out of memory. */
struct incidents *incidents_new(void);
void incidents_free(struct incidents *incidents);

/* Copies `incident`. Returns its number, or 0 if it has no message or memory ran out. */
uint64_t incidents_add(struct incidents *incidents, const struct incident *incident);

/* Sets `post` and `failure` (or nullptr) on the incident `number`, unless it was evicted. */
void incidents_set_post_state(struct incidents *incidents, uint64_t number, enum error_post post,
                              const char *failure);

/* Runs under the lock, so it must be brief. */
typedef void incident_visitor(void *context, const struct incident *incident);

/* Calls `visit` with `context` for each listed incident of `kind`, newest first. */
void incidents_visit_list(struct incidents *incidents, enum incident_kind kind,
                          incident_visitor *visit, void *context);

/* Calls `visit` with `context` for the incident `number`, unless it was evicted. */
void incidents_visit(struct incidents *incidents, uint64_t number, incident_visitor *visit,
                     void *context);
