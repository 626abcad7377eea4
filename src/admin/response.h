/*
 * The admin listener's responses, with a Content-Security-Policy that allows only its own origin.
 */
#pragma once

#include "http/server/server.h"

/* Responds to `exchange` with status 200 and `content` of type `content_type`. */
void admin_respond(struct exchange *exchange, const char *content_type, struct span content);

/* As admin_respond with the content of `json`, or 503 if json->failed. Frees `json`. */
void admin_respond_with_json(struct exchange *exchange, struct buffer *json);
