"""[peer] deduplicate: a peer that has accepted a message is not sent copies of it."""
import re
import time

import pytest

from support import Redis, assert_received, build_eds, mock_behavior, parse_msg_seq, wait_until
from support.cluster import Cluster
from support.timing import assert_latency_within, assert_within, retry_if_late

HOP = b'<hop position="%d" timeStamp="2030-01-01T00:00:00Z"><node>https://%s.localhost</node></hop>'


def add_hops(body, *relays, gap=b""):
    """Returns `body` as forwarded by `relays`: one hop added and ttl decremented for each."""
    hops = b"".join(gap + HOP % (position, name) for position, name in enumerate(relays, 1))
    return body.replace(b"</hop>", b"</hop>" + hops, 1).replace(
        b'ttl="5"', b'ttl="%d"' % (5 - len(relays)))


class DedupeCluster(Cluster):
    """Two nodes that share a Redis if `shared`, or else one node in both roles."""

    def __init__(self, net, shared, **rules):
        super().__init__(net, records=None if shared else {}, acknowledge="after-forward",
                         deduplicate="yes", **rules)
        self.first = self.add_node(node={"workers": 2})
        self.second = self.add_node() if shared else self.first

    def post_and_assert_received(self, node, body):
        assert_received(self.post(node, body), self.psap)

    def wait_for_dedupe_entry(self):
        """Waits until the message's hash is in Redis, where the other node can read it."""
        if self.redis:
            wait_until(lambda: self.redis.run_command("EXISTS", "pemead/_seen/1/taken"), "the hash")


@pytest.fixture(params=["local", "redis"])
def cluster(net, request):
    return DedupeCluster(net, request.param == "redis")


@pytest.mark.threads
def test_copies_via_other_routes_are_acknowledged_but_not_sent(cluster):
    body = build_eds(callers=["tel:+33612345678"])
    cluster.post_and_assert_received(cluster.first, add_hops(body, b"one"))
    cluster.wait_for_dedupe_entry()
    for copy in (body, add_hops(body, b"two", b"three"), add_hops(body, b"one", gap=b"\n  "),
                 body.replace(b"</hops>", HOP % (1, b"one") + b"</hops>"),
                 body.replace(b"<hops>", b"<hops>" + HOP % (1, b"one"))):
        cluster.post_and_assert_received(cluster.second, copy)
    assert len(cluster.psap.requests) == 1
    assert cluster.second.get_metric("pemea_peer_duplicates_dropped_total", peer="paris") == 5
    cluster.second.wait_for_events(5, "message", result="delivered", duplicate=True)
    if cluster.redis:
        keys = cluster.redis.run_command("KEYS", "*")
        assert all(cluster.redis.run_command("PTTL", key) != -1 for key in keys)
        (only,) = cluster.redis.run_command("ZRANGE", "pemead/_seen/1/taken", 0, -1)
        assert re.fullmatch(b"[0-9a-f]{40}", only)


@pytest.mark.once
def test_message_differing_outside_ttl_and_hops_is_sent(net):
    cluster = DedupeCluster(net, False)
    body = add_hops(build_eds(extension="<x:n>1</x:n>"), b"one")
    stamp = re.search(rb'<hop position="0" timeStamp="(\d)', body)
    variants = [
        body, body + b"\n", body.replace(b">1</x:n>", b">2</x:n>"),
        body.replace(b' ttl="', b'  ttl="'), body.replace(b'ttl="4"', b"ttl='4'"),
        body[:stamp.start(1)] + b"3" + body[stamp.end(1):],
        body.replace(b"</hop>", b"</hop><!-- between -->", 1),
        body.replace(b"</hops>", b"<!-- after --></hops>"),
        body.replace(b'msgSeq="', b'msgSeq="x'),
    ]
    assert len(set(variants)) == len(variants)
    for variant in variants * 2:
        assert cluster.post(cluster.first, variant).status == 200
    assert len(cluster.psap.requests) == len(variants)


def test_copy_is_sent_if_peer_rejected_original(cluster):
    body = build_eds()
    cluster.psap.queue_actions(mock_behavior.send_error())
    assert b"noRoute" in cluster.post(cluster.first, body).body
    cluster.post_and_assert_received(cluster.second, body)
    assert len(cluster.psap.requests) == 2


def post_behind_blocked_copy(cluster, gate):
    body = build_eds()
    cluster.psap.queue_actions(gate)
    clients = [cluster.net.connect_client(node) for node in (cluster.first, cluster.second)]
    clients[0].send(clients[0].compose(body))
    cluster.psap.wait_for_message(parse_msg_seq(body))
    clients[1].send(clients[1].compose(body))
    return clients


@pytest.mark.once
def test_copy_waits_for_in_flight_original(cluster):
    gate = mock_behavior.Gate()
    start = time.monotonic()
    clients = post_behind_blocked_copy(cluster, gate)
    time.sleep(0.2)
    gate.release()
    for client in clients:
        assert_received(client.read())
    assert len(cluster.psap.requests) == 1 or time.monotonic() - start > 2


@pytest.mark.once
@retry_if_late
def test_copy_is_sent_if_original_hangs_on_another_node(net):
    cluster = DedupeCluster(net, True)
    assert_received(post_behind_blocked_copy(cluster, mock_behavior.Gate())[1].read())
    first, second = cluster.psap.requests
    assert_within(second.time - first.time, 2, "sending the copy")


@pytest.mark.once
def test_deduplication_applies_per_peer_with_key_set(net):
    cluster = Cluster(net, records={}, acknowledge="after-forward", deduplicate="yes")
    lyon = net.add_peer("lyon", "PSAP", countries="DE", deduplicate="yes")
    nice = net.add_peer("nice", "PSAP", countries="ES")
    node, body = cluster.add_node(peers=[cluster.psap, lyon, nice]), build_eds()
    cluster.post(node, body)
    for peer, copies in (lyon, 1), (nice, 2):
        node.run_ctl("divert", "paris", peer.name)
        for _ in range(2):
            assert_received(cluster.post(node, body))
        assert len(peer.requests) == copies


@pytest.mark.once
@pytest.mark.parametrize("loss", ["expired", "flushed"])
def test_copy_is_stored_if_original_is_gone(net, loss):
    cluster = Cluster(net, records={"age": "1s"} if loss == "expired" else None,
                      acknowledge="after-forward", delivery="pull", deduplicate="yes")
    node, body = cluster.add_node(), build_eds(callers=["tel:+33612345678"])

    def is_waiting():
        with net.connect_client(node, "paris") as client:
            return parse_msg_seq(body).encode() in client.get("/pemea/calls/waiting").body
    assert_received(cluster.post(node, body))
    if loss == "flushed":
        assert_received(cluster.post(node, body))
        node.wait_for_event("message", duplicate=True)
        cluster.redis.run_command("FLUSHALL")
    wait_until(lambda: not is_waiting(), "the stored call to be removed")
    since = len(node.events)
    assert_received(cluster.post(node, body))
    assert "duplicate" not in node.wait_for_event("message", since, result="stored")


@pytest.mark.once
def test_accepted_message_is_remembered_after_restart(net):
    cluster, body = DedupeCluster(net, shared=False), build_eds()
    cluster.post_and_assert_received(cluster.first, body)
    cluster.first.stop()
    cluster.post_and_assert_received(cluster.first.start(), add_hops(body, b"other"))
    cluster.first.wait_for_event("message", duplicate=True)
    assert len(cluster.psap.requests) == 1


@pytest.mark.once
@retry_if_late
def test_hung_redis_does_not_block_calls(net):
    cluster = Cluster(net, Redis(net), acknowledge="after-forward", deduplicate="yes")
    node, body = cluster.add_node(), build_eds()
    with cluster.redis.suspend_process():
        for message in body, build_eds(), body:
            assert_received(cluster.post(node, message))
    assert len(cluster.psap.requests) == 2
    assert_latency_within(node.wait_for_outcome(parse_msg_seq(body)), 0.25)
