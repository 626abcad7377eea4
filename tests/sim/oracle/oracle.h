/*
 * Checks a scenario's history against the guarantees in docs/delivery.md. The oracle includes
 * nothing from src/delivery or src/peer, and has its own copy of every constant.
 */
#pragma once

#include "history.h"

/* Sets `history->rule` and `history->violation` if a guarantee was violated. */
void oracle_check_history(struct history *history);

/* Each check examines `leg`, and reports any violation in `history`. */

/* The EDR is neither early nor late, and a call that is delivered promptly is not spooled. */
void check_acknowledgement(struct history *history, const struct leg *leg);
/* A restart or an upgrade leaves a call to the next process as soon as it may, and no sooner. */
void check_handover(struct history *history, const struct leg *leg);
/* Admission refuses a call only if its peer's queue is full or would not clear in time. */
void check_admission(struct history *history, const struct leg *leg);
/* An acknowledged call ends exactly once, with an outcome that matches its attempts. */
void check_outcome(struct history *history, const struct leg *leg);
/* Each acknowledged call has arrived or been reported, unless its mode allows the loss. */
void check_all_calls_resolved(struct history *history);
/* A call arrives if a candidate was available for long enough. */
void check_arrival(struct history *history, const struct leg *leg);
/* While a better candidate is healthy and fast, no other peer gets the call. */
void check_choice(struct history *history, const struct leg *leg);
/* A call waits no longer than the rules allow, and is not overtaken after an outage. */
void check_delay(struct history *history, const struct leg *leg);
/* A call is sent no more often than the rules allow, and possible duplicates are counted. */
void check_duplicates(struct history *history, const struct leg *leg);
/* The logged health of each peer is accurate. The other checks rely on it. */
void check_health(struct history *history, const struct leg *leg);
