/* In "countries = FR ; MC" the semicolon starts a comment, but its author may mean a separator. */
#pragma once

#include "config/document.h"

/* Reports `comment`, one of an entry's `comments`, as an error of `document`. */
void comment_report_ambiguous(const struct document *document, const struct entry *comment);

/* Reports each comment in `document` that has the form of more items of its list. */
void comments_check(const struct document *document);
