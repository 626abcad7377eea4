/* The Lua scripts for stored calls, and the layout of their replies. */
#pragma once

#include "store/call_backend.h"
#include "store/redis/script.h"

constexpr size_t CALL_SCRIPT_COUNT = CALLS_DELETE_EXPORTED + 1;

/* Indexed by enum call_operation. */
extern const struct script call_scripts[CALL_SCRIPT_COUNT];

/* The elements of every reply. */
enum reply_field {
    REPLY_FIELD_ROWS,
    REPLY_FIELD_QUEUES, /* for each, the fields of struct call_queue_state in order */
    REPLY_FIELD_POSITION,
    REPLY_FIELD_IS_FULL,
    REPLY_FIELD_HAS_EXPORTS,
    REPLY_FIELD_CONTINUATION, /* see export.lua */
    REPLY_FIELD_HAS_NEW_KEYS,
};

/* The elements of a row, which are the fields of struct call_record. Trailing ones may be absent.
 */
enum row_field {
    ROW_ID,
    ROW_SEQUENCE,
    ROW_RANK,
    ROW_TTL_MS,
    ROW_FLAGS,
    ROW_TAG,
    ROW_QUEUE,
    ROW_SENDER,
    ROW_METADATA,
    ROW_SUPERSEDED_BY,
    ROW_CALLER,
    ROW_KEYS,
    ROW_BODY,
};
