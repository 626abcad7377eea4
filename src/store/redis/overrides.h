/* The scripts of control/cluster.c: shared overrides, and the comparison of configurations. */
#pragma once

#include "store/redis/script.h"

extern const struct script overrides_script, members_script;
