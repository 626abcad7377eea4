/* A record is erased only once its copy is stored, and a second copy merges with the first. */
#include "termination/import.h"

#include <stdlib.h>

#include "termination/call_writer.h"

struct import {
    struct termination *termination;
    struct store_link *link;
    enum store_target source;
    import_done_fn *done;
    void *context;
    bool keeps_source;
    struct buffer page;
    size_t pending_count;
    bool has_failed;
    struct import_item {
        struct import *import;
        struct call_record record; /* points into `page` */
    } items[IMPORT_PAGE_SIZE];
};

static void import_on_step_done(void *context, const struct call_request *, const char *failure)
{
    struct import *import = context;
    import->has_failed |= failure != nullptr;
    if (--import->pending_count)
        return;
    import->done(import->context,
                 (import->page.length || import->keeps_source) && !import->has_failed);
    buffer_free(&import->page);
    free(import);
}

static void import_delete_item(struct import_item *item)
{
    struct import *import = item->import;
    struct call_request request = {CALLS_DELETE_EXPORTED, item->record, .capacity = SIZE_MAX};
    store_submit(import->link, import->source, &request, import_on_step_done, import);
}

static void import_on_put(void *context, const struct call_request *result, const char *failure)
{
    struct import_item *item = context;
    if (failure || result->is_full)
        import_on_step_done(item->import, nullptr, "the call was not stored");
    else if (item->import->keeps_source)
        import_on_step_done(item->import, nullptr, nullptr);
    else
        import_delete_item(item);
}

/* A record that has expired or cannot be read is logged as expired, and erased. */
static void import_move_item(struct import_item *item)
{
    struct termination *termination = item->import->termination;
    struct call_request request = {CALLS_PUT, item->record, .is_import = true};
    struct stored_call call = {};
    enum scan_status status = item->record.body.length ? SCAN_OK : SCAN_BAD;
    /* Only the records of formats 1 and 2 have no sequence. */
    struct call_details details = item->record.sequence
                                      ? call_details_read(&item->record)
                                      : (struct call_details){.msg_seq = item->record.metadata};
    if (item->import->source != STORE_LOCAL) {
        status = stored_call_convert(&call, &item->record, &termination->generation->node,
                                     termination->scanner);
        request.record = call.record;
    }
    item->import->has_failed |= status == SCAN_NO_MEMORY;
    if (status == SCAN_OK) {
        item->import->pending_count++;
        termination_submit(termination, STORE_PRIMARY, request, import_on_put, item);
    } else if (status == SCAN_BAD && !item->import->keeps_source) {
        item->import->pending_count++;
        recorder_add_expiry(termination->recorder, &item->record, details);
        import_delete_item(item);
    }
    stored_call_free(&call);
}

static void import_on_exported(void *context, const struct call_request *result,
                               const char *failure)
{
    struct import *import = context;
    /* A drain does not wait for another store's link, so the worker's own may have been freed. */
    if (import->termination->is_draining && import->link != import->termination->store)
        failure = "this node is shutting down";
    else
        buffer_append_span(&import->page, buffer_get_span(&result->results));
    import->has_failed |= import->page.failed;
    struct span rest = buffer_get_span(&import->page);
    for (size_t i = 0;
         i < IMPORT_PAGE_SIZE && call_record_parse_next(&rest, &import->items[i].record); i++) {
        import->items[i].import = import;
        import_move_item(&import->items[i]);
    }
    import_on_step_done(import, nullptr, failure);
}

static void import_start(struct import params, struct call_request request)
{
    struct import *import = malloc(sizeof *import);
    if (!import) {
        params.done(params.context, false);
        return;
    }
    *import = params;
    import->pending_count = 1;
    request.capacity = SIZE_MAX;
    store_submit(import->link, import->source, &request, import_on_exported, import);
}

void import_move(struct termination *termination, struct store_link *link, enum store_target source,
                 import_done_fn *done, void *context)
{
    import_start((struct import){termination, link, source, done, .context = context},
                 (struct call_request){CALLS_EXPORT, .limit = IMPORT_PAGE_SIZE});
}

void import_copy(struct termination *termination, struct store_link *link, struct span ids,
                 import_done_fn *done, void *context)
{
    import_start(
        (struct import){termination, link, STORE_PRIMARY, done, context, .keeps_source = true},
        (struct call_request){CALLS_GET, .ids = ids});
}
