"""Runs the real qestd and qest, for the system tests and the tests on real data."""

import csv
import io
import math
import os
import re
import signal
import subprocess
import tempfile
import time
from collections.abc import Callable, Iterable, Mapping
from pathlib import Path
from typing import TypeVar

ROOT = Path(__file__).resolve().parents[2]
BUILD = Path(os.environ.get("QEST_BUILD", ROOT / "build"))
MODELS = ROOT / "tests/system/models.yaml"
PACKAGED = ROOT / "config/qest.yaml"
TIMEOUT = 60.0  # seconds; only a failing test waits this long
SANITIZER_STATUS = 99  # so that a report is never taken for an expected failure

Row = dict[str, str]
Argument = str | int | float | Path
Value = TypeVar("Value")


def environment(extra: Mapping[str, str] | None = None) -> dict[str, str]:
    """This process's environment, less whatever would lead a program away from the test's own daemon."""
    inherited = re.compile(r"(QEST|LISTEN|WATCHDOG)_.*|NOTIFY_SOCKET|JOURNAL_STREAM|.*_DIRECTORY")
    result = {key: value for key, value in os.environ.items() if not inherited.fullmatch(key)}
    for key in ("ASAN_OPTIONS", "UBSAN_OPTIONS", "TSAN_OPTIONS"):
        result[key] = f"{result.get(key, '')}:exitcode={SANITIZER_STATUS}"
    return result | dict(extra or {})


def estimators() -> list[str]:
    """The names in the table of estimators, so that a new one is tested by being listed."""
    table = (ROOT / "daemon/engine/estimate/methods.c").read_text()
    names = re.findall(r"^ +X\((\w+),", table, re.MULTILINE)
    assert "adf" in names
    return names


def wait_for(condition: Callable[[], Value | None], what: str) -> Value:
    deadline = time.monotonic() + TIMEOUT
    while not (result := condition()):
        assert time.monotonic() < deadline, f"timed out waiting for {what}"
        time.sleep(0.005)
    return result


def staircase(count: int) -> list[int]:
    """A slow wave, read in whole numbers."""
    return [round(20 + 4 * math.sin(i / 40)) for i in range(count)]


def parse_csv(text: str) -> list[Row]:
    return list(csv.DictReader(io.StringIO(text)))


def in_order(rows: Iterable[Row]) -> list[Row]:
    """Groups rows by stream. Each stream keeps its own order, which is the only order promised."""
    return sorted(rows, key=lambda row: row["stream"])


def execute(
    program: str, *arguments: Argument, stdin: str = "", status: int = 0, env: Mapping[str, str] | None = None
) -> subprocess.CompletedProcess[str]:
    """Runs a program to its end, and checks its exit status."""
    result = subprocess.run(
        [BUILD / program, *map(str, arguments)],
        input=stdin, capture_output=True, encoding="utf-8", timeout=TIMEOUT, env=environment(env),
    )
    assert result.returncode == status, f"{result.args} exited with {result.returncode}:\n{result.stderr}"
    return result


def qest(*arguments: Argument, stdin: str = "", status: int = 0) -> subprocess.CompletedProcess[str]:
    return execute("qest", *arguments, stdin=stdin, status=status)


def qest_rows(*arguments: Argument, stdin: str = "") -> list[Row]:
    return parse_csv(qest(*arguments, stdin=stdin).stdout)


class Background:
    """A running program. Its output goes to files, so it never blocks on a full pipe."""

    def __init__(self, program: str, *arguments: Argument, env: Mapping[str, str] | None = None) -> None:
        self._folder = tempfile.TemporaryDirectory(prefix="qest-")
        self._output, self._log = Path(self._folder.name, "output"), Path(self._folder.name, "log")
        with self._output.open("wb") as output, self._log.open("wb") as log:
            self.process = subprocess.Popen(
                [BUILD / program, *map(str, arguments)],
                stdin=subprocess.PIPE, stdout=output, stderr=log, env=environment(env),
            )

    def write(self, text: str) -> None:
        assert self.process.stdin
        self.process.stdin.write(text.encode())
        self.process.stdin.flush()

    def log(self) -> str:
        return self._log.read_text(errors="replace")

    def rows(self) -> list[Row]:
        """The complete CSV rows so far."""
        return parse_csv(self._output.read_text(encoding="utf-8", errors="replace").rpartition("\n")[0])

    def wait_for_log(self, pattern: str) -> re.Match[str]:
        def search() -> re.Match[str] | None:
            running = self.process.poll() is None
            match = re.search(pattern, self.log())
            assert match or running, f"exited with {self.process.returncode}:\n{self.log()}"
            return match

        return wait_for(search, repr(pattern))

    def wait_for_rows(self, count: int) -> list[Row]:
        return wait_for(lambda: rows if len(rows := self.rows()) >= count else None, f"{count} rows")

    def finish(self, status: int = 0) -> list[Row]:
        """Ends its input, waits for it to exit with this status, and returns its rows."""
        assert self.process.stdin
        self.process.stdin.close()
        assert self.process.wait(TIMEOUT) == status, f"exited with {self.process.returncode}:\n{self.log()}"
        return self.rows()

    def close(self) -> None:
        self.process.kill()
        self.process.wait()
        if self.process.stdin:
            self.process.stdin.close()
        self._folder.cleanup()


class Daemon(Background):
    """A qestd on a free loopback port. Leaving its `with` block checks that SIGTERM ends it cleanly."""

    def __init__(
        self, config: Path | None, *arguments: Argument, env: Mapping[str, str] | None = None, port: int = 0
    ) -> None:
        named: list[Argument] = ["-c", config] if config else []
        super().__init__("qestd", *named, "--listen", f"127.0.0.1:{port}", *arguments, env=env)
        self._killed = False
        self.config = config or PACKAGED  # which has the models of a daemon with no file
        self._clients: list[Background] = []
        try:
            self.port = int(self.wait_for_log(r"listening on 127\.0\.0\.1:(\d+)\D")[1])
        except BaseException:
            self.close()
            raise
        self.address = f"127.0.0.1:{self.port}"

    def __enter__(self) -> "Daemon":
        return self

    def __exit__(self, *exception: object) -> None:
        try:
            self.stop()
        finally:
            for client in self._clients:
                client.close()
            self.close()

    def stop(self) -> None:
        self.process.send_signal(signal.SIGTERM)
        self.finish(-signal.SIGKILL if self._killed else 0)

    def kill(self) -> None:
        """kill -9. The daemon must have been running until now."""
        self._killed = True
        self.process.kill()
        self.stop()

    def qest(
        self, command: str, *arguments: Argument, stdin: str = "", status: int = 0
    ) -> subprocess.CompletedProcess[str]:
        return qest(command, "-s", self.address, *arguments, stdin=stdin, status=status)

    def query(self, command: str, *arguments: Argument) -> list[Row]:
        return parse_csv(self.qest(command, *arguments).stdout)

    def send(self, stream: str, values: Iterable[float | str], start: int = 0) -> None:
        """Sends readings that are one second apart."""
        rows = "".join(f"{second},{value}\n" for second, value in enumerate(values, start))
        self.qest("send", "--stream", stream, "-", stdin="time,y\n" + rows)

    def start_client(self, command: str, *arguments: Argument) -> Background:
        self._clients.append(Background("qest", command, "-s", self.address, *arguments))
        return self._clients[-1]

    def watch(self, pattern: str, *arguments: Argument) -> Background:
        watcher = self.start_client("watch", pattern, *arguments)
        watcher.wait_for_log("subscribed")
        return watcher
