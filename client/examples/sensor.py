"""Sends each line of standard input to qestd as a reading, exactly once.

    sensor.py HOST:PORT STREAM

A line is VALUE, or SECONDS,VALUE[,VALUE...] with seconds since 1970. `nan` is a missing value.
"""
import contextlib
import os
import sys
import time
from decimal import Decimal

from connection import Connection, Refused
from qest_pb2 import Ack, Goodbye, Name, Readings, Request

RETRY_SECONDS = 30.0


class Sensor:
    def __init__(self, server: str, stream: str) -> None:
        self.server = server
        self.name = Name(number=0, name=stream.encode())
        self.producer = os.urandom(16)
        self.sequence = 0
        self.connection = Connection(server, self.producer)

    def send(self, nanoseconds: int, values: list[float]) -> Ack:
        # Giving the name in every batch costs a few bytes, and makes the batch valid on any connection.
        batch = Readings(names=[self.name], stream=[0], time=[nanoseconds], values=values)
        self.sequence += 1
        batch.sequence = self.sequence
        deadline = time.monotonic() + RETRY_SECONDS
        pause = 0.0
        while True:
            try:
                if pause:
                    self.connection = Connection(self.server, self.producer)
                return self.connection.call(Request(readings=batch)).ack
            except OSError:
                self.connection.close()
                if time.monotonic() > deadline:
                    raise
                pause = min(2 * pause + 0.05, 2.0)
                time.sleep(pause)

    def close(self) -> None:
        # Everything is acknowledged, so a lost goodbye loses nothing.
        with contextlib.suppress(OSError):
            self.connection.call(Request(goodbye=Goodbye()))
        self.connection.close()


def parse(line: str) -> tuple[int, list[float]]:
    cells = line.split(",")
    if len(cells) == 1:
        return time.time_ns(), [float(line)]
    # A float is too coarse for nanoseconds since 1970.
    return int(Decimal(cells[0]).scaleb(9)), [float(cell) for cell in cells[1:]]


def send_lines(sensor: Sensor) -> bool:
    """Returns whether every line counted."""
    complete = True
    for number, line in enumerate(sys.stdin, 1):
        if not line.strip():
            continue
        try:
            nanoseconds, values = parse(line)
            ack = sensor.send(nanoseconds, values)
        except (ValueError, ArithmeticError):
            print(f"line {number}: expected VALUE or SECONDS,VALUE", file=sys.stderr)
            complete = False
            continue
        for remark in [*ack.refusals, *ack.notes]:
            print(f"line {number}: {remark.reason}: {remark.message}", file=sys.stderr)
        complete = complete and not ack.refusals
    return complete


def main() -> None:
    if len(sys.argv) != 3:
        sys.exit(__doc__)
    try:
        with contextlib.closing(Sensor(sys.argv[1], sys.argv[2])) as sensor:
            complete = send_lines(sensor)
    except (OSError, ValueError, Refused) as problem:
        sys.exit(f"{sys.argv[1]}: {problem}")
    sys.exit(0 if complete else 1)


if __name__ == "__main__":
    main()
