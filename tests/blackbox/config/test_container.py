"""What containers and pipelines use: ${NAME}, redis_password_file, shutdown_delay, --no-keys."""
import os
import signal
import ssl
import time

import pytest
from support import PEMEA_TOOL, Redis, Topology, mock_behavior, run_program, wait_until
from support.cluster import Cluster
from support.logs import save_log
from support.programs import find_child_pid

pytestmark = pytest.mark.once


def run_check(relay, *options, **environment):
    return run_program(PEMEA_TOOL, "check", "-c", relay.write_config(), *options,
                       env={**os.environ, **environment})


def test_node_serves_with_address_and_password_from_environment(net):
    password = "a #b ${c};'d"
    cluster = Cluster(net, Redis(net, "--requirepass", password), delivery="pull")
    cluster.records["redis_password"] = "${PEMEA_TEST_PASSWORD}"
    node = cluster.add_node(start=False, node={"listen": "127.0.0.1:${PEMEA_TEST_PORT}"})
    result = run_check(node, PEMEA_TEST_PASSWORD=password)
    assert result.returncode == 1 and "variable PEMEA_TEST_PORT is not set" in result.stderr
    node.start(env={**os.environ, "PEMEA_TEST_PASSWORD": password,
                    "PEMEA_TEST_PORT": str(node.port.number)})
    assert cluster.is_stored(node)
    assert node.run_ctl("reload").startswith("Reloaded")


@pytest.mark.parametrize("section, key, value", [
    ("records", "redis", "redis://:${SECRET}@localhost"),
    ("records", "redis_sentinels", "user:${SECRET}@localhost"),
    ("delivery", "proxy", "socks://user:${SECRET}@localhost:1"),
    ("registry", "source", "https://user:${SECRET}@localhost/"),
    ("peer france", "uri", "http://france.localhost/?key=${SECRET}")])
def test_error_hides_variable_in_url(net, section, key, value):
    relay = net.add_relay("asp", [net.add_peer("france", countries="FR")], start=False,
                          **{section: {key: value}})
    result = run_check(relay, SECRET="sesame")
    assert result.returncode == 1 and "sesame" not in result.stdout + result.stderr


def test_log_hides_token_in_url_of_registry(net):
    registry = net.add_peer("registry", listed=False)
    relay = net.add_relay("asp", start=False).start(env={**os.environ, "TOKEN": "sesame"})
    registry.default = mock_behavior.send_response(
        200, (relay.directory / "entities.csv").read_bytes())
    relay.config["registry"].update(source=registry.uri + "?key=${TOKEN}", refresh="100ms")
    assert "?key=${TOKEN}" in relay.reload()["changes"]
    registry.default = mock_behavior.send_response(500)
    assert "?key=${TOKEN}" in relay.wait_for_event("entities", ok=False)["problems"]
    assert "sesame" not in save_log(relay).read_text() + str(relay.get_admin_page("/page/status"))


def test_password_file_is_read_as_saved_and_each_defect_is_named(net):
    cluster = Cluster(net, Redis(net, "--requirepass", "open #sesame"), delivery="pull")
    cluster.records["redis_password_file"] = "password"
    node = cluster.add_node(start=False)
    path = node.directory / "password"
    assert "redis_password_file: cannot read" in run_check(node).stderr
    assert "and Redis, which needs" in run_check(node, "--no-keys", "--strict").stdout
    for content in b"", b"\n", b"pemead\nopen #sesame\n":
        path.write_bytes(content)
        assert "must have one line" in run_check(node).stderr
    for content in (b"open #sesame", b"\xef\xbb\xbfopen #sesame\r\n\r\n",
                    "open #sesame\r\n".encode("utf-16"), b"open #sesame\n"):
        path.write_bytes(content)
        assert run_check(node, "--strict").returncode == 0
    assert cluster.is_stored(node.start())
    node.config["records"]["redis_password"] = "other"
    assert "mutually exclusive" in node.reload(ok=False)["problems"]


def test_no_keys_checks_certificates_and_rules_without_any_private_key(net, pki):
    credential = pki.create_intermediate().issue("asp.localhost")
    france = net.add_peer("france", countries="FR", client_certificate=credential.certificate,
                          client_key="absent.key")
    relay = net.add_relay("asp", [france], start=False, credential=credential,
                          tls={"key": "absent.key"})
    assert "absent.key" in run_check(relay).stderr
    result = run_check(relay, "--no-keys", "--strict")
    assert (result.returncode, result.stderr) == (0, "") and "valid until 20" in result.stdout

    leaf, issuer = (pki.issue("other.localhost").certificate.read_text(), pki.ca.read_text())
    (relay.directory / "reversed.pem").write_text(issuer + leaf)
    relay.config["tls"]["certificate"] = "reversed.pem"
    assert "for another name (other.localhost)" in run_check(relay, "--no-keys").stderr
    france.rules.update(countries="QQ", client_certificate="absent.pem")
    result = run_check(relay, "--no-keys")
    assert result.returncode == 1 and "QQ" in result.stderr and "absent.pem" in result.stderr


def test_no_keys_warns_if_registry_requires_client_certificate(net, pki):
    registry = net.add_peer("registry", listed=False)
    relay = net.add_relay("asp", [net.add_peer("france", countries="FR")], start=False,
                          registry={"source": registry.uri})
    result = run_check(relay, "--no-keys")
    assert result.returncode == 0 and "warning: cannot fetch the entity list" in result.stderr
    registry.context = pki.get_server_context(pki.get_credential(registry.host), ssl.CERT_NONE)
    registry.default = mock_behavior.send_response(
        200, (relay.directory / "entities.csv").read_bytes())
    assert "3 domains" in run_check(relay, "--no-keys", "--strict").stdout


def test_shutdown_delay_fails_readyz_and_accepts_calls_until_second_signal(net):
    topology = Topology(net, node={"shutdown_delay": "10m"})
    relay = topology.relay
    relay.send_signal(signal.SIGTERM)
    wait_until(lambda: relay.get_admin_page("/readyz")[0] == 503)
    assert relay.get_admin_page("/healthz")[0] == 200
    with topology.connect() as client:
        topology.deliver(client)
    assert not relay.find_events("draining")
    relay.stop()


@pytest.mark.parametrize("signal_number", [signal.SIGTERM, signal.SIGUSR1])
def test_process_exits_after_shutdown_delay(net, signal_number):
    relay = net.add_relay("asp", node={"shutdown_delay": "300ms"})
    start = time.monotonic()
    relay.send_signal(signal_number)
    relay.wait_for_event("draining")
    assert time.monotonic() - start >= 0.3
    relay.wait_for_exit()


def test_sigusr2_to_pid_1_is_refused(net):
    prefix = ["unshare", "--map-current-user", "--pid", "--kill-child"]
    if run_program(*prefix, "true").returncode:
        pytest.skip("cannot create a PID namespace")
    relay = net.add_relay("asp", start=False).start(prefix)
    pid = find_child_pid(relay.process.pid)
    os.kill(pid, signal.SIGUSR2)
    assert "PID 1" in relay.wait_for_event("upgrade")["cause"]
    os.kill(pid, signal.SIGTERM)
    relay.wait_for_exit()
