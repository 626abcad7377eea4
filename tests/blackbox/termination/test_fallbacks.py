"""Stored calls that their PSAP does not take also go to its fallbacks, from both stores."""
import signal
import time

import pytest
from support import (MADRID, Redis, assert_forwarded, assert_received, build_eds, mock_behavior,
                     wait_until)
from support.endpoints import PullPsp, build_offer
from support.timing import LateError, assert_within, retry_if_late
from support.upgrade import stop_newest_process, upgrade_relay


@pytest.fixture(params=["local", pytest.param("redis", marks=pytest.mark.once)])
def records(request, net):
    return {"redis": Redis(net).port} if request.param == "redis" else {}


def create_psp(net, records, *peers, **paris_rules):
    """Returns a PSP at which `spare` is the fallback of Paris, and `spare`."""
    spare = net.add_peer("spare", "PSAP", countries="FR", priority=9)
    psp = PullPsp(net, start=False, workers=2, peers=[spare, *peers], **records)
    psp.paris.rules.update(paris_rules)
    psp.relay.start()
    return psp, spare


def store_call(psp, seq, **options):
    assert_received(psp.post_call("sip:" + seq + "@ap.localhost", seq=seq, **options))


def get_msg_seqs(peer):
    return sorted(request.seq for request in peer.requests if request.seq)


@pytest.mark.threads
def test_unseen_call_reaches_fallback_unaltered_and_stays_stored(net, records):
    default = net.add_peer("elsewhere", "ASP", default="yes")
    psp, spare = create_psp(net, records, default, pull_timeout="300ms")
    psp.berlin.rules["pull_timeout"] = "100ms"
    psp.relay.reload()
    store_call(psp, "no-fallback", at=(52.52, 13.405))
    sent = build_eds(seq="unseen", on_cap=psp.ap.get_url("/cap"), information=build_offer("IM"))
    assert_received(psp.get_client("origin").post(sent), psp.paris)
    assert_forwarded(sent, spare.wait_for_message("unseen").body, psp.relay.uri)
    psp.relay.wait_for_event("passed", msgSeq="unseen", supersededBy="spare.localhost")
    assert psp.list_waiting()["unseen"]["superseded_by"] == "spare.localhost"
    assert psp.pull_call("%2B32470000112").body == spare.wait_for_message("unseen").body
    psp.stop()
    assert (get_msg_seqs(spare), get_msg_seqs(default), len(psp.ap.requests)) == (["unseen"], [], 1)
    assert len(psp.relay.find_events("message", msgSeq="unseen")) == 1


def test_stop_passes_only_unseen_calls_and_restart_passes_none(net, records):
    psp, spare = create_psp(net, records)
    store_call(psp, "listed")
    psp.list_waiting()
    store_call(psp, "announced")
    psp.read_events()
    store_call(psp, "pulled")
    assert psp.pull_msg_seq("sip:pulled@ap.localhost") == "pulled"
    store_call(psp, "unseen")
    psp.close_connections()
    psp.relay.send_signal(signal.SIGUSR1)
    psp.relay.wait_for_exit()
    assert get_msg_seqs(spare) == []
    psp.relay.start().stop()
    assert get_msg_seqs(spare) == ["unseen"]
    assert {line["msgSeq"]: line.get("supersededBy") for line in psp.relay.find_events("kept")} == {
        "listed": None, "announced": None, "unseen": "spare.localhost"}


@pytest.mark.once
@pytest.mark.parametrize("shared", [False, True])
@retry_if_late
def test_psap_that_stops_polling_counts_as_down_until_it_returns(net, shared):
    psp, spare = create_psp(net, {"redis": Redis(net).port} if shared else {}, pull_timeout="1s")
    cursor = psp.read_events()["cursor"]
    assert psp.read_events(cursor, wait=2)["events"] == []
    assert not psp.relay.find_events("polling"), "a long poll counted as silence"

    # An event that is written to a closed connection tells the PSAP nothing.
    with net.connect_client(psp.relay, "paris") as crashing:
        crashing.send(crashing.compose(method="GET",
                                       path=f"/pemea/calls/events?after={cursor}&wait=60"))
        time.sleep(0.05)
    store_call(psp, "missed")
    spare.wait_for_message("missed")
    psp.relay.wait_for_event("polling", peer="paris", up=False)
    assert {"missed"} == set(psp.list_waiting())
    psp.relay.wait_for_event("polling", peer="paris", up=True)

    psp.relay.wait_for_events(2, "polling", up=False)
    store_call(psp, "at-once")
    started = time.monotonic()
    spare.wait_for_message("at-once")
    assert_within(time.monotonic() - started, 0.2, "the fallback")
    assert "at-once" in psp.list_waiting()


@pytest.mark.once
def test_psap_that_listed_once_and_then_pulls_by_number_stays_up(net, records):
    psp, spare = create_psp(net, records, pull_timeout="300ms")
    psp.list_waiting()
    psp.relay.wait_for_event("polling", peer="paris", up=False)
    assert psp.pull_msg_seq("+33600000001") == 404
    psp.relay.wait_for_event("polling", peer="paris", up=True)
    store_call(psp, "unseen")
    psp.relay.wait_for_event("passed", msgSeq="unseen")
    psp.relay.kill()
    psp.relay.start()
    wait_until(lambda: psp.relay.get_metric("pemea_peer_unpulled_calls", peer="paris") == 1)
    assert [line["up"] for line in psp.relay.find_events("polling")] == [False, True]


@pytest.mark.once
def test_call_moves_along_fallbacks_that_pull_and_is_retried(net, records):
    lyon = net.add_peer("lyon", "PSAP", countries="FR", priority=2, delivery="pull",
                        pull_timeout="100ms")
    psp, spare = create_psp(net, records, lyon, pull_timeout="100ms")
    psp.relay.config["delivery"].update(deadline="800ms", connect_timeout=None,
                                        response_timeout=None)
    psp.relay.reload()
    spare.queue_actions(mock_behavior.send_error())
    store_call(psp, "onward", on_error=psp.ap.get_url("/error"))
    psp.relay.wait_for_event("unpassed", msgSeq="onward", psap="lyon.localhost")
    psp.relay.wait_for_event("passed", psap="lyon.localhost", supersededBy="spare.localhost")
    assert psp.list_waiting()["onward"]["superseded_by"] == "lyon.localhost"
    assert "onward" in psp.list_waiting("lyon") and not psp.ap.requests


def test_disable_passes_unpulled_calls_to_fallback(net, records):
    psp, spare = create_psp(net, records, pull_timeout="off")
    expected = [f"waiting-{count:02}" for count in range(40)]
    for seq in ["pulled", *expected]:
        store_call(psp, seq)
    psp.list_waiting()
    assert psp.pull_msg_seq("sip:pulled@ap.localhost") == "pulled"
    psp.relay.run_ctl("disable", "paris")
    psp.relay.wait_for_events(40, "passed")
    psp.stop()
    assert get_msg_seqs(spare) == expected


@pytest.mark.parametrize("target", ["berlin", "madrid"])
def test_divert_gives_target_only_calls_of_diverted_peer(net, records, target):
    """Paris shares its host with the PSAP for Spain. Berlin pulls, and Madrid does not."""
    madrid = net.add_peer("madrid", "PSAP", countries="PT")
    neighbor = net.add_peer("neighbor", "PSAP", host="paris.localhost", listed=False,
                            countries="ES", delivery="pull")
    psp, spare = create_psp(net, records, madrid, neighbor)
    store_call(psp, "diverted")
    store_call(psp, "unaffected", at=MADRID)
    psp.relay.run_ctl("divert", "paris", target)
    psp.relay.wait_for_event("passed", msgSeq="diverted", supersededBy=f"{target}.localhost")
    assert list(psp.list_waiting(target)) == ["diverted"]
    assert [psp.pull_msg_seq(f"sip:{seq}@ap.localhost", target)
            for seq in ("diverted", "unaffected")] == ["diverted", 404]
    psp.relay.run_ctl("enable", "paris")
    if target == "berlin":
        assert list(psp.list_waiting(target)) == ["diverted"]
    else:
        wait_until(lambda: psp.pull_msg_seq("sip:diverted@ap.localhost", target) == 403)
    assert (get_msg_seqs(madrid), get_msg_seqs(spare)) == (["diverted"] * (target == "madrid"), [])


@pytest.mark.once
@pytest.mark.parametrize("restarts", [False, True], ids=["reload", "restart"])
@pytest.mark.parametrize("change", ["removed", "push", "host"])
def test_calls_of_psap_that_can_no_longer_pull_are_routed_again(net, records, change, restarts):
    psp, spare = create_psp(net, records)
    psp.relay.peers.remove(psp.berlin)
    psp.relay.reload()
    for seq in ("pulled", "listed"):
        store_call(psp, seq)
    assert psp.pull_msg_seq("sip:pulled@ap.localhost") == "pulled"
    psp.list_waiting()
    psp.close_connections()
    target = {"removed": spare, "push": psp.paris, "host": net.add_peer("moved", "PSAP")}[change]
    if change == "removed":
        psp.relay.peers.remove(psp.paris)
    elif change == "push":
        psp.paris.rules["delivery"] = "push"
    else:
        psp.paris.uri = target.uri
    if restarts:
        psp.relay.kill()
        psp.relay.start()
    else:
        psp.relay.reload()
    psp.relay.wait_for_event("passed", msgSeq="listed", supersededBy=target.host)
    assert (list(psp.list_waiting("moved")) if change == "host"
            else get_msg_seqs(target)) == ["listed"]


@pytest.mark.once
def test_unseen_call_of_renamed_peer_on_shared_host_reaches_fallback(net):
    neighbor = net.add_peer("neighbor", "PSAP", host="paris.localhost", listed=False,
                            countries="ES", delivery="pull")
    psp, spare = create_psp(net, {}, neighbor)
    store_call(psp, "unseen")
    psp.paris.name = "renamed"
    psp.paris.rules["pull_timeout"] = "100ms"
    psp.relay.reload()
    spare.wait_for_message("unseen")


@pytest.mark.once
def test_upgrade_that_removes_redis_passes_unseen_calls(net):
    psp, spare = create_psp(net, {"redis": Redis(net).port})
    store_call(psp, "unseen")
    psp.close_connections()
    psp.relay.config["records"]["redis"] = None
    psp.relay.write_config()
    upgrade_relay(psp.relay)
    stop_newest_process(psp.relay)
    assert get_msg_seqs(spare) == ["unseen"]
    assert psp.relay.find_events("kept", msgSeq="unseen")


@pytest.mark.once
@pytest.mark.parametrize("ending, seconds", [(signal.SIGUSR1, 1), (signal.SIGKILL, 5)])
@retry_if_late
def test_interrupted_pass_is_resumed_by_next_process(net, records, ending, seconds):
    psp, spare = create_psp(net, records, pull_timeout="100ms")
    spare.default = mock_behavior.Gate()
    store_call(psp, "unseen")
    spare.wait_for_message("unseen")
    psp.close_connections()
    psp.relay.send_signal(ending)
    psp.relay.kill() if ending == signal.SIGKILL else psp.relay.wait_for_exit()
    spare.default = mock_behavior.send_receipt
    psp.relay.start()
    started = time.monotonic()
    psp.relay.wait_for_event("passed", msgSeq="unseen")
    assert_within(time.monotonic() - started, seconds, "the pass")


@pytest.mark.once
@retry_if_late
def test_pass_that_outlasts_its_lease_is_not_repeated(net, records):
    psp, spare = create_psp(net, records, pull_timeout="100ms")
    spare.stop()
    store_call(psp, "unseen")
    time.sleep(4.5)
    spare.start()
    psp.relay.wait_for_event("passed", msgSeq="unseen")
    psp.stop()
    if get_msg_seqs(spare) != ["unseen"]:
        raise LateError("the lease was not renewed within 3 s")
