/*
 * The types that the files of src/redis share: errors, and the state common to all threads.
 *
 * Locking: `redis_service.lock` protects `settings.tls`, `settings.primary`, `settings.resolver`,
 * `failed_over_at`, `replicas`, `required_commands`, `has_new_commands` and `status`. No other lock
 * is acquired under it. `check` belongs to the one thread that loads a configuration. The rest is
 * constant.
 */
#pragma once

#include <pthread.h>
#include <stdarg.h>
#include <stdio.h>

#include "redis/settings.h"

enum redis_error_code {
    REDIS_ERROR_NONE,
    REDIS_ERROR_UNAVAILABLE,    /* the server is unusable, but may recover by itself */
    REDIS_ERROR_MISCONFIGURED,  /* the server is unusable until the operator intervenes */
    REDIS_ERROR_COMMAND_DENIED, /* the ACL forbids the command, or the server does not have it */
    REDIS_ERROR_COMMAND_FAILED, /* any other error reply to one command */
};

struct redis_error {
    enum redis_error_code code;
    char text[REDIS_ERROR_TEXT_SIZE]; /* a predicate that follows the subject "Redis" */
};

/* Sets `error` to `code`, with a text that is formatted from `format` as by printf. */
[[gnu::format(printf, 3, 4)]]
static inline void redis_error_set(struct redis_error *error, enum redis_error_code code,
                                   const char *format, ...)
{
    va_list arguments;
    va_start(arguments, format);
    vsnprintf(error->text, sizeof error->text, format, arguments);
    va_end(arguments);
    error->code = code;
}

constexpr size_t SERVICE_STRING_COUNT = 4;
constexpr size_t SERVICE_MAX_REPLICAS = 16;

/* A replica that a primary lists, or listed recently. Such a server may have been promoted. */
struct known_replica {
    struct redis_endpoint endpoint;
    int64_t expires_at; /* NEVER while it is listed; 0 for an unused slot */
};

struct redis_service {
    struct redis_settings settings;
    char *strings[SERVICE_STRING_COUNT]; /* owned copies of the strings in `settings` */
    struct monitor *monitor;             /* nullptr until it is started */
    pthread_mutex_t lock;

    int64_t failed_over_at; /* when a Sentinel last reported a different primary; or 0 */
    struct known_replica replicas[SERVICE_MAX_REPLICAS];
    struct buffer required_commands; /* of the running configuration, one on each line */
    bool has_new_commands;           /* the monitor has not run `required_commands` yet */
    struct redis_status status;

    /* The check of a configuration that is being loaded. */
    struct {
        enum redis_check_mode mode;
        bool is_server_usable;
        struct buffer commands; /* becomes `required_commands` if the configuration is applied */
    } check;
};

/* Returns a new reference to the TLS context of `service`, or nullptr for plain TCP. */
[[nodiscard]] static inline struct tls_context *service_ref_tls(struct redis_service *service)
{
    pthread_mutex_lock(&service->lock);
    struct tls_context *tls = service->settings.tls;
    if (tls)
        tls_context_ref(tls);
    pthread_mutex_unlock(&service->lock);
    return tls;
}

/* Returns the configured primary, or the last that a Sentinel reported; else an empty host. */
static inline struct redis_endpoint service_get_primary(struct redis_service *service)
{
    pthread_mutex_lock(&service->lock);
    struct redis_endpoint primary = service->settings.primary;
    pthread_mutex_unlock(&service->lock);
    return primary;
}

static inline void service_set_primary(struct redis_service *service,
                                       const struct redis_endpoint *primary, int64_t now)
{
    pthread_mutex_lock(&service->lock);
    if (service->settings.primary.host[0] && !endpoint_equal(&service->settings.primary, primary))
        service->failed_over_at = now;
    service->settings.primary = *primary;
    pthread_mutex_unlock(&service->lock);
}

/* Returns whether the primary has changed after `time`, on clock_get_now's scale. */
static inline bool service_has_failed_over_since(struct redis_service *service, int64_t time)
{
    pthread_mutex_lock(&service->lock);
    bool has_failed_over = service->failed_over_at && service->failed_over_at > time;
    pthread_mutex_unlock(&service->lock);
    return has_failed_over;
}

/* Returns the address of the name server to use; AF_UNSPEC for the system's. */
static inline struct address service_get_resolver(struct redis_service *service)
{
    pthread_mutex_lock(&service->lock);
    struct address resolver = service->settings.resolver;
    pthread_mutex_unlock(&service->lock);
    return resolver;
}
