"""Three NATS servers and three daemons, losing their parts under load."""

import os
import signal
import threading
import time
from collections import Counter

from fleet import Fleet
from harness import Background, in_order, qest, qest_rows, wait_for

MODELS = """
models:
  plain: {A: 0.9, B: 1.2, C: 2.2, D: 0.75, Q: 1, R: 0.5, x0: 1, P0: 0.01, quantizer: {step: 8}, lag: 5}
  mixed: {A: 0.9, B: 1.2, C: 2.2, D: 0.75, Q: 1, R: 0.5, quantizer: {step: 8}, lag: 2, estimator: gsf}
  cloud: {A: 0.9, B: 1.2, C: 2.2, D: 0.75, Q: 1, R: 0.5, quantizer: {step: 8}, lag: 2,
          estimator: {type: pf, particles: 50}}
  any: {kind: auto}
streams:
  - {match: "s.3", model: any}
  - {match: "s.4", model: any}
  - {match: "s.1", model: mixed}
  - {match: "s.2", model: cloud}
  - {match: "*", model: plain}
"""
STREAMS, TICK = 20, 0.02  # a reading of each stream at each tick, in seconds
PAUSE = float(os.environ.get("QEST_CLUSTER_PAUSE", 10))  # seconds of load between faults


def test_no_reading_is_lost_or_repeated(fleet: Fleet) -> None:
    fleet.start_nats(3)
    a, b, c = (fleet.start(node, MODELS) for node in "abc")
    fleet.settle("a", "b", "c")
    header, *lines = qest("simulate", "-c", a.config, "-m", "plain", "--stream", "s", "--streams", STREAMS,
                          "-n", 20000).stdout.splitlines(keepends=True)

    # The sensor and one watcher start at the daemon that is killed, and move to the one that is frozen.
    servers = ["-s", ",".join(daemon.address for daemon in (a, b, c)), "--retry", "90"]
    steady, roaming = c.watch("*"), Background("qest", "watch", "*", *servers)
    sensor = Background("qest", "send", *servers, "--timeout", "5", "-")
    fleet.callback(roaming.close)
    fleet.callback(sensor.close)
    roaming.wait_for_log("subscribed")
    sent, enough = [header], threading.Event()

    def produce() -> None:
        sensor.write(header)
        for start in range(0, len(lines), STREAMS):
            sent.append("".join(lines[start:start + STREAMS]))
            sensor.write(sent[-1])
            if enough.wait(TICK):
                return

    def carry_on() -> None:
        """Every stream's estimates catch up with what has been sent."""
        latest = (str(len(sent) - 1), "filtered")
        wait_for(lambda: sum((row["index"], row["kind"]) == latest for row in steady.rows()) == STREAMS
                 or time.sleep(0.5), "estimates to resume")
        time.sleep(PAUSE)

    producer = threading.Thread(target=produce)
    producer.start()
    try:
        steady.wait_for_rows(1)
        carry_on()
        a.kill()
        fleet.settle("c", "b")
        carry_on()

        leader = fleet.log_leader()
        fleet.servers[leader].kill()
        fleet.servers[leader].wait()
        time.sleep(1)
        carry_on()
        fleet.servers[leader] = fleet.run_nats(leader)

        b.process.send_signal(signal.SIGSTOP)
        try:
            fleet.settle("c")
            carry_on()
        finally:
            b.process.send_signal(signal.SIGCONT)
        fleet.settle("c", "b")
        carry_on()

        d = fleet.start("d", MODELS)
        fleet.settle("c", "b", "d")
        carry_on()
    finally:
        enough.set()
        producer.join()
    sensor.finish()

    expected = in_order(qest_rows("run", "-c", a.config, "-", stdin="".join(sent)))
    counts = Counter(row["stream"] for row in expected if row["kind"] == "filtered")
    assert {row["stream"]: int(row["index"]) for row in d.query("streams")} == counts
    for name in counts:
        d.qest("flush", name)
    assert in_order(steady.wait_for_rows(len(expected))) == expected
    assert in_order(roaming.wait_for_rows(len(expected))) == expected
    blank = dict.fromkeys(expected[0], "")  # a stream with one state has no columns for a second
    assert [blank | row for name in sorted(counts) for row in b.query("history", name)] == expected
