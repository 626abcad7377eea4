/*
 * Writes whole lines to a file or a pipe. If a full disk truncates a line, its remainder is kept
 * and written first once there is space.
 */
#pragma once

#include <sys/types.h>

#include "base/buffer.h"

struct line_writer {
    int fd;
    bool is_socket;
    bool has_partial_line;   /* the output ends in the middle of a line */
    struct buffer remainder; /* of that line; if empty, only a newline is written */
    off_t size; /* of the file after the partial write; -1 unless it is a regular file */
};

/* Sets up `writer` for `fd`. If the file ends in a partial line, the first write ends that line. */
void line_writer_init(struct line_writer *writer, int fd);
/* Does not close the descriptor. */
void line_writer_free(struct line_writer *writer);

/*
 * Writes `lines`, any number of whole lines, blocking while a pipe is full. Returns the number of
 * lines lost, which may include an earlier call's partial line.
 */
uint64_t line_writer_write(struct line_writer *writer, struct span lines);
