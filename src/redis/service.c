/* Opens and closes a redis_service, and checks a configuration. See types.h for its lock. */
#include <stdlib.h>

#include "redis/internal.h"
#include "redis/monitor.h"

void redis_service_set_tls(struct redis_service *service, struct tls_context *tls)
{
    pthread_mutex_lock(&service->lock);
    struct tls_context *old = service->settings.tls;
    service->settings.tls = tls ? tls_context_ref(tls) : nullptr;
    pthread_mutex_unlock(&service->lock);
    tls_context_unref(old);
}

void redis_service_configure(struct redis_service *service, const struct redis_settings *settings)
{
    redis_service_set_tls(service, settings->tls);
    pthread_mutex_lock(&service->lock);
    service->settings.resolver = settings->resolver;
    buffer_clear(&service->required_commands);
    buffer_append_span(&service->required_commands, buffer_get_span(&service->check.commands));
    service->has_new_commands = true;
    pthread_mutex_unlock(&service->lock);
}

/* A blocking client, on a private loop. */
struct preflight {
    struct loop *loop;
    struct redis *redis;
    char failure[REDIS_ERROR_TEXT_SIZE + 8]; /* of the last command; or empty */
};

static void preflight_on_done(void *context, const struct redis_reply *, const char *failure)
{
    struct preflight *preflight = context;
    span_copy(span_wrap(failure), preflight->failure, sizeof preflight->failure);
    loop_stop(preflight->loop);
}

static bool preflight_begin(struct preflight *preflight, struct redis_service *service,
                            struct origin origin, struct diagnostics *diagnostics)
{
    preflight->loop = loop_new();
    preflight->redis = preflight->loop ? redis_new(service, preflight->loop) : nullptr;
    if (preflight->redis)
        redis_enable_preflight_mode(preflight->redis);
    else
        diagnostics_add_error(diagnostics, origin, "out of memory or descriptors");
    return preflight->redis != nullptr;
}

static enum redis_error_code preflight_run(struct preflight *preflight, const char *command)
{
    redis_send_text(preflight->redis, span_wrap(command), false, preflight_on_done, preflight);
    loop_run(preflight->loop);
    return redis_get_last_error_code(preflight->redis);
}

static void preflight_end(struct preflight *preflight)
{
    redis_free(preflight->redis);
    loop_free(preflight->loop);
}

/* Adds `text` and `detail`, after the primary's address or, while that is unknown, its name. */
static void service_report(struct redis_service *service, bool is_error, struct origin origin,
                           struct diagnostics *diagnostics, const char *text, const char *detail)
{
    char name[ENDPOINT_TEXT_SIZE];
    struct redis_endpoint primary = service_get_primary(service);
    if (primary.host[0])
        endpoint_format(&primary, name);
    else
        span_copy(span_wrap(service->settings.name), name, sizeof name);
    if (is_error)
        diagnostics_add_error(diagnostics, origin, "%s: %s %s", name, text, detail);
    else
        diagnostics_add_warning(diagnostics, origin, "%s: %s %s", name, text, detail);
}

/* Returns whether `command` is one of the lines of `commands`. */
static bool command_list_contains(const struct buffer *commands, const char *command)
{
    for (struct span rest = buffer_get_span(commands); rest.length;)
        if (span_equal(span_cut(&rest, '\n'), span_wrap(command)))
            return true;
    return false;
}

/* Only this thread writes `required_commands`, so it reads them without the lock. */
static bool service_is_denial_error(const struct redis_service *service, const char *command)
{
    return service->check.mode == REDIS_CHECK_STRICT ||
           (service->check.mode == REDIS_CHECK_RELOAD &&
            !command_list_contains(&service->required_commands, command));
}

bool redis_service_check_commands(struct redis_service *service, const char *const *commands,
                                  struct origin origin, struct diagnostics *diagnostics)
{
    struct preflight preflight = {};
    unsigned error_count = diagnostics->error_count;
    bool *is_usable = &service->check.is_server_usable;
    *is_usable = *is_usable && preflight_begin(&preflight, service, origin, diagnostics);
    for (; *commands; commands++) {
        /* A repeated command is run again, since it may remove what the others wrote. */
        bool is_repeated = command_list_contains(&service->check.commands, *commands);
        buffer_printf(&service->check.commands, "%s\n", *commands);
        if (!*is_usable)
            continue;
        enum redis_error_code code = preflight_run(&preflight, *commands);
        if (code == REDIS_ERROR_COMMAND_DENIED && !is_repeated)
            service_report(service, service_is_denial_error(service, *commands), origin,
                           diagnostics, preflight.failure, *commands);
        *is_usable = code != REDIS_ERROR_UNAVAILABLE && code != REDIS_ERROR_MISCONFIGURED;
    }
    preflight_end(&preflight);
    return diagnostics->error_count == error_count;
}

/* Checks the server and its replicas, and returns whether calls can be written to it. */
static bool service_run_server_check(struct redis_service *service, struct preflight *preflight,
                                     struct origin origin, struct diagnostics *diagnostics)
{
    enum redis_check_mode mode = service->check.mode;
    enum redis_error_code code = preflight_run(preflight, "CONFIG GET save");
    if (code != REDIS_ERROR_NONE) {
        service_report(service, code == REDIS_ERROR_MISCONFIGURED && mode != REDIS_CHECK_START,
                       origin, diagnostics, preflight->failure,
                       "(meanwhile pull delivery is refused, and the spool is local)");
        return false;
    }
    const struct server_check *check = redis_get_server_check(preflight->redis);
    if (check->replica_error.code != REDIS_ERROR_NONE)
        service_report(service, mode == REDIS_CHECK_STRICT, origin, diagnostics, "Redis",
                       check->replica_error.text);
    if (check->warning[0])
        service_report(service, false, origin, diagnostics, "Redis", check->warning);
    return true;
}

bool redis_service_check_server(struct redis_service *service, enum redis_check_mode mode,
                                struct origin origin, struct diagnostics *diagnostics)
{
    struct preflight preflight = {};
    unsigned error_count = diagnostics->error_count;
    service->check.mode = mode;
    buffer_clear(&service->check.commands);
    /* A reload must not wait for a server that the monitor has found to be unavailable. */
    if (mode == REDIS_CHECK_RELOAD)
        service->check.is_server_usable = !redis_service_get_status(service).is_unavailable;
    else
        service->check.is_server_usable =
            preflight_begin(&preflight, service, origin, diagnostics) &&
            service_run_server_check(service, &preflight, origin, diagnostics);
    preflight_end(&preflight);
    return diagnostics->error_count == error_count &&
           redis_service_check_commands(service, ARGV("WAIT 0 1"), origin, diagnostics);
}

bool redis_service_start_monitor(struct redis_service *service, redis_status_fn *on_change,
                                 void *context)
{
    service->monitor = monitor_start(service, on_change, context);
    return service->monitor != nullptr;
}

struct redis_status redis_service_get_status(struct redis_service *service)
{
    pthread_mutex_lock(&service->lock);
    struct redis_status status = service->status;
    pthread_mutex_unlock(&service->lock);
    return status;
}

/* Makes the settings point at owned copies of their strings. Returns false if out of memory. */
static bool service_copy_strings(struct redis_service *service)
{
    struct redis_settings *own = &service->settings;
    const char **strings[SERVICE_STRING_COUNT] = {&own->name, &own->user, &own->password,
                                                  &own->sentinel_password};
    for (size_t i = 0; i < SERVICE_STRING_COUNT; i++) {
        if (*strings[i] && !(service->strings[i] = strdup(*strings[i])))
            return false;
        *strings[i] = service->strings[i];
    }
    return true;
}

struct redis_service *redis_service_open(const struct redis_settings *settings,
                                         struct diagnostics *diagnostics)
{
    struct redis_service *service = calloc(1, sizeof *service);
    if (service) {
        struct redis_settings *own = &service->settings;
        pthread_mutex_init(&service->lock, nullptr);
        *own = *settings;
        own->ca = (struct tls_file){0};
        own->origin = (struct origin){0};
        own->tls = nullptr;
        redis_service_configure(service, settings);
    }
    if (service && service_copy_strings(service))
        return service;
    diagnostics_add_error(diagnostics, (struct origin){}, "out of memory");
    redis_service_close(service);
    return nullptr;
}

void redis_service_close(struct redis_service *service)
{
    if (!service)
        return;
    monitor_stop(service->monitor);
    buffer_free(&service->required_commands);
    buffer_free(&service->check.commands);
    for (size_t i = 0; i < SERVICE_STRING_COUNT; i++)
        free(service->strings[i]);
    tls_context_unref(service->settings.tls);
    pthread_mutex_destroy(&service->lock);
    free(service);
}
