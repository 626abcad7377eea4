"""A restart or an upgrade whose new configuration selects another store."""
import ipaddress
import os
import re
import signal
import subprocess
import time

import pytest

from support import (MADRID, Redis, RedisGroup, Topology, assert_received, mock_behavior,
                     wait_until)
from support.endpoints import PullPsp
from support.upgrade import stop_newest_process, store_calls, upgrade_relay

pytestmark = pytest.mark.once


def start_with_waiting_call(net, **records):
    """Returns a Topology, and the msgSeq of a call that waits there for its stopped peer."""
    topology = Topology(net, records=records, node={"workers": 2})
    topology.france.stop()
    seq = topology.send()
    topology.client.close()
    return topology, seq


def assert_draining_process_delivers(topology, seq, signal_number):
    relay = topology.relay
    relay.write_config()
    relay.send_signal(signal_number)
    relay.wait_for_event("draining")
    with pytest.raises(subprocess.TimeoutExpired):
        relay.process.wait(0.5)
    topology.france.start()
    topology.assert_delivered(seq)
    relay.wait_for_event("stopped")
    if signal_number == signal.SIGUSR2:
        stop_newest_process(relay)
    assert [request.seq for request in topology.france.requests] == [seq]


@pytest.mark.parametrize("change, signal_number", [
    ("no Redis", signal.SIGUSR1), ("no Redis", signal.SIGUSR2), ("other Redis", signal.SIGUSR2),
    ("after-forward", signal.SIGUSR2)])
def test_waiting_call_is_delivered_if_next_process_ignores_redis(net, change, signal_number):
    topology, seq = start_with_waiting_call(net, redis=Redis(net).port)
    if change == "after-forward":
        topology.relay.config["node"]["acknowledge"] = change
    else:
        topology.relay.config["records"]["redis"] = (
            Redis(net).port if change == "other Redis" else None)
    assert_draining_process_delivers(topology, seq, signal_number)


def test_waiting_call_is_delivered_if_restart_changes_first_listen_address(net):
    topology, seq = start_with_waiting_call(net)
    topology.relay.config["node"]["listen"] = f"{net.reserve_port()}, {topology.relay.port}"
    assert_draining_process_delivers(topology, seq, signal.SIGUSR1)


@pytest.mark.parametrize("ending", [signal.SIGKILL, signal.SIGTERM, signal.SIGUSR1])
def test_stored_call_can_be_pulled_after_first_listen_address_changes(net, ending):
    psp = PullPsp(net)
    relay, stored = psp.relay, store_calls(psp, 1)
    psp.close_connections()
    relay.config["node"]["listen"] = f"{net.reserve_port()}, {relay.port}"
    relay.write_config()
    relay.send_signal(ending)
    relay.kill() if ending == signal.SIGKILL else relay.wait_for_exit()
    relay.start()
    assert list(psp.list_waiting()) == stored
    assert not (relay.store_directory / "data.mdb").exists()


def test_store_of_running_or_different_node_is_not_moved(net):
    first = Topology(net).relay
    stopped = net.add_relay("asp", first.peers, "stopped")
    stopped.stop()
    net.add_relay("asp", first.peers, node={"uri": first.uri})
    assert all((relay.store_directory / "data.mdb").exists() for relay in (first, stopped))


def test_upgrade_that_adds_redis_takes_over_waiting_call(net):
    topology, seq = start_with_waiting_call(net)
    topology.relay.config["records"]["redis"] = Redis(net).port
    topology.relay.write_config()
    upgrade_relay(topology.relay)
    topology.relay.wait_for_event("takeover", msgSeq=seq, ok=True)
    topology.france.start()
    topology.assert_delivered(seq)
    stop_newest_process(topology.relay)


def change_store(net, relay, change):
    """Edits the configuration of `relay`, so that its next process uses another store."""
    node, records = relay.config["node"], relay.config["records"]
    if change == "runtime_directory":
        node[change] = net.runtime_directory / "other"
    elif change == "listen and uri":
        node["listen"] = f"{net.reserve_port()}, {relay.port}"
        node["uri"] = f"https://{relay.host}:1{relay.path}"
    else:
        records.clear()
        records["redis"] = Redis(net).port if change == "other Redis" else None


@pytest.mark.threads
@pytest.mark.parametrize("change", ["runtime_directory", "listen and uri", "no Redis",
                                    "other Redis"])
def test_calls_and_overrides_of_killed_process_follow_change_of_store(net, change):
    redis = Redis(net) if "Redis" in change else None
    spain, spare = (net.add_peer(name, "PSAP", countries="ES", priority=priority)
                    for priority, name in enumerate(["spain", "spare"], 1))
    psp = PullPsp(net, workers=2, peers=[spain, spare],
                  **redis.create_documented_user() if redis else {})
    relay, numbers = psp.relay, store_calls(psp, 300)
    relay.run_ctl("disable", "spare")
    assert psp.pull_msg_seq(numbers[0]) == numbers[0]
    relay.wait_for_event("pulled")
    spain.stop()
    assert_received(psp.post_call("tel:+34600000000", seq="waiting", at=MADRID))
    waiting = psp.list_waiting()
    psp.close_connections()
    relay.kill()
    for lease in redis.run_command("KEYS", "*/lease/*") if redis else []:
        redis.run_command("DEL", lease)
    change_store(net, relay, change)
    relay.start()
    wait_until(lambda: psp.list_waiting().keys() == waiting.keys(), "the stored calls")
    assert list(psp.list_waiting().items()) == list(waiting.items())
    assert [psp.pull_msg_seq(number) for number in numbers[::299]] == numbers[::299]
    relay.wait_for_event("takeover", msgSeq="waiting", ok=True)
    assert relay.get_metric("pemea_takeovers_total", kind="call") == 1
    spain.start()
    spain.wait_for_message("waiting")
    assert not spare.requests
    psp.stop()
    assert not redis.get_copies() if redis else not (relay.store_directory / "data.mdb").exists()


def test_node_that_left_redis_follows_calls_of_nodes_that_still_use_it(net):
    """The address in between, at which no Redis runs, does not make it forget the first."""
    group = RedisGroup(net, tls=net.pki.issue("redis", [ipaddress.ip_address("127.0.0.1")]))
    records = {**group.records, "redis_ca": net.pki.ca}
    psp = PullPsp(net, **records)
    leaving, (first,) = psp.relay, store_calls(psp, 1)
    staying = net.add_relay("psp", leaving.peers, "staying", records=records)
    for address in net.reserve_port(), None:
        psp.close_connections()
        leaving.kill()
        leaving.config["records"] = {"redis": address}
        leaving.start()
    psp.relay = staying
    (second,) = store_calls(psp, 1, 1)
    assert psp.pull_msg_seq(first) == first
    psp.close_connections()
    psp.relay = leaving
    wait_until(lambda: {seq: call["pulled"] for seq, call in psp.list_waiting().items()}
               == {first: True, second: False}, "the new call and the pull")
    assert psp.pull_msg_seq(second) == second
    psp.close_connections()
    psp.relay = staying
    wait_until(lambda: psp.list_waiting()[second]["pulled"], "the pull to reach the former Redis")


@pytest.mark.parametrize("key", ["redis", "runtime_directory"])
def test_other_name_for_same_store_loses_no_call(net, key):
    redis = Redis(net) if key == "redis" else None
    psp = PullPsp(net, redis=redis and redis.port)
    numbers = store_calls(psp, 1)
    psp.stop()
    if redis:
        psp.relay.config["records"][key] = f"redis.localhost:{redis.port.number}"
    else:
        psp.relay.config["node"][key] = f"{net.runtime_directory}/."
    psp.relay.start().stop()
    psp.relay.start()
    assert list(psp.list_waiting()) == numbers


def test_store_of_process_on_old_address_is_emptied_only_after_it_exits(net):
    psp = PullPsp(net)
    old, numbers = psp.relay, store_calls(psp, 1)
    new = net.add_relay("psp", old.peers, "new", host=old.host, start=False)
    new.file, new.directory = old.file, old.directory
    new.start()
    assert list(psp.list_waiting()) == numbers
    psp.stop()
    psp.relay = new
    wait_until(lambda: list(psp.list_waiting()) == numbers, "the stored call")


def test_call_that_leaving_node_has_passed_is_not_passed_again_by_cluster(net):
    spare = net.add_peer("spare", "PSAP", countries="FR", priority=9)
    redis = Redis(net)
    psp = PullPsp(net, peers=[spare], redis=redis.port)
    relay, (number,) = psp.relay, store_calls(psp, 1)
    psp.close_connections()
    relay.kill()
    relay.config["records"]["redis"] = None
    relay.start()
    wait_until(lambda: number.encode() in (relay.store_directory / "data.mdb").read_bytes(),
               "the copy")
    relay.stop()
    spare.wait_for_message(number)
    psp.relay = net.add_relay("psp", relay.peers, "staying", records={"redis": redis.port})
    assert psp.list_waiting()[number]["superseded_by"] == spare.host


def add_copy(net, relay, **options):
    """Returns a stopped relay with the host, URI and peers of `relay`, and its own file."""
    return net.add_relay("psp", relay.peers, "copy", host=relay.host, start=False,
                         node={"uri": relay.uri}, **options)


def move_to_new_address(net, relay):
    """Makes `relay` use another port, and a URI that prevents the renaming of its store."""
    relay.port = relay.config["node"]["listen"] = net.reserve_port()
    relay.config["node"]["uri"] = f"https://{relay.host}:{relay.port.number}{relay.path}"


@pytest.mark.parametrize("moves_first", [True, False])
def test_calls_and_overrides_of_other_node_on_former_address_are_not_taken(net, moves_first):
    psp = PullPsp(net)
    first, other = psp.relay, add_copy(net, psp.relay, port=psp.relay.port)
    psp.stop()
    move_to_new_address(net, first)
    if moves_first:
        first.start()
        wait_until(lambda: not (other.store_directory / "data.mdb").exists(), "the removal")
    psp.relay = other.start()
    numbers = store_calls(psp, 1)
    other.run_ctl("disable", "berlin", "--force")
    psp.close_connections()
    other.kill()
    if moves_first:
        first.stop()
    first.start()
    assert (other.store_directory / "overrides").exists()
    assert not (first.store_directory / "overrides").exists()
    other.start()
    assert list(psp.list_waiting()) == numbers
    assert not first.find_events("former_store")


def test_former_store_is_closed_when_other_node_starts_in_it(net):
    """The old process keeps the store in use, so that the new one cannot remove it."""
    psp = PullPsp(net)
    old, numbers = psp.relay, store_calls(psp, 1)
    old.run_ctl("disable", "berlin", "--force")
    new, other = add_copy(net, old), add_copy(net, old, port=old.port)
    new.file, new.directory = old.file, old.directory
    new.start()
    assert all((relay.store_directory / "overrides").exists() for relay in (old, new))
    psp.close_connections()
    with new.suspend_process():
        old.kill()
        other.start().kill()
    time.sleep(0.5)
    psp.relay = other.start()
    assert list(psp.list_waiting()) == numbers


def test_copy_of_configuration_does_not_take_store_of_restarting_node(net):
    psp = PullPsp(net)
    numbers = store_calls(psp, 1)
    psp.stop()
    add_copy(net, psp.relay).start()
    psp.relay.start()
    assert list(psp.list_waiting()) == numbers


def test_other_node_on_same_address_does_not_inherit_redis(net):
    psp = PullPsp(net, **Redis(net).create_documented_user())
    store_calls(psp, 1)
    psp.stop()
    psp.relay = net.add_relay("psp", psp.relay.peers, "other", port=psp.relay.port)
    assert not psp.list_waiting()
    assert b"sesame" not in (psp.relay.store_directory / "history").read_bytes()


def test_password_of_former_redis_is_erased_after_its_retention(net):
    relay = PullPsp(net, **Redis(net).create_documented_user()).relay

    def find_passwords():
        return [path for path in net.runtime_directory.rglob("*")
                if "history" in str(path.relative_to(net.runtime_directory)) and path.is_file()
                and not path.suffix and b"sesame" in path.read_bytes()]

    relay.stop()
    relay.config["records"].clear()
    move_to_new_address(net, relay)
    relay.start().stop()
    paths = find_passwords()
    assert len(paths) == 2
    for path in paths:
        path.write_bytes(re.sub(rb"\d{13}\0redis", b"%d\0redis" % (time.time() * 1000 + 1500),
                                path.read_bytes()))
    relay.start()
    wait_until(lambda: not find_passwords(), "the erasure")


@pytest.mark.parametrize("returns_to_redis", [False, True])
def test_acknowledged_call_of_former_store_is_not_announced_as_new(net, returns_to_redis):
    stores = [Redis(net).port, None][::1 if returns_to_redis else -1]
    psp = PullPsp(net, redis=stores[0])
    cursor = psp.read_events()["cursor"]
    for index, address in enumerate(stores[::-1]):
        psp.stop()
        psp.relay.config["records"]["redis"] = address
        psp.relay.start()
        if index == 0:
            numbers = store_calls(psp, 2)
            assert psp.pull_msg_seq(numbers[0]) == numbers[0]
            psp.relay.wait_for_event("pulled")
    wait_until(lambda: len(psp.list_waiting()) == 2, "the stored calls")
    assert [event["msg_seq"] for event in psp.read_events(cursor)["events"]
            if event["type"] == "stored"] == numbers[1:]


@pytest.mark.parametrize("uses_redis", [False, True])
def test_call_that_fails_in_old_process_after_new_one_stopped_is_delivered(net, uses_redis):
    """The new process still has the store open, so the old one releases the call."""
    topology = Topology(net, records={"redis": Redis(net).port} if uses_redis else {})
    relay, france = topology.relay, topology.france
    france.default = mock_behavior.Gate()
    seq = topology.send()
    topology.client.close()
    relay.send_signal(signal.SIGUSR2)
    successor = relay.wait_for_events(2, "ready")[1]["pid"]
    relay.wait_for_event("draining")
    os.kill(successor, signal.SIGSTOP)
    france.stop()
    with pytest.raises(subprocess.TimeoutExpired):
        relay.process.wait(1)
    os.kill(successor, signal.SIGTERM)
    os.kill(successor, signal.SIGCONT)
    france.default = mock_behavior.send_receipt
    france.start()
    topology.assert_delivered(seq)
    relay.wait_for_events(2, "stopped")
