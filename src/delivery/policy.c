/* The hedge delay and the back-off. */
#include "delivery/policy.h"

constexpr int64_t HEDGE_DELAY_MIN = SECONDS(1);
constexpr int64_t BACKOFF_MIN = MILLISECONDS(100);
/* Short enough that a peer's recovery is detected, and its queue released, within a second. */
constexpr int64_t BACKOFF_MAX = MILLISECONDS(600);
constexpr int64_t RETRY_AFTER_MAX = SECONDS(2);

int64_t policy_get_hedge_delay(const struct delivery_policy *policy,
                               struct worker_peer *worker_peer)
{
    int64_t delay =
        policy->hedge == HEDGE_FIXED
            ? policy->hedge_delay
            : time_get_max(HEDGE_DELAY_MIN, worker_peer_get_health(worker_peer)->times.tail);
    return time_get_min(delay, policy_get_response_timeout(policy, worker_peer->peer));
}

int64_t policy_compute_backoff(unsigned failures, uint64_t *random)
{
    *random = *random * 6364136223846793005U + 1442695040888963407U;
    int64_t longest = time_compute_backoff(BACKOFF_MIN, failures ? failures - 1 : 0, BACKOFF_MAX);
    return longest - (int64_t)(*random >> 33) % (longest / 4);
}

int64_t policy_clamp_retry_after(int64_t requested)
{
    return time_get_min(requested, RETRY_AFTER_MAX);
}
