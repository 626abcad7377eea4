"""acknowledge = when-safe: early acknowledgement, and takeover of a dead node's calls."""
import json
import signal
import time
from concurrent.futures import ThreadPoolExecutor
from datetime import datetime

import pytest

from support import (assert_error, assert_forwarded, assert_received, build_eds, build_error,
                     mock_behavior, parse_msg_seq, select_by_size, wait_until)
from support.cluster import Cluster
from support.timing import assert_within, retry_if_late


@pytest.mark.once
def test_promptly_delivered_call_is_not_copied(net):
    cluster = Cluster(net)
    node = cluster.add_node()
    with net.connect_client(node) as client:
        bodies = [build_eds() for _ in range(30)]
        for body in bodies:
            assert_received(client.post(body), cluster.psap)
    slow = [body for body in bodies
            if node.wait_for_outcome(parse_msg_seq(body))["latency_ms"] >= 50]
    assert node.get_metric("pemea_copy_writes_total") <= len(slow) < len(bodies)


@pytest.mark.threads
def test_call_to_hung_peer_is_copied_and_acknowledged(net):
    cluster = Cluster(net)
    node, redis = cluster.add_node(), cluster.redis
    cluster.psap.default = gate = mock_behavior.Gate()
    body = cluster.send(node)
    (stored,) = redis.get_copies().values()
    head, _, rest = stored.partition(b"\n")
    assert json.loads(head)["version"] == 1 and rest == body
    assert all(redis.run_command("PTTL", key) != -1 for key in redis.run_command("KEYS", "*"))
    gate.release()
    assert node.wait_for_outcome(parse_msg_seq(body))["result"] == "delivered"
    wait_until(lambda: redis.count_data_keys() == 0, "the copy to be deleted")


@pytest.mark.parametrize("successor_kind", [pytest.param("another", marks=pytest.mark.threads),
                                            pytest.param("restarted", marks=pytest.mark.once),
                                            pytest.param("renamed", marks=pytest.mark.once)])
@retry_if_late
def test_calls_of_killed_node_are_taken_over_within_five_seconds(net, successor_kind):
    """For a successor with another host name, which waits longest, the lease expires naturally."""
    cluster = Cluster(net)
    unrelated_node = cluster.add_node("stranger.localhost",
                                      [net.add_peer("lyon", "PSAP", countries="FR")])
    node = cluster.add_node(node={"workers": 2})
    survivor = node if successor_kind == "restarted" else cluster.add_node(
        "psp.localhost" if successor_kind == "another" else "twin.localhost", node={"workers": 2})
    cluster.psap.stop()
    with ThreadPoolExecutor(10) as pool:
        bodies = list(pool.map(lambda _: cluster.send(node), range(20)))
    node.kill() if successor_kind == "renamed" else cluster.kill_node(node)
    killed = time.monotonic()
    cluster.psap.start()
    if survivor is node:
        node.start()
    for body in bodies:
        assert_forwarded(body, cluster.psap.wait_for_message(parse_msg_seq(body)).body,
                         survivor.uri)
    assert_within(time.monotonic() - killed, 5, "the takeover", strict=True)
    wait_until(lambda: cluster.redis.count_data_keys() == 0, "the copies to be deleted")
    assert len(cluster.psap.requests) == survivor.get_metric("pemea_takeovers_total",
                                                             kind="call") == 20
    assert not unrelated_node.find_events("takeover") and not cluster.ap.requests


def test_pending_error_post_is_taken_over(net):
    cluster = Cluster(net)
    node, survivor = cluster.add_node(), cluster.add_node()
    cluster.ap.stop()
    seq, refusal = "owed", build_error("owed", cluster.psap.uri)
    cluster.psap.default = gate = mock_behavior.Gate(mock_behavior.send_response(200, refusal))
    cluster.send(node, seq=seq)
    gate.release()
    wait_until(lambda: b'"errorPost"' in b"".join(cluster.redis.get_copies().values()), "its copy")
    cluster.kill_node(node)
    cluster.ap.start()
    assert cluster.ap.wait_for_message(seq).body == refusal
    survivor.wait_for_event("takeover", msgSeq=seq, kind="errorPost", ok=True)
    wait_until(lambda: cluster.redis.count_data_keys() == 0, "the copy to be deleted")
    assert len(cluster.psap.requests) == 1


@pytest.mark.once
def test_taken_over_call_gets_new_deadline_and_successors_routes(net):
    cluster = Cluster(net)
    germany = net.add_peer("germany", "PSAP", countries="DE")
    node = cluster.add_node(peers=[cluster.psap, germany])
    survivor = cluster.add_node(delivery={"deadline": "1s"})
    cluster.psap.stop()
    germany.stop()
    french, german = (parse_msg_seq(cluster.send(node, at=at))
                      for at in [(48.85, 2.35), (52.52, 13.4)])
    cluster.kill_node(node)
    assert survivor.wait_for_outcome(french)["attempts"] > 1
    assert survivor.wait_for_outcome(german)["cause"].startswith("after a take-over: No rule")
    assert assert_error(cluster.ap.wait_for_message(german), "noRoute")
    assert assert_error(cluster.ap.wait_for_message(french), "noRoute")
    start, end = (datetime.fromisoformat(survivor.wait_for_event(event, msgSeq=french)["time"])
                  for event in ("takeover", "message"))
    assert (end - start).total_seconds() > 0.5


@pytest.mark.once
def test_paused_node_delivers_call_although_successor_dies(net):
    cluster = Cluster(net)
    node, successor = cluster.add_node(), cluster.add_node()
    cluster.psap.stop()
    seq = parse_msg_seq(cluster.send(node))
    with node.suspend_process():
        cluster.end_leases()
        successor.wait_for_event("takeover", msgSeq=seq)
        successor.kill()
    cluster.psap.start()
    assert node.wait_for_outcome(seq)["result"] == "delivered"
    wait_until(lambda: not cluster.redis.get_copies(), "the copy to be deleted")


@pytest.mark.once
def test_takeover_after_own_pause_waits_for_lease_renewal(net):
    """The successor cannot tell whether Redis, and so every other node, was also paused."""
    cluster = Cluster(net)
    successor, node, redis = cluster.add_node(), cluster.add_node(), cluster.redis
    cluster.psap.stop()
    seq = parse_msg_seq(cluster.send(node))
    node.kill()
    redis.run_command("CONFIG", "RESETSTAT")
    wait_until(lambda: b"smembers" in redis.run_command("INFO", "all"), "a scan for dead owners")
    with successor.suspend_process():
        cluster.end_leases()
        time.sleep(select_by_size(2.6, 4))
        resumed, was_early = time.monotonic(), successor.find_events("takeover")
    successor.wait_for_event("takeover", msgSeq=seq)
    assert time.monotonic() - resumed > 1 or was_early
    cluster.psap.start()


def break_redis(redis, how):
    """Makes `redis` unusable in the way that `how` names. Returns a function that undoes it."""
    if how == "down":
        redis.stop()
        return redis.start
    if how == "slow":
        redis.run_command("CLIENT", "PAUSE", 60000, "WRITE")
        return lambda: redis.run_command("CLIENT", "UNPAUSE")
    name, bad, good = {"full": ("maxmemory", 1, "64mb"), "unfit": ("save", "3600 1", "")}[how]
    redis.run_command("CONFIG", "SET", name, bad)
    return lambda: redis.run_command("CONFIG", "SET", name, good)


@pytest.mark.parametrize("how, reason", [
    ("down", "cannot be reached"),
    *(pytest.param(*case, marks=pytest.mark.once) for case in [
        ("full", "is full"), ("slow", "in time"), ("unfit", "persists")])])
def test_local_store_stands_in_while_redis_is_unavailable(net, how, reason):
    cluster = Cluster(net)
    node = cluster.add_node()
    repair = break_redis(cluster.redis, how)
    wait_until(lambda: [line for line in node.find_events("redis", up=False)
                        if reason in line["cause"]])
    assert node.get_metric("pemea_copies_unavailable") == 1
    cluster.send(node)

    cluster.psap.default = mock_behavior.Gate()
    body = cluster.send(node)
    assert body in (node.store_directory / "data.mdb").read_bytes()
    repair()
    wait_until(lambda: body in b"".join(cluster.redis.get_copies().values()), "the copy in Redis")
    wait_until(lambda: node.get_metric("pemea_local_store_entries") == 0, "the local deletion")
    node.wait_for_event("redis", up=True)
    assert node.get_metric("pemea_copies_unavailable") == 0


@pytest.mark.once
def test_killed_node_recovers_calls_from_local_store_while_redis_is_down(net):
    cluster = Cluster(net)
    node = cluster.add_node()
    cluster.psap.stop()
    before = cluster.send(node)
    cluster.redis.stop()
    during = cluster.send(node)
    wait_until(lambda: node.get_metric("pemea_local_store_writes_total", result="ok") >= 2)
    node.kill()
    cluster.psap.start()
    node.start()
    for body in before, during:
        assert_forwarded(body, cluster.psap.wait_for_message(parse_msg_seq(body)).body, node.uri)


@pytest.mark.once
def test_lost_copies_are_rewritten_and_full_redis_allows_takeover(net):
    cluster = Cluster(net)
    node, survivor, redis = cluster.add_node(), cluster.add_node(), cluster.redis
    cluster.psap.stop()
    seq = parse_msg_seq(cluster.send(node))
    redis.stop()
    redis.start()
    wait_until(redis.get_copies, "the copy to be written again")
    redis.run_command("FLUSHALL")
    wait_until(redis.get_copies, "the copy to be written again")
    redis.run_command("CONFIG", "SET", "maxmemory", 1)
    cluster.kill_node(node)
    cluster.psap.start()
    assert survivor.wait_for_outcome(seq)["result"] == "delivered"


@pytest.mark.once
def test_corrupt_copy_is_logged_and_does_not_block_others(net):
    cluster = Cluster(net)
    redis, prefix = cluster.redis, "pemead/_safe/1/psp.localhost/"
    head = (b'{"version":1,"kind":"call","sender":"origin.localhost","received_ms":1700000000000,'
            b'"attempts":3,"doubtful":[]}\n')
    for number, copy in enumerate([b"rubbish", head + b"<cut", head + build_eds(seq="version-1")]):
        redis.run_command("SET", f"{prefix}copy/{number}", copy, "EX", 600)
        redis.run_command("ZADD", f"{prefix}held/dead", 0, number)
    redis.run_command("SADD", f"{prefix}owners", "dead")
    node = cluster.add_node()
    assert b'timeStamp="2023-11-14T22:13:20.000Z"' in cluster.psap.wait_for_message(
        "version-1").body
    assert node.wait_for_outcome("version-1")["attempts"] == 4
    assert len(node.find_events("takeover", ok=False)) == 2
    wait_until(lambda: redis.count_data_keys() == 0, "the copies to be deleted")


@pytest.mark.once
def test_clean_stop_leaves_no_copy(net):
    cluster = Cluster(net)
    node = cluster.add_node()
    cluster.psap.default = gate = mock_behavior.Gate()
    cluster.send(node)
    node.send_signal(signal.SIGTERM)
    node.wait_for_event("draining")
    gate.release()
    node.wait_for_exit()
    assert cluster.redis.count_data_keys() == 0


@pytest.mark.once
@retry_if_late
def test_long_queue_is_taken_over_completely_within_five_seconds(net):
    cluster, count = Cluster(net), select_by_size(300, 6000)
    node, survivor = cluster.add_node(), cluster.add_node()
    cluster.psap.stop()

    def send_batch(_):
        with net.connect_client(node) as client:
            for _ in range(count // 60):
                assert b"emergencyDataReceived" in client.post(build_eds(size=4500)).body
    with ThreadPoolExecutor(60) as pool:
        list(pool.map(send_batch, range(60)))
    cluster.kill_node(node)
    killed = time.monotonic()
    wait_until(lambda: survivor.get_metric("pemea_takeovers_total") == count, "the takeover")
    print(f"{count} calls taken over after {time.monotonic() - killed:.2f} s")
    assert_within(time.monotonic() - killed, 5, "the takeover", strict=True)
    cluster.psap.start()
    assert len({request.seq for request in cluster.psap.wait_for_requests(count)}) == count
    wait_until(lambda: cluster.redis.count_data_keys() == 0, "the copies to be deleted")
