"""A cluster of format version 1 is read, and its streams go on. What a later release adds is not misread."""

import socket
import tarfile
import time

from fleet import PARTITIONS, Fleet
from harness import TIMEOUT, Daemon
from make_cluster_v1 import ARCHIVE, MODELS
from storage import ESTIMATORS
from test_durability_format import check_that_the_streams_go_on
from wire import Connection, readings


def revive(fleet: Fleet) -> Daemon:
    with tarfile.open(ARCHIVE) as archive:
        archive.extractall(fleet.folder)
    fleet.start_nats(1)
    held = {role: sum(stream["state"]["messages"] for stream in fleet.streams() if role in stream["name"])
            for role in ("log", "output", "snapshots", "history", "models")}
    assert all(held.values()), held
    return fleet.start("a", MODELS, "lease: 2s")


def test_version_1(fleet: Fleet) -> None:
    daemon = revive(fleet)
    for letter in (b"s", b"l"):
        with Connection(daemon, producer=letter * 16) as sensor:
            assert sensor.ask(readings=readings(b"kf." + letter, [20], sequence=7)).HasField("ack")
    indexes = {row["stream"]: row["index"] for row in daemon.query("streams")}
    assert indexes.keys() == ESTIMATORS.keys() | {"kf.l"} and indexes["kf.l"] == "1"
    check_that_the_streams_go_on(daemon, ARCHIVE.parent)
    assert "no sense" not in daemon.log() and "model" not in daemon.log()


def varints(*numbers: int) -> bytes:
    out = bytearray()
    for number in numbers:
        while number >= 0x80:
            out.append(number & 0x7F | 0x80)
            number >>= 7
        out.append(number)
    return bytes(out)


def record(kind: int, key: int, body: bytes) -> bytes:
    return varints(kind, 1, time.time_ns(), 16) + b"n" * 16 + varints(key, len(body)) + body


def command(key: int, stream: bytes, action: int, kind: int = 3) -> bytes:
    return record(1, key, varints(len(stream)) + stream + varints(kind, action, *[0] * 11))


def test_unknown_records_and_commands_change_nothing(fleet: Fleet) -> None:
    daemon = revive(fleet)
    unknown = command(1, b"adf", 63) + command(2, b"ep", 0) + command(3, b"gsf", 3, kind=63)
    message = unknown + record(63, 4, b"?") + command(5, b"kf.l", 3)
    with socket.create_connection(("127.0.0.1", fleet.ports[0]), TIMEOUT) as nats:
        nats.sendall(b'CONNECT {"verbose": false}\r\nSUB stored 1\r\n')
        for partition in range(PARTITIONS):
            subject = b"qest.default.log.%d.main" % partition
            nats.sendall(b"PUB %b stored %d\r\n%b\r\n" % (subject, len(message), message))
            next(line for line in nats.makefile("rb") if b'"seq"' in line)
    assert {row["stream"] for row in daemon.query("streams")} == ESTIMATORS.keys()
    check_that_the_streams_go_on(daemon, ARCHIVE.parent)
    assert "passed over" in daemon.log()
