"""Prints the estimates of the streams that match a pattern, as JSON lines.

    subscriber.py HOST:PORT PATTERN
"""
import json
import sys
from collections.abc import Iterator

from connection import Connection, Refused
from qest_pb2 import Estimates, Request, Subscribe

KINDS = {0: "filtered", 1: "smoothed", 2: "predicted"}
STATUSES = {0: "ok", 1: "missing", 2: "outlier"}


def rows(table: Estimates, names: dict[int, str]) -> Iterator[dict[str, object]]:
    """Turns columns into rows. `names` lasts as long as the connection."""
    names.update({name.number: name.name.decode() for name in table.names})
    states = table.states
    for i, stream in enumerate(table.stream):
        yield {
            "stream": names[stream],
            "kind": KINDS[table.kind[i]],
            "status": STATUSES[table.status[i]],
            "index": table.index[i],
            "nanoseconds": table.time[i],
            "mean": table.mean[i * states:(i + 1) * states],
            "covariance": table.covariance[i * states**2:(i + 1) * states**2],
        }


def watch(server: str, pattern: str) -> None:
    connection = Connection(server)
    connection.call(Request(subscribe=Subscribe(pattern=pattern.encode())))
    print(f"subscribed to {pattern}", file=sys.stderr)
    # The daemon sends nothing while the streams are quiet.
    connection.socket.settimeout(None)
    names: dict[int, str] = {}
    while True:
        for row in rows(connection.receive().estimates, names):
            print(json.dumps(row))
        sys.stdout.flush()


def main() -> None:
    if len(sys.argv) != 3:
        sys.exit(__doc__)
    try:
        watch(sys.argv[1], sys.argv[2])
    except (OSError, ValueError, Refused) as problem:
        sys.exit(f"{sys.argv[1]}: {problem}")
    except KeyboardInterrupt:
        pass


if __name__ == "__main__":
    main()
