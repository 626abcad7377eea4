"""`pemea trace` and `pemea report`, on real and synthetic logs."""
import csv
import gzip
import io
import json
import lzma
import random
from pathlib import Path

import pytest

from support import (BERLIN, PEMEA_TOOL, ROOT, Topology, assert_received, build_eds,
                     get_shared_path, mock_behavior, parse_msg_seq, run_program)
from support.logs import format_event, format_message_event, run_report, save_log, write_log

JOURNAL_WRITER = Path("/lib/systemd/systemd-journal-remote")
JOURNAL_MODES = ("short", "short-iso", "short-unix", "with-unit", "verbose", "export", "json",
                 "json-pretty", "json-sse", "json-seq", "cat")


def run_trace(seq, *logs, **options):
    result = run_program(PEMEA_TOOL, "trace", seq, *logs, **options)
    assert result.returncode == 0, result.stderr
    return result.stdout


def assert_in_order(text, *parts):
    at = 0
    for part in parts:
        assert part in text[at:], f"{part!r} is missing or out of order in:\n{text}"
        at = text.index(part, at) + len(part)


@pytest.mark.once
def test_report_counts_failed_attempt_against_peer_despite_fallback(net):
    backup = net.add_peer("backup", countries="FR", priority=2)
    topology = Topology(net, [backup])
    topology.france.queue_actions(mock_behavior.send_response(500), mock_behavior.send_error())
    topology.germany.queue_actions(mock_behavior.send_error())
    saved = [topology.deliver() for _ in range(2)]
    topology.deliver()
    lost = topology.send(at=BERLIN)
    topology.relay.wait_for_event("callback", msgSeq=lost)
    topology.relay.stop()

    found = run_report(save_log(topology.relay))
    keys = "calls", "delivered", "failed", "lost", "failed_attempts"
    counts = {name: [row[key] for key in keys] for name, row in found["peers"].items()}
    assert counts == {"france": [3, 1, 2, 0, 2], "backup": [2, 2, 0, 0, 0],
                      "germany": [1, 0, 1, 1, 1]}
    sender = found["senders"]["origin.localhost"]
    assert (sender["calls"], sender["failed"], sender["availability_percent"]) == (4, 1, 75)
    assert_in_order(run_trace(saved[0], save_log(topology.relay)), "At asp.localhost",
                    "origin.localhost",
                    "france failed 1 attempt", "500", "delivered to backup (chosen by country)")
    assert_in_order(run_trace(lost, save_log(topology.relay)), "FAILED, nextHopError, peer germany",
                    "the AP was told of the failure")


@pytest.mark.once
def test_trace_of_unordered_logs_follows_route(net):
    france = {"countries": "FR"}
    last = net.add_relay("psp", [net.add_peer("centre", "PSAP", **france)], "last", rules=france,
                         start=False)
    first = net.add_relay("asp", [last], "first")
    last.start()
    body = build_eds()
    assert_received(net.connect_client(first, "origin").post(body))
    for relay in first, last:
        relay.wait_for_outcome(parse_msg_seq(body))
    logs = save_log(last), save_log(first)
    trace_output = run_trace(parse_msg_seq(body), *logs)
    assert_in_order(trace_output, "At first.localhost", "delivered to last", "At last.localhost",
                    "received from first.localhost", "delivered to centre")
    assert run_trace(parse_msg_seq(body), "-",
                     input="".join(log.read_text() for log in logs)) == trace_output
    lines = run_trace(parse_msg_seq(body), "--json", *logs).splitlines()
    assert list(map(json.loads, lines)) == [relay.wait_for_outcome(parse_msg_seq(body))
                                            for relay in (first, last)]


def test_trace_with_clock_skew_follows_route_and_names_unavailable_peers(tmp_path):
    onward = ["https://ap.localhost/", "https://psp.localhost/", "https://asp.localhost/"]
    near = write_log(tmp_path, format_event(1, "peer", peer="primary", up=False, cause="refused"),
                     format_event(2, "peer", peer="flapping", up=False, cause="reset"),
                     format_event(3, "peer", peer="flapping", up=True),
                     format_event(4, "order", order="divert", peer="north", target="south",
                                  user="root"),
                     format_message_event(50, "call-10"), format_message_event(60))
    far = write_log(tmp_path, format_message_event(20, route=onward, result="stored", peer="lyon"),
                    format_event(30, "expired", msgSeq="call-1", psap="lyon"), name="far")
    trace_output = run_trace("call-1", far, near)
    assert_in_order(trace_output, "At psp.localhost", "primary was down since", "refused",
                    "north was diverted to south by root", "At asp.localhost", "stored for lyon",
                    "EXPIRED")
    assert "flapping" not in trace_output and trace_output.count("received") == 2


def test_trace_finds_long_or_escaped_msg_seq_and_fails_on_unknown(tmp_path):
    hostile = 'a"\\\x1b[2J\né'
    log = write_log(tmp_path, format_message_event(1, "x" * 256),
                    format_message_event(2, hostile, cause="\x1b]0;t\x07\r"),
                    format_event(3, "log", dropped=7))
    assert "delivered" in run_trace("x" * 300, log)
    trace_output = run_trace(hostile, log)
    assert "delivered" in trace_output and not set(trace_output) & set("\x1b\x07\r")
    result = run_program(PEMEA_TOOL, "trace", "x", log)
    assert (result.returncode, result.stdout) == (1, "")
    assert "no line names the call x" in result.stderr and "7 lines were dropped" in result.stderr


LINES = [format_message_event(1),
         format_message_event(2, "appel-é", result="undeliverable",
                              tried=[{"peer": "france", "attempts": 3, "cause": "{refused}"}])]


def split_lines(size):
    """Yields (fragment, is_last) for each of LINES."""
    for line in LINES:
        for at in range(0, len(line), size):
            yield line[at:at + size], at + size >= len(line)


def format_records(make_record, **options):
    return "\n".join(json.dumps(make_record(line), **options) for line in LINES)


def parse_without_time(line):
    return {key: value for key, value in json.loads(line).items() if key != "time"}


def format_csv(rows):
    csv.writer(text := io.StringIO()).writerows(rows)
    return text.getvalue()


FORMS = {
    "cri": lambda: "".join(
        f"2026-03-01T00:00:09Z stdout {'PF'[is_last]} {text}\n2026-03-01T00:00:09Z stderr F x\n"
        for text, is_last in split_lines(7)),
    "docker-partial": lambda: "\n".join(
        json.dumps({"log": text + "\n" * is_last, "stream": "stdout", "time": "2026-03-01T00:09Z"})
        for text, is_last in split_lines(1)),
    "fluent-bit-partial": lambda: "\n".join(
        json.dumps({"date": 1.5, "stream": "stdout", "logtag": "PF"[is_last], "message": text})
        for text, is_last in split_lines(50)),
    "fluent-bit-parsed": lambda: format_records(lambda line: {
        "date": 1772323201.0 + LINES.index(line), **parse_without_time(line)}),
    "stringified": lambda: format_records(lambda line: {
        key: str(value).replace("T00", " 00") if key in ("time", "latency_ms") else value
        for key, value in json.loads(line).items()}),
    "filebeat": lambda: format_records(lambda line: {
        "@timestamp": "2026-03-01T00:00:09Z", "event": {"original": line}, "message": line}),
    "elasticsearch": lambda: json.dumps({"hits": {"hits": [
        {"_source": {"json": json.loads(line)}, "fields": {"message": [line]}}
        for line in LINES]}}, indent=2),
    "cloud-logging": lambda: format_records(lambda line: {
        "jsonPayload": parse_without_time(line), "timestamp": json.loads(line)["time"]}, indent=1),
    "loki": lambda: json.dumps({"data": {"result": [{"values": [
        ["1", LINES[0]], *[["2", "other"]] * 100000, ["3", LINES[1]]]}]}}),
    "long-array": lambda: json.dumps([{"MESSAGE": text} for text in (
        LINES[0], *["{other}" * 20] * 20000, LINES[1])]),
    "csv": lambda: format_csv([("time", "message", "raw"), *((1, x, x) for x in LINES)]),
    "logfmt": lambda: "\n".join(f"level=info msg={json.dumps(line)}" for line in LINES),
    "journal-pretty": lambda: format_records(lambda line: {
        "_PID": "7", "MESSAGE": line if line.isascii() else list(line.encode())}, indent="\t"),
    "windows": lambda: b"\xef\xbb\xbf" + "\r\n".join(LINES).encode(),
    "spaced": lambda: "\n".join(json.dumps(json.loads(line), sort_keys=True) for line in LINES),
    "gzip": lambda: b"".join(gzip.compress(line.encode() + b"\n") for line in LINES),
    "syslog": lambda: "-- Boot 1 --\nMar 01 00:00:00 h systemd[1]: Started {pemead}.\n" + "".join(
        f"Mar 01 00:00:01 h pemead[7]: {line}\n" for line in LINES),
    "journal-json": lambda: "\n".join(json.dumps({"_PID": "7", "MESSAGE": text}) for text in (
        "Started", LINES[0], list(LINES[1].encode()), None)),
    "journal-export": lambda: "".join(
        f"__REALTIME_TIMESTAMP=177232320{n}000000\n__MONOTONIC_TIMESTAMP={n + 1}\n"
        f"_BOOT_ID={'a' * 32}\nMESSAGE={line}\n\n" for n, line in enumerate(LINES)),
    "container": lambda: "\n".join(json.dumps({"log": line + "\n", "stream": "stdout",
                                               "time": "2026-03-01T00:00:01Z"}) for line in LINES),
    "torn": lambda: LINES[0][:70] + LINES[0] + "\n" + "\0" * 3000000 + "\n" + LINES[1][:-1]
    + LINES[1] + "\n" + LINES[0][:40],
}


@pytest.mark.once
@pytest.mark.parametrize("form", [*FORMS, "journal-file", "journal-directory"])
def test_each_log_format_gives_same_report(tmp_path, form):
    data = FORMS.get(form, FORMS["journal-export"])()
    path = tmp_path / "other"
    path.write_bytes(data if isinstance(data, bytes) else data.encode())
    if form not in FORMS:
        if not JOURNAL_WRITER.exists():
            pytest.skip("systemd-journal-remote is not installed")
        journal = tmp_path / "journal" / "node.journal"
        journal.parent.mkdir()
        assert run_program(JOURNAL_WRITER, "--output", journal, path).returncode == 0
        for mode in JOURNAL_MODES * (form == "journal-file"):
            exported = run_program("journalctl", "--file", journal, "--output", mode).stdout
            assert run_report("-", input=exported) == run_report(journal), mode
        path = journal if form == "journal-file" else journal.parent
    else:
        with open(path) as stdin:
            assert run_report("-", stdin=stdin) == run_report(path)
    assert run_report(path) == run_report(write_log(tmp_path, *LINES))
    assert run_report(path)["peers"]["france"]["failed_attempts"] == 3
    assert "france failed 3 attempts: {refused}" in run_trace("appel-é", path)
    assert ("3 damaged lines" in run_program(PEMEA_TOOL, "report", path).stderr) == (form == "torn")


@pytest.mark.once
@pytest.mark.parametrize("name", ["log-one-line-array.log", "log-cri-partial.log"])
def test_shared_log_has_two_calls(name):
    assert run_report(get_shared_path(f"cases/{name}"))["total"]["delivered"] == 2


@pytest.mark.once
def test_lines_suppressed_by_journald_are_reported(tmp_path):
    log = write_log(tmp_path, LINES[0], "h journald[3]: Suppressed 60 messages from pemead.service")
    assert "journald suppressed 60 lines" in run_program(PEMEA_TOOL, "report", log).stderr


@pytest.mark.once
def test_entry_within_msg_seq_of_damaged_line_is_not_counted(tmp_path):
    log = write_log(tmp_path, format_message_event(1, LINES[1])[:-5], LINES[0])
    assert run_report(log)["total"]["calls"] == 1


@pytest.mark.parametrize("data, reason", [
    (b"", "no line in it"), (b'{"event":"login","timestamp":"2026-03-01T00:00:00Z"}', "no line in"),
    (lzma.compress(LINES[0].encode()), "xzcat"), (LINES[0].encode("utf-16"), "iconv"),
    (b"GET / 200\n", "no line in it is from pemead's log"), (None, "No such file"),
    (gzip.compress(LINES[0].encode())[:-20], "ends early"),
], ids=["empty", "foreign-json", "xz", "utf-16", "foreign", "absent", "cut"])
def test_unreadable_log_is_reported_and_others_are_counted(tmp_path, data, reason):
    if data is not None:
        (tmp_path / "bad").write_bytes(data)
    result = run_program(PEMEA_TOOL, "report", "--json", tmp_path / "bad",
                         write_log(tmp_path, *LINES))
    assert result.returncode == 1
    assert f"{tmp_path}/bad: " in result.stderr and reason in result.stderr
    assert json.loads(result.stdout)["total"]["calls"] == 2


def test_lines_without_tried_field_count_as_unattributed_attempts(tmp_path):
    found = run_report(
        write_log(tmp_path, format_message_event(1, by=..., peer="backup", attempts=3),
                  format_message_event(2, by=..., result="undeliverable", attempts=5),
                  format_event(3, "message", result="forbidden", status=403)))
    assert {name: (row["delivered"], row["failed_attempts"])
            for name, row in found["peers"].items()} == {"backup": (1, 0), "france": (0, 1)}
    assert (found["unattributed_attempts"], found["total"]["failed_attempts"]) == (6, 7)
    assert found["senders"]["(unknown)"]["refused"] == 1


def test_outages_across_rotated_logs_are_summed_within_period(tmp_path):
    def format_peer_event(second, peer, up):
        return format_event(second, "peer", peer=peer, up=up)
    logs = [write_log(tmp_path, format_peer_event(150, "a", True),
                      format_peer_event(300, "b", False), format_event(400, "ready"),
                      format_peer_event(900, "a", False), format_message_event(1000), name="newer"),
            write_log(tmp_path, format_message_event(0), format_peer_event(30, "c", True),
                      format_peer_event(100, "a", False))]

    def get_outages(*options):
        return {name: (row["outages"], row["down_seconds"], row["availability_percent"])
                for name, row in run_report(*logs, *options)["peers"].items()}
    assert get_outages() == {"a": (2, 150, 85), "b": (1, 100, 90), "c": (1, 30, 97),
                             "france": (0, 0, 100)}
    assert get_outages("--since", "2026-03-01 00:02", "--until", "2026-03-01T01:05:20+01:00") == {
        "a": (1, 30, 85), "b": (1, 20, 90), "c": (0, 0, 100)}
    assert run_report(*logs, "--since", "2026-03", "--until", "2026-04") == run_report(*logs)
    assert run_report(*logs, "--since", "2026-03-02")["total"]["calls"] == 0


def test_reported_latency_percentiles_are_within_one_percent(tmp_path):
    rng = random.Random(1)
    times = [round(rng.lognormvariate(1, 2), 3) for _ in range(1000)]
    row = run_report(write_log(tmp_path, *(format_message_event(1, latency_ms=ms)
                                           for ms in times)))["peers"]["france"]
    times.sort()
    assert [row[f"latency_{key}_ms"] for key in ("p50", "p99", "max")] == pytest.approx(
        [times[499], times[989], times[999]], rel=0.01)


def test_formula_or_control_characters_in_names_are_escaped(tmp_path):
    names = ["=1+1", "+x", "-x", "@x", " =x", "\t=x", "\r=x", "＝x", 'a";=x', "a,=x\n=y", "\x1b[2J"]
    log = write_log(tmp_path, *(format_message_event(1, sender=name, peer=name) for name in names))
    assert set(run_report(log)["senders"]) == set(names)
    assert "\x1b" not in run_program(PEMEA_TOOL, "report", log).stdout
    text = run_program(PEMEA_TOOL, "report", "--csv", log).stdout
    rows = list(csv.DictReader(io.StringIO(text)))
    assert [row["delivered"] for row in rows] == ["1"] * 2 * len(names)
    for delimiter in ",;":
        cells = [cell for row in csv.reader(io.StringIO(text), delimiter=delimiter) for cell in row]
        assert not [cell for cell in cells if cell.lstrip().startswith(tuple("=+-@＝"))]


def test_names_over_limit_share_one_row(tmp_path):
    found = run_report(write_log(tmp_path,
                                 *(format_event(1, "message", sender=f"s{n}", result="forbidden")
                                   for n in range(25010))))
    assert len(found["senders"]) == 25001 and found["senders"]["(others)"]["calls"] == 10


@pytest.mark.parametrize("arguments", [
    ["trace"], ["trace", "call-1"], ["report"], ["report", "-", "--json", "--csv"],
    ["report", "-", "--since", "March"], ["report", "-", "--since=2026-04", "--until=2026-03"]])
def test_invalid_arguments_exit_2(arguments):
    result = run_program(PEMEA_TOOL, *arguments)
    assert (result.returncode, result.stdout) == (2, "") and result.stderr


@pytest.mark.once
def test_report_benchmark_writes_four_targets(tmp_path):
    result = run_program(ROOT / "bench/commands", "report", "--quick", "--output", tmp_path)
    assert result.returncode == 0, result.stderr
    assert len(json.loads((tmp_path / "commands.json").read_text())["targets"]) == 4
