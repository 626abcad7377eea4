/* Writes lines, and completes a line after a partial write. */
#include "io/line_writer.h"

#include <errno.h>
#include <fcntl.h>
#include <poll.h>
#include <stdio.h>
#include <sys/socket.h>
#include <sys/stat.h>
#include <unistd.h>

/*
 * Linux splits a longer write to a Unix socket, such as journald's, so the other process of an
 * upgrade could write in the middle of a line.
 */
constexpr size_t SOCKET_WRITE_MAX = 32768;

/* Returns the part of `text` that could not be written. */
static struct span line_writer_send(const struct line_writer *writer, struct span text)
{
    int fd = writer->fd;
    while (text.length) {
        const char *last = writer->is_socket && text.length > SOCKET_WRITE_MAX
                               ? memrchr(text.data, '\n', SOCKET_WRITE_MAX)
                               : nullptr;
        ssize_t written = write(fd, text.data, last ? (size_t)(last - text.data) + 1 : text.length);
        if (written > 0)
            text = (struct span){text.data + written, text.length - (size_t)written};
        else if (written < 0 && errno == EAGAIN)
            poll(&(struct pollfd){.fd = fd, .events = POLLOUT}, 1, -1);
        else if (written == 0 || errno != EINTR)
            break;
    }
    return text;
}

/* Returns the size in bytes, or -1 unless `fd` is a regular file. */
static off_t descriptor_get_size(int fd)
{
    struct stat status;
    return fstat(fd, &status) == 0 && S_ISREG(status.st_mode) ? status.st_size : -1;
}

/* Returns whether the file ends mid-line, or `default_result` if it cannot be read. */
static bool descriptor_has_partial_line(int fd, off_t size, bool default_result)
{
    if (size <= 0)
        return false;
    char path[32], last = 0;
    snprintf(path, sizeof path, "/proc/self/fd/%d", fd); /* `fd` is write-only */
    int reader = open(path, O_RDONLY | O_CLOEXEC);
    if (reader < 0)
        return default_result;
    bool has_partial_line = pread(reader, &last, 1, size - 1) == 1 ? last != '\n' : default_result;
    close(reader);
    return has_partial_line;
}

void line_writer_init(struct line_writer *writer, int fd)
{
    off_t size = descriptor_get_size(fd);
    *writer = (struct line_writer){.fd = fd,
                                   .size = size,
                                   .has_partial_line = descriptor_has_partial_line(fd, size, false),
                                   .is_socket = isfdtype(fd, S_IFSOCK) == 1};
}

void line_writer_free(struct line_writer *writer)
{
    buffer_free(&writer->remainder);
}

/* Tries to complete the partial line. Returns 1 if its remainder was discarded, else 0. */
static uint64_t line_writer_complete_line(struct line_writer *writer)
{
    struct buffer *remainder = &writer->remainder;
    uint64_t lost = 0;
    off_t size = descriptor_get_size(writer->fd);
    if (size != writer->size) {
        /* Another process truncated or extended the file, so the remainder no longer applies. */
        lost = remainder->length > 0;
        buffer_free(remainder);
        lseek(writer->fd, 0, SEEK_END);
        writer->has_partial_line = descriptor_has_partial_line(writer->fd, size, true);
        if (!writer->has_partial_line)
            return lost;
    }
    struct span left =
        line_writer_send(writer, remainder->length ? buffer_get_span(remainder) : SPAN("\n"));
    writer->has_partial_line = left.length > 0;
    writer->size = descriptor_get_size(writer->fd);
    if (remainder->length) {
        memmove(remainder->data, left.data, left.length);
        remainder->length = left.length;
    }
    return lost;
}

uint64_t line_writer_write(struct line_writer *writer, struct span lines)
{
    uint64_t lost = writer->has_partial_line ? line_writer_complete_line(writer) : 0;
    struct span left = writer->has_partial_line ? lines : line_writer_send(writer, lines);
    if (left.length < lines.length && left.data[-1] != '\n') {
        writer->has_partial_line = true;
        writer->size = descriptor_get_size(writer->fd);
        buffer_clear(&writer->remainder);
        buffer_append_span(&writer->remainder, span_cut(&left, '\n'));
        buffer_append_text(&writer->remainder, "\n");
        if (writer->remainder.failed) {
            buffer_free(&writer->remainder);
            lost++;
        }
    }
    for (; left.length; lost++)
        span_cut(&left, '\n');
    return lost;
}
