"""What is particular to stored calls in Redis: resent commands, failovers and a full server."""
import contextlib
import socket
import threading

import pytest

from support import Redis, assert_received, wait_until
from support.endpoints import PullPsp, format_timestamp
from support.middlebox import Middlebox
from support.upgrade import store_calls

pytestmark = pytest.mark.once


class ReplyDropper(Middlebox):
    """A TCP proxy for Redis that can break one connection between a command and its reply."""

    def __init__(self, net, redis):
        self.command_pattern = self.reply_pattern = None
        self.dropped, self.marked_sockets = threading.Event(), set()
        super().__init__(net, redis.port)

    def drop_reply(self, command_pattern, reply_pattern=b""):
        """Drops the next reply with `reply_pattern` after a command with `command_pattern`."""
        self.dropped.clear()
        self.marked_sockets = set()
        self.command_pattern, self.reply_pattern = command_pattern, reply_pattern

    def forward_records(self, source, sink, speaker):
        with contextlib.suppress(OSError):
            while data := source.recv(1 << 20):
                if speaker == "client" and self.command_pattern and self.command_pattern in data:
                    self.marked_sockets.add(sink)
                elif source in self.marked_sockets and self.reply_pattern in data:
                    self.command_pattern, self.marked_sockets = None, set()
                    self.dropped.set()
                    break
                sink.sendall(data)
        with contextlib.suppress(OSError):
            sink.shutdown(socket.SHUT_RDWR)


def read_events(psp, cursor=None):
    """Returns the (type, msgSeq) of the events after `cursor`, and the next cursor."""
    page = psp.read_events(cursor)
    return [(event["type"], event["msg_seq"]) for event in page["events"]], page["cursor"]


def store_call(psp, seq, number, ttl=600):
    """Stores a call, which expires in `ttl` seconds."""
    rules = f"<bp:retention-expiry>{format_timestamp(ttl)}</bp:retention-expiry>"
    assert_received(psp.post_call(f"tel:{number}", seq=seq, rules=rules))


def acknowledge_call(psp, seq):
    path = f"/pemea/calls/{psp.list_waiting()[seq]['id']}/ack"
    assert psp.get_client("paris").post(b"", path=path).status == 204


def test_resent_put_ack_and_expiry_take_effect_once(net):
    proxy = ReplyDropper(net, Redis(net))
    psp = PullPsp(net, redis=proxy.port)
    _, cursor = read_events(psp)
    proxy.drop_reply(b"is_within_quota", b"*7\r\n")
    store_call(psp, "acknowledged", "+33639980001")
    assert proxy.dropped.is_set()
    proxy.drop_reply(b"record and add_flags(record)", b"paris.localhost")
    acknowledge_call(psp, "acknowledged")
    assert proxy.dropped.is_set()
    store_call(psp, "expiring", "+33639980002", ttl=1)
    proxy.drop_reply(b"log_event(record, EVENT_EXPIRED)", b"expiring")
    psp.relay.wait_for_event("expired", msgSeq="expiring")
    assert proxy.dropped.is_set()
    assert read_events(psp, cursor)[0] == [("stored", "acknowledged"), ("pulled", "acknowledged"),
                                           ("stored", "expiring"), ("expired", "expiring")]


def test_full_redis_allows_pull_ack_events_and_expiry(net):
    redis = Redis(net)
    psp = PullPsp(net, redis=redis.port)
    _, cursor = read_events(psp)
    store_call(psp, "pulled", "+33639980001")
    store_call(psp, "acknowledged", "+33639980002")
    store_call(psp, "expiring", "+33639980003", ttl=1)
    redis.run_command("CONFIG", "SET", "maxmemory", 1)
    assert psp.pull_msg_seq("+33639980001") == "pulled"
    acknowledge_call(psp, "acknowledged")
    psp.relay.wait_for_event("expired", msgSeq="expiring")
    assert set(read_events(psp, cursor)[0][3:]) == {
        ("pulled", "pulled"), ("pulled", "acknowledged"), ("expired", "expiring")}
    assert psp.post_call("tel:+33639980004").status == 503


@pytest.mark.parametrize("clock_offset_us", [0, 3600 * 10**6])
def test_cursor_of_event_lost_in_failover_misses_no_call(net, clock_offset_us):
    """The old primary's clock is ahead by `clock_offset_us`, which is put into its sequence."""
    old = Redis(net)
    (promoted,) = old.add_replicas(1)
    front = ReplyDropper(net, old)
    psp, state = PullPsp(net, redis=front.port), "pemead/_v3/queue/paris.localhost/state"
    store_call(psp, "replicated", "+33639980001")
    _, cursor = read_events(psp)
    promoted.run_command("REPLICAOF", "NO", "ONE")
    wait_until(lambda: old.get_info_field("connected_slaves") == "0", "the replica to leave")
    old.run_command("HINCRBY", state, "last", clock_offset_us)
    acknowledge_call(psp, "replicated")
    events, cursor = read_events(psp, cursor)
    assert events == [("pulled", "replicated")]

    front.target = promoted.port
    old.stop()
    store_call(psp, "before", "+33639980002")
    promoted.run_command("HINCRBY", state, "last", 2 * clock_offset_us)
    store_call(psp, "after", "+33639980003")
    events, cursor = read_events(psp, cursor)
    assert events == [("stored", "replicated"), ("stored", "before"), ("stored", "after")]
    assert read_events(psp, cursor)[0] == []


def test_no_script_runs_a_command_for_each_stored_call(net):
    redis, count = Redis(net), 1500
    psp = PullPsp(net, redis=redis.port)
    numbers = store_calls(psp, count)
    with redis.connect() as connection, connection.makefile("rb") as monitor:
        connection.sendall(b"MONITOR\r\n")
        monitor.readline()
        assert len(psp.list_waiting()) == count and read_events(psp)[0]
        assert psp.pull_msg_seq(numbers[0]) == numbers[0]
        store_call(psp, "last", "+33639980001")
        redis.run_command("ECHO", "end of test")
        commands = ""
        while b"end of test" not in (line := monitor.readline()):
            commands += "x" if b" lua] " in line[:40] else " "
    assert 0 < max(map(len, commands.split())) < count


def test_every_key_expires_and_caller_data_goes_without_a_node(net):
    redis = Redis(net)
    psp = PullPsp(net, redis=redis.port)
    read_events(psp)
    store_call(psp, "pulled", "+33639980001", ttl=1.5)
    store_call(psp, "waiting", "+33639980002", ttl=1.5)
    assert psp.pull_msg_seq("+33639980001") == "pulled"
    psp.relay.kill()

    def dump_values():
        redis.run_command("CONFIG", "SET", "rdbcompression", "no")
        return b"".join(redis.run_command("DUMP", key) or b""
                        for key in redis.run_command("KEYS", "*"))
    assert b"63998000" in dump_values()
    assert -1 not in [redis.run_command("PTTL", key) for key in redis.run_command("KEYS", "*")]
    wait_until(lambda: b"63998000" not in dump_values(), "the caller data to expire")
    psp.relay.start()
    psp.relay.wait_for_event("expired", msgSeq="waiting")
    assert not redis.run_command("EXISTS", *(f"pemead/_v3/{name}" for name in (
        "records", "expiry", "senders", "key", "queue/paris.localhost/calls")))
