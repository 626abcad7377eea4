/* `pemea send`: builds an EDS or reads one from a file, and runs the AP with it. */
#include <errno.h>
#include <stdio.h>
#include <sys/random.h>

#include "../commands.h"
#include "ap.h"
#include "base/array.h"
#include "base/file.h"
#include "call/capabilities.h"
#include "message/scan.h"
#include "send_options.h"

constexpr int64_t WAIT_DEFAULT = SECONDS(40); /* longer than a relay's delivery deadline */
constexpr int64_t WAIT_FOR_ERROR = SECONDS(3);
constexpr int64_t EXPIRY_DEFAULT = SECONDS(3600);

constexpr size_t MESSAGE_LIMIT = 64 << 20;
constexpr size_t SECRET_BYTES = 16;
constexpr size_t MSG_SEQ_BYTES = 6;

/* The storage behind the spans in struct ap. */
struct send_buffers {
    struct buffer eds, subscriber;
    struct buffer msg_seq, on_error_post, on_cap_support_post, subscriber_uri, reach_back;
};

static void append_random_hex(struct buffer *out, size_t count)
{
    uint8_t bytes[SECRET_BYTES];
    if (getrandom(bytes, count, 0) != (ssize_t)count)
        out->failed = true;
    for (size_t i = 0; i < count && !out->failed; i++)
        buffer_printf(out, "%02x", bytes[i]);
}

/* Writes and returns an unguessable URI under `base` that reveals nothing about the caller. */
static const char *write_secret_uri(struct buffer *out, const char *base, const char *purpose)
{
    buffer_printf(out, "%s%s%s/", base, base[strlen(base) - 1] == '/' ? "" : "/", purpose);
    append_random_hex(out, SECRET_BYTES);
    return buffer_get_text(out);
}

static bool has_failed_buffer(const struct send_buffers *buffers)
{
    return buffers->eds.failed || buffers->subscriber.failed || buffers->msg_seq.failed ||
           buffers->on_error_post.failed || buffers->on_cap_support_post.failed ||
           buffers->subscriber_uri.failed || buffers->reach_back.failed;
}

static void build_message(struct send_buffers *buffers, struct send_options *options,
                          const char *uri)
{
    static const char *const all_capabilities[] = {
        "Location_Update", "Web", "RTT", "Audio", "Video", "Audio_Video", "IM", "Medical"};
    struct eds_template *eds_template = &options->input.eds_template;
    const char *by = options->input.subscriber_by;
    if (eds_template->msg_seq)
        buffer_append_text(&buffers->msg_seq, eds_template->msg_seq);
    else
        append_random_hex(&buffers->msg_seq, MSG_SEQ_BYTES);
    eds_template->msg_seq = buffer_get_text(&buffers->msg_seq);
    eds_template->hops[0].node = uri;
    eds_template->time_ms = clock_get_utc_ms();
    eds_template->on_error_post = write_secret_uri(&buffers->on_error_post, uri, "error");
    eds_template->on_cap_support_post =
        write_secret_uri(&buffers->on_cap_support_post, uri, "support");
    eds_template->reach_back = write_secret_uri(&buffers->reach_back, uri, "service");
    eds_template->discovery = options->discover;
    if (options->discover && !eds_template->offers[0])
        memcpy(eds_template->offers, all_capabilities, sizeof all_capabilities);
    /* Section 10.1.1: only a call that ends at its first PSP carries the subscriber by value. */
    if (by ? strcmp(by, "reference") == 0 : eds_template->ttl > 1) {
        eds_template->subscriber_uri =
            write_secret_uri(&buffers->subscriber_uri, uri, "subscriber");
        eds_template_write_subscriber(&buffers->subscriber, eds_template);
    }
    eds_template_write(&buffers->eds, eds_template);

    const struct template_device *device = &eds_template->device;
    if ((device->imei || device->imsi || device->manufacturer || device->model || device->app) &&
        !(device->imei && device->imsi))
        print_error(0, "warning: the PEMEA profile wants both device.imei and device.imsi");
}

/* If the callback URI `text` has the AP's host, copies it to `out` and sets `port`. */
static void adopt_callback_if_own(struct buffer *out, const struct ap *ap, struct span text,
                                  uint16_t *port)
{
    struct uri uri;
    if (!uri_parse_https(text, &uri) && span_equal_fold(uri.host, span_wrap(ap->endpoint.name))) {
        buffer_append_span(out, text);
        *port = uri.port;
    }
}

/* Extracts msgSeq and the callbacks of --message, if it is valid. Returns their port, or 0. */
static uint16_t scan_message(struct send_buffers *buffers, struct ap *ap)
{
    struct buffer copy = {};
    struct capability_offers offers = {};
    struct element *root = nullptr;
    struct scanner *scanner = scanner_new(0);
    struct eds eds = {0};
    uint16_t port = 0;
    buffer_append_span(&copy, buffer_get_span(&buffers->eds));
    if (scanner &&
        scanner_read_eds(scanner, &copy, SPAN(""), &SCAN_LIMITS_ACCEPTED, &eds) == SCAN_OK) {
        buffer_append_span(&buffers->msg_seq, eds.msg_seq);
        adopt_callback_if_own(&buffers->on_error_post, ap, eds.on_error_post, &port);
        adopt_callback_if_own(&buffers->on_cap_support_post, ap, eds.on_cap_support_post, &port);
        tree_read_call(eds.body, "UTF-8", &root);
        ap->discovery = capability_offers_read(&offers, root) && offers.is_discovery;
    }
    scanner_free(scanner);
    buffer_free(&copy);
    capability_offers_free(&offers);
    tree_free(root);
    return port;
}

static int load_message(struct send_buffers *buffers, struct ap *ap, struct send_options *options)
{
    int error = file_read(options->message, MESSAGE_LIMIT, &buffers->eds);
    if (error)
        return print_error(EXIT_FAILURE, "%s: %s", options->message, strerror(error));
    uint16_t port = scan_message(buffers, ap);
    if (port == 0)
        options->outcome_timeout = 0;
    else if (options->outcome_timeout < 0 && buffers->on_cap_support_post.length == 0)
        options->outcome_timeout = WAIT_FOR_ERROR;
    return port == 0 || ap_listen(ap, port) ? EXIT_SUCCESS : EXIT_FAILURE;
}

static int send_message(struct send_buffers *buffers, struct ap *ap, struct send_options *options)
{
    const char *error =
        endpoint_parse_listed_uri(&ap->endpoint, span_wrap(options->psp), ENTITY_PSP, &ap->psp);
    if (error)
        return print_error(EXIT_FAILURE, "%s %s, so nothing was sent", options->psp, error);
    ap->discovery = options->discover;
    if (options->message ? load_message(buffers, ap, options) != EXIT_SUCCESS : !ap_listen(ap, 0))
        return EXIT_FAILURE;
    if (!options->message)
        build_message(buffers, options, ap->endpoint.uri_text);
    ap->msg_seq = buffers->msg_seq.length ? buffer_get_text(&buffers->msg_seq) : nullptr;
    if (has_failed_buffer(buffers))
        return print_error(EXIT_FAILURE, "out of memory");

    ap->eds = buffer_get_span(&buffers->eds);
    ap->subscriber = buffer_get_span(&buffers->subscriber);
    ap->on_error_post = buffer_get_span(&buffers->on_error_post);
    ap->on_cap_support_post = buffer_get_span(&buffers->on_cap_support_post);
    ap->subscriber_uri = buffer_get_span(&buffers->subscriber_uri);
    ap->reach_back = buffer_get_span(&buffers->reach_back);
    ap->eds_template = options->message ? nullptr : &options->input.eds_template;
    ap->movement = options->movement;
    ap->json = options->json;
    ap->verbatim = options->message != nullptr;
    ap->outcome_timeout = options->outcome_timeout < 0 ? WAIT_DEFAULT : options->outcome_timeout;
    ap->linger = options->linger;
    ap->expiry = options->expiry < 0 ? EXPIRY_DEFAULT : options->expiry;
    return ap_run(ap);
}

static int print_message(struct send_buffers *buffers, struct send_options *options)
{
    const char *own_uri =
        options->endpoint.uri ? options->endpoint.uri : "https://ap.localhost/pemea/";
    build_message(buffers, options, own_uri);
    buffers->eds.failed |= has_failed_buffer(buffers);
    return flush_output(&buffers->eds) ? EXIT_SUCCESS : EXIT_FAILURE;
}

int command_run_send(int argc, char **argv)
{
    struct send_options options = {0};
    struct send_buffers buffers = {0};
    int status = EXIT_FAILURE;
    bool parsed = send_options_parse(&options, argc, argv);
    if (parsed && options.print) {
        status = print_message(&buffers, &options);
    } else if (parsed) {
        struct ap ap = {};
        if (endpoint_open(&ap.endpoint, &options.endpoint))
            status = send_message(&buffers, &ap, &options);
        endpoint_close(&ap.endpoint);
    }
    struct buffer *all_buffers[] = {
        &buffers.eds,           &buffers.subscriber,          &buffers.msg_seq,
        &buffers.on_error_post, &buffers.on_cap_support_post, &buffers.subscriber_uri,
        &buffers.reach_back};
    for (size_t i = 0; i < ARRAY_LENGTH(all_buffers); i++)
        buffer_free(all_buffers[i]);
    call_input_free(&options.input);
    return status;
}
