/* Keyword lists and regular expressions. */
#include "base/match.h"

#include <regex.h>

bool match_keyword(const char *keywords, struct span token)
{
    for (struct span rest = span_wrap(keywords); rest.length;)
        if (span_equal_fold(token, span_cut(&rest, ' ')))
            return true;
    return false;
}

bool match_pattern(const char *pattern, const char *text, bool ignores_case)
{
    regex_t compiled;
    if (regcomp(&compiled, pattern, REG_EXTENDED | REG_NOSUB | (ignores_case ? REG_ICASE : 0)) != 0)
        return false;
    bool matches = regexec(&compiled, text, 0, nullptr, 0) == 0;
    regfree(&compiled);
    return matches;
}
