/*
 * The files of the local store, which the processes of one node share. The directory has:
 *
 *   data.mdb, lock.mdb   the LMDB environment
 *   owners               each live process locks the byte at its owner number
 *   node, identity       the node's URI, and its configuration file; see relocation.h
 *   history              see config/store_history.c
 *   damaged.mdb          a former data.mdb, until its payloads have been salvaged
 */
#pragma once

#include "store/local/transaction.h"

constexpr size_t ENVIRONMENT_ERROR_SIZE = 256;

/* Adds the index entries of a salvaged `payload`, which has been written. Must be idempotent. */
typedef int payload_restore_fn(struct transaction *transaction, const struct payload *payload);

/* Set the first three fields and zero the others, which are valid while `env` is set. */
struct environment {
    const char *directory;
    uint64_t owner; /* from 1 to INT64_MAX - 1 */
    payload_restore_fn *restore;

    MDB_env *env;
    MDB_dbi tables[TABLE_COUNT];
    int data_fd;
    int owners_fd, lost_fd; /* or 0; `lost_fd` is a deleted data.mdb that is to be salvaged */
    size_t page_size;
    size_t file_size;    /* of data.mdb at the last check; LMDB never reduces it */
    unsigned open_count; /* when it grows, this process's spool entries have lost their owner */
    bool was_repaired;   /* by the last environment_open, from `salvaged_count` payloads */
    size_t salvaged_count;
    char error[ENVIRONMENT_ERROR_SIZE]; /* why environment_open failed */
};

/*
 * Opens the store, or reopens it, creating what is missing. If it is damaged or was deleted, the
 * payloads that can be read are moved to a new one. Returns false after setting `error`.
 */
[[nodiscard]] bool environment_open(struct environment *environment);
void environment_close(struct environment *environment);

/* Begins `transaction`, which blocks while another process has one. Returns 0 or an error. */
[[nodiscard]] int environment_begin(struct environment *environment,
                                    struct transaction *transaction);

/* Returns whether the open data file has been deleted or truncated. */
bool environment_is_lost(struct environment *environment);

/* Deletes the open data file and returns true, unless it has a payload or another user. */
bool environment_remove_if_empty(struct environment *environment);

/* Returns the free pages to the file system, which erases deleted payloads. 0 or an error. */
int environment_release_free_pages(struct environment *environment);
