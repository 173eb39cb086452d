"""The client against a scripted daemon, for moments that a real one cannot be held in."""

import socket
import struct
from collections.abc import Iterator
from contextlib import ExitStack, closing
from typing import Any

import pytest

from harness import TIMEOUT, Background
from wire import frame, messages


class Peer:
    """The daemon's end of one connection."""

    def __init__(self, connection: socket.socket) -> None:
        self.socket = connection
        connection.settimeout(TIMEOUT)
        self._incoming = connection.makefile("rb")
        self.answer("hello", welcome=dict(version=1, max_frame=1 << 20, max_batch=100, durable=True))

    def expect(self, body: str) -> Any:
        size, = struct.unpack(">I", self._incoming.read(4))
        request = messages()["qest.v1.Request"].FromString(self._incoming.read(size))
        assert request.WhichOneof("body") == body
        return request

    def send(self, request: Any, **body: Any) -> None:
        self.socket.sendall(frame(messages()["qest.v1.Response"](id=request.id, **body).SerializeToString()))

    def answer(self, expected: str, **body: Any) -> Any:
        request = self.expect(expected)
        self.send(request, **body)
        return request

    def close(self) -> None:
        self._incoming.close()
        self.socket.close()


class Script:
    def __init__(self, stack: ExitStack) -> None:
        self._stack = stack
        self._listener = stack.enter_context(socket.create_server(("127.0.0.1", 0)))
        self._listener.settimeout(TIMEOUT)

    def client(self, command: str, *arguments: str) -> Background:
        address = f"127.0.0.1:{self._listener.getsockname()[1]}"
        return self._stack.enter_context(closing(Background("qest", command, "-s", address, *arguments)))

    def accept(self) -> Peer:
        return self._stack.enter_context(closing(Peer(self._listener.accept()[0])))

    def survey(self) -> Peer:
        """Tells a watcher that there is a store, and no stream."""
        queries = self.accept()
        queries.answer("history", error=dict(code="NOT_FOUND"))
        queries.answer("list", streams={})
        return queries

    def subscription(self) -> tuple[Peer, Any]:
        feed = self.accept()
        return feed, feed.answer("subscribe", subscribed=dict(states=0, channels=0))


@pytest.fixture
def script() -> Iterator[Script]:
    with ExitStack() as stack:
        yield Script(stack)


def filtered(*indexes: int) -> dict[str, Any]:
    zeros = [0] * len(indexes)
    return dict(
        names=[dict(name=b"room", created=5)], stream=zeros, kind=bytes(zeros), status=bytes(zeros),
        index=indexes, time=zeros, lag=zeros,
    )


def test_a_stream_that_escaped_the_lists_is_read_from_its_start(script: Script) -> None:
    watcher = script.client("watch", "room", "-n", "5")
    script.survey()
    script.subscription()[0].close()
    queries = script.survey()
    feed, subscribe = script.subscription()
    for _ in range(2):
        queries.answer("list", streams={})
    feed.send(subscribe, estimates=filtered(3, 4, 5))
    queries = script.accept()
    history = queries.answer("history", estimates=filtered(1, 2, 3, 4))
    queries.send(history, page=dict(created=5, oldest_index=1, latest_index=4))
    assert [row["index"] for row in watcher.finish()] == ["1", "2", "3", "4", "5"]


def test_a_watcher_that_is_cut_off_does_not_retry(script: Script) -> None:
    watcher = script.client("watch", "room")
    script.survey()
    feed, subscribe = script.subscription()
    subscribe.id = 0
    feed.send(subscribe, error=dict(code="TOO_SLOW", message="it fell behind"))
    watcher.finish(1)
    assert watcher.log() == "subscribed\nqest watch: it fell behind\n"


def test_a_backup_outlasts_the_timeout_while_the_daemon_answers(script: Script) -> None:
    client = script.client("backup", "-", "--timeout", "1.5")
    peer = script.accept()
    backup = peer.expect("backup")
    for _ in range(2):  # a second apart
        peer.answer("status", status={})
    peer.send(backup, backup=dict(size=8, data=b"copy\nok\n"))
    assert client.finish() == [{"copy": "ok"}]
