"""Admission refuses the calls that a peer could not answer in time, and no others."""
import time
from concurrent.futures import ThreadPoolExecutor

import pytest

from support import Topology, mock_behavior, parse_msg_seq, select_by_size, select_delivery_config

pytestmark = pytest.mark.once


def send_burst(topology, count, seconds):
    """Posts `count` calls evenly over `seconds`. Returns the msgSeqs that were acknowledged."""
    clients = [topology.connect() for _ in range(select_by_size(4, 64))]
    start = time.monotonic()

    def send_calls(first):
        statuses = {}
        for number in range(first, count, len(clients)):
            time.sleep(max(0, start + seconds * number / count - time.monotonic()))
            body = topology.build_eds()
            statuses[parse_msg_seq(body)] = clients[first].post(body).status
        assert set(statuses.values()) <= {200, 503}
        return [seq for seq, status in statuses.items() if status == 200]

    with ThreadPoolExecutor(len(clients)) as threads:
        return sum(threads.map(send_calls, range(len(clients))), [])


def assert_all_arrive(topology, calls):
    for seq in calls:
        topology.assert_delivered(seq)
    assert sorted(request.seq for request in topology.france.requests) == sorted(calls)
    assert not topology.ap.requests


def test_burst_that_four_workers_clear_in_half_the_deadline_gets_no_503(net):
    count, connections, delay, seconds = select_by_size((48, 1, 0.2, 1.2), (448, 8, 1, 5))
    topology = Topology(
        net, node={"workers": 4, "acknowledge": select_by_size("on-receipt", "when-safe")},
        delivery={**select_delivery_config(deadline="6s", response_timeout="1s"),
                  "connections": connections})
    topology.france.default = mock_behavior.delay_response(delay)
    calls = send_burst(topology, count, seconds)
    assert len(calls) == count
    assert_all_arrive(topology, calls)


def test_burst_beyond_measured_rate_gets_503_and_acknowledged_calls_arrive(net):
    count, connections, delay, deadline = select_by_size((60, 2, 0.25, 4), (375, 8, 1, 30))
    topology = Topology(
        net, node={"acknowledge": select_by_size("on-receipt", "when-safe")},
        delivery={**select_delivery_config(), "connections": connections, "deadline": deadline})
    topology.france.default = mock_behavior.delay_response(delay)
    if count < 100:
        topology.deliver()  # on a loaded machine, the burst could end before the first reply
        topology.france.requests.clear()
    calls = send_burst(topology, count, select_by_size(0, 2))
    capacity = connections * deadline / delay
    assert 0.6 * capacity < len(calls) < count
    assert_all_arrive(topology, calls)


def test_attempt_in_flight_at_deadline_is_awaited(net):
    topology = Topology(net)
    topology.shorten_deadline()
    topology.france.default = mock_behavior.delay_response(1.5)
    assert len(topology.france.find_requests(topology.deliver())) == 1
