"""The entity list is refreshed from a file or URL, and the last valid copy is kept."""
import itertools
import os
import shutil
import threading

import pytest

from support import PEMEA_TOOL, Pki, Topology, build_eds, mock_behavior, run_program, wait_until
from support.upgrade import stop_newest_process, upgrade_relay

pytestmark = pytest.mark.threads


def get_status_for_sender(topology, sender):
    with topology.connect(sender) as client:
        return client.post(build_eds()).status


def assert_follows_the_list(topology, publish):
    topology.deliver()
    topology.net.add_entity("new.localhost", "PSP")
    topology.net.remove_entity("origin.localhost")
    publish()
    wait_until(lambda: get_status_for_sender(topology, "new") == 200)
    assert topology.client.post(build_eds()).status == 403


def assert_refresh_fails(topology):
    # The first failure may have begun before the change.
    line = topology.relay.wait_for_events(2, "entities", len(topology.relay.events), ok=False)[1]
    assert line["problems"]
    assert (get_status_for_sender(topology, "other"),
            get_status_for_sender(topology, "stranger")) == (200, 403)


def test_file_refresh_applies_changes_and_keeps_last_valid_list(net):
    topology = Topology(net, registry={"refresh": "100ms"})
    assert_follows_the_list(topology, topology.relay.write_entities)
    file = topology.relay.directory / "entities.csv"
    for text in "", "id,type,domain\n", "<html>\n":
        file.write_text(text)
        assert_refresh_fails(topology)
    file.unlink()
    assert_refresh_fails(topology)


def create_topology(net, **keys):
    registry = net.add_peer("registry", listed=False)

    def serve_entity_list(request):
        rows = "".join(f"urn:test,{kind},{domain}\r\n" for domain, kind in net.entities)
        mock_behavior.send_response(200, f"id,type,domain\r\n{rows}".encode())(request)
    registry.default = serve_entity_list
    source = {"source": registry.get_url("/list.csv?v=1"), "ca": net.pki.ca, "refresh": "100ms"}
    return registry, Topology(net, registry={**source, **keys})


def test_url_refresh_applies_changes(net):
    registry, topology = create_topology(net)
    assert (registry.requests[0].method, registry.requests[0].path) == ("GET", "/list.csv?v=1")
    assert_follows_the_list(topology, lambda: None)


def test_failed_url_refresh_keeps_last_valid_list(net):
    registry, topology = create_topology(net)
    forged = b"id,type,domain\nurn:test,PSP,stranger.localhost\n"
    for action in (mock_behavior.send_response(500, forged),
                   mock_behavior.send_response(200, b"<html>Log in</html>"),
                   mock_behavior.chain_actions(mock_behavior.send_raw(mock_behavior.build_response(
                       200, forged + b"\n")[:-1]), mock_behavior.close_connection),
                   mock_behavior.send_response(302, headers={"Location": topology.ap.uri})):
        registry.default = action
        assert_refresh_fails(topology)
    assert not topology.ap.accepted

    registry.stop()
    credential = Pki(net.directory / "impostor").issue(registry.host)
    forged_registry = net.add_peer("registry", port=registry.port, credential=credential,
                                   listed=False)
    forged_registry.default = mock_behavior.send_response(200, forged)
    net.mocks.remove(registry)
    wait_until(lambda: forged_registry.accepted)
    assert_refresh_fails(topology)


def test_close_delimited_list_requires_close_notify(net):
    registry, topology = create_topology(net)
    send_list = mock_behavior.send_raw(
        b"HTTP/1.1 200 OK\r\n\r\nid,type,domain\nurn:test,PSP,stranger.localhost\n")
    registry.default = mock_behavior.chain_actions(send_list, mock_behavior.close_connection)
    assert_refresh_fails(topology)
    assert "close_notify" in str(topology.relay.find_events("entities", ok=False)[-1]["problems"])
    registry.default = mock_behavior.chain_actions(
        send_list, lambda request: request.connection.socket.unwrap())
    wait_until(lambda: get_status_for_sender(topology, "stranger") == 200)


@pytest.mark.parametrize("cache", [None, "cache.csv"], ids=["default-cache", "explicit-cache"])
def test_unreachable_registry_blocks_neither_reload_nor_restart(net, cache):
    registry, topology = create_topology(net, cache=cache, refresh="1h")
    assert (topology.relay.store_directory / "entities.cache").exists() == (cache is None)
    registry.stop()
    assert run_program(PEMEA_TOOL, "check", "-c", topology.relay.file,
                       env={"RUNTIME_DIRECTORY": str(net.runtime_directory)}).returncode == 0
    topology.relay.reload()
    topology.deliver()
    topology.relay.stop()
    topology.relay.start()
    topology.deliver(topology.connect())


@pytest.mark.once
def test_default_cache_is_in_state_directory_and_failure_to_write_it_is_a_warning(net):
    registry, topology = create_topology(net, refresh="1h")
    relay, state_directory = topology.relay, net.directory / "state"
    relay.config["node"]["state_directory"] = state_directory
    state_directory.write_text("not a directory")
    assert "warning: cannot write the cache" in relay.reload()["problems"]
    state_directory.unlink()
    relay.reload()
    registry.stop()
    relay.stop()
    shutil.rmtree(relay.store_directory)
    relay.start()
    topology.deliver()


def test_hung_registry_does_not_block_calls(net):
    registry, topology = create_topology(net)
    registry.default = mock_behavior.Gate(registry.default)
    wait_until(lambda: registry.gates)
    topology.deliver()


def test_half_written_list_delists_nobody_until_read_twice(net):
    registry, topology = create_topology(net)
    serve_whole_list, since = registry.default, len(topology.relay.events)
    half = mock_behavior.send_response(200, b"id,type,domain\nurn:test,PSP,other.localhost\n")
    actions = itertools.cycle([half, serve_whole_list])
    registry.default = lambda request: next(actions)(request)
    while len(topology.relay.find_events("entities", since)) < 4:
        assert get_status_for_sender(topology, "origin") == 200
    lines = topology.relay.find_events("entities", since)
    assert {line["entities"] for line in lines} == {len(net.entities)}
    assert any("only if the next read" in line.get("problems", "") for line in lines)

    # A reload reads the list again instead of waiting for the next refresh.
    topology.relay.config["registry"]["refresh"] = "1h"
    assert topology.relay.reload()["entities"] == len(net.entities)
    actions = itertools.cycle([half, serve_whole_list])
    assert topology.relay.reload()["entities"] == len(net.entities)
    registry.default = half
    assert topology.relay.reload()["entities"] == 1
    assert get_status_for_sender(topology, "origin") == 403


def test_row_of_unknown_type_is_skipped_with_warning(net):
    net.add_entity("new.localhost", "PRA")
    topology = Topology(net)
    assert "'PRA' is not AP, PSP, ASP or PSAP, so the row is skipped" in topology.relay.reload()[
        "problems"]
    assert get_status_for_sender(topology, "origin") == 200
    assert get_status_for_sender(topology, "new") == 403


@pytest.mark.once
@pytest.mark.parametrize("is_upgrade", [False, True], ids=["start", "upgrade"])
def test_new_process_that_reads_half_written_file_once_delists_nobody(net, is_upgrade):
    topology = Topology(net)
    relay, path = topology.relay, topology.relay.directory / "entities.csv"
    whole_list = path.read_text()

    def complete_file():
        """Serves one read of half the list from a FIFO, and later reads from a whole file."""
        with open(path, "w") as fifo:
            relay.write_entities()
            fifo.write(whole_list.replace("urn:test:0,PSP,origin.localhost\n", ""))
    if not is_upgrade:
        relay.stop()
    path.unlink()
    os.mkfifo(path)
    threading.Thread(target=complete_file, daemon=True).start()
    if is_upgrade:
        upgrade_relay(relay)
    else:
        relay.write_config = lambda: relay.file
        relay.start()
    assert get_status_for_sender(topology, "origin") == 200
    assert not relay.find_events("entities")
    if is_upgrade:
        stop_newest_process(relay)


@pytest.mark.once
def test_start_confirms_removal_rereads_grown_file_and_uses_cache_for_empty_file(net):
    topology = Topology(net)
    relay = topology.relay
    relay.stop()
    net.remove_entity("origin.localhost")
    relay.start()
    assert get_status_for_sender(topology, "origin") == 403
    net.add_entity("origin.localhost", "PSP")
    relay.write_entities()
    wait_until(lambda: get_status_for_sender(topology, "origin") == 200)

    relay.stop()
    entities, net.entities[:] = list(net.entities), []
    relay.start()
    assert "using the last good copy" in relay.find_events("warning")[-1]["cause"]
    assert get_status_for_sender(topology, "origin") == 200
    assert run_program(PEMEA_TOOL, "check", "-c", relay.file,
                       env={"RUNTIME_DIRECTORY": str(net.runtime_directory)}).returncode == 1
    net.entities[:] = [*entities, ("new.localhost", "PSP")]
    relay.write_entities()
    wait_until(lambda: get_status_for_sender(topology, "new") == 200)


@pytest.mark.once
def test_start_that_fetches_half_written_list_once_delists_nobody(net):
    registry, topology = create_topology(net, refresh="1h")
    topology.relay.stop()
    registry.queue_actions(
        mock_behavior.send_response(200, b"id,type,domain\nurn:test,PSP,other.localhost\n"))
    topology.relay.start()
    assert get_status_for_sender(topology, "origin") == 200


@pytest.mark.once
def test_start_with_invalid_file_uses_cache_without_deleted_rows(net):
    names = ["first", "second", "third", "last"]
    rows = {name: f"1,PSP,{name}.localhost\n" for name in names}
    relay = net.add_relay("asp", start=False)
    relay.write_config()
    relay.write_config = lambda: relay.file
    for text, expected in [
            ("{first}{second}{third}{last}", names),
            ("{first}#{second}1,PSP,https://third.localhost/\n", ["first", "third"]),
            ("{first}1,PSP,x.second.localhost/\n{last}", ["first", "last"]),
            ("{second}{third}1,PS", ["second", "third", "last"]),
            ("{first}1,PSP,second.loc", names)]:
        (relay.directory / "entities.csv").write_text("id,type,domain\n" + text.format(**rows))
        relay.start()
        assert [name for name in names
                if net.connect_client(relay, name).post(build_eds()).status == 200] == expected
        relay.stop()


@pytest.mark.once
def test_row_of_unknown_type_with_extra_cells_is_skipped(net):
    relay = net.add_relay("asp", start=False)
    relay.write_config()
    with open(relay.directory / "entities.csv", "a") as file:
        file.write("1,Registry,registry.localhost,extra\n")
    result = run_program(PEMEA_TOOL, "check", "-c", relay.file)
    assert result.returncode == 0 and "so the row is skipped" in result.stderr
