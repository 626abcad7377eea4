"""A copy of a message that is still being delivered joins that delivery."""
import time

import pytest

from support import (Topology, assert_received, build_eds, mock_behavior,
                     parse_msg_seq, select_by_size, select_delivery_config, wait_until)
from support.messages import AP_URI

RELAY = "https://origin.localhost/"
HOP = f'<hop position="1"><node>{RELAY}</node></hop>'.encode()


def start_post(topology, body):
    client = topology.connect()
    client.send(client.compose(body))
    return client


@pytest.mark.threads
@pytest.mark.parametrize("mode", ["when-safe", "on-receipt", "after-forward"])
def test_copies_on_any_worker_join_and_other_messages_do_not(net, mode):
    topology = Topology(net, node={"workers": 4, "acknowledge": mode})
    topology.france.default = gate = mock_behavior.Gate()
    body = topology.build_eds(extension="<x:n>1</x:n>")
    seq, first = parse_msg_seq(body), body.replace(b"</hop>", b"</hop>" + HOP)
    clients = [start_post(topology, first)]
    topology.france.wait_for_message(seq)
    copies = [first, first, body.replace(b"</hops>", HOP + b"</hops>"),
              body.replace(b"<hops>", b"<hops>\r\n\t" + HOP), first.replace(b"origin.", b"other.")]
    others = [first.replace(b">1</x:n>", b">2</x:n>"), first.replace(b":09.010Z", b":09.011Z")]
    clients += [start_post(topology, message) for message in copies + others]
    topology.relay.wait_for_events(len(copies), "copy", msgSeq=seq)
    topology.france.wait_for_requests(3)
    if mode == "after-forward":
        gate.release()
    replies = [assert_received(client.read(), topology.france, valid=False) for client in clients]
    assert replies[5].nodes == [AP_URI, "https://other.localhost/", topology.relay.uri]
    gate.release()
    topology.relay.wait_for_events(3, "message", result="delivered")
    assert len(topology.france.requests) == 3
    assert topology.relay.get_metric("pemea_peer_duplicates_dropped_total", peer="france") == 5

    assert_received(topology.client.post(first), valid=False)
    topology.france.wait_for_requests(4)  # the first delivery has ended, so this is a new one


@pytest.mark.threads
def test_copy_gets_error_of_first_and_ap_gets_one_post(net):
    topology = Topology(net, node={"workers": 2, "acknowledge": "after-forward"})
    topology.france.default = gate = mock_behavior.Gate(mock_behavior.send_error("badMessage"))
    body = topology.build_eds()
    clients = [start_post(topology, body) for _ in range(3)]
    topology.relay.wait_for_events(2, "copy")
    clients.pop().close()
    gate.release()
    for client in clients:
        assert b"badMessage" in client.read().body
    topology.relay.stop()
    assert len(topology.france.requests) == len(topology.ap.requests) == 1


@pytest.mark.once
def test_acknowledged_copy_has_whole_deadline(net):
    topology = Topology(net, node={"workers": 2}, delivery={"deadline": "4s"})
    topology.france.stop()
    body = topology.build_eds()
    assert_received(topology.client.post(body))
    first_deadline = time.monotonic() + 4
    time.sleep(3)
    assert_received(topology.connect().post(body))
    time.sleep(max(0, first_deadline + 0.1 - time.monotonic()))
    topology.france.start()
    topology.france.wait_for_message(parse_msg_seq(body))
    topology.relay.stop()
    assert len(topology.france.requests) == 1


@pytest.mark.once
def test_copy_that_could_go_further_or_form_a_cycle_is_sent_by_itself(net):
    backup = net.add_peer("backup", countries="FR", priority=2)
    topology = Topology(net, [backup], node={"acknowledge": "on-receipt"},
                        delivery={"hedge": "off"})
    topology.france.default = mock_behavior.Gate()
    for first, copy in [({"hops": [AP_URI, backup.uri]}, {"hops": [AP_URI, RELAY]}),
                        ({"ttl": 2}, {"ttl": 5}), ({}, {"hops": [AP_URI, RELAY]})]:
        seq = topology.send(**first)
        topology.send(seq=seq, **copy)
        wait_until(lambda: len(topology.france.find_requests(seq)) == 2, f"the copy with {copy}")
    assert not topology.relay.find_events("copy")


@pytest.mark.once
def test_longer_route_joins_where_only_psaps_remain(net):
    psap = net.add_peer("paris", "PSAP", countries="FR")
    psap.default = mock_behavior.Gate()
    relay = net.add_relay("psp", [psap], node={"acknowledge": "on-receipt"})
    client = net.connect_client(relay)
    for options in {}, {"hops": [AP_URI, RELAY], "ttl": 4}:
        assert_received(client.post(build_eds(seq="twice", **options)), psap)
    relay.wait_for_event("copy", msgSeq="twice")


@pytest.mark.once
def test_psap_slower_than_timeout_behind_three_relays_gets_at_most_two_copies(net):
    ap, psap = net.add_peer("ap", "AP"), net.add_peer("paris", "PSAP", countries="FR")
    psap.default = mock_behavior.delay_response(select_by_size(1.2, 6))
    net.add_entity("asp.localhost", "ASP")
    net.add_entity("home.localhost", "PSP")
    hop = psap
    for role, name in ("psp", "visited"), ("asp", "asp"), ("psp", "home"):
        hop = net.add_relay(role, [hop], name=name, rules={"countries": "FR"},
                            node={"acknowledge": "after-forward", "workers": 2},
                            delivery=select_delivery_config(response_timeout="1s"))
    calls = {}
    for _ in range(select_by_size(1, 20)):
        body, client = build_eds(on_error=ap.get_url("/error")), net.connect_client(hop)
        client.send(client.compose(body))
        calls[parse_msg_seq(body)] = client
        time.sleep(select_by_size(0, 0.5))
    for client in calls.values():
        assert_received(client.read())
    for relay in reversed(net.relays):
        relay.stop()
    assert {len(psap.find_requests(seq)) for seq in calls} <= {1, 2} and not ap.requests
