/* The token __TIME__ here disables ccache's direct mode, which misses changes to embedded files. */
#include "store/redis/overrides.h"

static const char overrides_lua[] = {
#embed "overrides.lua" suffix(, 0)
};
const struct script overrides_script = {.body = overrides_lua};

static const char members_lua[] = {
#embed "members.lua" suffix(, 0)
};
const struct script members_script = {.body = members_lua};
