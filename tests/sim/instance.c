/* Builds a node's configuration from its host, and manages the lifetime of its process. */
#include "instance.h"

#include <stdlib.h>

#include "arena.h"
#include "driver.h"
#include "posts.h"
#include "random.h"
#include "spool.h"
#include "store.h"
#include "trace.h"

constexpr int64_t DRAIN_POLL_INTERVAL = MILLISECONDS(100);
constexpr int64_t RESTART_RESPONSE_GRACE = SECONDS(1);

static bool host_has_peer(const struct host *host, unsigned peer)
{
    const struct scenario *scenario = host->simulation->scenario;
    bool named = false;
    for (unsigned location = 0; location < LOCATION_COUNT; location++)
        for (unsigned i = 0; i < host->plan->rules[location].count; i++)
            named |= host->plan->rules[location].at[i].peer == peer;
    for (unsigned i = 0; i < scenario->incident_count; i++) {
        const struct incident *incident = &scenario->incidents[i];
        named |= incident->kind == INCIDENT_DIVERT && incident->host == host->number &&
                 incident->target == peer;
    }
    return named && !host->removed[peer];
}

static struct link *instance_get_link(struct instance *instance, unsigned peer)
{
    struct history *history = &instance->host->simulation->history;
    const struct host_history *host = &history->hosts[instance->host->address[peer]];
    struct link *link = instance->config ? instance->config->peer_config.links[peer] : nullptr;
    if (link && link->host == host)
        return link;
    struct link *before = link;
    link = ARENA_NEW(struct link);
    *link = (struct link){.peer = peer,
                          .host = host,
                          .node = &instance->process,
                          .retired_at = NEVER,
                          .origin = before ? before->origin : link};
    return link;
}

/* Rebuilds the overrides of `instance` for `config`, applying `change` unless it is nullptr. */
static void instance_rebuild_overrides(struct instance *instance, struct config *config,
                                       const struct override *change)
{
    struct overrides *before = instance->overrides;
    if (!overrides_make(config->node, before, change, &instance->overrides))
        abort();
    overrides_unref(before);
    size_t size = config->node->peer_count * sizeof *config->override_targets;
    config->override_targets =
        instance->overrides ? memcpy(arena_allocate(size), instance->overrides->targets, size)
                            : nullptr;
}

/* The expected effect of a reload: an override ends if either peer that it names is removed. */
static void peer_config_inherit_overrides(struct peer_config *peer_config,
                                          const struct config *before)
{
    for (unsigned peer = 0; peer < MAX_HOSTS; peer++) {
        unsigned target = before ? before->peer_config.targets[peer] : peer;
        bool is_kept =
            peer_config->links[peer] && (target == NO_HOST || peer_config->links[target]);
        peer_config->targets[peer] = is_kept ? target : peer;
    }
}

static struct config *config_new(struct instance *instance)
{
    const struct host *host = instance->host;
    const struct scenario *scenario = host->simulation->scenario;
    struct config *config = ARENA_NEW(struct config);
    struct peer *peers = arena_allocate(scenario->host_count * sizeof *peers);
    struct node *node = ARENA_NEW(struct node);
    static const struct zone utc;
    static const struct hours never;
    *node = (struct node){.role = host->plan->type, .peers = peers, .zone = &utc};
    for (unsigned peer = 0; peer < scenario->host_count; peer++) {
        const struct host_plan *plan = &scenario->hosts[host->address[peer]];
        struct link *before =
            instance->config ? instance->config->peer_config.links[peer] : nullptr;
        config->peer_config.links[peer] =
            host_has_peer(host, peer) ? instance_get_link(instance, peer) : nullptr;
        if (before && before != config->peer_config.links[peer])
            before->retired_at = timeline_now;
        if (!config->peer_config.links[peer])
            continue;
        config->numbers[peer] = (uint32_t)node->peer_count;
        config->peer_hosts[node->peer_count] = peer;
        bool is_closed = scenario->hosts[peer].is_closed;
        node->has_policy |= is_closed;
        peers[node->peer_count++] = (struct peer){.name = scenario->hosts[peer].name,
                                                  .policy.hours = is_closed ? &never : nullptr,
                                                  .type = plan->type,
                                                  .uri_text = plan->name,
                                                  .pooled = plan->pooled,
                                                  .pulls = plan->kind == HOST_PULL_PSAP};
    }
    config->node = node;
    config->table = peer_table_new(node, instance->config ? instance->config->table : nullptr,
                                   host->plan->workers);
    if (!config->table)
        abort();
    peer_config_inherit_overrides(&config->peer_config, instance->config);
    instance_rebuild_overrides(instance, config, nullptr);
    return config;
}

/* Each worker applies the new configuration after a random delay of up to 2 ms. */
static void instance_publish(struct instance *instance, struct config *config)
{
    peer_table_unref(instance->config->table);
    instance->config = config;
    for (unsigned i = 0; i < instance->host->plan->workers; i++)
        timer_set(&instance->workers[i].configure,
                  timeline_now + random_pick_between(&instance->host->simulation->random, 0, 2000));
}

static bool instance_is_active(const struct instance *instance, const struct host *host)
{
    return instance->host == host && !instance->process.has_exited && !instance->draining;
}

static void instance_on_reload(struct timer *timer)
{
    struct instance *instance = container_of(timer, struct instance, reload);
    if (!instance->draining)
        instance_publish(instance, config_new(instance));
}

void host_reload(struct host *host)
{
    for (struct instance *instance = host->simulation->instances; instance;
         instance = instance->next)
        if (instance_is_active(instance, host))
            timer_set(&instance->reload, timeline_now);
}

static void instance_apply_override(struct instance *instance, const struct override *override,
                                    unsigned peer, unsigned target)
{
    struct buffer reason = {0};
    if (override_find_error(instance->config->node, instance->overrides, override, &reason)) {
        TRACE(instance->host->plan->name, "node %u refuses: %s", instance->number,
              buffer_get_text(&reason));
    } else {
        struct config *config = ARENA_NEW(struct config);
        *config = *instance->config;
        config->peer_config.targets[peer] = target;
        peer_table_ref(config->table);
        instance_rebuild_overrides(instance, config, override);
        instance_publish(instance, config);
    }
    buffer_free(&reason);
}

void host_apply_override(struct host *host, unsigned peer, unsigned target)
{
    const struct host_plan *hosts = host->simulation->scenario->hosts;
    struct override override = {.kind = target == peer      ? OVERRIDE_ENABLE
                                        : target == NO_HOST ? OVERRIDE_DISABLE
                                                            : OVERRIDE_DIVERT};
    span_copy(span_wrap(hosts[peer].name), override.peer, sizeof override.peer);
    if (override.kind == OVERRIDE_DIVERT)
        span_copy(span_wrap(hosts[target].name), override.target, sizeof override.target);
    for (struct instance *instance = host->simulation->instances; instance;
         instance = instance->next)
        if (instance_is_active(instance, host))
            instance_apply_override(instance, &override, peer, target);
}

/* With no message or probe left, the counters that the workers share must be zero. */
static void instance_check_counts(const struct instance *instance)
{
    const struct peer_table *table = instance->config->table;
    for (size_t i = 0; i < table->node->peer_count; i++) {
        const struct peer_state *state = table->peers[i].state;
        if (state->queued || state->bytes || state->waiting || state->untried || state->probes ||
            state->references.count != 1)
            history_report_violation(
                &instance->host->simulation->history, "outcome", nullptr,
                "%s still counts calls, probes or references for %s after its exit",
                instance->host->plan->name, state->name);
    }
}

static void instance_leave_balancer(struct instance *instance)
{
    for (unsigned index = 0; index < MAX_CLUSTER; index++)
        if (instance->host->nodes[index] == instance)
            instance->host->nodes[index] = nullptr;
}

void instance_stop(struct instance *instance)
{
    if (instance->process.has_exited)
        return;
    instance_leave_balancer(instance);
    instance->process.has_exited = true;
    instance->process.exited_at = timeline_now;
    instance_close_posts(instance);
    for (unsigned i = 0; i < instance->host->plan->workers; i++)
        driver_close(&instance->workers[i]);
    instance_check_counts(instance);
    overrides_unref(instance->overrides);
    peer_table_unref(instance->config->table);
}

/* Returns whether `other` is a running process of the node at `index` of `host`. */
static bool instance_runs_on_node(const struct instance *other, const struct host *host,
                                  unsigned index)
{
    return other->host == host && other->node_index == index && !other->process.has_exited;
}

void host_kill_node(struct host *host, unsigned index)
{
    for (struct instance *other = host->simulation->instances; other; other = other->next) {
        if (!instance_runs_on_node(other, host, index))
            continue;
        other->process.killed = true;
        instance_stop(other);
    }
}

bool instance_shares_store(const struct instance *instance)
{
    for (const struct instance *other = instance->host->simulation->instances; other;
         other = other->next)
        if (other != instance && instance_runs_on_node(other, instance->host, instance->node_index))
            return true;
    return false;
}

/* An upgrade hands calls over only while another process has the local store open. */
static enum handover_mode instance_select_handover(struct instance *instance)
{
    struct process *process = &instance->process;
    if (process->handover_from == NEVER || process->handover_to != NEVER)
        return HANDOVER_NONE;
    if (process->is_restarting)
        return timeline_now >= process->handover_from + RESTART_RESPONSE_GRACE ? HANDOVER_ALL
                                                                               : HANDOVER_UNSENT;
    if (instance_shares_store(instance))
        return HANDOVER_UNSENT;
    process->handover_to = timeline_now;
    return HANDOVER_NONE;
}

static void instance_apply_handover(struct instance *instance, enum handover_mode mode)
{
    instance->handover = mode;
    instance_hand_over_posts(instance);
    for (unsigned i = 0; i < instance->host->plan->workers; i++)
        dispatcher_drain(&instance->workers[i].dispatcher, mode,
                         process_get_now(&instance->process));
}

static void instance_on_drain_check(struct timer *timer)
{
    struct instance *instance = container_of(timer, struct instance, exit);
    enum handover_mode mode = instance_select_handover(instance);
    if (mode != instance->handover)
        instance_apply_handover(instance, mode);
    for (unsigned i = 0; i < instance->host->plan->workers; i++) {
        if (!list_is_empty(&instance->posts) || store_awaits_claim(instance) ||
            !list_is_empty(&instance->workers[i].dispatcher.deliveries)) {
            timer_set(timer, timeline_now + DRAIN_POLL_INTERVAL);
            return;
        }
    }
    TRACE(instance->host->plan->name, "node %u has drained, and exits", instance->number);
    instance_stop(instance);
}

void instance_drain(struct instance *instance, enum incident_kind kind)
{
    instance_leave_balancer(instance);
    instance->draining = true;
    if (kind != INCIDENT_RESTART)
        instance->claims_until =
            timeline_now + instance->host->simulation->scenario->settings.deadline;
    instance->process.is_restarting = kind == INCIDENT_RESTART;
    if (kind != INCIDENT_STOP)
        instance->process.handover_from = timeline_now;
    instance_apply_handover(instance, HANDOVER_NONE);
    timer_set(&instance->exit, timeline_now);
}

void host_start_node(struct host *host, unsigned index)
{
    struct simulation *simulation = host->simulation;
    struct instance *instance = host->nodes[index] = ARENA_NEW(struct instance);
    instance->next = simulation->instances;
    instance->number = host->started++;
    instance->host = host;
    instance->node_index = index;
    instance->process.handover_from = instance->process.handover_to = NEVER;
    list_init(&instance->posts);
    spool_init(instance);
    simulation->instances = instance;
    timer_init(&instance->exit, &instance->process, instance_on_drain_check);
    timer_init(&instance->reload, &instance->process, instance_on_reload);
    instance->config = config_new(instance);
    for (unsigned i = 0; i < host->plan->workers; i++) {
        instance->workers[i].instance = instance;
        instance->workers[i].number = i;
        driver_init(&instance->workers[i]);
    }
    for (unsigned i = 0; i < host->plan->workers; i++)
        driver_configure(&instance->workers[i]);
}
