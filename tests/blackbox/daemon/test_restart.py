"""SIGTERM finishes what was acknowledged, and a new process takes over the port."""
import os
import signal
from pathlib import Path

import pytest

from support import PEMEAD, Topology, Traffic, build_eds, mock_behavior, run_program, wait_until

pytestmark = pytest.mark.threads


def start_drain(relay):
    relay.send_signal(signal.SIGTERM)
    relay.wait_for_event("draining")


def is_refused(topology):
    try:
        topology.connect().close()
    except OSError as failure:
        return isinstance(failure, ConnectionRefusedError)
    return False


def test_drain_refuses_new_calls_and_delivers_queued_calls(net):
    topology = Topology(net, node={"workers": 2}, delivery={"connections": 1})
    topology.france.default = gate = mock_behavior.Gate()
    calls = [topology.send() for _ in range(5)]
    start_drain(topology.relay)

    wait_until(lambda: is_refused(topology))
    assert topology.relay.get_admin_page("/readyz")[0] == 503
    response = topology.client.post(build_eds("late"))
    assert response.status == 503 and int(response.headers["retry-after"]) >= 0
    assert response.closes

    gate.release()
    topology.relay.wait_for_exit()
    assert [request.seq for request in topology.france.requests] == calls
    for seq in calls:
        topology.assert_delivered(seq)
    assert topology.relay.events[-1]["event"] == "stopped"


def test_drain_keeps_retrying_queued_call(net):
    topology = Topology(net)
    topology.france.stop()
    seq = topology.send()
    start_drain(topology.relay)
    topology.relay.send_signal(signal.SIGHUP)
    topology.france.start()
    topology.relay.wait_for_exit()
    topology.assert_delivered(seq)


def test_drain_reports_undeliverable_call(net):
    topology = Topology(net)
    topology.shorten_deadline()
    topology.france.stop()
    seq = topology.send()
    topology.relay.stop()
    topology.assert_undeliverable(seq)


def test_idle_and_stalled_senders_do_not_block_exit(net):
    topology = Topology(net)
    stalled = topology.connect()
    topology.deliver(stalled)
    topology.deliver()
    topology.relay.config["limits"]["request_time"] = "1s"
    topology.relay.reload()
    stalled.send(stalled.compose(build_eds("half"))[:-1])
    topology.relay.stop()
    assert b"emergencyDataReceived" not in stalled.read_to_end() + topology.client.read_to_end()


def add_successor(net, relay, **options):
    return net.add_relay("asp", relay.peers, port=relay.port, **options,
                         node={"admin": relay.admin, "workers": 2})


def test_successor_takes_over_port_without_refused_connections(net):
    topology = Topology(net, node={"workers": 2})
    old = topology.relay
    with Traffic(net, topology.relay, [topology.france]) as traffic:
        for _ in range(2):
            new = add_successor(net, topology.relay)
            traffic.wait_for_progress()
            old.stop()
            traffic.wait_for_progress()
            assert topology.relay.get_admin_page("/readyz")[0] == 200
            old = new


def test_failed_successor_leaves_old_process_serving(net):
    topology = Topology(net)
    broken = add_successor(net, topology.relay, start=False, tls={"key": "absent"})
    assert run_program(PEMEAD, "-c", broken.write_config()).returncode == 1
    topology.deliver()
    add_successor(net, topology.relay).kill()
    topology.deliver(topology.connect())


def test_different_node_on_same_port_exits_1(net):
    topology = Topology(net)
    other = net.add_relay("asp", [topology.germany], "intruder", port=topology.relay.port,
                          start=False)
    result = run_program(PEMEAD, "-c", other.write_config())
    assert result.returncode == 1 and "in use" in result.stdout + result.stderr
    topology.deliver()


def test_sigusr2_starts_successor(net):
    topology = Topology(net)
    relay, old = topology.relay, topology.relay.process
    with Traffic(net, relay, [topology.france]):
        relay.send_signal(signal.SIGUSR2)
        relay.wait_for_events(2, "ready")
        assert old.wait(60) == 0
    os.killpg(old.pid, signal.SIGTERM)
    relay.wait_for_events(2, "stopped")
    wait_until(lambda: relay.log_ended)


@pytest.mark.once
def test_sigterm_after_successor_dies_leaves_sent_call_to_next_process(net):
    topology = Topology(net, delivery={"deadline": "10m", "response_timeout": "5m"})
    relay = topology.relay
    topology.france.queue_actions(mock_behavior.ignore_request)
    seq = topology.send()
    topology.france.wait_for_requests()
    relay.send_signal(signal.SIGUSR2)
    pid = relay.wait_for_events(2, "ready")[1]["pid"]
    relay.wait_for_event("draining")
    # A service manager sees only its own children exit.
    assert f"PPid:\t{relay.process.pid}\n" not in Path(f"/proc/{pid}/status").read_text()
    os.kill(pid, signal.SIGKILL)
    relay.wait_for_event("upgrade")
    relay.stop()
    relay.start()
    topology.assert_delivered(seq)


def test_sigusr2_with_invalid_config_keeps_old_process(net):
    topology = Topology(net)
    topology.relay.config["tls"]["key"] = "absent.key"
    topology.relay.write_config()
    topology.relay.send_signal(signal.SIGUSR2)
    wait_until(lambda: "absent.key" in topology.relay.stderr + str(topology.relay.events))
    topology.relay.wait_for_event("upgrade")
    assert topology.relay.get_metric("pemea_config_last_reload_successful") == 0
    topology.deliver()
    assert not topology.relay.find_events("draining")
