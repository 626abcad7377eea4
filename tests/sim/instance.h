/* Starts, configures and stops the nodes of a relay. */
#pragma once

#include "state.h"

/* Starts a node at `index` in the cluster of `host`. */
void host_start_node(struct host *host, unsigned index);

/* Makes every node of `host` reload its peers. */
void host_reload(struct host *host);
/* Makes every node of `host` send the calls of `peer` to `target`: itself, another, or NO_HOST. */
void host_apply_override(struct host *host, unsigned peer, unsigned target);

/*
 * Makes `instance` refuse new calls, and exit once it has no deliveries or posts. `kind` is
 * INCIDENT_STOP, INCIDENT_RESTART or INCIDENT_UPGRADE.
 */
void instance_drain(struct instance *instance, enum incident_kind kind);
/* Returns whether another process has the local store of `instance` open. */
bool instance_shares_store(const struct instance *instance);
void instance_stop(struct instance *instance);

/* Kills every process of the node at `index` of `host`, including those that are draining. */
void host_kill_node(struct host *host, unsigned index);
