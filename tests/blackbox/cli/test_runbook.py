"""The commands of docs/runbook.md, run as written against a live PSP."""
import csv
import json
import os
import re
import shutil
import ssl
from datetime import datetime, timedelta, timezone

import pytest

from support import (PEMEA_TOOL, ROOT, SHARED, Client, Pki, RedisGroup, assert_received, build_eds,
                     parse_msg_seq, run_program, wait_until)
from support.cluster import Cluster

pytestmark = pytest.mark.once

MANUAL = (ROOT / "docs/runbook.md").read_text()
TOWNS = {"67": (48.573, 7.752), "68": (47.750, 7.335), "57": (49.119, 6.176), "54": (48.692, 6.184)}


def get_code_blocks(language, first_heading="", end_heading=None):
    text = MANUAL[MANUAL.index(f"## {first_heading}"):
                  end_heading and MANUAL.index(f"## {end_heading}")]
    return re.findall(rf"^```{language}\n(.*?)^```", text, re.M | re.S)


def load_boundaries():
    """Returns GeoJSON of the départements, or of a square around each town if that is absent."""
    real = SHARED / "samples/departements.geojson"
    return real.read_text() if real.exists() else json.dumps({
        "type": "FeatureCollection",
        "features": [{"type": "Feature", "properties": {"code": code}, "geometry": {
            "type": "Polygon", "coordinates": [[[lon + x / 10, lat + y / 10] for x, y in
                                                [(-1, -1), (1, -1), (1, 1), (-1, 1), (-1, -1)]]]}}
                     for code, (lat, lon) in TOWNS.items()]})


class Operator:
    """Runs the shell blocks between two headings in order. Only journalctl is mocked.

    `addresses` maps each example address, besides the PSAPs' URIs, to the test's own.
    """

    def __init__(self, relay, psaps, *headings, addresses=None):
        self.relay, self.psaps, self.steps = relay, psaps, get_code_blocks("sh", *headings)
        self.addresses = addresses or {}
        self.home_directory = relay.directory / "home"
        self.home_directory.mkdir()
        (self.home_directory / "journalctl").write_text('#!/bin/sh\nexec cat "$HOME/journal"\n')
        (self.home_directory / "journalctl").chmod(0o755)

    def localize_uris(self, text):
        for example, address in self.addresses.items():
            text = text.replace(example, address)
        return re.sub(r"https://112\.(\w+)\.example/pemea/",
                      lambda found: self.psaps[found[1]].uri, text)

    def run_next_step(self, edit_log=lambda log: log):
        (self.home_directory / "journal").write_text(edit_log("".join(
            f"Mar 01 09:14:07 psp pemead[7]: {line.decode()}" for line in self.relay.output)))
        path = f"{self.home_directory}:{PEMEA_TOOL.parent}:{os.environ['PATH']}"
        commands = self.localize_uris(self.steps.pop(0))
        result = run_program("bash", "-euo", "pipefail", "-c", commands, cwd=self.relay.directory,
                             env={"PATH": path, "HOME": self.home_directory})
        print(commands, result.stdout, result.stderr, sep="")
        assert result.returncode == 0
        return result.stdout


def test_each_runbook_step_has_its_documented_effect(net):
    psaps = {name: net.add_peer(name, "PSAP") for name in ("alsace", "moselle")}
    relay = net.add_relay("psp", [net.add_peer("national", "PSAP", countries="FR"),
                                  net.add_peer("europe", "ASP", default="yes")])
    operator = Operator(relay, psaps, "Onboard", "Renew a certificate")
    (relay.directory / "departements.geojson").write_text(load_boundaries())
    (relay.directory / "centres.csv").write_text(operator.localize_uris(get_code_blocks("csv")[0]))
    calls = []

    def get_targets(*codes):
        for code in codes:
            calls.append(f"call-{len(calls) + 1}")
            assert_received(net.connect_client(relay).post(build_eds(calls[-1], at=TOWNS[code])))
        return [relay.wait_for_outcome(seq)["peer"] for seq in calls[-len(codes):]]

    output = operator.run_next_step()  # onboard
    assert "0 of 2 peers failed" in output and re.search("national.*alsace", output)
    assert get_targets("67") == ["national"]
    assert "goes to alsace" in operator.run_next_step()
    assert get_targets("67", "68", "57", "54") == ["alsace", "alsace", "moselle", "national"]

    assert re.search("moselle +PSAP +disabled +0 ", operator.run_next_step())  # maintain
    assert get_targets("57") == ["national"]
    operator.run_next_step()
    assert get_targets("57") == ["moselle"]

    operator.run_next_step()  # divert
    assert get_targets("67") == ["moselle"]
    operator.run_next_step()
    assert get_targets("67") == ["alsace"]

    assert re.search("national.*moselle", operator.run_next_step())  # change a rule
    assert get_targets("54") == ["national"]
    operator.run_next_step()
    assert get_targets("54", "57") == ["moselle", "moselle"]

    trace_output = operator.run_next_step()  # trace
    assert "origin.localhost" in trace_output and "national" in trace_output \
        and "moselle" not in trace_output

    last_month = datetime.now(timezone.utc).replace(day=1) - timedelta(days=1)  # report
    assert "alsace" in operator.run_next_step(
        lambda log: re.sub(r'"time":"[\d-]{10}', f'"time":"{last_month:%Y-%m-%d}', log))
    with open(operator.home_directory / f"pemea-{last_month:%Y-%m}.csv",
              encoding="utf-8-sig") as report:
        delivered = {row["name"]: row["delivered"] for row in csv.DictReader(report)}
    assert delivered.items() >= {"alsace": "3", "moselle": "5", "national": "4"}.items()
    assert not operator.steps


def test_ca_rotation_steps_refuse_no_call_until_old_root_is_removed(net, pki):
    new_pki = Pki(net.directory / "new-pki")
    both_roots = pki.ca.read_text() + new_pki.ca.read_text()

    def create_context(issuer, host, protocol):
        context, credential = ssl.SSLContext(protocol), issuer.get_credential(host)
        context.load_verify_locations(cadata=both_roots)
        context.load_cert_chain(credential.certificate, credential.key)
        context.verify_mode = ssl.CERT_REQUIRED
        return context

    def send_call(issuer):
        """Returns the HTTP status, once an acknowledged call has been delivered."""
        body = build_eds()
        with Client(relay, create_context(issuer, "origin.localhost",
                                          ssl.PROTOCOL_TLS_CLIENT)) as client:
            status = client.post(body).status
        assert status != 200 or relay.wait_for_outcome(parse_msg_seq(body))["result"] == "delivered"
        return status

    national = net.add_peer("national", "PSAP", countries="FR", context=create_context(
        pki, "national.localhost", ssl.PROTOCOL_TLS_SERVER))
    relay = net.add_relay("psp", [national], start=False,
                          tls={"certificate": "psp.pem", "key": "psp.key", "ca": "ca.pem"})
    old, new = pki.get_credential(relay.host), new_pki.get_credential(relay.host)
    for name, source in {"psp.pem": old.certificate, "psp.key": old.key, "ca.pem": pki.ca,
                         "new.pem": new.certificate, "new.key": new.key,
                         "old-root.pem": pki.ca, "new-root.pem": new_pki.ca}.items():
        shutil.copy(source, relay.directory / name)
    operator = Operator(relay.start(), {}, "Renew a certificate", "Shut out",
                        addresses={"127.0.0.1:9112": str(relay.admin)})
    assert (send_call(pki), send_call(new_pki)) == (200, 403)
    operator.run_next_step()
    assert (send_call(pki), send_call(new_pki)) == (200, 200)

    national.context = create_context(new_pki, national.host, ssl.PROTOCOL_TLS_SERVER)
    national.close_connections()
    output = operator.run_next_step()
    new_name = new_pki.name.rfc4514_string().removeprefix("CN=")
    assert f"; anchor {new_name} " in output and f'seconds{{anchor="{new_name} ' in output
    assert (send_call(pki), send_call(new_pki)) == (200, 200)
    assert national.requests[-1].connection.serial == new.x509.serial_number

    operator.run_next_step()
    assert (send_call(pki), send_call(new_pki)) == (403, 200)
    assert not operator.steps


def test_revocation_steps_refuse_partner_and_send_its_calls_to_fallback(net, pki):
    moselle = net.add_peer("moselle", "PSAP", countries="FR", delivery="both")
    relay = net.add_relay("psp", [moselle, net.add_peer("national", "PSAP", countries="FR",
                                                        priority=2)],
                          start=False, tls={"crl": "revoked.pem"})
    shutil.copy(pki.create_crl(), relay.directory / "revoked.pem")
    shutil.copy(pki.create_crl(pki.get_credential(moselle.host)), relay.directory / "latest.crl")
    operator = Operator(relay.start(), {}, "Shut out", "Fail Redis",
                        addresses={"112.moselle.example": moselle.host})
    revoked, reissued = (net.connect_client(relay, sender)
                         for sender in (moselle, pki.issue(moselle.host)))

    def get_results():
        """Returns the HTTP status for each certificate, and the peer that gets a new call."""
        body = build_eds()
        assert_received(net.connect_client(relay).post(body))
        return (*(client and client.get("/pemea/calls/waiting").status
                  for client in (revoked, reissued)),
                relay.wait_for_outcome(parse_msg_seq(body))["peer"])
    assert get_results() == (200, 200, "moselle")
    operator.run_next_step()
    assert get_results() == (403, 200, "national")
    revoked = None  # the refusal closed its connection
    operator.run_next_step()
    assert get_results() == (None, 403, "national")
    assert not operator.steps


def test_failover_step_lets_old_primary_stop_without_losing_stored_calls(net):
    group = RedisGroup(net, down_after=30)
    cluster, old = Cluster(net, records=group.records, delivery="pull"), group.primary
    node, sentinel = cluster.add_node(), group.sentinels[0]
    # By default Sentinel takes over 8 s to demote the old primary.
    sentinel.run_command("SENTINEL", "DEBUG", "publish-period", 100, "info-period", 200)
    operator = Operator(node, {}, "Fail Redis", addresses={
        "10.0.0.22 -p 26379": f"127.0.0.1 -p {sentinel.port.number}",
        "10.0.0.21 -p 6379": f"127.0.0.1 -p {old.port.number}"})
    assert cluster.is_stored(node, "+33639980001")
    operator.run_next_step()
    assert group.primary is not old and not operator.steps
    assert cluster.is_stored(node, "+33639980002")
    old.stop()
    wait_until(lambda: cluster.can_be_pulled(node, "+33639980001"))
    assert cluster.can_be_pulled(node, "+33639980002")
