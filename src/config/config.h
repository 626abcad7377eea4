/*
 * The validated configuration. Durations are in microseconds and sizes in bytes; a value in a
 * field's comment is its default.
 */
#pragma once

#include "http/client/client.h"
#include "http/server/server.h"
#include "message/scan.h"
#include "node/node.h"
#include "store/store.h"

constexpr int CONFIG_MAX_WORKERS = 256;
constexpr size_t CONFIG_MAX_LISTEN = 16;
constexpr int64_t CONFIG_AUTO = -1; /* a duration that the node computes at run time */

enum acknowledge : unsigned {
    ACKNOWLEDGE_ON_RECEIPT,
    ACKNOWLEDGE_AFTER_FORWARD,
    ACKNOWLEDGE_WHEN_SAFE,
};

struct config {
    /* [node] */
    /* Other processes find this node by the first address. */
    struct address listen[CONFIG_MAX_LISTEN];
    size_t listen_count;
    struct address admin;           /* AF_UNSPEC when off */
    const char *const *admin_hosts; /* terminated by nullptr */
    const char *const *paths;       /* in addition to the path of the node's URI */
    size_t path_count;
    unsigned workers; /* resolved: never 0 */
    enum acknowledge acknowledge;
    struct tls_file runtime_directory, state_directory; /* see directories.h */
    int64_t shutdown_delay;
    bool log_location;
    bool is_shadow;      /* then there is no probe */
    unsigned accelerate; /* a set of enum fast_path */
    struct address resolver;
    const struct network *proxies; /* proxy_from */
    size_t proxy_count;

    struct tls_settings tls;

    struct {
        const char *source; /* a resolved path, or an https URL */
        struct origin origin;
        struct uri uri;  /* no host for a file */
        int64_t refresh; /* 1h; at most 24h */
        struct tls_file ca, cache;
    } registry;

    struct {
        int64_t deadline;          /* 30s */
        int64_t connect_timeout;   /* 3s */
        int64_t response_timeout;  /* 5s */
        int64_t idle_timeout;      /* 30s */
        int64_t probe_interval;    /* 10s; 0 is off */
        int64_t hedge;             /* CONFIG_AUTO; 0 is off */
        size_t connections;        /* 64, from each worker to each peer */
        bool has_connections;      /* that key is set, so overdue calls count against it */
        size_t queue;              /* 10000 messages for each peer */
        const struct proxy *proxy; /* or nullptr */
    } delivery;

    /* [limits]: body headers memory connections handshakes request_timeout idle_timeout, for the
     * node */
    struct server_limits limits;
    /* [limits]: nesting hops attributes. [node]: repair namespaces. */
    struct scan_limits scan;

    struct store_settings records; /* age 1h, memory 64M */
    struct tls_file redis_password_file;
};
