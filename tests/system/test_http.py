"""The HTTP port, with curl, Python's http.client and promtool as its clients, and qest as the reference."""

import base64
import http.client
import json
import random
import re
import signal
import socket
import ssl
import subprocess
from collections.abc import Callable, Iterator
from contextlib import ExitStack
from pathlib import Path
from typing import Any
from urllib.parse import quote

import pytest

import test_access
import test_durability_disk
from harness import MODELS, ROOT, TIMEOUT, Daemon, wait_for
from storage import Store
from test_access import TOKENS, reload, tls
from test_durability_disk import Disk
from wire import Connection, readings, request

pki, token_files = test_access.pki, test_access.token_files
disk, library = test_durability_disk.disk, test_durability_disk.library

Json = dict[str, Any]
LISTEN = "listen_http: 127.0.0.1:0\n"
BASE = LISTEN + MODELS.read_text()
STREAMS = "/api/v1/streams"
HEALTH = b"GET /healthz HTTP/1.1\r\nHost: localhost\r\n\r\n"


class Web(ExitStack):
    """Clients of one daemon's HTTP port."""

    def __init__(self, daemon: Daemon) -> None:
        super().__init__()
        self.daemon = daemon
        self.port = int(daemon.wait_for_log(r"HTTP on 127\.0\.0\.1:(\d+)\D")[1])
        self.context: ssl.SSLContext | None = None
        self.kept: http.client.HTTPConnection | None = None

    def connect(self) -> http.client.HTTPConnection:
        connection = (
            http.client.HTTPSConnection("127.0.0.1", self.port, timeout=TIMEOUT, context=self.context)
            if self.context
            else http.client.HTTPConnection("127.0.0.1", self.port, timeout=TIMEOUT)
        )
        self.callback(connection.close)
        return connection

    def ask(self, path: str, method: str = "GET", token: str = "", **headers: str) -> tuple[Any, bytes]:
        self.kept = self.kept or self.connect()
        self.kept.request(method, path, headers=headers | bearer(token))
        response = self.kept.getresponse()
        return response, response.read()

    def get(self, path: str, status: int = 200, token: str = "", **headers: str) -> Json:
        response, body = self.ask(path, "GET", token, **headers)
        assert (response.status, response.headers["Content-Type"]) == (status, "application/json"), body
        return parse(body)

    def pages(self, path: str, items: str, key: str, token: str = "") -> list[list[Json]]:
        pages = [self.get(path, token=token)]
        while pages[-1]["next"] is not None:
            pages.append(self.get(f"{path}&{key}={pages[-1]['next']}", token=token))
        return [page[items] for page in pages]

    def events(self, query: str, token: str = "") -> Iterator[Json]:
        connection = self.connect()
        connection.connect()
        connection.sock.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, 1 << 16)
        connection.request("GET", "/api/v1/events?" + query, headers=bearer(token))
        response = self.enter_context(connection.getresponse())
        assert (response.status, response.headers["Content-Type"]) == (200, "text/event-stream")
        return (parse(line[6:]) for line in response if line.startswith(b"data: "))

    def raw(self, data: bytes, end: bool = True) -> bytes:
        with socket.create_connection(("127.0.0.1", self.port), TIMEOUT) as client:
            client.sendall(data)
            if end:
                client.shutdown(socket.SHUT_WR)
            return b"".join(iter(lambda: client.recv(1 << 16), b""))

    def metrics(self) -> dict[str, float]:
        lines = self.ask("/metrics")[1].decode().splitlines()
        return {line.split()[0]: float(line.split()[1]) for line in lines if line[0] != "#"}


Serve = Callable[[str], Web]


def bearer(token: str) -> dict[str, str]:
    return {"Authorization": f"Bearer {token}-s3cret"} if token else {}


def parse(text: str | bytes) -> Json:
    return json.loads(text, parse_constant=lambda word: pytest.fail(f"{word} is not JSON"))


def printed(daemon: Daemon, *arguments: str) -> list[Json]:
    return [parse(line) for line in daemon.qest(*arguments, "--format", "jsonl").stdout.splitlines()]


def without_cells(rows: list[Json]) -> list[Json]:
    return [{key: value for key, value in row.items() if key != "cells"} for row in rows]


def create(daemon: Daemon, names: list[str], *arguments: str | Path) -> None:
    daemon.qest("send", *arguments, "-", stdin="time,stream,y\n" + "".join(f"1,{n},20\n" for n in names))


@pytest.fixture
def serve(start_daemon: Callable[[str], Daemon]) -> Iterator[Serve]:
    with ExitStack() as stack:
        yield lambda text: stack.enter_context(Web(start_daemon(text)))


@pytest.fixture
def web(serve: Serve, tmp_path: Path) -> Web:
    return serve(f"state_dir: {tmp_path}/state\n" + BASE)


@pytest.mark.parametrize("name, table", [
    ('room/<é> "a"+%/history',
     "time,y\n" + "".join(f"170000000{i}.123456789,{i % 3 or ''}\n" for i in range(9))),
    ("climb", "time,y\n" + "".join(f"{i},{25 * (i // 3)}\n" for i in range(14))),
    ("pair", "time,y1,y2\n" + "".join(f"{i},{i % 2},{'' if i % 3 else 2}\n" for i in range(14))),
], ids=["room", "climb", "pair"])
def test_rows_are_those_that_qest_prints(web: Web, name: str, table: str) -> None:
    path, events = f"{STREAMS}/{quote(name, safe='')}", web.events("")
    web.daemon.qest("send", "--stream", name, "-", stdin=table)
    rows = sum(web.pages(path + "/history?limit=4", "rows", "after"), [])
    assert without_cells(rows) == printed(web.daemon, "history", name) and len(rows) > 14
    assert [next(events) for _ in rows] == rows
    stream = web.get(path)
    assert without_cells([stream["filtered"], stream["smoothed"]]) == printed(web.daemon, "get", name)
    if name != "pair":  # whose model takes no account of time
        predicted = web.get(path + "?at=1700000010.5")["predicted"]
        assert without_cells([predicted]) == printed(web.daemon, "get", name, "--at", "1700000010.5")
    (listed,), (reference,) = web.get(STREAMS)["streams"], printed(web.daemon, "streams")
    assert all(listed[key] == stream[key] == reference[key] for key in set(listed) & set(reference) - {"age"})
    assert listed["stream"] == name and listed["index"] == table.count("\n") - 1 and len(listed) == 20


def test_history_is_narrowed_to_the_nanosecond(web: Web) -> None:
    web.daemon.qest("send", "--stream", "room", "-",
                    stdin="time,y\n" + "".join(f"1700000000.00000000{i},20\n" for i in range(1, 10)))
    for query, indexes in {
        "kind=filtered&from=3&to=5&since=": [3, 4, 5],
        "kind=smoothed&from=5": [5, 6],
        "kind=filtered&since=1700000000.000000002&until=1700000000.000000003": [2, 3],
        "from=99": [],
    }.items():
        assert [row["index"] for row in web.get(f"{STREAMS}/room/history?{query}")["rows"]] == indexes


def test_outputs_and_cells(serve: Serve) -> None:
    quantizers = [{"step": 2, "offset": 1, "rounding": "floor", "min": -3, "max": 5},
                  {"bits": 2, "range": [0, 8]}, {"thresholds": [0.1], "levels": [-1, 1]}, None, {"step": 0.1}]
    model = dict(A=0.9, C=[[1], [2], [3], [4], [5]], D=[[6], [7], [8], [9], [0]], Q=1, R=[1] * 5, x0=0, P0=1,
                 quantizer=quantizers)
    web = serve(LISTEN + f"models: {json.dumps({'m': model})}\nstreams: [{{match: '*', model: m}}]")
    web.daemon.qest("send", "--stream", "s", "-", stdin="time,y1,y2,y3,y4,y5,u\n1,5,1,-1,0.25,,0\n")
    stream = web.get(STREAMS + "/s")
    assert stream["outputs"] == [dict(C=[i + 1], D=[(i + 6) % 10], quantizer=quantizers[i]) for i in range(5)]
    assert stream["filtered"]["cells"] == [[5, None], [2, 4], [None, 0.1], [0.25, 0.25], None]
    assert stream["smoothed"] is None
    assert "state_dir" in web.get(STREAMS + "/s/history", 400)["error"]
    web.daemon.qest("reset", "s")
    assert web.get(STREAMS + "/s")["filtered"] is None


def test_pages_of_streams_are_full_and_leave_none_out(serve: Serve) -> None:
    web, names = serve(BASE), [f"room{i}" for i in range(4100)]
    create(web.daemon, names)
    for limit, sizes in {1000: [1000] * 4 + [100], 2050: [2050] * 2, 99999: [4100]}.items():
        pages = web.pages(f"{STREAMS}?limit={limit}", "streams", "cursor")
        assert list(map(len, pages)) == sizes and [s["stream"] for page in pages for s in page] == names
    first = web.get(STREAMS + "?match=room409*&limit=3")
    web.daemon.qest("delete", first["streams"][-1]["stream"])
    rest = web.get(f"{STREAMS}?match=room409*&cursor={first['next']}")["streams"]
    assert {s["stream"] for s in first["streams"] + rest} == {n for n in names if n.startswith("room409")}


def test_errors_name_their_cause(web: Web) -> None:
    web.daemon.send("room", [20], start=5)
    for path, status, cause in [
        ("/streams/room9", 404, "room9"), ("/streams/room9/history", 404, "room9"), ("/other", 404, "route"),
        ("/streams/room%00", 400, "name"), ("/streams/%ff", 400, "UTF-8"), ("/streams/ro*", 400, "*"),
        ("/streams/" + "r" * 256, 400, "255"), ("/streams/room?at=nan", 400, "'at'"),
        ("/streams/room?at=1", 400, "latest reading"), ("/streams?limit=0", 400, "'limit'"),
        ("/streams?limit=-1", 400, "'limit'"), ("/streams?cursor=1-2-3", 400, "'cursor'"),
        ("/streams?match=a%00", 400, "%00"), ("/streams?%ff=1", 400, "match, limit, cursor"),
        ("/streams?limit=1&limit=2", 400, "twice"), ("/streams?" + "a&" * 17, 400, "16"),
        ("/streams/room/history?to=" + "9" * 20, 400, "'to'"), ("/events?kind=x", 400, "smoothed"),
        ("/events?latest=yes", 400, "'latest'"), ("/events?match=%0a", 400, "pattern"),
    ]:
        assert cause in web.get("/api/v1" + path, status)["error"]
    for method in ("POST", "PUT", "DELETE", "OPTIONS"):
        response, body = web.ask(STREAMS + "/room", method)
        assert (response.status, response.headers["Allow"]) == (405, "GET, HEAD") and parse(body)["error"]


def test_files_and_their_headers(serve: Serve) -> None:
    web, page = serve(BASE + TOKENS), ROOT / "daemon/net/http/page"
    system = [Path("/usr/share/javascript/dygraphs", name) for name in ("dygraph.min.js", "dygraph.css")]
    files = {f"/static/{file.name}": file for file in [*page.iterdir(), *system]} | {"/": page / "index.html"}
    for path, file in files.items():
        head, _ = web.ask(path, "HEAD")
        response, body = web.ask(path, Origin="http://other.test")
        assert body == file.read_bytes() and int(head.headers["Content-Length"]) == len(body)
        assert file.suffix[1:].replace("js", "javascript") in response.headers["Content-Type"]
        assert "script-src 'self';" in response.headers["Content-Security-Policy"]
        assert response.headers["X-Content-Type-Options"] == "nosniff"
        assert "access-control" not in str(response.headers).lower()
    for path in ("/static/", "/static/../dygraphs/dygraph.css", "/static/dygraph.js", "/other"):
        web.get(path, 404)


def test_only_loopback_names_are_answered(web: Web) -> None:
    for host in ("localhost", "LocalHost:80", "127.0.0.1:7459", "127.1.2.3", "[::1]", "[::1]:7459"):
        web.get(STREAMS, Host=host)
    for host in ("other.test", "localhost.other.test", "127.0.0.1.other.test", "[::1", "[::1]x", "[::2]",
                 "localhost:1@other.test", "a" * 300):
        for path in ("/", STREAMS):
            assert "Host" in web.get(path, 403, Host=host)["error"]


def test_framing(web: Web) -> None:
    def statuses(data: bytes) -> list[int]:
        return list(map(int, re.findall(rb"HTTP/1\.1 (\d+) ", web.raw(data))))

    def with_header(header: bytes) -> bytes:
        return HEALTH[:-2] + header + b"\r\n\r\n"

    web.daemon.send("room", [20])
    later = HEALTH.replace(b"/healthz", b"/api/v1/streams/room")
    assert statuses(later + HEALTH.replace(b"healthz", b"x") + b"\r\n" + later) == [200, 404, 200]
    assert statuses(HEALTH.replace(b"healthz", b"static/dygraph.min.js") * 60) == [200] * 60
    assert statuses(b"GET /healthz HTTP/1.0\n\n" + HEALTH) == [200]
    assert statuses(with_header(b"Content-Length: %d" % len(HEALTH)) + HEALTH) == [200]
    assert statuses(with_header(b"Transfer-Encoding: chunked") + HEALTH) == [200]
    assert statuses(with_header(b"Cookie: " + b"; ".join([b"a=" + b"b" * 300] * 100))) == [200]
    assert statuses(with_header(b"Cookie: " + b"b" * 40000)) == [431]
    for header in (b"Host: localhost", b"A: b\r\n c", b"A: \0", b"Content-Length : 5", b"no colon"):
        assert statuses(with_header(header) + HEALTH) == [400], header
    assert statuses(b"GET / HTTP/1.1\r\n\r\n") == statuses(b"hello\n\n") == [400]
    assert web.raw(HEALTH.replace(b"GET /healthz", b"HEAD /api/v1/events"), end=False).endswith(b"\r\n\r\n")


def test_pipelined_requests_may_be_split_at_any_byte(web: Web) -> None:
    data = HEALTH.replace(b"healthz", b"api/v1/streams/a%2Fb?at=1") + HEALTH
    for cut in range(1, len(data)):
        with socket.create_connection(("127.0.0.1", web.port), TIMEOUT) as client:
            client.sendall(data[:cut])
            web.get("/healthz")  # gives the daemon a turn in which to read the first part
            client.sendall(data[cut:])
            client.shutdown(socket.SHUT_WR)
            answers = b"".join(iter(lambda: client.recv(1 << 16), b""))
        assert re.fullmatch(rb"(?s)HTTP/1.1 404 .*'a/b'.*HTTP/1.1 200 .*\"ok\"}\n", answers), cut


def test_a_body_is_never_taken_for_a_request(web: Web) -> None:
    chunked = b"Transfer-Encoding: chunked\r\n\r\n%x\r\n%s\r\n0\r\n\r\n" % (len(HEALTH), HEALTH)
    counted = b"Content-Length: %d\r\n\r\n%s" % (len(HEALTH), HEALTH)
    for method, status in {b"GET": b"200", b"POST": b"405", b"BREW": b"405"}.items():
        for rest in (chunked, counted, b"Expect: 100-continue\r\n" + counted):
            answer = web.raw(method + HEALTH[3:-2] + rest + HEALTH, end=False)
            assert re.findall(rb"HTTP/1\.1 (\d+) ", answer) == [status] and b"Connection: close" in answer


def test_damaged_requests_are_answered_and_leave_nothing_open(web: Web) -> None:
    dice, descriptors = random.Random(1), Path(f"/proc/{web.daemon.process.pid}/fd")
    before = len(list(descriptors.iterdir()))
    for _ in range(300):
        head = bytearray(b"GET /api/v1/streams/a%2Fb/history?from=1&kind=both HTTP/1.1\r\nHost: localhost\r\n"
                         b"Authorization: Basic YTpi\r\nCookie: a=\"b\"; c\r\nContent-Length: 0")
        for _ in range(dice.randint(1, 4)):
            at = dice.randrange(len(head))
            head[at:at + dice.randrange(4)] = dice.choice(b"%&=?: \r\n\0\xff/;\"9").to_bytes(1, "big")
        assert re.match(rb"HTTP/1\.1 40\d ", web.raw(head + b"\r\n\r\n")), head
    wait_for(lambda: len(list(descriptors.iterdir())) <= before, "the connections to close")


def test_metrics(web: Web) -> None:
    web.daemon.send("room", [20, 21, 22])
    web.daemon.qest("send", "--stream", "switch", "-", stdin="time,y\n1,7\n", status=1)
    subprocess.run(["promtool", "check", "metrics"], input=web.ask("/metrics")[1], check=True)
    metrics = web.metrics()
    assert metrics["qest_readings_total"] == 3 and metrics["qest_store_failing"] == 0
    assert [value for name, value in metrics.items() if "{reason=" in name and value] == [1]
    for name in ("qest_batch_duration_seconds", "qest_commit_duration_seconds"):
        assert metrics[name + "_count"] == metrics[name + '_bucket{le="+Inf"}'] > 0 < metrics[name + "_sum"]


def test_health_follows_the_store_and_the_stop(store: Store, disk: Disk) -> None:
    store.configure(settings=LISTEN + "limits: {handshake: 1h}")
    daemon = store.start(disk.env)
    web, sensor = store.enter_context(Web(daemon)), store.enter_context(Connection(daemon))
    assert web.get("/healthz") == {"status": "ok"}
    with disk.fault("full", daemon):
        sensor.ask(readings=readings(b"kf", [20]))
        assert "store is failing" in web.get("/healthz", 503)["error"]
    wait_for(lambda: sensor.ask(readings=readings(b"kf", [20])).ack.accepted, "a reading to count")
    wait_for(lambda: web.ask("/healthz")[0].status == 200, "health")
    with disk.fault("sync-hangs", daemon):
        sensor.socket.sendall(request(id=9, readings=readings(b"kf", [20])))
        disk.wait_until_hanging()
        daemon.process.send_signal(signal.SIGTERM)
        wait_for(lambda: b"stopping" in web.ask("/healthz")[1], "the stop")
    daemon.finish()


def test_rights_narrow_what_is_seen_and_revoking_ends_events(serve: Serve, tmp_path: Path) -> None:
    web = serve(BASE + TOKENS)
    web.get("/healthz")
    for path in (STREAMS, STREAMS + "/room", "/api/v1/events", "/metrics", STREAMS + "?token=root-s3cret"):
        web.get(path, token="wrong", status=401)
        web.get(path, 401)
    web.get(STREAMS, 403, "shed")
    web.get("/api/v1/events?match=climb*", 403, "viewer")
    hidden = [STREAMS + "/room7", STREAMS + "/room7/history"]
    absent = [web.get(path, 403, "viewer") for path in hidden]
    narrow, wide = web.events("match=*", "viewer"), web.events("match=room.*", "root")
    root = ("--token-file", tmp_path / "root")
    create(web.daemon, [f"room{i}" for i in range(2100)] + ["room.shed"], *root)
    assert [web.get(path, 403, "viewer") for path in hidden] == absent
    (page,) = web.pages(STREAMS + "?limit=1", "streams", "cursor", "viewer")
    assert [stream["stream"] for stream in page] == [next(narrow)["stream"]] == ["room.shed"]
    web.get(hidden[0], Authorization="Basic " + base64.b64encode(b"anyone:root-s3cret").decode())
    web.get(hidden[0], 401)
    (tmp_path / "viewer").write_text("another-s3cret\n")
    reload(web.daemon)
    create(web.daemon, ["room.shed2"], *root)
    (last,) = narrow
    assert "revoked" in last["error"] and "s3cret" not in web.daemon.log()
    assert [next(wide)["stream"] for _ in range(2)] == ["room.shed", "room.shed2"]


def test_tls_and_client_certificates(serve: Serve, pki: Path, tmp_path: Path) -> None:
    def curl(*arguments: str | Path, scheme: str = "https") -> Json:
        command = ["curl", "-qsS", "--noproxy", "*", "--cacert", pki / "ca.pem", *arguments]
        url = f"{scheme}://127.0.0.1:{web.port}{STREAMS}"
        return parse(subprocess.run([*command, url], stdout=subprocess.PIPE, timeout=TIMEOUT).stdout)

    grant = "certificates: [{name: sensor, read: 'room1'}]"
    web = serve(BASE + TOKENS + tls(pki, f"client_ca: {pki}/ca.pem") + grant)
    web.context = ssl.create_default_context(cafile=pki / "ca.pem")
    events, names = web.events("kind=filtered", "root"), [f"room{i}" for i in range(900)]
    create(web.daemon, names, "--tls-ca", pki / "ca.pem", "--token-file", tmp_path / "root")
    assert {next(events)["stream"] for _ in names} == set(names)
    assert len(curl("-u", ":root-s3cret")["streams"]) == 900
    assert len(curl("--cert", pki / "sensor.pem", "--key", pki / "sensor.key")["streams"]) == 1
    assert "needs a token" in curl()["error"] and "speaks TLS" in curl(scheme="http")["error"]
    assert serve(BASE + tls(pki) + "http_in_clear: true").get(STREAMS) == {"streams": [], "next": None}


def test_a_slow_reader_is_cut_off_or_skips(serve: Serve) -> None:
    web = serve(BASE + "limits: {subscriber_buffer: 64KiB}")
    every, latest, count = web.events("kind=filtered"), web.events("kind=filtered&latest=1"), 0
    with Connection(web.daemon) as sensor:
        while not web.metrics()["qest_slow_subscribers_total"]:
            count += sensor.ask(readings=readings(b"room", [20.0] * 500)).ack.accepted
            assert count < 1000000
        for _ in range(count // 1000):
            count += sensor.ask(readings=readings(b"room", [20.0] * 500)).ack.accepted
    *rows, last = every
    assert [row["index"] for row in rows] == list(range(1, len(rows) + 1)) and "too slow" in last["error"]
    assert next(seen for seen, row in enumerate(latest, 1) if row["index"] == count) < count


def test_connection_limits_and_times(serve: Serve) -> None:
    web = serve(BASE + "limits: {handshake: 100ms}")
    assert web.raw(b"", end=False) == b""
    answer = wait_for(lambda: web.raw(HEALTH[:-2], end=False), "a request to start in time")
    assert re.match(rb"(?s)HTTP/1.1 408 .*limits.handshake", answer)
    web = serve(BASE + "limits: {idle: 100ms}")
    events = web.events("")
    assert web.raw(HEALTH, end=False).endswith(b'"ok"}\n')
    reload(web.daemon, BASE)
    create(web.daemon, ["room"])
    assert next(events)["stream"] == "room"
    web = serve(BASE + "limits: {connections: 1}")
    web.events("")
    assert re.match(rb"(?s)HTTP/1.1 503 .*limits.connections", web.raw(HEALTH))
    web.close()
    wait_for(lambda: b"qest_subscriptions 0" in web.raw(HEALTH.replace(b"healthz", b"metrics")), "room")
