"""The Debian package under a real systemd: `tools/test systemd`, as root.

$PEMEA_PACKAGE names a package to test, instead of building one.
"""
import os
import re
import subprocess

import pytest
from support import (BERLIN, ROOT, Redis, Traffic, assert_received, build_eds, mock_behavior,
                     parse_msg_seq, wait_until)
from support.installation import find_only_path
from support.systemd import Service, boot_container


@pytest.fixture(scope="module")
def package(tmp_path_factory):
    if path := os.environ.get("PEMEA_PACKAGE"):
        return path
    directory = tmp_path_factory.mktemp("package")
    subprocess.run([ROOT / "tools/package", directory], check=True, timeout=3000)
    return find_only_path(directory, "pemead_*.deb")


@pytest.fixture(scope="module")
def container(package, tmp_path_factory):
    with boot_container(tmp_path_factory.mktemp("container")) as container:
        container.install_package(package)
        yield container


class Psp(Service):
    """A PSP that pushes to paris and madrid, and stores calls for berlin.

    Its timeouts exceed the tests', so a step that waits for a call to end fails.
    """

    def __init__(self, container, net):
        self.net = net
        self.paris = net.add_peer("paris", "PSAP", countries="FR")
        self.madrid = net.add_peer("madrid", "PSAP", countries="ES")
        berlin = net.add_peer("berlin", "PSAP", countries="DE", delivery="pull")
        super().__init__(container, net, net.add_relay(
            "psp", [self.paris, self.madrid, berlin], start=False, node={"workers": 2},
            port=net.reserve_port(number=443),
            delivery={"deadline": "10m", "response_timeout": "5m"}))
        self.push_calls, self.pull_calls = [], []

    def send_call(self, **options):
        body = build_eds(**options)
        with self.net.connect_client(self.relay) as client:
            assert_received(client.post(body))
        return parse_msg_seq(body)

    def queue_calls(self):
        """Stops paris, and sends three calls for it and one for berlin."""
        self.paris.stop()
        self.push_calls += [self.send_call() for _ in range(3)]
        self.pull_calls.append(self.send_call(at=BERLIN))

    def assert_calls_arrive(self):
        self.paris.recover()
        for seq in self.push_calls:
            self.paris.wait_for_message(seq)
        with self.net.connect_client(self.relay, "berlin") as client:
            waiting = client.get("/pemea/calls/waiting").body.decode()
        assert sorted(re.findall(r'"msg_seq": ?"(.*?)"', waiting)) == sorted(self.pull_calls)

    def assert_serving(self, process_count, restart_count):
        """Waits until process number `process_count` is ready and is the unit's main process."""
        pid = self.relay.wait_for_events(process_count, "ready")[-1]["pid"]
        wait_until(lambda: (self.get_property("ActiveState"), self.get_property("MainPID"))
                   == ("active", str(pid)), "an active unit")
        assert len(self.relay.find_events("ready")) == process_count
        assert self.get_property("NRestarts") == str(restart_count)


@pytest.fixture
def stopped_psp(container, net):
    psp = Psp(container, net)
    yield psp
    print(psp.read_journal()[-8000:])
    psp.remove()


@pytest.fixture
def psp(stopped_psp):
    """A running service with calls waiting."""
    stopped_psp.start()
    stopped_psp.queue_calls()
    return stopped_psp


def test_start_serves_port_443_with_private_directories(psp, container):
    psp.assert_serving(1, 0)
    assert psp.get_property("UnitFileState") == "enabled"
    for path in "/run/pemead/127.0.0.1:443", "/var/lib/pemead/127.0.0.1:443":
        assert container.run("stat", "--format=%U %a", path).stdout == "pemead 700\n"
    assert not psp.relay.find_events("warning")
    psp.assert_calls_arrive()


def test_reload_returns_once_new_configuration_applies(psp):
    psp.paris.rules["enabled"] = "no"
    psp.paris.rules["fallback"] = "madrid"
    psp.relay.write_config()
    psp.run_systemctl("reload")
    for seq in [psp.send_call(), *psp.push_calls]:
        psp.madrid.wait_for_message(seq)
    psp.assert_serving(1, 0)


def test_reload_that_only_pemead_refuses_fails_and_keeps_serving(psp, container):
    psp.relay.config["node"]["admin"] = psp.net.reserve_port()
    psp.relay.write_config()
    container.run("pemea", "check", "-c", "/etc/pemead/pemead.conf")
    assert psp.run_systemctl("reload", check=False).returncode != 0
    assert "[node] admin cannot change in a reload" in psp.read_journal()
    psp.assert_serving(1, 0)
    psp.assert_calls_arrive()


def test_reload_succeeds_while_registry_and_redis_are_faulty(stopped_psp, container, net):
    psp, redis, registry = stopped_psp, Redis(net), net.add_peer("registry", listed=False)
    psp.relay.write_entities()
    registry.default = mock_behavior.send_response(
        200, (psp.relay.directory / "entities.csv").read_bytes())
    psp.relay.config.update(registry={"source": registry.uri}, records={"redis": redis.port})
    psp.start()
    registry.stop()
    (container.root / "var/lib/pemead/127.0.0.1:443/entities.cache").unlink()
    redis.run_command("CONFIG", "SET", "maxmemory-policy", "allkeys-lru")
    psp.madrid.rules["priority"] = 2
    psp.relay.write_config()
    psp.run_systemctl("reload")
    assert "priority" in psp.relay.wait_for_event("reload", ok=True)["changes"]


def test_restart_keeps_calls_and_overrides(psp, container):
    control = ["pemea", "ctl", "-c", "/etc/pemead/pemead.conf"]
    container.run(*control, "disable", "madrid", "--force")
    psp.run_systemctl("restart")
    psp.assert_serving(2, 0)
    assert re.search("madrid +PSAP +disabled", container.run(*control, "peers").stdout)
    psp.assert_calls_arrive()


@pytest.mark.parametrize("signal_name, logged_result", [("KILL", "signal"), ("STOP", "watchdog")])
def test_killed_or_hung_process_is_restarted(psp, signal_name, logged_result):
    psp.signal_main_process(signal_name)
    psp.assert_serving(2, 1)
    assert f"Failed with result '{logged_result}'" in psp.read_journal()
    psp.assert_calls_arrive()


def test_package_upgrade_refuses_no_call_and_new_process_is_supervised(psp, container, package):
    assert container.install_package(package) == ""
    psp.assert_serving(2, 0)
    psp.assert_calls_arrive()
    with Traffic(psp.net, psp.relay, [psp.paris]):
        container.install_package(package)
        psp.relay.wait_for_events(2, "stopped")
    psp.assert_serving(3, 0)
    assert "not our child" not in psp.read_journal()
    psp.run_systemctl("reload")


def test_failed_package_upgrade_warns_and_old_process_keeps_serving(psp, container, package):
    psp.relay.config["tls"]["key"] = "absent.key"
    psp.relay.write_config()
    assert "the old process is still serving" in container.install_package(package)
    psp.relay.wait_for_event("upgrade")
    psp.assert_serving(1, 0)
    psp.assert_calls_arrive()


@pytest.mark.parametrize("command, restart_count", [
    (["kill", "--kill-whom=main", "--signal=KILL"], 1), (["restart"], 0)], ids=["crash", "restart"])
def test_next_process_starts_without_waiting_for_old_one_to_drain(stopped_psp, command,
                                                                  restart_count):
    psp = stopped_psp
    psp.start()
    psp.paris.default = mock_behavior.ignore_request
    psp.push_calls, psp.pull_calls = [psp.send_call()], [psp.send_call(at=BERLIN)]
    psp.paris.wait_for_requests()
    psp.signal_main_process("USR2")
    psp.assert_serving(2, 0)
    psp.relay.wait_for_event("draining")
    psp.paris.requests.clear()
    psp.paris.default = mock_behavior.send_receipt
    assert not psp.relay.find_events("stopped")
    psp.run_systemctl(*command)
    psp.assert_serving(3, restart_count)
    psp.assert_calls_arrive()


def test_stop_delivers_calls_even_after_timeout_stop_sec(stopped_psp, container):
    psp, drop_ins = stopped_psp, container.root / "etc/systemd/system/pemead.service.d"
    drop_ins.mkdir()
    (drop_ins / "timeout.conf").write_text("[Service]\nTimeoutStopSec=2\n")
    container.run("systemctl", "daemon-reload")
    psp.relay.config["node"]["shutdown_delay"] = "4s"
    psp.start()
    psp.queue_calls()
    psp.run_systemctl("stop", "--no-block")
    psp.relay.wait_for_event("draining")
    psp.paris.recover()
    wait_until(lambda: psp.get_property("ActiveState") == "inactive", "an inactive unit")
    assert psp.get_property("Result") == "success"
    assert {request.seq for request in psp.paris.requests} == set(psp.push_calls)
    psp.start()
    psp.assert_calls_arrive()


def test_journal_keeps_line_of_each_of_36000_messages(stopped_psp, net):
    psp, call_count, batch_size = stopped_psp, 36000, 50
    psp.relay.skip_pattern = re.compile(b'"event":"message"')
    psp.start()
    client, template = net.connect_client(psp.relay), build_eds("call-NNNNN")
    for first in range(0, call_count, batch_size):
        client.send(b"".join(client.compose(template.replace(b"NNNNN", b"%05d" % number))
                             for number in range(first, first + batch_size)))
        for _ in range(batch_size):
            assert b"emergencyDataReceived" in client.read().body
    client.close()
    psp.run_systemctl("stop")
    psp.relay.wait_for_event("stopped")
    logged = re.findall(r'^\{.*"msgSeq":"(call-\d+)".*"result":"delivered".*\}$',
                        psp.read_journal(), re.M)
    assert len(set(logged)) == call_count


def test_purge_stops_service_and_erases_calls(psp, container, package):
    psp.paris.recover()
    container.run("dpkg", "--no-triggers", "--purge", "pemead")
    psp.relay.wait_for_event("stopped")
    remaining = [path for path in ("run/pemead", "var/lib/pemead")
                 if (container.root / path).exists()]
    container.install_package(package)
    assert remaining == []
