"""Starts qestd and its peers on free loopback ports, drives them, and reads what they use."""

import os
import re
import socket
import subprocess
import tempfile
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path

PATIENCE = 120  # seconds
IN_FLIGHT = 10_000
Argument = str | int | Path

# Any of these would lead a program away from the benchmark's own servers and files.
INHERITED = re.compile(r"(QEST|LISTEN|WATCHDOG)_.*|NOTIFY_SOCKET|JOURNAL_STREAM|.*_DIRECTORY")
ENVIRONMENT = {key: value for key, value in os.environ.items() if not INHERITED.fullmatch(key)}
ENVIRONMENT["PATH"] = ENVIRONMENT.get("PATH", os.defpath) + ":/usr/sbin"

CONFIG = """
limits: {{memory: 16GiB, subscriber_buffer: 1GiB}}
models:
  paper: {{A: 0.9, B: 1.2, C: 2.2, D: 0.75, Q: 1, R: 0.5, x0: 1, P0: 0.01,
          quantizer: {{step: 8}}, lag: {lag}}}
  auto: {{kind: auto, lag: {lag}}}
streams:
  - {{match: "load.*", model: {model}}}
"""


def output(*command: Argument) -> str:
    words = [str(word) for word in command]
    return subprocess.run(words, check=True, stdout=subprocess.PIPE, text=True, timeout=PATIENCE,
                          env=ENVIRONMENT).stdout


def free_port() -> int:
    with socket.create_server(("127.0.0.1", 0)) as probe:
        return int(probe.getsockname()[1])


class Server:
    """A process that has said it is ready. Leaving its `with` block kills it."""

    def __init__(self, folder: Path, ready: str, *command: Argument) -> None:
        log = folder / "log"
        start = time.monotonic()
        with log.open("wb") as file:
            self.process = subprocess.Popen([str(word) for word in command], stdout=file, stderr=file,
                                            cwd=folder, env=ENVIRONMENT)
        try:
            while not (match := re.search(ready, log.read_text())):
                if self.process.poll() is not None or time.monotonic() > start + PATIENCE:
                    raise SystemExit(f"{command[0]} did not start:\n{log.read_text()}")
                time.sleep(0.002)
        except BaseException:
            self.__exit__()
            raise
        self.seconds_to_start = time.monotonic() - start
        self.address = match[1]
        self.port = self.address.rpartition(":")[2]

    def __enter__(self) -> "Server":
        return self

    def __exit__(self, *exception: object) -> None:
        self.process.kill()
        self.process.wait()

    def stop(self) -> None:
        self.process.terminate()
        self.process.wait(PATIENCE)

    def cpu_seconds(self) -> float:
        """Of all its threads. The clock's number is what clock_getcpuclockid(3) gives on Linux."""
        return time.clock_gettime(~self.process.pid << 3 | 2)

    def _total(self, files: str, key: str) -> int:
        texts = (path.read_text() for path in Path(f"/proc/{self.process.pid}").glob(files))
        return sum(int(number) for text in texts for number in re.findall(key + r":\s+(\d+)", text))

    def resident_bytes(self) -> int:
        return 1024 * self._total("status", "VmRSS")

    def wake_ups(self) -> int:
        return self._total("task/*/status", "ctxt_switches")


class Bench:
    def __init__(self, build: Path) -> None:
        self.build = build.resolve()

    @contextmanager
    def folder(self) -> Iterator[Path]:
        """In the build directory, because /tmp may be memory, where a sync costs nothing."""
        with tempfile.TemporaryDirectory(prefix="bench-", dir=self.build) as name:
            yield Path(name)

    def start_qestd(self, folder: Path, durable: bool, lag: int = 10, model: str = "paper") -> Server:
        (folder / "qest.yaml").write_text(CONFIG.format(lag=lag, model=model))
        store = ["--state-dir", str(folder / "state")] if durable else []
        return Server(folder, r"listening on (127\.0\.0\.1:\d+)\D", self.build / "qestd", "-c", "qest.yaml",
                      "--listen", "127.0.0.1:0", *store)

    @contextmanager
    def qestd(self, durable: bool = False, lag: int = 10, model: str = "paper") -> Iterator[Server]:
        with self.folder() as folder, self.start_qestd(folder, durable, lag, model) as server:
            yield server

    @contextmanager
    def redis(self, durable: bool = False) -> Iterator[Server]:
        with self.folder() as folder, Server(
            folder, r"(?s)port=(\d+).*Ready to accept", "redis-server", "--bind", "127.0.0.1", "--port",
            free_port(), "--save", "", "--appendonly", "yes" if durable else "no", "--appendfsync", "always",
            "--auto-aof-rewrite-percentage", 0,
        ) as server:
            yield server

    @contextmanager
    def nats(self) -> Iterator[Server]:
        with self.folder() as folder:
            (folder / "nats.conf").write_text('listen: "127.0.0.1:-1"\nmax_pending: 1GB\n')
            with Server(folder, r"(?s)client connections on (127\.0\.0\.1:\d+).*Server is ready",
                        "nats-server", "-c", "nats.conf") as server:
                yield server

    def drive(self, program: str, *arguments: Argument) -> list[float]:
        return [float(word) for word in output(self.build / "bench" / f"drive_{program}", *arguments).split()]

    def load(self, daemon: Server, streams: int, readings: int) -> float:
        """Acknowledged readings a second."""
        table = output(self.build / "qest", "load", "-s", daemon.address, "--streams", streams, "--readings",
                       readings, "--in-flight", IN_FLIGHT, "--format", "csv")
        return float(table.split(",")[-1])

    def forward(self, daemon: Server, streams: int, readings: int, subscribers: int = 1) -> float:
        """Readings a second whose estimates reach every subscriber, for a new daemon at lag 10."""
        rows = 2 * readings - 10 * streams
        command = [str(self.build / "bench/drive_qest"), daemon.address, "listen", str(rows)]
        with ExitStack() as stack:
            listeners = []
            for _ in range(subscribers):
                listener = subprocess.Popen(command, stdout=subprocess.PIPE, env=ENVIRONMENT)
                stack.enter_context(listener)
                stack.callback(listener.kill)
                listeners.append(listener)
                if not listener.stdout or not listener.stdout.readline():
                    raise SystemExit("a subscriber did not start")
            start = time.monotonic()
            self.load(daemon, streams, readings)
            if any(listener.wait() for listener in listeners):
                raise SystemExit("a subscriber did not get every estimate")
            seconds = time.monotonic() - start
        return readings / seconds
