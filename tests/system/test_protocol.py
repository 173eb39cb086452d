"""The wire, as a client in another language meets it."""

import math
import struct
from collections.abc import Iterator
from typing import Any

import pytest

from harness import MODELS, Daemon, qest_rows
from wire import Connection, error_code, frame, readings, request

VALUES = [20.0, 21.0, 21.0, 22.0]


def offline_means(values: list[float]) -> list[float]:
    text = "time,y\n" + "".join(f"{second},{value}\n" for second, value in enumerate(values))
    rows = qest_rows("run", "-c", MODELS, "-m", "room", "--kind", "filtered", "-", stdin=text)
    return [float(row["x1"]) for row in rows]


def latest_mean(connection: Connection, name: bytes) -> float:
    estimates = connection.ask(get=dict(stream=name)).estimates
    return float(estimates.mean[estimates.kind.index(0)])


def conversation(name: bytes) -> bytes:
    return (
        request(id=1, hello=dict(version=1))
        + request(id=2, readings=readings(name, VALUES[:2]))
        + request(id=3, readings=readings(name, VALUES[2:], start=2))
    )


def expect_answers(connection: Connection) -> None:
    answers = {answer.id: answer for answer in (connection.receive() for _ in range(3))}
    assert (answers[1].welcome.version, answers[2].ack.accepted, answers[3].ack.accepted) == (1, 2, 2)


@pytest.fixture
def bystanders(daemon: Daemon) -> Iterator[None]:
    """A sensor and a subscriber, at work before the test and after it, who must notice nothing."""
    with Connection(daemon) as sensor, Connection(daemon) as subscriber:
        assert subscriber.ask(subscribe=dict(pattern=b"room.calm", kinds=[0])).subscribed.states == 1
        assert sensor.ask(readings=readings(b"room.calm", VALUES[:2])).ack.accepted == 2
        yield
        assert sensor.ask(readings=readings(b"room.calm", VALUES[2:], start=2)).ack.accepted == 2
        means: list[float] = []
        while len(means) < len(VALUES):
            means += subscriber.receive().estimates.mean
        assert means == offline_means(VALUES)


def test_frames_split_at_every_byte(daemon: Daemon) -> None:
    expected = offline_means(VALUES)[-1]
    with Connection(daemon) as observer:
        for cut in range(len(conversation(b"room.000"))):
            name = b"room.%03d" % cut
            with Connection(daemon, hello=False) as connection:
                connection.socket.sendall(conversation(name)[:cut])
                for _ in range(2):  # turns of the daemon's loop, in which it accepts and reads the first part
                    observer.ask(status={})
                connection.socket.sendall(conversation(name)[cut:])
                expect_answers(connection)
            assert latest_mean(observer, name) == expected


def test_frames_sent_a_byte_at_a_time(daemon: Daemon) -> None:
    with Connection(daemon) as observer, Connection(daemon, hello=False) as connection:
        for byte in conversation(b"room"):
            connection.socket.sendall(bytes([byte]))
            observer.ask(status={})
        expect_answers(connection)
        assert latest_mean(observer, b"room") == offline_means(VALUES)[-1]


def test_many_frames_joined(daemon: Daemon) -> None:
    values = [float(20 + i // 50) for i in range(500)]
    with Connection(daemon) as connection:
        frames = [request(id=10 + i, readings=readings(b"room", [y], start=i)) for i, y in enumerate(values)]
        connection.socket.sendall(b"".join(frames))
        answers = [connection.receive() for _ in values]
        assert {answer.id: answer.ack.accepted for answer in answers} == dict.fromkeys(range(10, 510), 1)
        assert latest_mean(connection, b"room") == offline_means(values)[-1]


@pytest.mark.usefixtures("bystanders")
def test_bad_frames_end_only_their_own_connection(daemon: Daemon) -> None:
    for hello, data, cause in [
        (True, frame(b"\xff" * 12), "request"),
        (True, struct.pack(">I", 2**32 - 1), "4294967295"),
        (False, b"GET / HTTP/1.1\r\n\r\n", "protocol"),
        (False, request(id=1, status={}), "hello"),
        (False, request(id=1, hello=dict(version=0)), "version"),
    ]:
        with Connection(daemon, hello) as connection:
            connection.socket.sendall(data)
            response = connection.receive()
            assert error_code(response) in ("BAD_REQUEST", "LIMIT")
            assert cause in response.error.message.lower()
            assert connection.has_ended()


@pytest.mark.usefixtures("bystanders")
def test_half_a_frame_counts_for_nothing(daemon: Daemon) -> None:
    with Connection(daemon) as connection:
        connection.socket.sendall(request(id=2, readings=readings(b"room.calm", [99.0], start=2))[:-1])


@pytest.mark.usefixtures("bystanders")
def test_malformed_batches_count_for_nothing(daemon: Daemon) -> None:
    faults: list[dict[str, Any]] = [dict(inputs=[1, 2]), dict(time=[2]), dict(stream=[0, 0], time=[2, 3])]
    for fault in faults:
        with Connection(daemon) as connection:
            batch = readings(b"room.calm", [99.0] * 3, start=2, **fault)
            connection.socket.sendall(request(id=2, readings=batch))
            response = connection.receive()
            assert error_code(response) == "BAD_REQUEST" and response.error.message


@pytest.mark.usefixtures("bystanders")
def test_bad_readings_are_refused_and_the_rest_of_the_batch_stands(daemon: Daemon) -> None:
    names = [b"room.good", b"switch", b"nowhere", b"pair"]
    batch = dict(
        names=[dict(number=number, name=name) for number, name in enumerate(names)],
        stream=[0, 0, 1, 2, 3, 7, 0],
        time=[0, 1, 1, 1, 1, 1, 10**9],
        values=[20, math.inf, 57, 1, 1, 1, 21],
    )
    with Connection(daemon) as connection:
        ack = connection.ask(readings=batch).ack
        assert ack.accepted == 2
        assert {refusal.reason: list(refusal.readings) for refusal in ack.refusals} == {
            "bad_value": [1], "bad_level": [2], "no_model": [3], "wrong_shape": [4], "unknown_stream": [5],
        }
        assert all(refusal.message for refusal in ack.refusals)
        assert latest_mean(connection, b"room.good") == offline_means([20, 21])[-1]


def test_a_failed_query_leaves_the_connection_open(daemon: Daemon) -> None:
    with Connection(daemon) as connection:
        assert error_code(connection.ask(get=dict(stream=b"room.absent"))) == "NOT_FOUND"
        assert error_code(connection.ask(subscribe=dict(pattern=b"*", quantiles=[2]))) == "BAD_REQUEST"
        assert connection.ask(status={}).status.items


def test_a_batch_sent_again_counts_once(daemon: Daemon) -> None:
    for again in (False, True):
        with Connection(daemon, producer=bytes(range(16))) as connection:
            ack = connection.ask(readings=readings(b"room", VALUES, sequence=1)).ack
            assert (ack.duplicate, ack.accepted) == (again, 0 if again else len(VALUES))
    assert [row["index"] for row in daemon.query("streams")] == [str(len(VALUES))]
