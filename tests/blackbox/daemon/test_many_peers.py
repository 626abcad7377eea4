"""Configurations with many peers, and resources released by a reload."""
import contextlib
import http.client
import json
import math
import re
import select
import time
from types import SimpleNamespace

import pytest

from support import (BERLIN, FULL_SIZE, PEMEA_TOOL, ROOT, Topology, mock_behavior, run_program,
                     select_by_size, select_delivery_config, wait_until)
from support.timing import retry_if_late, wait_within


def add_many_peers(net, count, port):
    """Returns `count` peer descriptions on `port`, each with its own host and MCC-MNC."""
    net.entities += [(f"p{n}.many.localhost", "PSP") for n in range(count)]
    return [SimpleNamespace(name=f"p{n}", kind="PSP",
                            uri=f"https://p{n}.many.localhost:{port.number}/",
                            rules={"mcc": f"{202 + n // 1000}-{n % 1000:03}"})
            for n in range(count)]


@pytest.mark.once
def test_probes_of_many_peers_are_spread_over_time(net, pki):
    count = select_by_size(150, 1000)
    server = net.add_peer("many", credential=pki.issue("*.many.localhost"))
    net.add_relay("asp", add_many_peers(net, count, server.port),
                  delivery=select_delivery_config(probe_interval="2s"))
    wait_until(lambda: server.accepted, "the first probe")
    start = time.monotonic()
    wait_until(lambda: server.accepted >= count, "a probe for each peer")
    assert time.monotonic() - start > count * 0.005


@pytest.mark.once
def test_call_for_last_of_8201_peers_is_delivered(net):
    topology = Topology(net, start=False, delivery=select_delivery_config(probe_interval="100ms"))
    topology.relay.peers[:] = [*add_many_peers(net, 8200, net.reserve_port()), topology.france]
    topology.relay.skip_pattern = re.compile(rb'"event": ?"peer"')
    topology.relay.start()
    # Each peer that has been probed has a pool.
    wait_until(lambda: topology.relay.get_metric("pemea_outbound_handshakes_total"), "probes")
    if FULL_SIZE:
        wait_until(lambda: time.sleep(5) or topology.relay.get_metric("pemea_peer_up") <= 1
                   and topology.france.accepted, "every peer to be probed", 200)
    topology.assert_delivered(topology.send(), topology.france)


@pytest.mark.once
def test_readyz_does_not_wait_for_six_scrapes_of_20000_peers(net):
    relay = net.add_relay("asp", add_many_peers(net, 20000, net.reserve_port()), start=False)
    relay.skip_pattern = re.compile(rb'"event": ?"peer"')
    relay.start()
    scrapes = [net.cleanup.enter_context(contextlib.closing(
        http.client.HTTPConnection(relay.admin.address, relay.admin.number))) for _ in range(6)]
    for scrape in scrapes:
        scrape.request("GET", "/metrics")
    assert relay.get_admin_page("/readyz")[0] == 200
    assert len(select.select([scrape.sock for scrape in scrapes], [], [], 0)[0]) < 6
    bodies = [scrape.getresponse().read() for scrape in scrapes]
    assert all(body.count(b"\npemea_peer_attempts_total{") == 20000 for body in bodies)
    assert len(set(bodies)) < 6  # requests that wait together share a result


@pytest.mark.once
def test_peer_count_over_limit_fails_check(net):
    relay = net.add_relay("asp", add_many_peers(net, 65537, net.reserve_port()), start=False)
    result = run_program(PEMEA_TOOL, "check", "-c", relay.write_config())
    assert result.returncode == 1
    limit = re.search(r"(\d+) peers", result.stderr)[1]
    assert limit in (ROOT / "docs/configuration.md").read_text().replace(",", "")


def write_large_area(path, corners):
    ring = [[round(2.35 + math.cos(2 * math.pi * n / corners) * (1 + n % 2 / 1000), 6),
             round(48.85 + math.sin(2 * math.pi * n / corners) * (1 + n % 2 / 1000), 6)]
            for n in range(corners)]
    path.write_text(json.dumps({"type": "Polygon", "coordinates": [ring + ring[:1]]}))


@pytest.mark.once
def test_reloads_with_blocked_calls_free_old_configurations(net):
    reloads, corners = select_by_size((12, 150000), (26, 500000))
    topology = Topology(net, start=False, delivery=select_delivery_config(),
                        **{"peer france": {"areas": "large.json"}})
    write_large_area(topology.relay.directory / "large.json", corners)
    topology.relay.start()
    topology.france.default = gate = mock_behavior.Gate()
    calls, sizes = [], []
    for _ in range(reloads):
        calls.append(topology.send())
        topology.relay.reload()
        sizes.append(topology.relay.get_resident_kilobytes())
    # Each configuration uses at least 8 bytes per vertex.
    assert min(sizes[-3:]) - max(sizes[:3]) < 3 * corners * 8 / 1024, sizes
    gate.release()
    topology.assert_delivered(calls[-1], topology.france)


@pytest.mark.threads
@retry_if_late
def test_removed_peer_connections_close_when_idle(net):
    topology = Topology(net, delivery=select_delivery_config())
    topology.france.queue_actions(gate := mock_behavior.Gate())
    seq = topology.send()
    busy = topology.france.wait_for_message(seq).connection
    idle = topology.france.wait_for_message(topology.deliver()).connection
    kept = topology.germany.wait_for_message(topology.deliver(at=BERLIN)).connection
    topology.relay.peers.remove(topology.france)
    topology.relay.reload()
    wait_within(lambda: idle.ended, 1, "the idle connection to close")
    gate.release()
    topology.assert_delivered(seq, topology.france)
    wait_within(lambda: busy.ended, 1, "the busy connection to close")
    assert not kept.ended
