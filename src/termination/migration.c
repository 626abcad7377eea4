/*
 * A former local store is emptied. A former Redis keeps its calls, because other nodes may still
 * use it, and it may be the current one under another address: each queue is listed once, and then
 * its events are followed. Redis erases the calls at their expiry.
 */
#include "termination/migration.h"

#include <stdlib.h>

#include "base/array.h"
#include "termination/import.h"
#include "termination/stored_call.h"

struct queue_cursor {
    bool is_listed;
    int64_t list_position, event_position;
    char name[URI_HOST_SIZE];
};

struct migration {
    struct termination *termination;
    struct store_link *link;
    int64_t until;
    bool is_running, has_ended_round;
    struct buffer cursors; /* a struct queue_cursor for each queue */
    size_t cursor_index;
    struct buffer ids; /* of the calls to be copied; the oldest is last */
};

static void migration_continue(struct migration *migration);

static void migration_end_round(struct migration *migration)
{
    migration->termination->shared->unfinished_migration_count -= !migration->has_ended_round;
    migration->has_ended_round = true;
    migration->is_running = false;
}

static void migration_on_moved(void *context, bool has_more)
{
    if (has_more)
        migration_continue(context);
    else
        migration_end_round(context);
}

static size_t migration_get_page_size(const struct migration *migration)
{
    constexpr size_t page_size = IMPORT_PAGE_SIZE * sizeof(struct call_id);
    return migration->ids.length < page_size ? migration->ids.length : page_size;
}

static void migration_on_copied(void *context, bool is_copied)
{
    struct migration *migration = context;
    migration->ids.length -= is_copied ? migration_get_page_size(migration) : 0;
    migration_on_moved(migration, is_copied);
}

static void ids_reverse(struct call_id *ids, size_t count)
{
    for (size_t i = 0; i < count / 2; i++) {
        struct call_id id = ids[i];
        ids[i] = ids[count - 1 - i];
        ids[count - 1 - i] = id;
    }
}

static void migration_on_read(void *context, const struct call_request *result, const char *failure)
{
    struct migration *migration = context;
    struct queue_cursor *cursor =
        &ARRAY_ITEMS(struct queue_cursor, migration->cursors)[migration->cursor_index];
    if (failure || !buffer_reserve(&migration->ids, CALL_PAGE_MAX * sizeof(struct call_id))) {
        migration->ids.failed = false;
        migration_end_round(migration);
        return;
    }
    CALL_RECORD_EACH (record, &result->results)
        ARRAY_APPEND(migration->ids, record.id);
    if (cursor->is_listed) {
        ids_reverse(ARRAY_ITEMS(struct call_id, migration->ids),
                    ARRAY_COUNT(struct call_id, migration->ids));
        /* If events were lost, the queue is listed again. */
        cursor->is_listed = result->queue_state.first_sequence <= cursor->event_position;
        cursor->event_position =
            result->position ? result->position : result->queue_state.last_sequence;
        migration->cursor_index += cursor->is_listed && !result->position;
    } else {
        if (!cursor->list_position)
            cursor->event_position = result->queue_state.last_sequence;
        cursor->list_position = result->position;
        cursor->is_listed = !result->position;
        migration->cursor_index += cursor->is_listed;
    }
    migration_continue(migration);
}

static void migration_continue(struct migration *migration)
{
    struct termination *termination = migration->termination;
    const struct queue_cursor *cursor =
        migration->cursor_index < ARRAY_COUNT(struct queue_cursor, migration->cursors)
            ? &ARRAY_ITEMS(struct queue_cursor, migration->cursors)[migration->cursor_index]
            : nullptr;
    size_t size = migration_get_page_size(migration);
    struct call_id page[IMPORT_PAGE_SIZE];
    if (termination->is_draining || clock_get_now() > migration->until) {
        migration_end_round(migration);
    } else if (!store_link_has_redis(migration->link)) {
        import_move(termination, migration->link, STORE_LOCAL, migration_on_moved, migration);
    } else if (size && !(cursor && cursor->list_position)) {
        memcpy(page, migration->ids.data + migration->ids.length - size, size);
        ids_reverse(page, size / sizeof *page);
        import_copy(termination, migration->link, (struct span){(const char *)page, size},
                    migration_on_copied, migration);
    } else if (cursor) {
        struct call_request request = {cursor->is_listed ? CALLS_READ_EVENTS : CALLS_LIST,
                                       {.queue = span_wrap(cursor->name)},
                                       .limit = CALL_PAGE_MAX,
                                       .position = cursor->is_listed ? cursor->event_position
                                                                     : cursor->list_position,
                                       .capacity = SIZE_MAX};
        store_submit(migration->link, STORE_PRIMARY, &request, migration_on_read, migration);
    } else {
        migration->cursor_index = 0;
        migration_end_round(migration);
    }
}

void migration_run(struct migration *migration)
{
    if (migration->is_running)
        return;
    migration->is_running = true;
    migration_continue(migration);
}

struct migration *migration_new(struct termination *termination, struct store *former)
{
    const struct node *node = &termination->generation->node;
    struct migration *migration = malloc(sizeof *migration);
    if (!migration)
        return nullptr;
    *migration = (struct migration){termination, store_link_new(former, termination->loop),
                                    .until = store_get_retention_end(former)};
    for (size_t i = 0; i < node->peer_count; i++) {
        struct queue_cursor cursor = {}, offers = {};
        host_copy_lower_case(node->peers[i].uri.host, cursor.name);
        if (node->peers[i].type != ENTITY_PSAP)
            continue;
        ARRAY_APPEND(migration->cursors, cursor);
        host_format_offers_queue(span_wrap(cursor.name), offers.name);
        if (node->peers[i].capability_count)
            ARRAY_APPEND(migration->cursors, offers);
    }
    if (migration->link && !migration->cursors.failed)
        return migration;
    migration_free(migration);
    return nullptr;
}

void migration_free(struct migration *migration)
{
    if (!migration)
        return;
    store_link_free(migration->link);
    buffer_free(&migration->cursors);
    buffer_free(&migration->ids);
    free(migration);
}
