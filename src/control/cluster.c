/* Polls Redis for the cluster's records, and updates them by compare-and-set. */
#include "control/cluster.h"

#include <stdio.h>
#include <stdlib.h>
#include <unistd.h>

#include "config/digest.h"
#include "relay/overrides.h"
#include "store/redis/overrides.h"

#define KEY_PREFIX "pemead/_overrides/1/"

constexpr int64_t POLL_INTERVAL = MILLISECONDS(250);
/* Between a read and the write that follows it, so that conflicting writers cannot spin. */
constexpr int64_t WRITE_DELAY = MILLISECONDS(5);
constexpr int64_t COMPARE_INTERVAL = SECONDS(1);
constexpr int64_t MEMBER_TTL_MS = 10000;

struct cluster {
    struct cluster_params params;
    struct redis *redis;
    struct timer poll, compare;
    char key[sizeof KEY_PREFIX + URI_HOST_SIZE];
    char digest[41];         /* the SHA-1 of the value when it was last read, or empty */
    struct records outgoing; /* that value's records, merged with this node's */
    bool needs_write;        /* `outgoing` differs from that value */
    bool is_read_only, is_polling, is_closing;
};

static void cluster_read_value(struct cluster *cluster, struct span digest, struct span value)
{
    records_free(&cluster->outgoing);
    const char *damage = value.length > RECORDS_TEXT_MAX_SIZE ? "it exceeds 16 MiB"
                         : value.length ? records_parse(&cluster->outgoing, value)
                                        : nullptr;
    span_copy(digest, cluster->digest, sizeof cluster->digest);
    cluster->needs_write = damage != nullptr;
    cluster->params.handlers->on_records(cluster->params.context, &cluster->outgoing, damage);
}

static void cluster_on_reply(void *context, const struct redis_reply *reply, const char *failure)
{
    struct cluster *cluster = context;
    if (cluster->is_closing)
        return;
    if (redis_reply_get_count(reply) > 1)
        cluster_read_value(cluster, reply_get_text_at(reply, 0), reply_get_text_at(reply, 1));
    cluster->needs_write |= records_merge(&cluster->outgoing, cluster->params.records);
    if (!failure && cluster->outgoing.failed) {
        failure = "out of memory";
        cluster->digest[0] = '\0';
    }
    bool is_finished = failure || !cluster->needs_write || cluster->is_read_only;
    cluster->is_polling = false;
    timer_set(&cluster->poll, clock_get_now() + (is_finished ? POLL_INTERVAL : WRITE_DELAY));
    if (is_finished)
        cluster->params.handlers->on_synced(cluster->params.context, failure);
}

static void cluster_on_poll(struct timer *timer)
{
    struct cluster *cluster = container_of(timer, struct cluster, poll);
    struct buffer text = {0};
    if (cluster->needs_write && !cluster->is_read_only)
        records_format(&cluster->outgoing, &text);
    struct script_call call = script_begin(&overrides_script);
    script_add_text(&call, span_wrap(cluster->key));
    script_add_text(&call, span_wrap(cluster->digest));
    script_add_text(&call, span_wrap(buffer_get_text(&text)));
    buffer_free(&text);
    cluster->is_polling = true;
    script_send(&call, cluster->redis,
                (struct redis_command){.limit = RECORDS_TEXT_MAX_SIZE, .has_no_caller_data = true},
                cluster_on_reply, cluster);
}

static void cluster_on_compared(void *context, const struct redis_reply *reply, const char *)
{
    struct cluster *cluster = context;
    if (cluster->is_closing)
        return;
    telemetry_set_differing_nodes(relay_get_telemetry(cluster->params.relay),
                                  redis_reply_get_text(reply));
    timer_set(&cluster->compare, clock_get_now() + COMPARE_INTERVAL);
}

/* A node is named by its machine and its first listen address. */
static void cluster_on_compare(struct timer *timer)
{
    struct cluster *cluster = container_of(timer, struct cluster, compare);
    struct generation *generation = relay_ref_generation(cluster->params.relay);
    char machine[URI_HOST_SIZE] = "", address[ADDRESS_TEXT_SIZE], digest[DIGEST_TEXT_SIZE];
    char key[2 * URI_HOST_SIZE], name[2 * URI_HOST_SIZE];
    gethostname(machine, sizeof machine - 1);
    address_format(&generation->config.listen[0], address);
    snprintf(name, sizeof name, "%s (%s)", machine, address);
    snprintf(key, sizeof key, "pemead/_members/1/%s", cluster->key + strlen(KEY_PREFIX));
    if (generation->config.is_shadow || relay_is_draining(cluster->params.relay)) {
        cluster_on_compared(cluster, nullptr, nullptr);
    } else {
        struct script_call call = script_begin(&members_script);
        script_add_text(&call, span_wrap(key));
        script_add_text(&call, span_wrap(name));
        script_add_text(&call, span_wrap(generation_format_digest(generation, digest)));
        script_add_number(&call, MEMBER_TTL_MS);
        script_send(
            &call, cluster->redis,
            (struct redis_command){.limit = RECORDS_TEXT_MAX_SIZE, .has_no_caller_data = true},
            cluster_on_compared, cluster);
    }
    generation_unref(generation);
}

void cluster_publish(struct cluster *cluster)
{
    if (!cluster->is_polling)
        timer_set(&cluster->poll, 0);
}

void cluster_configure(struct cluster *cluster, struct span host, bool is_read_only)
{
    cluster->is_read_only = is_read_only;
    snprintf(cluster->key, sizeof cluster->key, KEY_PREFIX "%.*s", SPAN_ARGS(host));
    for (char *at = cluster->key; *at; at++)
        *at = ascii_fold_case(*at);
}

struct cluster *cluster_new(const struct cluster_params *params)
{
    struct cluster *cluster = calloc(1, sizeof *cluster);
    struct redis *redis = cluster ? redis_new(params->service, params->loop) : nullptr;
    if (!redis) {
        free(cluster);
        return nullptr;
    }
    cluster->params = *params;
    cluster->redis = redis;
    timer_init(&cluster->poll, params->loop, cluster_on_poll);
    timer_init(&cluster->compare, params->loop, cluster_on_compare);
    timer_set(&cluster->compare, clock_get_now() + COMPARE_INTERVAL);
    cluster_publish(cluster);
    return cluster;
}

void cluster_free(struct cluster *cluster)
{
    if (!cluster)
        return;
    cluster->is_closing = true;
    redis_free(cluster->redis);
    timer_cancel(&cluster->poll);
    timer_cancel(&cluster->compare);
    records_free(&cluster->outgoing);
    free(cluster);
}
