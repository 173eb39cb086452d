"""Measures qestd beside Redis and NATS, and against itself at ten times the size. Prints a Markdown table.

Each repeat measures both sides of a ratio one after the other, on servers that have just started.
"""

import argparse
import sys
import time
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from pathlib import Path
from statistics import median

sys.dont_write_bytecode = True

from servers import IN_FLIGHT, Bench  # noqa: E402

MILLION = 1_000_000


@dataclass
class Figure:
    """One repeat of one row. The target is for the ratio to `other` if there is one, else for the value."""

    work: str
    unit: str
    value: float
    other: float | None = None
    at_least: float | None = None
    at_most: float | None = None


def durable(bench: Bench) -> Iterator[Figure]:
    with bench.qestd(durable=True) as daemon:
        ours = bench.load(daemon, 1000, 10 * MILLION)
    with bench.redis(durable=True) as redis:
        [theirs] = bench.drive("redis", redis.port, "append", 1000, MILLION, IN_FLIGHT)
    yield Figure("Durable and acknowledged, against Redis XADD with `appendfsync always`", "million/s",
                 ours / MILLION, theirs / MILLION, at_least=4)


def forward(bench: Bench) -> Iterator[Figure]:
    with bench.qestd() as daemon:
        ours = bench.forward(daemon, 1000, 8 * MILLION)
    with bench.nats() as nats:
        [theirs] = bench.drive("nats", nats.port, 1000, MILLION)
    yield Figure("Memory only, sensor to subscriber, against NATS core", "million/s", ours / MILLION,
                 theirs / MILLION, at_least=2)


def latency(bench: Bench) -> Iterator[Figure]:
    with bench.qestd() as daemon:
        ours = bench.drive("qest", daemon.address, "trip", 10_000)
    with bench.redis() as redis:
        theirs = bench.drive("redis", redis.port, "trip", 10_000)
    for name, our, their in zip(("median", "p99"), ours, theirs):
        yield Figure(f"One reading at a time, {name}, against Redis PUBLISH", "µs", our * 1e6, their * 1e6,
                     at_most=1.5)


def steady_cost(bench: Bench, streams: int, lag: int = 10, model: str = "paper",
                durable: bool = False) -> tuple[float, int]:
    """The daemon's nanoseconds of CPU a reading, and its resident bytes, once the lag windows are full.

    A connection names each stream once. What that costs is taken off, as the cost of a run of one round.
    """
    readings = 5 * MILLION
    with bench.qestd(durable, lag, model) as daemon:
        bench.load(daemon, streams, (lag + 1) * streams)
        first = daemon.cpu_seconds()
        bench.load(daemon, streams, streams)
        second = daemon.cpu_seconds()
        bench.load(daemon, streams, streams + readings)
        return (daemon.cpu_seconds() - second - (second - first)) / readings * 1e9, daemon.resident_bytes()


def million(bench: Bench) -> Iterator[Figure]:
    (many, resident), (few, _) = steady_cost(bench, MILLION), steady_cost(bench, 1000)
    yield Figure("A million streams, resident memory each", "bytes", resident / MILLION, at_most=2048)
    yield Figure("A million streams, CPU a reading, against 1000 streams", "ns", many, few, at_most=3)


def auto(bench: Bench) -> Iterator[Figure]:
    for durable, place in (False, "memory only"), (True, "with a store"):
        ours, adf = (steady_cost(bench, 1000, model=model, durable=durable)[0] for model in ("auto", "paper"))
        yield Figure(f"`auto`, {place}: CPU a reading, against `adf`", "ns", ours, adf, at_most=8)
    streams = 100_000
    with bench.qestd(model="auto") as daemon:
        bench.load(daemon, 1000, 100_000)
        before = daemon.resident_bytes()
        bench.load(daemon, 1000 + streams, 22 * (1000 + streams))
        yield Figure("`auto`, 100,000 streams: resident memory each, with the daemon's own entry", "bytes",
                     (daemon.resident_bytes() - before) / streams)


def grown(work: str, large: tuple[float, int], small: tuple[float, int]) -> Iterator[Figure]:
    yield Figure(f"{work}: CPU a reading", "ns", large[0], small[0])
    yield Figure(f"{work}: resident memory", "MiB", large[1] / 2**20, small[1] / 2**20)


def growth(bench: Bench) -> Iterator[Figure]:
    def subscribed(subscribers: int) -> tuple[float, int]:
        with bench.qestd() as daemon:
            bench.forward(daemon, 1000, MILLION, subscribers)
            return daemon.cpu_seconds() / MILLION * 1e9, daemon.resident_bytes()

    base = steady_cost(bench, 10_000)
    yield from grown("100,000 streams against 10,000", steady_cost(bench, 100_000), base)
    yield from grown("Lag 100 against 10, with 10,000 streams", steady_cost(bench, 10_000, lag=100), base)
    yield from grown("10 subscribers to everything against 1", subscribed(10), subscribed(1))


def history(bench: Bench) -> Iterator[Figure]:
    def stored(readings: int) -> tuple[tuple[float, int], float]:
        with bench.qestd(durable=True) as daemon:
            bench.load(daemon, 10_000, readings)
            cost = daemon.cpu_seconds() / readings * 1e9, daemon.resident_bytes()
            return cost, bench.drive("qest", daemon.address, "history", 10_000, 40)[0] * 1e6

    (large, large_query), (small, small_query) = stored(7 * MILLION), stored(700_000)
    work = "History of 700 readings a stream against 70, with 10,000 streams"
    yield from grown(work, large, small)
    yield Figure(f"{work}: query for 40 readings of one", "µs", large_query, small_query)


def restart(bench: Bench) -> Iterator[Figure]:
    """With two readings a stream. After the kill, the log holds whatever was not yet saved."""
    with bench.folder() as folder:
        with bench.start_qestd(folder, durable=True) as daemon:
            bench.load(daemon, MILLION, 2 * MILLION)
        with bench.start_qestd(folder, durable=True) as daemon:
            yield Figure("Restart with a million streams of two readings, after `kill -9`", "s",
                         daemon.seconds_to_start)
            daemon.stop()
        with bench.start_qestd(folder, durable=True) as daemon:
            yield Figure("Restart with a million streams of two readings, after SIGTERM", "s",
                         daemon.seconds_to_start)


def idle(bench: Bench) -> Iterator[Figure]:
    seconds = 2
    with bench.qestd(durable=True) as daemon:
        bench.load(daemon, 1000, 100_000)
        time.sleep(0.3)
        cpu, wake_ups = daemon.cpu_seconds(), daemon.wake_ups()
        time.sleep(seconds)
        yield Figure("Idle with a store, CPU", "µs/s", (daemon.cpu_seconds() - cpu) / seconds * 1e6,
                     at_most=0)
        yield Figure("Idle with a store, wake-ups", "a second", (daemon.wake_ups() - wake_ups) / seconds,
                     at_most=0)


# With how often each is repeated by default.
MEASUREMENTS: dict[str, tuple[Callable[[Bench], Iterator[Figure]], int]] = {
    "durable": (durable, 9),
    "forward": (forward, 3),
    "latency": (latency, 7),
    "million": (million, 3),
    "auto": (auto, 3),
    "growth": (growth, 2),
    "history": (history, 2),
    "restart": (restart, 1),
    "idle": (idle, 1),
}


def number(value: float) -> str:
    return f"{value:,.0f}" if value >= 100 else f"{value:.3g}"


def spread(values: list[float]) -> str:
    middle = number(median(values))
    return middle if len(values) == 1 else f"{middle} ({number(min(values))} to {number(max(values))})"


def table_row(repeats: tuple[Figure, ...]) -> str:
    first = repeats[0]
    values = [figure.value for figure in repeats]
    others = [figure.other for figure in repeats if figure.other is not None]
    ratios = [value / other for value, other in zip(values, others)]
    judged, target = median(ratios or values), ""
    if first.at_least is not None:
        target = f"at least {number(first.at_least)}: {'met' if judged >= first.at_least else '**missed**'}"
    if first.at_most is not None:
        target = f"at most {number(first.at_most)}: {'met' if judged <= first.at_most else '**missed**'}"
    if ratios:
        cells = [f"{number(median(side))} {first.unit}" for side in (values, others)] + [spread(ratios)]
    else:
        cells = [f"{spread(values)} {first.unit}", "", ""]
    return "| " + " | ".join([first.work, *cells, target]) + " |"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("build", type=Path, help="the build directory, after `make bench-daemon`")
    parser.add_argument("--repeats", type=int, help="of each measurement (default: 1 to 9, by its length)")
    parser.add_argument("--only", action="append", choices=MEASUREMENTS, help="may be given more than once")
    arguments = parser.parse_args()
    if arguments.repeats is not None and arguments.repeats < 1:
        parser.error("--repeats must be at least 1")
    bench = Bench(arguments.build)
    print("| Work | qestd | Against | Ratio: median (range) | Target |\n|---|---|---|---|---|", flush=True)
    for name in arguments.only or MEASUREMENTS:
        measure, repeats = MEASUREMENTS[name]
        for row in zip(*(list(measure(bench)) for _ in range(arguments.repeats or repeats))):
            print(table_row(row), flush=True)


if __name__ == "__main__":
    main()
