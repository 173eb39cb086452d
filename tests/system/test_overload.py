"""Each limit gives a clear refusal, and no client can hold up another. The daemon runs under a memory cap."""

import os
import re
import resource
import socket
import threading
from collections.abc import Callable
from contextlib import ExitStack
from pathlib import Path

import pytest

from harness import TIMEOUT, Daemon, execute, wait_for
from wire import Connection, error_code, frame, readings, request

MODELS = """
threads: 2
models:
  cheap: {kind: level, q: 0.01, R: 0.01, quantizer: {step: 1}, lag: 3}
  dear: {kind: level, q: 0.01, R: 0.01, quantizer: {step: 1}, lag: 0,
         estimator: {type: pf, particles: 100000}}
streams:
  - {match: "dear*", model: dear}
  - {match: "*", model: cheap}
"""
SANITIZED = bool(os.environ.get("QEST_SANITIZE"))  # their shadow memory defeats any cap
MEMORY_CAP = 256 << 20

Start = Callable[[str], Daemon]


@pytest.fixture
def limited(start_daemon: Start) -> Start:
    def start(limits: str) -> Daemon:
        daemon = start_daemon(f"limits: {{{limits}}}\n{MODELS}")
        if not SANITIZED:
            resource.prlimit(daemon.process.pid, resource.RLIMIT_DATA, (MEMORY_CAP, MEMORY_CAP))
        return daemon

    return start


def status(daemon: Daemon, key: str) -> float:
    return float(next(row["value"] for row in daemon.query("status") if row["key"] == key))


def expect_end(client: Connection, code: str, cause: str) -> None:
    response = client.receive()
    while response.WhichOneof("body") == "estimates":
        response = client.receive()
    assert error_code(response) == code and cause in response.error.message
    assert client.has_ended()


def many_streams(count: int, first: int = 0) -> dict[str, object]:
    names = [dict(number=i, name=f"s{first + i}".encode()) for i in range(count)]
    return dict(names=names, stream=list(range(count)), values=[1] * count)


def flood(daemon: Daemon, batches: int) -> None:
    """20,000 readings a batch, which make about 2 MB for each subscriber."""
    with Connection(daemon) as producer:
        batch = request(id=1, readings=readings(b"flood", [1] * 20000, time=[]))
        for _ in range(batches):
            producer.socket.sendall(batch)
            assert producer.receive().ack.accepted == 20000


def test_frame_batch_and_name(limited: Start) -> None:
    daemon = limited("frame: 4KiB, batch: 10")
    with Connection(daemon) as client:
        response = client.ask(readings=readings(b"a", [1] * 11))
        assert error_code(response) == "LIMIT" and "limits.batch" in response.error.message
        assert client.ask(readings=readings(b"n" * 255, [1])).ack.accepted == 1
        assert client.ask(readings=readings(b"n" * 256, [1])).ack.refusals[0].reason == "bad_name"
        client.socket.sendall((4097).to_bytes(4, "big"))
        expect_end(client, "LIMIT", "limits.frame")
    daemon.send("long", range(1000))  # the client library keeps within both
    assert daemon.query("get", "long")[0]["index"] == "1000"


def test_streams(limited: Start) -> None:
    daemon = limited("streams: 3")
    with Connection(daemon) as client:
        ack = client.ask(readings=many_streams(5)).ack
        refusal = ack.refusals[0]
        assert (ack.accepted, refusal.reason, refusal.readings) == (3, "too_many_streams", [3, 4])
        daemon.qest("delete", "s0")
        assert client.ask(readings=dict(stream=[1, 4], values=[1, 1])).ack.accepted == 2


def test_memory(limited: Start) -> None:
    daemon = limited("memory: 16MiB")
    with Connection(daemon) as client:
        ack = client.ask(readings=many_streams(30000)).ack
        assert 0 < ack.accepted < 30000 and "limits.memory" in ack.refusals[0].message
        response = client.ask(readings=dict(names=[dict(number=4_000_000_000, name=b"far")]))
        assert error_code(response) == "LIMIT"
        assert client.ask(readings=dict(stream=[0], values=[1])).ack.accepted == 1
    assert status(daemon, "stream_bytes") <= 12 << 20


def test_half_sent_frames_cannot_crowd_out_others(limited: Start) -> None:
    daemon = limited("memory: 32MiB")
    with ExitStack() as stack:
        for _ in range(30):
            hoarder = stack.enter_context(Connection(daemon))
            try:
                hoarder.socket.sendall(frame(bytes(900 << 10))[:-1])
            except ConnectionError:
                pass
        flood(daemon, 2)
        assert status(daemon, "buffer_bytes") <= 4 << 20
    assert "limits.memory" in daemon.log()


def test_connections_and_subscriptions(limited: Start) -> None:
    daemon = limited("connections: 2, subscriptions: 2")
    with Connection(daemon) as first, Connection(daemon):
        with Connection(daemon, hello=False) as third:
            expect_end(third, "LIMIT", "limits.connections")
        assert "limits.connections" in daemon.qest("status", status=1).stderr
        answers = [first.ask(subscribe=dict(pattern=b"*")) for _ in range(3)]
        assert error_code(answers[2]) == "LIMIT" and "limits.subscriptions" in answers[2].error.message
        assert first.ask(unsubscribe=dict(subscription=answers[0].id)).WhichOneof("body") == "done"
        assert first.ask(subscribe=dict(pattern=b"*")).WhichOneof("body") == "subscribed"


def test_handshake_and_idle_time(limited: Start) -> None:
    daemon = limited("handshake: 1s, idle: 1s")
    with Connection(daemon) as subscriber:
        subscriber.ask(subscribe=dict(pattern=b"*"))
        with Connection(daemon, hello=False) as mute, Connection(daemon) as idle:
            mute.socket.sendall(b"\0\0")
            expect_end(mute, "LIMIT", "limits.handshake")
            expect_end(idle, "LIMIT", "limits.idle")
        daemon.send("a", [1])
        assert subscriber.receive().estimates.index == [1]


@pytest.mark.parametrize("text, cause", [
    ("models: " + "[" * 100000, "deep"),
    ("a: &a [x, x, x, x]\n" + "".join(f"{chr(98 + i)}: &{chr(98 + i)} [{f'*{chr(97 + i)}, ' * 9}x]\n"
                                      for i in range(20)), "alias"),
    ("#" * (17 << 20), "MiB"),
], ids=["depth", "aliases", "size"])
def test_yaml(tmp_path: Path, text: str, cause: str) -> None:
    config = tmp_path / "huge.yaml"
    config.write_text(text)
    assert cause in execute("qestd", "-c", config, "--check", status=1).stderr


def test_a_producer_that_outruns_the_daemon_is_slowed(limited: Start) -> None:
    daemon = limited("memory: 8MiB")
    batches, batch = 300, request(id=1, readings=readings(b"a", [1] * 5000, time=[]))
    with Connection(daemon) as producer:
        writer = threading.Thread(target=producer.socket.sendall, args=(batch * batches,))
        writer.start()
        assert sum(producer.receive().ack.accepted for _ in range(batches)) == 5000 * batches
        writer.join()


def test_subscribers_that_stop_reading_are_told_and_cut_off(limited: Start) -> None:
    daemon = limited("subscriber_buffer: 4MiB")
    with Connection(daemon) as stalled:
        stalled.ask(subscribe=dict(pattern=b"*"))
        other = daemon.watch("other", "--count", 1)
        flood(daemon, 20)
        daemon.send("other", [1])
        assert len(other.finish()) == 1 and status(daemon, "slow_subscribers") == 1
        expect_end(stalled, "TOO_SLOW", "limits.subscriber_buffer")


def test_many_stalled_subscribers_cannot_crowd_out_others(limited: Start) -> None:
    daemon = limited("memory: 128MiB")
    with ExitStack() as stack:
        for _ in range(12):
            stack.enter_context(Connection(daemon)).ask(subscribe=dict(pattern=b"*"))
        flood(daemon, 15)
        assert status(daemon, "buffer_bytes") <= 16 << 20


def test_a_subscriber_may_ask_for_latest_values_instead(limited: Start) -> None:
    daemon = limited("subscriber_buffer: 4MiB")
    with Connection(daemon) as stalled:
        stalled.ask(subscribe=dict(pattern=b"*", kinds=["FILTERED"], latest_only=True))
        flood(daemon, 25)
        indexes: list[int] = []
        while 500000 not in indexes[-1:]:
            indexes += stalled.receive().estimates.index
        assert indexes == sorted(set(indexes)) and len(indexes) < 400000
    assert status(daemon, "slow_subscribers") == 0


def test_an_expensive_stream_starves_no_one(limited: Start) -> None:
    daemon = limited("")
    with Connection(daemon) as slow:
        slow.socket.sendall(request(id=1, readings=readings(b"dear", [1] * 60000)))  # minutes of work
        wait_for(lambda: daemon.query("streams", "dear"), "the expensive stream to start")
        daemon.send("cheap", range(1000))
        assert int(daemon.query("get", "dear")[0]["index"]) < 60000
        assert status(daemon, "queued_batches") == 1


def test_ten_thousand_connections(limited: Start) -> None:
    count, (_, hard) = 10000, resource.getrlimit(resource.RLIMIT_NOFILE)
    if hard < count + 200:
        pytest.skip(f"only {hard} file descriptors are allowed")
    resource.setrlimit(resource.RLIMIT_NOFILE, (hard, hard))
    daemon = limited("")
    with ExitStack() as stack:
        sensors = [stack.enter_context(Connection(daemon)) for _ in range(count)]
        for number, sensor in enumerate(sensors):
            sensor.socket.sendall(request(id=2, readings=readings(f"s{number}".encode(), [1])))
        assert all(sensor.receive().ack.accepted == 1 for sensor in sensors)
        assert (status(daemon, "connections"), status(daemon, "streams")) == (count + 1, count)


def test_running_out_of_descriptors(start_daemon: Start) -> None:
    daemon = start_daemon(MODELS)
    with Connection(daemon) as early:
        before = resource.prlimit(daemon.process.pid, resource.RLIMIT_NOFILE)
        resource.prlimit(daemon.process.pid, resource.RLIMIT_NOFILE, (100, before[1]))
        with ExitStack() as stack:
            for _ in range(200):
                stack.enter_context(socket.create_connection(("127.0.0.1", daemon.port), TIMEOUT))
            assert "file descriptors" in daemon.qest("status", status=1).stderr
            assert early.ask(readings=readings(b"a", [1])).ack.accepted == 1
        wait_for(lambda: any(item.key == "connections" and item.number == 1
                             for item in early.ask(status={}).status.items), "the connections to close")
        resource.prlimit(daemon.process.pid, resource.RLIMIT_NOFILE, before)
    daemon.send("b", [1])
    assert re.search("file descriptors", daemon.log())
