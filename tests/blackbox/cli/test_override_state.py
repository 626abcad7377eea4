"""Overrides outlive their process through the state file, and can be scheduled."""
import json
import shutil
import signal
import time
import zlib
from datetime import datetime, timezone

import pytest

from support import BERLIN, wait_until
from support.overrides import create_topology, get_next_target, list_peers
from support.timing import MARGIN, assert_within, retry_if_late
from support.upgrade import stop_newest_process, upgrade_relay

UNSAVED = "cannot keep the overrides in "


@pytest.fixture
def topology(net):
    """A topology with two workers and a state directory on disk. `file` is its state file."""
    topology = create_topology(net, node={"workers": 2, "state_directory": net.directory / "state"})
    topology.file = net.directory / "state" / topology.relay.store_directory.name / "overrides"
    return topology


def get_targets(topology):
    return get_next_target(topology), get_next_target(topology, at=BERLIN)


def restart_relay(relay):
    relay.kill()
    relay.start()


def format_line(**members):
    text = json.dumps(members).encode()
    return b"%08x %s\n" % (zlib.crc32(text), text)


def parse_time(text):
    return datetime.fromisoformat(text).timestamp()


def format_time(seconds):
    return datetime.fromtimestamp(seconds, timezone.utc).isoformat(timespec="milliseconds")


@pytest.mark.threads
def test_overrides_and_their_removal_survive_kill_stop_and_reboot(topology):
    relay = topology.relay
    relay.run_ctl("disable", "france", "--for", "1h")
    relay.run_ctl("divert", "germany", "spare")
    before = list_peers(relay)["france"]
    restart_relay(relay)
    assert get_targets(topology) == ("backup", "spare")
    after = list_peers(relay)["france"]
    assert (after["user"], after["until"]) == (before["user"], before["until"])

    relay.run_ctl("enable", "germany")
    relay.stop()
    shutil.rmtree(relay.store_directory)
    relay.start()
    assert get_targets(topology) == ("backup", "germany")
    assert {path.name for path in topology.file.parent.iterdir()} == {"overrides", "entities.cache"}


def test_recovered_calls_obey_restored_override(net):
    topology = create_topology(net, node={"workers": 2}, delivery={"deadline": "10m"})
    topology.relay.run_ctl("disable", "france")
    topology.backup.stop()
    calls = topology.send_pipelined(5)
    topology.relay.kill()
    topology.backup.start()
    topology.relay.start()
    topology.assert_all_delivered(calls, topology.backup)
    assert not topology.france.requests


@pytest.mark.once
def test_override_ended_by_reload_stays_ended_when_peer_returns(topology):
    relay = topology.relay
    relay.run_ctl("divert", "germany", "spare")
    relay.peers.remove(topology.spare)
    relay.reload()
    relay.peers.append(topology.spare)
    relay.write_config()
    relay.run_ctl("reload")
    assert get_next_target(topology, at=BERLIN) == "germany"
    restart_relay(relay)
    assert get_next_target(topology, at=BERLIN) == "germany"


@pytest.mark.once
@pytest.mark.parametrize("damage, expected, reason", [
    (lambda text: text.replace(b"spare", b"Spare"), ("backup", "germany"), "checksum"),
    (lambda text: text[:-20], ("backup", "germany"), "checksum"),
    (lambda text: text[:text.rindex(b"\n", 0, -1) + 1], ("backup", "germany"), "line count"),
    (lambda text: b"\0" * 9 + text[9:], ("backup", "spare"), "header"),
    (lambda text: b"", ("france", "germany"), "header"),
    (lambda text: format_line(version=2, count=2) + text.split(b"\n", 1)[1],
     ("france", "germany"), "version"),
], ids=["changed-byte", "partial-line", "missing-line", "header", "empty", "newer-version"])
def test_damaged_file_is_kept_and_reported_and_its_intact_records_apply(topology, damage, expected,
                                                                        reason):
    relay, kept = topology.relay, topology.file.with_suffix(".damaged")
    relay.run_ctl("disable", "france")
    relay.run_ctl("divert", "germany", "spare")
    relay.kill()
    text = damage(topology.file.read_bytes())
    topology.file.write_bytes(text)
    assert any(reason in line["cause"] for line in relay.start().find_events("warning"))
    restart_relay(relay)
    assert get_targets(topology) == expected and kept.read_bytes() == text
    assert str(kept) in relay.run_ctl("peers")
    assert relay.get_metric("pemea_order_storage_failing", storage="file") == 1
    kept.unlink()
    wait_until(lambda: relay.get_metric("pemea_order_storage_failing") == 0)


@pytest.mark.once
def test_version_1_file_is_read(topology):
    topology.relay.kill()
    topology.file.write_bytes(format_line(version=1, count=2) + b"".join(
        format_line(command="divert", peer=peer, target="spare", user="ann", given=5, until=until,
                    sequence=5, **{"from": 6})
        for peer, until in [("FRANCE", 0), ("germany", 7)]))
    assert topology.relay.start().get_metric("pemea_order_storage_failing") == 0
    assert get_targets(topology) == ("spare", "germany")


def test_file_deleted_under_running_node_is_rewritten(topology):
    topology.relay.run_ctl("disable", "france")
    with topology.relay.suspend_process():
        shutil.rmtree(topology.file.parent.parent)
    wait_until(topology.file.exists)
    restart_relay(topology.relay)
    assert get_next_target(topology) == "backup"


def test_unwritable_file_is_reported_and_override_survives_upgrade(topology):
    relay, parent = topology.relay, topology.file.parent.parent
    shutil.rmtree(parent)
    parent.write_text("not a directory")
    restart_relay(relay)
    output = relay.run_ctl("disable", "france")
    assert output.startswith(f"france is disabled.\nWarning: {UNSAVED}{topology.file}")
    assert any(UNSAVED in line["cause"] for line in relay.find_events("warning"))
    assert relay.get_metric("pemea_order_storage_failing", storage="file") == 1
    since = len(relay.events)
    relay.send_signal(signal.SIGUSR2)
    relay.wait_for_event("stopped", since)
    assert get_next_target(topology) == "backup"

    parent.unlink()
    assert relay.run_ctl("divert", "germany", "spare") == "germany is diverted to spare.\n"
    assert relay.get_metric("pemea_order_storage_failing") == 0
    restart_relay(relay)
    assert get_targets(topology) == ("backup", "spare")


@pytest.mark.threads
@retry_if_late
def test_scheduled_override_starts_after_restart_and_then_restores_earlier_one(net):
    topology = create_topology(net, node={"workers": 2})
    relay = topology.relay
    relay.run_ctl("disable", "france")
    assert relay.run_ctl("divert", "france", "spare", "--from", "1.5s", "--for",
                         "1s").startswith("france will be diverted to spare from 20")
    [scheduled] = list_peers(relay)["france"]["scheduled"]
    start, end = parse_time(scheduled["from"]), parse_time(scheduled["until"])
    assert end - start == pytest.approx(1)
    restart_relay(relay)
    assert_within(time.time() - start + MARGIN, 0, "the restart")
    while (target := get_next_target(topology)) == "backup" and time.time() < end:
        time.sleep(0.05)
    assert time.time() >= start
    assert_within(time.time() - start, 0.1, "the start of the override")
    assert target == "spare"
    relay.wait_for_event("order", order="divert", cause="its scheduled time has come")
    relay.wait_for_event("order", order="disable", cause="a scheduled override has ended")
    wait_until(lambda: get_next_target(topology) == "backup")


@pytest.mark.once
def test_override_that_starts_or_ends_while_node_is_down_is_applied_at_start(topology):
    relay = topology.relay
    relay.run_ctl("disable", "france", "--from", "300ms")
    relay.run_ctl("divert", "germany", "spare", "--for", "300ms")
    relay.kill()
    time.sleep(0.3)
    relay.start()
    assert get_targets(topology) == ("backup", "germany")


@pytest.mark.once
def test_scheduled_overrides_are_listed_replaced_and_cancelled(topology):
    relay = topology.relay
    relay.config["node"]["timezone"] = "Europe/Paris"
    relay.reload()
    relay.run_ctl("disable", "france", "--from", "2099-07-01T02:00Z", "--for", "4h")
    relay.run_ctl("divert", "france", "spare", "--from", "2099-01-01 02:00")
    relay.run_ctl("disable", "france", "--from", "2099-07-01T04:00", "--for", "2h")
    assert get_next_target(topology) == "france" and not relay.find_events("order")
    relay.run_ctl("disable", "france")
    upgrade_relay(relay)

    assert [(entry["order"], entry["target"], entry["from"], entry["until"])
            for entry in list_peers(relay)["france"]["scheduled"]] == [
        ("divert", "spare", "2099-01-01T01:00:00.000Z", None),
        ("disable", None, "2099-07-01T02:00:00.000Z", "2099-07-01T04:00:00.000Z")]
    assert "; to be diverted to spare from 2099-01-01T01:00:00Z; to be " in relay.run_ctl("peers")
    assert [entry["from"] / 1000 for entry in relay.get_peer_health(topology.france)["scheduled"]
            ] == [parse_time("2099-01-01T01:00Z"), parse_time("2099-07-01T02:00Z")]
    assert relay.run_ctl("enable", "france").count("It will no longer be ") == 2
    assert list_peers(relay)["france"]["scheduled"] == []
    relay.wait_for_events(2, "schedule", order="enable")
    stop_newest_process(relay)


@pytest.mark.once
def test_overlap_with_scheduled_override_that_removes_last_route_requires_force(topology):
    relay = topology.relay
    relay.run_ctl("disable", "france", "--from", "2099-01-01T02:00Z", "--for", "2h")
    for options in [], ["--from", "2099-01-01T01:00Z", "--for", "2h"]:
        assert "last route for the country FR from 2099-01-01T02:00:00Z" in relay.run_ctl(
            "disable", "backup", *options, status=1)
    relay.run_ctl("disable", "backup", "--for", "2h")
    relay.run_ctl("disable", "backup", "--from", "2099-01-01T04:00Z")
    assert "last route" in relay.run_ctl("disable", "germany", "--from", "1h", status=1)
    assert "no route for the country DE from " in relay.run_ctl("disable", "germany", "--from",
                                                                "1h", "--force")


@pytest.mark.once
def test_start_in_the_past_is_refused_unless_within_a_minute(topology):
    relay = topology.relay
    assert "must not be in the past" in relay.run_ctl(
        "disable", "france", "--from", format_time(time.time() - 90), status=1)
    assert relay.run_ctl("disable", "france", "--from",
                         format_time(time.time() - 5)) == "france is disabled.\n"


@pytest.mark.once
def test_65th_scheduled_override_for_one_peer_is_refused(topology):
    topology.relay.kill()
    topology.file.write_bytes(format_line(version=1, count=64) + b"".join(
        format_line(command="disable", peer="france", **{"from": 4 * 10**12 + index})
        for index in range(64)))
    relay = topology.relay.start()
    assert "limit of 64 scheduled" in relay.run_ctl("disable", "france", "--from", "1h", status=1)
    relay.run_ctl("disable", "france")
