"""Writes synthetic logs, and runs `pemea report`."""
import json

from .programs import PEMEA_TOOL, run_program


def format_event(second, event, **fields):
    time = f"2026-03-01T{second // 3600:02}:{second // 60 % 60:02}:{second % 60:02}.000Z"
    return json.dumps({"time": time, "event": event, **fields}, separators=(",", ":"),
                      ensure_ascii=False)


def format_message_event(second, seq="call-1", **fields):
    fields = {"route": ["https://ap.localhost/", "https://psp.localhost/"], "peer": "france",
              "sender": "ap.localhost", "result": "delivered", "latency_ms": 1.5, "attempts": 1,
              "by": "country", **fields}
    return format_event(second, "message", msgSeq=seq,
                        **{key: value for key, value in fields.items() if value is not ...})


def write_log(directory, *lines, name="log"):
    (directory / name).write_text("".join(line + "\n" for line in lines))
    return directory / name


def save_log(relay):
    (relay.directory / "log").write_bytes(b"".join(relay.output))
    return relay.directory / "log"


def run_report(*arguments, **options):
    result = run_program(PEMEA_TOOL, "report", "--json", *arguments, **options)
    assert result.returncode == 0, result.stderr
    return json.loads(result.stdout)
