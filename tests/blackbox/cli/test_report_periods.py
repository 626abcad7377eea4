"""`pemea report`: the relay's downtime, maintenance, expiries and refusals."""
import json
import signal
import time
from datetime import datetime

import pytest

from support import PEMEA_TOOL, Topology, assert_received, build_eds, run_program
from support.logs import format_event, format_message_event, run_report, save_log, write_log
from support.upgrade import upgrade_relay

pytestmark = pytest.mark.once


def format_time(second):
    return json.loads(format_event(second, ""))["time"]


def format_lines(text):
    """Returns the log lines for items such as "ready@5", or "alive@65:5" with its `since`."""
    lines = []
    for item in text.split():
        event, times = item.split("@")
        second, *since = map(int, times.split(":"))
        fields = {"last_alive" if event == "crash" else "since": format_time(at) for at in since}
        lines.append({
            "call": format_message_event(second),
            "slow": format_message_event(second, latency_ms=30100),
            "busy": format_event(second, "message", result="busy", status=503),
            "takeover": format_event(second, "ready", shared=True),
            "down": format_event(second, "peer", peer="france", up=False),
        }.get(event, format_event(second, event, **fields)))
    return lines


@pytest.mark.parametrize("logs, outage_count, down_seconds", [
    (["ready@0 call@10 draining@100 stopped@101"], 0, 0),
    (["ready@0 draining@100 busy@110 slow@120 stopped@130 warning@199 ready@200"], 1, 100),
    (["ready@0 call@50 down@199 ready@200 call@300 ready@400"], 2, 250),
    (["ready@0 call@50 down@90 ready@200"], 1, 110),
    (["ready@0 alive@60:0 alive@120:0", "crash@200:150 ready@200"], 1, 50),
    (["ready@0 takeover@100 draining@100 stopped@130 call@500"], 0, 0),
    (["ready@0 draining@101 stopped@130", "takeover@100 draining@300", "ready@320"], 1, 20),
    (["ready@0 call@10", "call@500 draining@600", "stopped@600 ready@650"], 1, 50),
    (["ready@0 draining@100 ready@200 call@900", "ready@5 call@900"], 0, 0),
    (["ready@0 draining@100 ready@200 call@900", "ready@5 call@150 ready@300"], 1, 50),
    (["ready@0 ready@5 draining@100:0 ready@200 alive@245:5"], 0, 0),
    (["ready@0 ready@5 draining@100:0 draining@150:5 ready@200 ready@210 alive@260:200"], 1, 50),
])
def test_relay_downtime_is_time_in_which_no_process_served(tmp_path, logs, outage_count,
                                                           down_seconds):
    for step in 1, -1:
        relay = run_report(*[write_log(tmp_path, *format_lines(log)[::step], name=str(index))
                             for index, log in enumerate(logs[::step])])["relay"]
        assert (relay["outages"], relay["down_seconds"]) == (outage_count, down_seconds)


def test_relay_downtime_is_clipped_to_period_and_is_no_peer_outage(tmp_path):
    log = write_log(tmp_path, *format_lines("ready@0 down@80 draining@100 ready@200 call@1000"))
    found = run_report(log, "--since", format_time(50), "--until", format_time(150))
    assert found["relay"] == {"outages": 1, "down_seconds": 50, "availability_percent": 50}
    assert found["peers"]["france"]["down_seconds"] == 20
    assert "Relay downtime: 100.000 s in 1 outage; 90.000%" in run_program(
        PEMEA_TOOL, "report", log).stdout
    assert "relay,,,,,,,,,,,,,1,100.000,90.000," in run_program(
        PEMEA_TOOL, "report", "--csv", log).stdout
    assert run_report(write_log(tmp_path, format_message_event(1)))["relay"] is None


def test_kill_is_downtime_and_upgrade_is_not(net):
    topology = Topology(net)
    relay = topology.relay
    upgrade_relay(relay)
    topology.deliver(topology.connect())
    relay.kill()
    killed = time.time()
    relay.start().send_signal(signal.SIGTERM)
    relay.wait_for_exit()
    first, _, last = [datetime.fromisoformat(event["time"]).timestamp()
                      for event in relay.find_events("ready")]
    found = run_report(save_log(relay))["relay"]
    assert found["outages"] == 1 and last - killed - 0.01 < found["down_seconds"] < last - first


def test_outage_during_override_is_maintenance(tmp_path):
    def format_order(second, peer, order, **fields):
        return format_event(second, "order", peer=peer, order=order, **fields)

    def format_outage(peer, start, end, event="peer"):
        return [format_event(at, event, peer=peer, up=at == end) for at in (start, end)]
    found = run_report(write_log(
        tmp_path, format_message_event(0), format_message_event(1000),
        format_order(100, "a", "disable"), *format_outage("a", 110, 190),
        format_order(200, "a", "enable"),
        format_order(100, "b", "divert", until=format_time(600)), *format_outage("b", 550, 650),
        format_order(300, "c", "enable"), format_event(250, "peer", peer="c", up=True),
        format_event(100, "schedule", peer="d", order="disable"),
        *format_outage("d", 100, 200, "polling"), *format_outage("d", 150, 300)))
    keys = "maintenance_seconds", "down_seconds", "outages", "availability_percent"
    assert {name: [found["peers"][name][key] for key in keys] for name in "abcd"} == {
        "a": [100, 0, 0, 100], "b": [500, 50, 1, 90], "c": [300, 0, 0, 100], "d": [0, 200, 1, 80]}


@pytest.mark.parametrize("events, maintenance_seconds, down_seconds, outage_count", [
    ("down@100 disable@110 up@300 enable@400", 100, 200, 1),
    ("down@100 reload@110 up@300", 700, 200, 1),
    ("reload@50 down@100 reload@110 up@300", 950, 0, 0),
    ("down@100 disable@110 ready@200 restore@200 down@201 up@300 enable@400", 101, 189, 1),
    ("disable@50 down@100 ready@200 down@199 restore@200 up@300 enable@400", 348, 1, 1),
    ("down@100 ready@200 disable@400 down@500 up@600 enable@600", 200, 90, 1),
    ("down@100 ready@200 down@500 up@600", 0, 190, 2),
    ("schedule@50 down@100 begin@110 up@300 enable@400", 290, 10, 1),
    ("down@100 schedule@105 begin@110 up@300 enable@400", 100, 200, 1),
    ("schedule@50 down@100 disable@110 up@300 enable@400", 100, 200, 1),
])
def test_override_that_follows_failure_is_no_maintenance(tmp_path, events, maintenance_seconds,
                                                         down_seconds, outage_count):
    lines = {"down": ("peer", {"up": False}), "up": ("peer", {"up": True}),
             "disable": ("order", {"order": "disable"}), "enable": ("order", {"order": "enable"}),
             "restore": ("order", {"order": "disable", "cause": "restored"}),
             "schedule": ("schedule", {"order": "disable", "from": format_time(110)}),
             "begin": ("order", {"order": "disable", "from": format_time(110)}),
             "reload": ("reload", {"disabled": ["a"]}), "ready": ("ready", {"startup_ms": 2000})}
    items = [item.split("@") for item in events.split()]
    row = run_report(write_log(
        tmp_path, *map(format_message_event, (0, 190, 1000)),
        *(format_event(int(second), lines[name][0], peer="a", **lines[name][1])
          for name, second in items)))["peers"]["a"]
    assert (row["maintenance_seconds"], row["down_seconds"], row["outages"]) == (
        maintenance_seconds, down_seconds, outage_count)


def test_peer_that_running_relay_disables_after_its_failure_stays_down(net):
    topology = Topology(net, delivery={"probe_interval": "100ms"})
    relay = topology.relay
    topology.germany.stop()
    relay.wait_for_event("peer", peer="germany", up=False)
    relay.run_ctl("disable", "germany", "--force")
    relay.stop()
    row = run_report(save_log(relay))["peers"]["germany"]
    assert (row["maintenance_seconds"], row["outages"]) == (0, 1)


def test_refusals_by_running_relay_count_against_revoked_and_delisted_sender(net, pki):
    revoked = pki.issue("origin.localhost")
    topology = Topology(net, tls={"crl": pki.create_crl(revoked)}, node={"workers": 2})
    relay = topology.relay
    for sender in "origin", "other", "germany":
        topology.deliver(topology.connect(sender))
    net.remove_entity("other.localhost")
    net.remove_entity("germany.localhost")
    relay.reload()
    peer = pki.issue("www.localhost", sans=["www.localhost", "germany.localhost"])
    for sender, count in (revoked, 3), ("other", 49), (peer, 1):
        for _ in range(count):
            assert net.connect_client(relay, sender).post(build_eds()).status == 403
    relay.stop()
    assert {name: (row["refused"], row["availability_percent"])
            for name, row in run_report(save_log(relay))["senders"].items()} == {
        "origin.localhost": (3, 25), "other.localhost": (49, 2), "germany.localhost": (1, 50)}


@pytest.mark.parametrize("method", ["ctl", "configuration"])
def test_outage_of_disabled_peer_in_running_relay_is_maintenance(net, method):
    topology = Topology(net, delivery={"probe_interval": "100ms"})
    relay = topology.relay
    if method == "ctl":
        relay.run_ctl("disable", "germany", "--force")
    else:
        topology.germany.rules.update(enabled="no")
        relay.reload()
    topology.germany.stop()
    relay.wait_for_event("peer", peer="germany", up=False)
    relay.stop()
    relay.start().wait_for_events(2, "peer", peer="germany", up=False)
    relay.stop()
    row = run_report(save_log(relay))["peers"]["germany"]
    assert row["down_seconds"] == 0 and row["maintenance_seconds"] > 0


def test_override_ends_at_restart_unless_new_process_logs_it(tmp_path):
    found = run_report(write_log(
        tmp_path, format_message_event(0), format_message_event(1000),
        *(format_event(second, "order", peer=peer, order="disable")
          for second, peer in [(100, "a"), (100, "b"), (299, "b")]),
        format_event(300, "ready", startup_ms=2000)))
    assert [found["peers"][name]["maintenance_seconds"] for name in "ab"] == [198, 899]


def test_expiry_without_peer_field_is_joined_to_stored_call(tmp_path):
    def format_expiry(seq, host, **fields):
        return format_event(200, "expired", msgSeq=seq, psap=host, **fields)
    found = run_report(
        write_log(tmp_path, format_expiry("1", "shared.localhost"),
                  format_expiry("2", "shared.localhost"), format_expiry("0", "c.localhost"),
                  format_expiry("3", "c.localhost"),
                  format_expiry("4", "d.localhost", pushed=True), name="newer"),
        write_log(tmp_path, *(format_message_event(1, seq, peer=peer, result="stored")
                              for seq, peer in zip("123", "abc"))), "--since", format_time(100))
    assert {name: row["expired"] for name, row in found["peers"].items()} == dict(a=1, b=1, c=2)


def test_expiry_in_running_relay_is_on_row_of_its_peer(net):
    centre = net.add_peer("centre", "PSAP", countries="FR", delivery="pull")
    relay = net.add_relay("psp", [centre], records={"age": "1s"})
    assert_received(net.connect_client(relay, "origin").post(build_eds()))
    assert relay.wait_for_event("expired")["peer"] == "centre"
    peers = run_report(save_log(relay))["peers"]
    assert {name: (row["stored"], row["expired"]) for name, row in peers.items()} == {
        "centre": (1, 1)}


def test_refused_calls_count_against_sender_and_probes_do_not(tmp_path):
    def format_refusal(**fields):
        return format_event(2, "message", **{"result": "forbidden", "status": 403, **fields})
    senders = run_report(write_log(
        tmp_path, format_message_event(1), *[format_refusal(sender="AP.localhost")] * 3,
        format_refusal(claimed="ap.localhost"),
        format_refusal(sender="ap.localhost", request="probe"),
        format_refusal(sender="ap.localhost", result="badRequest", cause="wrong method")
    ))["senders"]
    assert {name: (row["refused"], row["availability_percent"]) for name, row in senders.items()
            } == {"ap.localhost": (3, 25), "(unknown)": (1, 0)}
