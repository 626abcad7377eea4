/* Reads captured messages from files and directories. */
#pragma once

#include "config/config.h"

/* Zero-initialized. It holds one file at a time. */
struct message_reader {
    struct scanner *scanner;
    const char *path;
    int error; /* the errno value from reading `path`, or 0 */
    struct buffer content, body;
};

/*
 * Reads the file `path` ("-" is standard input), or each file below that directory by name, except
 * hidden ones, and calls `visit` with `context`. Returns false if there was no file to visit.
 */
bool message_reader_visit(struct message_reader *reader, const char *path,
                          void (*visit)(void *context), void *context);

/*
 * Scans the current file into `eds` as a node with `config` would at `time_ms`, and resolves its
 * location. A bare PIDF-LO is read as if in a new EDS. On failure, prints why and returns false.
 */
[[nodiscard]] bool message_reader_scan(struct message_reader *reader, const struct config *config,
                                       int64_t time_ms, struct eds *eds);
void message_reader_free(struct message_reader *reader);
