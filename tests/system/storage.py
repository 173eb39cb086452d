"""A state directory, the daemons that use it one after another, and what their history should be."""

import json
import random
import re
import sqlite3
from collections.abc import Iterable, Iterator, Mapping
from contextlib import ExitStack, closing, contextmanager
from pathlib import Path
from typing import Any

from harness import Daemon, execute, qest
from wire import Connection

Estimate = dict[str, Any]
ANY_PORT = ("--listen", "127.0.0.1:0")
HEADER = "time,stream,y\n"

# Each stream is named after its model.
ESTIMATORS = {
    "adf": "kind: trend, q: 0.01, lag: 5, outliers: {sigma: 5}",
    "ep": "kind: level, q: 0.1, lag: 3, estimator: ep",
    "kf": "kind: level, q: 0.1, lag: 0, estimator: kf",
    "gsf": "kind: level, q: 0.1, lag: 2, estimator: {type: gsf, components: 3}",
    "pf": "kind: level, q: 0.1, lag: 3, estimator: {type: pf, particles: 30}",
    "grid": "kind: level, q: 0.1, lag: 1, estimator: {type: grid, points: 17}",
}
# The stored fixtures of version 1 have only the models above.
EVERY_MODEL = ESTIMATORS | {"auto": "kind: auto, lag: 4"}


def configuration(models: Mapping[str, str] = ESTIMATORS, settings: str = "") -> str:
    def sensor(keys: str) -> str:
        return "" if "kind: auto" in keys else ", R: 0.05, quantizer: {step: 1}"

    return (
        f"{settings}\nmodels:\n"
        + "".join(f"  {name}: {{{keys}{sensor(keys)}}}\n" for name, keys in models.items())
        + "streams:\n"
        + "".join(f'  - {{match: "{name}*", model: {name}}}\n' for name in models)
    )


def sensor_lines(streams: Iterable[str], start: int, count: int) -> str:
    """`count` readings of each stream, of which some are missing, some wild and some late."""
    dice = random.Random(start)
    lines = []
    for second in range(start, start + count):
        for name in streams:
            value = 20 + abs(second // 9 % 8 - 4) + (dice.random() < 0.2) + 30 * (dice.random() < 0.01)
            late = second % 17 == 8 and not name.startswith(("kf", "grid"))
            lines.append(f"{1000 + second - 1.5 * late},{name},{'' if dice.random() < 0.03 else value}\n")
    return "".join(lines)


def send(daemon: Daemon, lines: str) -> None:
    daemon.qest("send", "-", stdin=HEADER + lines)


def parse_jsonl(text: str) -> list[Estimate]:
    """Without the empty columns that only a wider stream in the same table gives a row."""
    rows = (json.loads(line).items() for line in text.splitlines())
    return [{key: value for key, value in row if value is not None} for row in rows]


def history(daemon: Daemon, *streams: str) -> list[Estimate]:
    texts = (daemon.qest("history", name, "--format", "jsonl").stdout for name in sorted(streams))
    return parse_jsonl("".join(texts))


def flushed_history(daemon: Daemon, *streams: str) -> list[Estimate]:
    with Connection(daemon) as connection:
        for name in streams:
            assert connection.ask(control=dict(action="FLUSH", stream=name.encode())).HasField("done")
    return history(daemon, *streams)


def offline(config: Path, lines: str) -> list[Estimate]:
    text = qest("run", "-c", config, "--format", "jsonl", "-", stdin=HEADER + lines).stdout
    return sorted(parse_jsonl(text), key=lambda row: row["stream"])


def assert_same(found: list[Estimate], expected: list[Estimate]) -> None:
    """Reports the first row that differs, where a comparison of whole lists would take minutes to explain."""
    for row, expected_row in zip(found, expected):
        assert row == expected_row
    assert len(found) == len(expected) > 0


def status(connection: Connection) -> dict[str, Any]:
    return {item.key: item.text or item.number for item in connection.ask(status={}).status.items}


def listing(connection: Connection) -> dict[str, Any]:
    return {info.name.decode(): info for info in connection.ask(list={}).streams.streams}


def replayed(daemon: Daemon) -> int:
    match = re.search(r"after (\d+) readings from the log", daemon.log())
    assert match, daemon.log()
    return int(match[1])


class Store(ExitStack):
    """Leaving its `with` block ends the daemons that it started."""

    def __init__(self, folder: Path) -> None:
        super().__init__()
        self.config, self.directory = folder / "qest.yaml", folder / "state"
        self.file = self.directory / "qest.db"
        self.arguments = ("--state-dir", self.directory)
        self.configure()

    def configure(self, models: Mapping[str, str] = ESTIMATORS, settings: str = "") -> None:
        self.config.write_text(configuration(models, settings))

    def start(self, env: Mapping[str, str] | None = None, port: int = 0) -> Daemon:
        return self.enter_context(Daemon(self.config, *self.arguments, env=env, port=port))

    def refuse_to_start(self, env: Mapping[str, str] | None = None) -> str:
        """Checks that a daemon fails to start, and returns its log."""
        return execute("qestd", "-c", self.config, *ANY_PORT, *self.arguments, status=1, env=env).stderr

    @contextmanager
    def database(self) -> Iterator[sqlite3.Connection]:
        with closing(sqlite3.connect(self.file, isolation_level=None)) as connection:
            yield connection

    def number(self, query: str) -> int:
        with self.database() as database:
            return int(database.execute(query).fetchone()[0] or 0)
