"""The default settings, with no Redis: acknowledged calls and owed posts outlive their process."""
import os
import signal
import time
from concurrent.futures import ThreadPoolExecutor

import pytest

from support import (Topology, assert_error, assert_forwarded, assert_received, build_eds,
                     build_error, mock_behavior, parse_msg_seq, wait_until)
from support.timing import assert_within, retry_if_late
from support.upgrade import stop_newest_process, upgrade_relay

SEVERAL_WORKERS = {"workers": 4}


def send_on_own_connections(topology, count, **options):
    """Sends `count` calls at once, so that several workers get some. Returns their bodies."""
    def send_call(_):
        body = topology.build_eds(**options)
        with topology.connect() as client:
            assert_received(client.post(body), topology.france)
        return body
    with ThreadPoolExecutor(count) as pool:
        return list(pool.map(send_call, range(count)))


def assert_each_arrives_once(topology, bodies, peer):
    for body in bodies:
        assert_forwarded(body, peer.wait_for_message(parse_msg_seq(body)).body, topology.relay.uri)
    wait_until(lambda: topology.relay.get_metric("pemea_local_store_entries") == 0,
               "the entries to be deleted")
    assert len([request for request in peer.requests if request.seq]) == len(bodies)
    assert not topology.ap.requests


def restart_relay(relay):
    relay.send_signal(signal.SIGUSR1)
    relay.wait_for_exit()
    relay.start()


@pytest.mark.threads
@pytest.mark.parametrize("acknowledge", [None, pytest.param("on-receipt", marks=pytest.mark.once)])
def test_killed_process_loses_no_waiting_call(net, acknowledge):
    topology = Topology(net, node={**SEVERAL_WORKERS, "acknowledge": acknowledge})
    topology.france.stop()
    bodies = send_on_own_connections(topology, 12)
    if acknowledge == "on-receipt":
        wait_until(lambda: topology.relay.get_metric("pemea_local_store_writes_total") >= 12)
    topology.relay.kill()
    topology.france.start()
    topology.relay.start()
    assert_each_arrives_once(topology, bodies, topology.france)
    assert len(topology.relay.find_events("takeover", kind="call", ok=True)) == 12
    assert topology.relay.get_metric("pemea_takeovers_total", kind="call") == 12
    assert not topology.relay.find_events("store_repair")


@pytest.mark.once
def test_call_survives_repeated_kills_and_is_not_repeated_after_delivery(net):
    topology = Topology(net)
    topology.france.stop()
    bodies = send_on_own_connections(topology, 1)
    for _ in range(3):
        topology.relay.kill()
        since = len(topology.relay.events)
        topology.relay.start().wait_for_event("takeover", since)
    topology.france.start()
    assert_each_arrives_once(topology, bodies, topology.france)
    topology.relay.stop()
    since = len(topology.relay.events)
    topology.relay.start()
    topology.deliver(topology.connect())
    topology.relay.stop()
    assert not topology.relay.find_events("takeover", since)


@pytest.mark.once
def test_surviving_process_recovers_calls_of_killed_one(net):
    topology = Topology(net)
    topology.france.stop()
    bodies = send_on_own_connections(topology, 3)
    first = topology.relay
    topology.relay = net.add_relay("asp", first.peers, port=first.port)
    time.sleep(0.5)
    assert not topology.relay.find_events("takeover")
    first.kill()
    topology.france.start()
    assert_each_arrives_once(topology, bodies, topology.france)


def test_owed_error_post_survives_kill(net):
    topology = Topology(net)
    topology.ap.stop()
    refusal = build_error("owed", topology.france.uri)
    topology.france.queue_actions(mock_behavior.send_response(200, refusal))
    topology.send(seq="owed")
    topology.relay.wait_for_outcome("owed")
    wait_until(lambda: refusal in (topology.relay.store_directory / "data.mdb").read_bytes())
    topology.relay.kill()
    topology.ap.start()
    topology.relay.start()
    assert topology.ap.wait_for_message("owed").body == refusal
    topology.relay.wait_for_event("takeover", msgSeq="owed", kind="errorPost", ok=True)
    assert len(topology.france.requests) == 1


@pytest.mark.once
def test_promptly_delivered_call_is_not_written(net):
    topology = Topology(net)
    calls = [topology.deliver() for _ in range(30)]
    slow_count = sum(topology.relay.wait_for_outcome(seq)["latency_ms"] >= 250 for seq in calls)
    assert topology.relay.get_metric("pemea_local_store_writes_total") <= slow_count < len(calls)


@pytest.mark.once
@retry_if_late
def test_receipt_waits_250_ms_for_silent_peer_and_not_for_down_peer(net):
    topology = Topology(net)
    topology.deliver()
    topology.france.default = gate = mock_behavior.Gate()
    start = time.monotonic()
    seq = topology.send()
    elapsed = time.monotonic() - start
    assert elapsed >= 0.24
    assert_within(elapsed, 0.25, "the receipt")
    assert seq.encode() in (topology.relay.store_directory / "data.mdb").read_bytes()
    gate.release()
    topology.assert_delivered(seq)

    topology.france.stop()
    durations = []
    for _ in range(10):
        start = time.monotonic()
        topology.send()
        durations.append(time.monotonic() - start)
    assert min(durations) < 0.2
    topology.france.start()


@pytest.mark.once
def test_recovered_call_gets_new_deadline(net):
    topology = Topology(net)
    topology.shorten_deadline()
    topology.france.stop()
    seq = topology.send()
    topology.relay.kill()
    time.sleep(1.1)
    topology.france.start()
    topology.relay.config["delivery"]["deadline"] = "20s"
    topology.relay.start()
    topology.assert_delivered(seq)


@pytest.mark.once
def test_recovered_call_without_route_is_reported_to_ap(net):
    topology = Topology(net)
    topology.france.stop()
    seq = topology.send()
    topology.relay.kill()
    topology.relay.peers.remove(topology.france)
    topology.relay.start()
    assert_error(topology.ap.wait_for_message(seq), "noRoute")


@pytest.mark.threads
@retry_if_late
def test_restart_leaves_waiting_calls_to_next_process_within_two_seconds(net):
    topology = Topology(net, node=SEVERAL_WORKERS)
    topology.france.stop()
    bodies = send_on_own_connections(topology, 8)
    start = time.monotonic()
    restart_relay(topology.relay)
    assert_within(time.monotonic() - start, 2, "the restart", strict=True)
    topology.france.start()
    assert_each_arrives_once(topology, bodies, topology.france)


@pytest.mark.once
@retry_if_late
def test_restart_does_not_wait_for_silent_peer(net):
    topology = Topology(net)
    topology.france.default = mock_behavior.Gate()
    seq = topology.send()
    start = time.monotonic()
    topology.france.default = mock_behavior.send_receipt
    restart_relay(topology.relay)
    assert_within(time.monotonic() - start, 2, "the restart", strict=True)
    topology.assert_delivered(seq)


@pytest.mark.threads
def test_reload_after_upgrade_corrects_uri_of_waiting_calls(net):
    topology = Topology(net, node=SEVERAL_WORKERS)
    relay = topology.relay
    corrected = net.add_peer("france", host="corrected.localhost", countries="FR")
    topology.france.stop()
    bodies = send_on_own_connections(topology, 20)
    upgrade_relay(relay)
    relay.peers[0] = corrected
    relay.write_config()
    os.kill(relay.find_events("ready")[-1]["pid"], signal.SIGHUP)
    assert_each_arrives_once(topology, bodies, corrected)
    stop_newest_process(relay)


@pytest.mark.once
def test_owed_capabilities_post_survives_kill(net):
    paris = net.add_peer("paris", "PSAP", countries="FR", format="json", capabilities="IM")
    ap = net.add_peer("ap", "AP")
    relay = net.add_relay("psp", [paris])
    ap.stop()
    paris.default = gate = mock_behavior.Gate(mock_behavior.send_response(200))
    assert_received(net.connect_client(relay).post(
        build_eds(seq="owed", on_cap=ap.get_url("/capabilities"))))
    gate.release()
    wait_until(lambda: b"capabilitiesPost" in (relay.store_directory / "data.mdb").read_bytes())
    relay.kill()
    ap.start()
    relay.start()
    assert ap.wait_for_requests(1)[0].path == "/capabilities"
    assert len(paris.requests) == 1


@pytest.mark.once
@pytest.mark.parametrize("acknowledge", ["when-safe", "on-receipt"])
def test_reload_that_ends_after_forward_stores_waiting_call(net, acknowledge):
    topology = Topology(net, node={"acknowledge": "after-forward"})
    topology.france.default = mock_behavior.Gate()
    with ThreadPoolExecutor() as pool:
        sending = pool.submit(topology.send)
        topology.france.wait_for_requests(1)
        topology.relay.config["node"]["acknowledge"] = acknowledge
        topology.relay.reload()
        seq = sending.result()
    wait_until(lambda: topology.relay.get_metric("pemea_local_store_writes_total") == 1)
    topology.relay.kill()
    topology.france.default = mock_behavior.send_receipt
    topology.relay.start()
    topology.assert_delivered(seq)


@pytest.mark.once
def test_after_forward_writes_nothing(net):
    topology = Topology(net, node={"acknowledge": "after-forward"})
    topology.france.default = gate = mock_behavior.Gate()
    with ThreadPoolExecutor() as pool:
        sending = pool.submit(topology.send)
        topology.france.wait_for_requests(1)
        time.sleep(0.4)
        assert not sending.done()
        gate.release()
        topology.assert_delivered(sending.result())
    assert topology.relay.get_metric("pemea_local_store_writes_total") == 0
