/* Tests text against a list of keywords or a regular expression. Not for a message's path. */
#pragma once

#include "base/span.h"

/* Returns whether `token` is, in any letter case, one of the space-separated `keywords`. */
bool match_keyword(const char *keywords, struct span token);

/* Returns whether `text` matches the POSIX extended `pattern`, which is compiled for each call. */
bool match_pattern(const char *pattern, const char *text, bool ignores_case);
