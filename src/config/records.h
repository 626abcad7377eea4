/* The Redis keys of [records]. */
#pragma once

#include "config/document.h"

/* Reads the keys that section_store skips into `config`, and checks dependencies between keys. */
void records_read(const struct document *document, struct config *config);

/* Sets the Redis password of `config` from its redis_password_file, if it has one. */
void records_read_password(const struct document *document, struct config *config);
