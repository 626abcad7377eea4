/* Every section and key of the configuration file, with its kind, range and field offset. */
#pragma once

#include "config/config.h"

enum section_kind {
    SECTION_NODE,
    SECTION_TLS,
    SECTION_REGISTRY,
    SECTION_DELIVERY,
    SECTION_LIMITS,
    SECTION_RECORDS,
    SECTION_PEER,
    SECTION_KIND_COUNT
};

enum key_kind {
    KEY_CHOICE,   /* unsigned or an enum: the index of the value in `choices` */
    KEY_SWITCH,   /* bool: the second of `choices`, or yes */
    KEY_NUMBER,   /* unsigned */
    KEY_COUNT,    /* size_t */
    KEY_SIZE,     /* size_t */
    KEY_DURATION, /* int64_t */
    KEY_ADDRESS,  /* struct address */
    KEY_FILE,     /* struct tls_file */
    KEY_TEXT,     /* const char * */
    KEY_CUSTOM,   /* one value, read by its section's own code */
    KEY_LIST,     /* as KEY_CUSTOM, but may be empty or continue on indented lines */
};

struct key {
    enum section_kind section;
    const char *name;
    enum key_kind kind;
    size_t offset; /* in struct config; for a peer, in struct peer_settings */
    uint64_t min, max;
    const char *choices; /* separated by spaces */
    uint16_t port;       /* the default port of an address; 0 if a port is required */
    bool allows_off;     /* "off" stores zeroes */
    bool is_secret;      /* the value is never printed */
    bool is_keyword;     /* a KEY_CUSTOM value whose letter case does not matter */
    bool allows_auto;    /* "auto" stores CONFIG_AUTO in a duration */
};

enum peer_delivery : unsigned {
    PEER_PUSH,
    PEER_PULL,
    PEER_BOTH,
};

struct peer_settings {
    enum peer_delivery delivery;
    unsigned priority;
    bool enabled, deduplicates;
    size_t rate, max_connections;
    bool is_default, pooled, accepts_json, any_2xx;
    int64_t response_timeout, pull_timeout;
    const char *pull_group;
};

/* Terminated by a key with a null name. */
extern const struct key config_keys[];

const char *section_get_name(enum section_kind kind);

/*
 * Both look up `name` case-insensitively, and return false or nullptr if it is unknown. A `section`
 * of SECTION_KIND_COUNT searches every section.
 */
bool section_find(struct span name, enum section_kind *kind);
const struct key *key_find(enum section_kind section, struct span name);

/* Both return the closest match to the unknown `name`. A key of `section` wins a tie. */
const char *section_find_nearest(struct span name);
const struct key *key_find_nearest(enum section_kind section, struct span name);
