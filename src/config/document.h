/* The configuration file as sections of known keys, with their values still text. */
#pragma once

#include "config/arena.h"
#include "config/keys.h"

struct entry {
    struct entry *next;
    const struct key *key;
    struct span value; /* without its comment; with a line end for each continuation line */
    struct origin origin;
    struct entry *comments; /* of a list: the text after ';' on each of its lines */
};

struct section {
    struct section *next;
    enum section_kind kind;
    const char *name;     /* the peer's name; nullptr in other sections */
    struct origin origin; /* line 0 if the file lacks this section */
    struct entry *entries;
};

struct document {
    struct section fixed[SECTION_PEER]; /* by kind */
    struct section *peers;
    size_t peer_count;
    /* For text_redact_variables: those in a URL or address, except in a plain, public `uri`. */
    struct span secret_variables;

    /* Set by the caller of document_read. */
    const char *path;
    struct arena *arena;
    struct diagnostics *diagnostics;
};

/* As diagnostics_add_error and diagnostics_add_warning, for the diagnostics of `document`. */
#define document_add_error(document, ...)                                                          \
    diagnostics_add_error((document)->diagnostics, __VA_ARGS__)
#define document_add_warning(document, ...)                                                        \
    diagnostics_add_warning((document)->diagnostics, __VA_ARGS__)

/*
 * Parses `bytes` and the files that they include into `document`. Reports invalid lines and unknown
 * or duplicate names, and keeps the rest. Returns false if there is no section at all.
 */
[[nodiscard]] bool document_read(struct document *document, struct span bytes);

/* Returns the entry of `section` for the key `name`, or nullptr. */
const struct entry *section_find_entry(const struct section *section, const char *name);

/* As section_find_entry, but also reports a missing key as an error of `document`. */
const struct entry *section_require(const struct document *document, const struct section *section,
                                    const char *name);

/* Returns `path` resolved against the directory of `origin`'s file, in the arena of `document`. */
const char *document_resolve_path(const struct document *document, struct origin origin,
                                  struct span path);
