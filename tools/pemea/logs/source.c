/* Reads plain and gzipped logs with zlib, and a binary journal through journalctl. */
#include "source.h"

#include <errno.h>
#include <fcntl.h>
#include <spawn.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/stat.h>
#include <sys/wait.h>
#include <unistd.h>
#include <zlib.h>

#include "base/array.h"

static const char JOURNAL_MAGIC[] = "LPKSHHRH";

struct source {
    const char *path;
    gzFile file;
    pid_t journalctl; /* 0 if none was started */
    bool started, ended;
    const char *error_message;
    size_t end; /* of the bytes in `data` */
    char data[4 * SOURCE_LOOKAHEAD];
};

/* Starts journalctl on `path`. Returns the read end of its output, or -1 with errno set. */
static int journal_open(const char *path, bool is_directory, pid_t *pid)
{
    char name[] = "journalctl", output[] = "--output=cat", all[] = "--all";
    char *path_option;
    int pipe_fds[2];
    if (asprintf(&path_option, "--%s=%s", is_directory ? "directory" : "file", path) < 0)
        return -1;
    if (pipe2(pipe_fds, O_CLOEXEC) < 0) {
        free(path_option);
        return -1;
    }
    posix_spawn_file_actions_t actions;
    posix_spawn_file_actions_init(&actions);
    posix_spawn_file_actions_adddup2(&actions, pipe_fds[1], STDOUT_FILENO);
    int error = posix_spawnp(pid, name, &actions, nullptr,
                             (char *[]){name, output, all, path_option, nullptr}, environ);
    posix_spawn_file_actions_destroy(&actions);
    free(path_option);
    close(pipe_fds[1]);
    if (!error)
        return pipe_fds[0];
    close(pipe_fds[0]);
    errno = error;
    return -1;
}

/* Returns a descriptor for the log's text, or -1 after printing an error. */
static int source_open_descriptor(struct source *source)
{
    if (strcmp(source->path, "-") == 0)
        return dup(STDIN_FILENO);
    struct stat status;
    int fd = open(source->path, O_RDONLY | O_CLOEXEC);
    if (fd < 0 || fstat(fd, &status) < 0) {
        fprintf(stderr, "pemea: %s: %s\n", source->path, strerror(errno));
        if (fd >= 0)
            close(fd);
        return -1;
    }
    char magic[sizeof JOURNAL_MAGIC] = "";
    if (!S_ISDIR(status.st_mode) &&
        (pread(fd, magic, sizeof magic - 1, 0) < 0 || strcmp(magic, JOURNAL_MAGIC) != 0))
        return fd;
    close(fd);
    fd = journal_open(source->path, S_ISDIR(status.st_mode), &source->journalctl);
    if (fd < 0)
        fprintf(stderr, "pemea: %s: a journal is read with journalctl, which cannot be run: %s\n",
                source->path, strerror(errno));
    return fd;
}

struct source *source_open(const char *path)
{
    struct source *source = calloc(1, sizeof *source);
    if (!source) {
        fprintf(stderr, "pemea: %s: out of memory\n", path);
        return nullptr;
    }
    source->path = path;
    int fd = source_open_descriptor(source);
    source->file = fd < 0 ? nullptr : gzdopen(fd, "rb");
    if (!source->file) {
        free(source);
        return nullptr;
    }
    gzbuffer(source->file, 128 << 10);
    return source;
}

/* Returns an error message if `head` is the start of an unsupported format, or else nullptr. */
static const char *detect_unsupported_format(struct span head)
{
    static const struct {
        const char *magic, *remedy;
    } formats[] = {
        {"\xfd\x37zXZ", "it is compressed with xz; use `xzcat FILE | pemea ... -`"},
        {"\x28\xb5\x2f\xfd", "it is compressed with zstd; use `zstdcat FILE | pemea ... -`"},
        {"BZh", "it is compressed with bzip2; use `bzcat FILE | pemea ... -`"},
        {"PK\x03\x04", "it is a zip archive; use `unzip -p FILE | pemea ... -`"},
        {"\xff\xfe", "it is in UTF-16; use `iconv -f UTF-16 -t UTF-8 FILE | pemea ... -`"},
        {"\xfe\xff", "it is in UTF-16; use `iconv -f UTF-16 -t UTF-8 FILE | pemea ... -`"},
        {JOURNAL_MAGIC, "it is a binary journal; give its path, uncompressed"},
    };
    for (size_t i = 0; i < ARRAY_LENGTH(formats); i++)
        if (span_starts_with(head, span_wrap(formats[i].magic)))
            return formats[i].remedy;
    return nullptr;
}

static void source_fill(struct source *source)
{
    int count = gzread(source->file, source->data + source->end,
                       (unsigned)(sizeof source->data - source->end));
    if (count > 0) {
        source->end += (size_t)count;
    } else {
        int error;
        gzerror(source->file, &error);
        source->ended = true;
        source->error_message = error == Z_OK          ? nullptr
                                : error == Z_ERRNO     ? strerror(errno)
                                : error == Z_BUF_ERROR ? "the gzip data ends early"
                                                       : "the gzip data is damaged";
    }
    const char *remedy = source->started
                             ? nullptr
                             : detect_unsupported_format((struct span){source->data, source->end});
    source->started = true;
    if (remedy) {
        source->error_message = remedy;
        source->ended = true;
        source->end = 0;
    }
}

size_t source_advance(struct source *source, size_t consumed, struct span *text)
{
    source->end -= consumed;
    memmove(source->data, source->data + consumed, source->end);
    while (!source->ended && source->end < sizeof source->data)
        source_fill(source);
    *text = (struct span){source->data, source->end};
    return source->end - (source->ended ? 0 : SOURCE_LOOKAHEAD);
}

bool source_close(struct source *source)
{
    const char *error_message = source->error_message;
    int status = 0;
    gzclose(source->file);
    if (source->journalctl && (waitpid(source->journalctl, &status, 0) < 0 || status != 0))
        error_message = "journalctl could not read it";
    if (error_message)
        fprintf(stderr, "pemea: %s: %s\n", source->path, error_message);
    free(source);
    return !error_message;
}
