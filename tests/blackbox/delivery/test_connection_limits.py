"""Connections that 16 workers share, to peers that limit or lose them."""
import contextlib
import os
import signal
import threading

import pytest

from support import BERLIN, MADRID, Pki, Topology, mock_behavior, wait_until
from support.external_servers import start_haproxy
from support.upgrade import stop_newest_process

WORKERS = 16


def create_topology(net, peers=(), **options):
    """Returns a Topology and its clients, one on each worker."""
    topology = Topology(net, peers, node={"workers": WORKERS, "acknowledge": "on-receipt"},
                        **options)
    return topology, [topology.connect() for _ in range(WORKERS)]


def limit_connections(peer, limit, mode):
    """Makes `peer` serve `limit` connections, and handle any further one according to `mode`."""
    slots, serve = threading.Semaphore(limit), peer.serve

    def serve_within_limit(plain, disconnect_count):
        if slots.acquire(blocking=mode == "not accepted"):
            serve(plain, disconnect_count)
            slots.release()
            return
        with contextlib.suppress(OSError), plain:
            if mode == "closed after the handshake":
                peer.context.wrap_socket(plain, server_side=True).close()
    peer.serve = serve_within_limit


def count_open_connections(peer):
    return sum(not connection.ended for connection in peer.connections)


@pytest.mark.once
def test_retry_uses_idle_connection_if_peer_closes_new_ones_after_handshake(net):
    topology = Topology(net, delivery={"probe_interval": "off"})
    limit_connections(topology.france, 1, "closed after the handshake")
    # After four failures the back-off is longer than the interval between dials beyond the limit.
    topology.france.queue_actions(*[mock_behavior.send_response(500)] * 4)
    topology.assert_all_delivered([topology.send()])


@pytest.mark.threads
@pytest.mark.parametrize("mode", ["closed", "closed after the handshake", "not accepted"])
def test_peer_with_undeclared_connection_limit_gets_every_call(net, mode):
    topology, clients = create_topology(net, delivery={"probe_interval": "200ms"})
    limit_connections(topology.france, 10, mode)
    gate = topology.france.default = mock_behavior.Gate()
    gate.applies_to_probes = False
    calls = [topology.send(client) for client in clients * 2]
    topology.france.wait_for_requests(9)  # a probe may hold the tenth connection
    gate.release()
    topology.assert_all_delivered(calls)
    for client in clients:
        assert topology.assert_delivered(topology.send(client))["attempts"] == 1
    assert not topology.relay.find_events("peer", up=False)


@pytest.mark.once
def test_discovered_limit_ends_although_no_call_is_answered(net):
    topology = Topology(net, node={"acknowledge": "on-receipt"}, delivery={"probe_interval": "off"})
    gate = mock_behavior.Gate()
    topology.france.queue_actions(gate, mock_behavior.close_connection)
    topology.france.default = gate
    topology.france.wait_for_message(first := topology.send())
    topology.france.wait_for_message(second := topology.send())  # its close implies a limit of 1
    calls = [first, second, *topology.send_pipelined(8)]
    topology.france.wait_for_requests(len(calls) + 1)
    gate.release()
    assert {line["attempts"] for line in topology.assert_all_delivered(calls)} == {1}


@pytest.mark.threads
def test_max_connections_holds_across_workers_reloads_and_drain(net):
    topology, clients = create_topology(net, **{"peer france": {"max_connections": 2}})
    topology.france.default = mock_behavior.delay_response(0.01)
    calls = [topology.send(client) for client in clients * 2]
    topology.relay.reload()
    calls += [topology.send(client) for client in clients]
    topology.relay.stop()
    topology.assert_all_delivered(calls)
    assert len(topology.france.requests) == len(calls) and topology.france.accepted <= 2


@pytest.mark.once
@pytest.mark.parametrize("key", ["ca", "server_name"])
def test_no_worker_takes_over_connection_that_reload_distrusts(net, tmp_path_factory, key):
    backup = net.add_peer("backup", countries="FR", priority=2)
    topology = Topology(net, [backup], node={"workers": 4}, **{"peer france": {}})
    clients = [topology.connect() for _ in range(4)]
    calls = [topology.deliver(client) for client in clients]
    topology.relay.config["peer france"][key] = (
        Pki(tmp_path_factory.mktemp("other")).ca if key == "ca" else "other.localhost")
    topology.relay.reload()
    for client in clients:
        topology.assert_delivered(topology.send(client), backup)
    assert len(topology.france.requests) == len(calls)


@pytest.mark.once
def test_max_connections_of_ap_limits_posts(net):
    topology = Topology(net, start=False, node={"workers": 4},
                        **{"peer ap": {"max_connections": 1}})
    topology.relay.config["node"]["role"] = "psp"
    topology.relay.peers.append(topology.ap)
    net.add_entity(topology.relay.host, "PSP")
    topology.relay.start()
    topology.france.default = mock_behavior.send_error()
    topology.ap.default = mock_behavior.delay_response(0.05)
    for client in [topology.connect() for _ in range(4)]:
        topology.send(client)
    topology.ap.wait_for_requests(4)
    assert topology.ap.accepted == 1


@pytest.mark.once
def test_peer_at_its_limit_that_fails_options_stays_up(net):
    topology = Topology(net, delivery={"probe_interval": "100ms"},
                        **{"peer france": {"max_connections": 1}})
    topology.france.queue_probe_actions(mock_behavior.send_response(503),
                                        mock_behavior.close_connection)
    topology.france.wait_for_probes(3)
    topology.deliver()
    assert not topology.relay.find_events("peer", up=False)


@pytest.mark.once
def test_old_process_frees_idle_connections_for_successor(net):
    topology = Topology(net, delivery={"probe_interval": "off", "response_timeout": "2m",
                                       "deadline": "6m"})
    limit_connections(topology.france, 1, "not accepted")
    topology.deliver()
    topology.germany.default = gate = mock_behavior.Gate()
    topology.germany.wait_for_message(topology.send(at=BERLIN))  # keeps the old process running
    os.kill(topology.relay.find_events("ready")[0]["pid"], signal.SIGUSR2)
    topology.relay.wait_for_events(2, "ready")
    wait_until(lambda: count_open_connections(topology.france) == 0, "a free slot")
    topology.deliver(topology.connect())
    gate.release()
    topology.relay.wait_for_event("stopped")
    stop_newest_process(topology.relay)


@pytest.mark.once
def test_haproxy_with_maxconn_50_gets_every_call_after_outage(net):
    spain = net.add_peer("spain", countries="ES")
    spain.uri = f"https://{spain.host}:{start_haproxy(net, spain.port, maxconn=50).number}/pemea/"
    topology, clients = create_topology(net, [spain])
    spain.stop()
    calls = [topology.send(client, at=MADRID) for client in clients * 5]
    topology.relay.wait_for_event("peer", peer="spain", up=False)
    gate = mock_behavior.Gate()
    spain.queue_actions(mock_behavior.send_receipt, *[gate] * 49)
    spain.start()
    spain.wait_for_requests(40)
    gate.release()
    topology.assert_all_delivered(calls)
    for client in clients:
        assert topology.assert_delivered(topology.send(client, at=MADRID))["attempts"] == 1


@pytest.mark.threads
def test_idle_peer_has_one_warm_connection_that_every_worker_uses(net):
    topology, clients = create_topology(net, delivery={"probe_interval": "100ms"})
    topology.france.wait_until(lambda: len(topology.france.connections) >= 3, "three probes")
    topology.relay.config["delivery"]["probe_interval"] = "off"
    topology.relay.reload()
    wait_until(lambda: count_open_connections(topology.france) == 1, "one connection")
    for client in clients:
        topology.deliver(client)
    # A worker also dials if a loaded machine delays the one that has the connection.
    assert len({request.connection for request in topology.france.requests}) < WORKERS / 2


@pytest.mark.once
def test_calls_for_dead_psap_do_not_delay_healthy_psap_behind_same_psp(net):
    dead = net.add_peer("dead", "PSAP", countries="FR")
    healthy = net.add_peer("healthy", "PSAP", countries="DE")
    topology = Topology(net, start=False, node={"acknowledge": "on-receipt"},
                        delivery={"response_timeout": "2m", "deadline": "6m"})
    psp = net.add_relay("psp", [dead, healthy], rules={"countries": "FR, DE"},
                        node={"acknowledge": "after-forward"},
                        delivery={"response_timeout": "2m", "deadline": "6m", "connections": 1})
    topology.relay.peers[:] = [psp]
    topology.relay.start()
    dead.default = mock_behavior.Gate()
    calls = topology.send_pipelined(70)  # more than the 64 connections
    healthy.wait_for_message(topology.deliver(at=BERLIN))
    dead.recover()
    for seq in calls:
        topology.assert_delivered(seq)


@pytest.mark.threads
def test_connections_forgotten_by_firewall_delay_only_first_call(net):
    backup = net.add_peer("backup", countries="FR", priority=2)
    topology, clients = create_topology(net, [backup], delivery={"hedge": "off",
                                                                 "probe_interval": "off"})
    gate = topology.france.default = mock_behavior.Gate()
    calls = [topology.send(client) for client in clients[:6]]
    forgotten = {request.connection for request in topology.france.wait_for_requests(6)}
    gate.release()
    topology.assert_all_delivered(calls)
    topology.relay.config["delivery"]["hedge"] = "auto"
    topology.relay.reload()
    topology.france.default = lambda request: (
        mock_behavior.ignore_request if request.connection in forgotten
        else mock_behavior.send_receipt)(request)
    topology.assert_delivered(topology.send(clients[0]), backup)
    for client in clients[:6]:
        request = topology.france.wait_for_message(topology.deliver(client))
        assert request.connection not in forgotten
    topology.france.close_connections()
