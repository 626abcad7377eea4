/* The security headers of the admin listener's responses. */
#include "admin/response.h"

static const char security_headers[] =
    "Content-Security-Policy: default-src 'none'; script-src 'self'; style-src 'self'; "
    "img-src 'self'; connect-src 'self'; base-uri 'none'; form-action 'none'; "
    "frame-ancestors 'none'; require-trusted-types-for 'script'\r\n"
    "Cross-Origin-Resource-Policy: same-origin\r\n"
    "Referrer-Policy: no-referrer\r\n"
    "X-Content-Type-Options: nosniff\r\n";

void admin_respond(struct exchange *exchange, const char *content_type, struct span content)
{
    const struct response response = {
        .status = 200, .content_type = content_type, .headers = security_headers, .body = content};
    exchange_respond(exchange, &response);
}

void admin_respond_with_json(struct exchange *exchange, struct buffer *json)
{
    if (json->failed)
        exchange_respond_text(exchange, 503, "out of memory");
    else
        admin_respond(exchange, "application/json", buffer_get_span(json));
    buffer_free(json);
}
