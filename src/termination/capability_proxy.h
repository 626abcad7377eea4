/* Passes a PSAP's request on to a URI that its call offers, since the AP serves only this node. */
#pragma once

#include "store/call_record.h"
#include "termination/pull.h"

/* The part of a request's state that capability_proxy_start uses. Initially all zeroes. */
struct capability_proxy {
    struct pull *pull;
    struct call_id id;
    struct span msg_seq, offers;  /* the latter as capability_offers.offers */
    struct span capability, body; /* the former as in the path, and so percent-encoded */
    char decoded_capability[128];
    struct buffer content_type, accept;
    struct request request;
    struct timer retry;
    unsigned failures;
    bool may_be_early; /* the request may reach the AP before this node's capabilities post does */
};

/*
 * Sends the request of proxy->pull to the first usable offer of proxy->capability ("typeOfInfo" or
 * "typeOfInfo:protocol") in proxy->offers, of the call proxy->id. Ends the pull with the AP's
 * response, possibly before returning.
 */
void capability_proxy_start(struct capability_proxy *proxy);

/* Frees what `proxy` owns, once its pull has ended. */
void capability_proxy_free(struct capability_proxy *proxy);
