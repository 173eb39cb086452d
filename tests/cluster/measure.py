"""A cluster of three daemons on three NATS servers, beside one daemon on its own store."""

import os
import signal
import statistics
import sys
import tempfile
import time
from collections.abc import Callable, Sequence
from pathlib import Path

sys.path.append(str(Path(__file__).resolve().parents[1] / "system"))

from fleet import Fleet, status  # noqa: E402
from harness import Daemon, wait_for  # noqa: E402

MODELS = """
models:
  paper: {A: 0.9, B: 1.2, C: 2.2, D: 0.75, Q: 1, R: 0.5, x0: 1, P0: 0.01, quantizer: {step: 8}, lag: 10}
streams:
  - {match: "*", model: paper}
"""
READINGS, REPEATS = 1_000_000, 3


def processor_seconds(pids: Sequence[int]) -> float:
    fields = [Path(f"/proc/{pid}/stat").read_text().rpartition(")")[2].split() for pid in pids]
    return sum(int(one[11]) + int(one[12]) for one in fields) / os.sysconf("SC_CLK_TCK")


def load(daemon: Daemon, *groups: Sequence[int]) -> list[float]:
    """Readings a second until all are estimated, then processor microseconds per reading of each group."""
    before, start = [processor_seconds(pids) for pids in groups], time.monotonic()
    daemon.qest("load", "--streams", 1000, "--readings", READINGS, "--in-flight", 10000)
    daemon.query("streams")  # answered after every reading
    rate = READINGS / (time.monotonic() - start)
    return [rate, *(1e6 * (processor_seconds(pids) - was) / READINGS for pids, was in zip(groups, before))]


def spread(values: Sequence[float], digits: int) -> str:
    return f"{statistics.median(values):,.{digits}f} ({min(values):,.{digits}f} to {max(values):,.{digits}f})"


def seconds_to_resume(daemon: Daemon, fault: Callable[[], object]) -> float:
    """From a fault until a subscriber has new estimates of streams in every partition."""
    watcher = daemon.watch("probe.*", "--kind", "filtered", "--count", 40)
    start = time.monotonic()
    fault()
    daemon.qest("send", "-", stdin="stream,y,u\n" + "".join(f"probe.{i},0,0\n" for i in range(40)))
    watcher.finish()
    return time.monotonic() - start


def measure_losses(fleet: Fleet) -> dict[str, list[float]]:
    losses = ["A daemon is killed", "A daemon freezes", "The NATS leader is killed"]
    taken: dict[str, list[float]] = {loss: [] for loss in losses}
    killed, frozen, leaderless = taken.values()
    entry = fleet.daemons["a"]
    for _ in range(REPEATS):
        killed.append(seconds_to_resume(entry, fleet.daemons["c"].kill))
        fleet.start("c", MODELS)
        fleet.settle("a", "b", "c")
        process = fleet.daemons["b"].process
        frozen.append(seconds_to_resume(entry, lambda: process.send_signal(signal.SIGSTOP)))
        process.send_signal(signal.SIGCONT)
        fleet.settle("a", "b", "c")
        leader = fleet.log_leader()
        leaderless.append(seconds_to_resume(entry, fleet.servers[leader].kill))
        fleet.servers[leader].wait()
        fleet.servers[leader] = fleet.run_nats(leader)
        time.sleep(5)  # for it to catch up
        wait_for(lambda: status(entry)["members"] == "3", "all three daemons")
    return taken


def main() -> None:
    with tempfile.TemporaryDirectory() as folder, Fleet(Path(folder)) as fleet:
        config = Path(folder, "alone.yaml")
        config.write_text(MODELS)
        alone = fleet.enter_context(Daemon(config, "--state-dir", Path(folder, "state")))
        fleet.start_nats(3)
        daemons = [fleet.start(node, MODELS).process.pid for node in "abc"]
        fleet.settle("a", "b", "c")
        servers = [server.pid for server in fleet.servers]
        runs = [load(alone, [alone.process.pid]) + load(fleet.daemons["a"], daemons, servers)
                for _ in range(REPEATS)]
        one_rate, one_cost, rate, daemon_cost, server_cost = zip(*runs)
        print("| 1000 streams, lag 10, 10,000 in flight | Median (least to most) |\n|---|---|")
        print(f"| One daemon, readings a second | {spread(one_rate, 0)} |")
        print(f"| The cluster, readings a second | {spread(rate, 0)} |")
        print(f"| One daemon's rate over the cluster's | {spread([run[0] / run[2] for run in runs], 1)} |")
        print(f"| One daemon, processor µs a reading | {spread(one_cost, 2)} |")
        print(f"| The three daemons together | {spread(daemon_cost, 2)} |")
        print(f"| The three NATS servers together | {spread(server_cost, 2)} |")
        print("\n| Loss | Seconds until estimates resume |\n|---|---|")
        for loss, seconds in measure_losses(fleet).items():
            print(f"| {loss} | {spread(seconds, 1)} |")


if __name__ == "__main__":
    main()
