"""qest history, qest backup, and watchers that resume. The expected rows come from qest run."""

import signal
import socket
import stat
import subprocess
from collections.abc import Iterator
from contextlib import ExitStack
from pathlib import Path

import pytest

from harness import (
    BUILD, MODELS, TIMEOUT, Argument, Background, Daemon, Row, environment, in_order, parse_csv, qest,
    qest_rows, wait_for,
)


class Site:
    """One address and one state directory, served by one daemon after another."""

    def __init__(self, folder: Path, stack: ExitStack) -> None:
        self.config, self.state, self._stack = MODELS, folder / "state", stack
        # Bound but not listening, which keeps the port from others between daemons.
        holder = stack.enter_context(socket.socket())
        holder.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
        holder.bind(("127.0.0.1", 0))
        self.address = f"127.0.0.1:{holder.getsockname()[1]}"

    def start(self, durable: bool = True) -> Daemon:
        store: list[Argument] = ["--state-dir", self.state] if durable else []
        self.daemon = Daemon(self.config, "--listen", self.address, *store)
        self._stack.callback(self.daemon.close)
        return self.daemon

    def kill(self) -> None:
        self.daemon.process.kill()
        self.daemon.process.wait()

    def client(self, command: str, *arguments: Argument) -> Background:
        client = Background("qest", command, "-s", self.address, *arguments)
        self._stack.callback(client.close)
        return client

    def watch(self, *arguments: Argument) -> Background:
        watcher = self.client("watch", *arguments)
        watcher.wait_for_log("subscribed")
        return watcher

    def cut_off(self, watcher: Background, durable: bool = True) -> Daemon:
        """Restarts the daemon, and keeps the watcher away until it gets SIGCONT."""
        watcher.process.send_signal(signal.SIGSTOP)
        self.kill()
        return self.start(durable)

    def keep_little(self) -> None:
        self.config = self.state.with_name("brief.yaml")
        self.config.write_text(MODELS.read_text() + "retention: {size: 64KiB}\n")


@pytest.fixture
def site(tmp_path: Path) -> Iterator[Site]:
    with ExitStack() as stack:
        yield Site(tmp_path, stack)


def simulate(model: str, steps: int, streams: int) -> list[str]:
    """The header, then the readings of MODEL.1, MODEL.2 and so on."""
    text = qest("simulate", "-c", MODELS, "-m", model, "-n", steps, "--streams", streams).stdout
    return text.splitlines(keepends=True)


def offline(lines: list[str], *flags: Argument) -> list[Row]:
    return qest_rows("run", "-c", MODELS, *flags, "-", stdin="".join(lines))


def labels(rows: list[Row]) -> str:
    return " ".join(f"{row['kind'][0]}{row['index']}+{row['lag']}".removesuffix("+0") for row in rows)


def end(watcher: Background, count: int) -> list[Row]:
    watcher.wait_for_rows(count)
    watcher.process.terminate()
    return watcher.finish()


def test_history_is_what_run_prints_across_pages(site: Site) -> None:
    daemon, lines = site.start(), simulate("plant", 8000, 1)
    expected = offline(lines)
    name = expected[0]["stream"]
    daemon.qest("send", "-", stdin="".join(lines))
    daemon.qest("flush", name)
    result = daemon.qest("history", name)
    assert (parse_csv(result.stdout), result.stderr) == (expected, "")
    assert daemon.query("history", name, "-n", 7) == expected[:7]
    part = [row for row in expected if 5000 <= int(row["index"]) <= 5010]
    assert daemon.query("history", name, "--from", 5000, "--to", 5010) == part
    assert "--from is after --to" in daemon.qest("history", name, "--from", 3, "--to", 2, status=2).stderr
    assert "room.absent" in daemon.qest("history", "room.absent", status=1).stderr


def test_history_by_time_and_kind(site: Site) -> None:
    daemon = site.start()
    daemon.send("room", [20] * 20, start=1772625600)
    span = ["--since", "2026-03-04T12:00:04Z", "--until", "2026-03-04T12:00:06Z"]
    assert labels(daemon.query("history", "room", *span, "--kind", "smoothed")) == "s5+3 s6+3 s7+3"


def test_history_drops_superseded_rows(site: Site) -> None:
    daemon = site.start()
    watcher = site.watch("room")
    for second in range(5):
        daemon.send("room", [20 + second], start=second)
        daemon.qest("flush", "room")
    daemon.qest("reset", "room")
    daemon.send("room", [30] * 4, start=5)
    published = end(watcher, 9 + 14 + 1)
    assert daemon.query("history", "room", "--superseded") == published
    kept = daemon.query("history", "room")
    assert labels(kept) == "f1 f2 f3 f4 s1+3 f5 s2+3 s3+2 s4+1 s5 f6 f7 f8 f9 s6+3"
    assert all(row in published for row in kept)


def test_a_backup_restores_history_and_state(site: Site, tmp_path: Path) -> None:
    daemon, lines = site.start(), simulate("plant", 5000, 2)
    daemon.qest("send", "-", stdin="".join(lines[:-20]))
    daemon.stop()  # so that the copy holds both saved rows and readings still in the journal
    daemon = site.start()
    daemon.qest("send", "-", stdin="".join(lines[:1] + lines[-20:-10]))
    file = tmp_path / "restored/qest.db"
    file.parent.mkdir()
    daemon.qest("backup", file)
    assert list(file.parent.iterdir()) == [file] and stat.S_IMODE(file.stat().st_mode) == 0o600
    piped = subprocess.check_output(
        [BUILD / "qest", "backup", "-s", site.address, "-"], timeout=TIMEOUT, env=environment()
    )
    assert piped.startswith(b"SQLite format 3") and len(piped) > 512 << 10
    with Daemon(MODELS, "--state-dir", file.parent) as restored:
        restored.qest("send", "-", stdin="".join(lines[:1] + lines[-10:]))
        restored.qest("flush", "plant.2")
        expected = [row for row in offline(lines) if row["stream"] == "plant.2"]
        assert restored.query("history", "plant.2") == expected


def test_a_daemon_without_a_store_says_so(daemon: Daemon, tmp_path: Path) -> None:
    file = tmp_path / "qest.db"
    file.write_text("earlier")
    assert "state_dir" in daemon.qest("backup", file, status=1).stderr
    assert list(tmp_path.iterdir()) == [file] and file.read_text() == "earlier"
    assert "not a regular file" in daemon.qest("backup", tmp_path, status=2).stderr
    assert "state_dir" in daemon.qest("history", "room", status=1).stderr
    assert "state_dir" in daemon.qest("watch", "room*", "--from", 1, status=1).stderr


def test_watchers_miss_and_repeat_nothing_through_crashes_under_load(site: Site) -> None:
    lines = simulate("room", 500, 20)
    expected = [row for row in offline(lines) if row["kind"] == "filtered" or row["lag"] == "3"]
    smoothed = [row for row in expected if row["kind"] == "smoothed"]
    site.start()
    both = site.watch("room.*", "-n", len(expected))
    one = site.watch("room.*", "--kind", "smoothed", "-n", len(smoothed))
    sender = site.client("send", "--in-flight", 200, "-")
    for start in range(0, len(lines), 3334):
        sender.write("".join(lines[start:start + 3334]))
        wait_for(lambda: site.daemon.query("streams"), "the first reading")
        site.kill()
        site.start()
    late = site.watch("room.*", "--from", 1, "-n", len(expected))
    sender.finish()
    for watcher, rows in ((both, expected), (one, smoothed), (late, expected)):
        assert in_order(watcher.finish()) == in_order(rows)
        assert "'room" not in watcher.log()


def test_an_outage_covers_silent_new_flushed_and_deleted_streams(site: Site) -> None:
    daemon = site.start()
    for name in ("silent", "flushed", "flushed_before", "again", "gone"):
        daemon.send(f"room.{name}", [20] * 4)
    daemon.qest("flush", "room.flushed_before")
    watcher = site.watch("room.*", "--quantiles", 0.5)
    daemon = site.cut_off(watcher)
    daemon.send("room.silent", [21], start=4)
    daemon.qest("flush", "room.flushed")
    daemon.qest("delete", "room.gone")
    daemon.qest("delete", "room.again")
    daemon.send("room.again", [20, 20])
    daemon.send("room.new", [20])
    watcher.process.send_signal(signal.SIGCONT)
    watcher.wait_for_rows(8)
    daemon.send("room.new", [20], start=1)
    rows = end(watcher, 9)
    names = {row["stream"] for row in rows}
    assert {name: labels([row for row in rows if row["stream"] == name]) for name in names} == {
        "room.silent": "f5 s2+3", "room.flushed": "s2+2 s3+1 s4", "room.again": "f1 f2", "room.new": "f1 f2",
    }
    for notice in ("'room.gone' was deleted", "'room.again' was deleted", "no quantiles"):
        assert watcher.log().count(notice) == 1


def test_an_outage_of_ten_thousand_streams(site: Site) -> None:
    daemon, count = site.start(), 10_001

    def send(second: int) -> None:
        lines = "".join(f"room.{i},{second},20\n" for i in range(count))
        daemon.qest("send", "-", stdin="stream,time,y\n" + lines)

    send(0)
    watcher = site.watch("room.*", "-n", count)
    daemon = site.cut_off(watcher)
    send(1)
    watcher.process.send_signal(signal.SIGCONT)
    received = {(row["stream"], row["index"]) for row in watcher.finish()}
    assert received == {(f"room.{i}", "2") for i in range(count)}


def test_from_joins_history_to_live_rows(site: Site) -> None:
    daemon = site.start()
    daemon.send("room.a", [20] * 5)
    watcher = site.watch("room.*", "--from", 4, "-n", 6)
    daemon.send("room.b", [20] * 4)
    daemon.send("room.a", [20] * 2, start=5)
    assert labels(in_order(watcher.finish())) == "f4 f5 f6 f7 s4+3 f4"


@pytest.mark.parametrize("kind", ["filtered", "smoothed"])
def test_what_has_expired_is_told(site: Site, kind: str) -> None:
    site.keep_little()
    daemon = site.start()
    watcher = site.watch("room", "--kind", kind)
    daemon = site.cut_off(watcher)
    daemon.send("room", [20, 21] * 3000)
    daemon.stop()
    daemon = site.start()
    wait_for(lambda: "have expired" in daemon.qest("history", "room", "-n", 1).stderr, "rows to expire")
    assert daemon.qest("history", "room", "--from", 6001).stderr == ""
    watcher.process.send_signal(signal.SIGCONT)
    lost = int(watcher.wait_for_log(r"'room' from index 1 to (\d+) have expired")[1])
    daemon.send("room", [20], start=6000)
    last = 6001 if kind == "filtered" else 5998
    assert [int(row["index"]) for row in end(watcher, last - lost)] == list(range(lost + 1, last + 1))


def test_a_watcher_follows_a_stream_back_to_a_restored_backup(site: Site, tmp_path: Path) -> None:
    daemon = site.start()
    watcher = site.watch("room", "--kind", "filtered", "-n", 4)
    daemon.send("room", [20])
    site.state = tmp_path / "restored"
    site.state.mkdir()
    daemon.qest("backup", site.state / "qest.db")
    daemon.send("room", [20, 20], start=1)
    watcher.wait_for_rows(3)
    site.kill()
    daemon = site.start()
    watcher.wait_for_log("'room' went back from index 3 to 1")
    daemon.send("room", [21], start=1)
    assert labels(watcher.finish()) == "f1 f2 f3 f2"


def test_without_a_store_a_watcher_is_told_what_it_missed(site: Site) -> None:
    site.start(durable=False)
    watcher = site.watch("room", "-n", 1)
    daemon = site.cut_off(watcher, durable=False)
    daemon.send("room", [20, 20])
    watcher.process.send_signal(signal.SIGCONT)
    watcher.wait_for_log("(?s)missed the estimates of 'room' from index 1 to 2.*connected again")
    daemon.send("room", [20], start=2)
    assert labels(watcher.finish()) == "f3"


def test_retrying_ends_in_time_or_at_a_signal(site: Site) -> None:
    site.start()
    never, briefly, patient = (site.watch("room", "--retry", seconds) for seconds in (0, 0.2, 600))
    site.kill()
    never.finish(1)
    briefly.finish(1)
    assert "retrying" not in never.log() and "gave up after 0.2 s" in briefly.log()
    patient.wait_for_log("retrying")
    patient.process.terminate()
    patient.finish()


def test_a_prediction_tells_the_age_of_its_reading(daemon: Daemon) -> None:
    daemon.send("room", [20, 21])
    assert "reading 2, which is 3 h old" in daemon.qest("get", "room", "--at", "+10800").stderr
