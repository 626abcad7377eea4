/* Walks directories of messages, and scans each one with the relay's own code. */
#include "messages.h"

#include <errno.h>
#include <fts.h>
#include <stdio.h>

#include "base/file.h"
#include "node/explain.h"
#include "route/resolve.h"

constexpr size_t FILE_LIMIT = 64 << 20; /* the highest [limits] body */

static int compare_names(const FTSENT **a, const FTSENT **b)
{
    return strcmp((*a)->fts_name, (*b)->fts_name);
}

bool message_reader_visit(struct message_reader *reader, const char *path,
                          void (*visit)(void *context), void *context)
{
    size_t count = 0;
    FTS *walk = fts_open((char *[]){(char *)path, nullptr}, FTS_LOGICAL, compare_names);
    for (FTSENT *entry; walk && (entry = fts_read(walk));) {
        int kind = entry->fts_info;
        bool is_nested = entry->fts_level > FTS_ROOTLEVEL;
        if (is_nested && (entry->fts_name[0] == '.' || kind == FTS_DEFAULT)) {
            fts_set(walk, entry, FTS_SKIP);
        } else if (kind != FTS_D && kind != FTS_DP && kind != FTS_DC) {
            buffer_clear(&reader->content);
            reader->path = entry->fts_path;
            reader->error = kind == FTS_DNR ? entry->fts_errno
                                            : file_read(reader->path, FILE_LIMIT, &reader->content);
            visit(context);
            count++;
        }
    }
    if (count == 0)
        fprintf(stderr, "%s: %s\n", path, walk ? "the directory has no files" : strerror(errno));
    if (walk)
        fts_close(walk);
    return count > 0;
}

bool message_reader_scan(struct message_reader *reader, const struct config *config,
                         int64_t time_ms, struct eds *eds)
{
    enum scan_status status = SCAN_NO_MEMORY;
    if (reader->error == EFBIG || reader->content.length > config->limits.body) {
        fprintf(stderr, "%s: larger than [limits] body = %zu\n", reader->path,
                (size_t)config->limits.body);
        return false;
    }
    if (!reader->scanner)
        reader->scanner = scanner_new(1);
    buffer_clear(&reader->body);
    buffer_append_span(&reader->body, buffer_get_span(&reader->content));
    if (reader->scanner && !reader->error && !reader->body.failed)
        status = scanner_read_location(reader->scanner, &reader->body, &config->scan, eds);
    if (status == SCAN_OK) {
        bool forbidden = eds->retransmission_forbidden;
        *eds = eds_make_for_location(eds->location, nullptr);
        eds->retransmission_forbidden = forbidden;
    } else if (status == SCAN_BAD) {
        status = scanner_read_eds(reader->scanner, &reader->body, SPAN(""), &config->scan, eds);
        if (status == SCAN_OK && !eds->hop_count) /* the node's hop would be the first */
            eds->location.sent_ms = time_ms;
    }
    if (status == SCAN_OK)
        location_resolve(&eds->location);
    else
        fprintf(stderr, "%s: %s\n", reader->path,
                status == SCAN_BAD ? eds->error_message
                                   : strerror(reader->error ? reader->error : ENOMEM));
    return status == SCAN_OK;
}

void message_reader_free(struct message_reader *reader)
{
    scanner_free(reader->scanner);
    buffer_free(&reader->content);
    buffer_free(&reader->body);
}
