"""The same commands against any daemon of a cluster, on one nats-server."""

import http.client
import json
import shutil
import signal
import socket
import subprocess
from contextlib import closing
from pathlib import Path
from typing import Any

import pytest

from fleet import Fleet, free_ports, status
from harness import MODELS, TIMEOUT, Daemon, execute, in_order, qest, qest_rows, wait_for
from wire import Connection, readings

TEXT = MODELS.read_text()
QUICK = "lease: 2s"


def pair(fleet: Fleet, models: str = TEXT) -> tuple[Daemon, Daemon]:
    fleet.start_nats(1)
    daemons = fleet.start("a", models, QUICK), fleet.start("b", models, QUICK)
    fleet.settle("a", "b")
    return daemons


def test_every_command_works_at_either_daemon(fleet: Fleet) -> None:
    first, second = pair(fleet)
    log = qest("simulate", "-c", MODELS, "-m", "plant", "-n", 700, "--streams", 12).stdout
    expected = in_order(qest_rows("run", "-c", MODELS, "-", stdin=log))
    watcher = second.watch("plant*", "--count", len(expected))
    first.qest("send", "-", stdin=log)
    names = sorted({row["stream"] for row in expected})
    listed = [(row["stream"], row["index"]) for row in second.query("streams")]
    assert listed == [(name, "700") for name in names]
    for name in names:
        second.qest("flush", name)
    assert in_order(watcher.finish()) == expected

    own = [row for row in expected if row["stream"] == "plant.1"]
    assert first.query("history", "plant.1") == own
    assert first.query("get", "plant.1") == own[-6:-4]
    first.qest("reset", "plant.1")
    assert "reset" in second.qest("get", "plant.1", status=1).stderr
    second.qest("delete", "plant.1")
    assert "no stream" in first.qest("history", "plant.1", status=1).stderr
    first.qest("send", "--stream", "plant.1", "-", stdin="y,u\n8,0\n")
    assert [row["index"] for row in second.query("history", "plant.1")] == ["1"]
    assert "level" in first.qest("send", "--stream", "switch", "-", stdin="7\n", status=1).stderr
    wait_for(lambda: status(first)["streams"] == "12", "the count of streams")
    assert {value for key, value in status(first).items() if key.endswith("backlog")} == {"0"}

    # The last to leave saves everything, and a newcomer finds it there.
    for daemon in (first, second):
        daemon.stop()
    assert all(stream["state"]["messages"] == 0 for stream in fleet.streams() if "_log_" in stream["name"])
    later = fleet.start("c", TEXT, QUICK)
    assert later.query("history", "plant.2") == [row for row in expected if row["stream"] == "plant.2"]


@pytest.mark.parametrize("estimator", ["adf", "gsf", "pf"])
def test_subscribers_get_the_whole_distribution(fleet: Fleet, estimator: str) -> None:
    fleet.start_nats(1)
    daemon = fleet.start("a", TEXT.replace("  room:\n", f"  room:\n    estimator: {estimator}\n"), QUICK)
    log, detail = "time,y\n0,20\n1,20\n2,21\n3,21\n4,21\n", ["--quantiles", "0.05,0.5", "--components"]
    watcher = daemon.watch("room", "--count", 7, *detail)
    daemon.qest("send", "--stream", "room", "-", stdin=log)
    offline = qest_rows("run", "-c", daemon.config, "--stream", "room", *detail, "-", stdin=log)
    assert watcher.finish() == offline[:7]


def test_a_batch_sent_to_two_daemons_counts_once(fleet: Fleet) -> None:
    first, second = pair(fleet)
    for daemon, sequences in ((first, [1, 2]), (second, [2, 3]), (first, [3])):
        with Connection(daemon, producer=b"p" * 16) as sensor:
            for sequence in sequences:
                batch = readings(b"room", [20] * 3000, start=3000 * sequence, sequence=sequence)
                assert sensor.ask(readings=batch).ack.sequence == sequence
    assert second.query("streams")[0]["index"] == "9000"
    assert qest("status", "-s", f"127.0.0.1:{free_ports(1)[0]}, {second.address}").returncode == 0


def test_models_change_through_the_log_and_a_stranger_is_refused(fleet: Fleet) -> None:
    first, second = pair(fleet)
    changed = TEXT.replace("q: 0.01", "q: 0.5")
    config = fleet.configure("c", changed)
    refusal = execute("qestd", "-c", config, "--listen", "127.0.0.1:0", status=1).stderr
    assert "models differ" in refusal and "'room'" in refusal

    second.send("room", [20, 21])
    second.send("climb", [100, 125])
    fleet.configure("a", changed, QUICK)
    first.process.send_signal(signal.SIGHUP)
    second.wait_for_log("this one follows")
    second.send("room", [30], start=2)
    second.send("climb", [150], start=2)
    afresh = qest_rows("run", "-c", first.config, "--stream", "room", "-", stdin="time,y\n2,30\n")[0]
    assert first.query("get", "room")[0] == afresh | {"index": "3"}
    unbroken = qest_rows("run", "-c", MODELS, "--stream", "climb", "-", stdin="time,y\n0,100\n1,125\n2,150\n")
    assert first.query("get", "climb")[0] == unbroken[2]
    second.process.send_signal(signal.SIGHUP)
    second.wait_for_log("reload failed: the cluster's models have changed")


def test_credentials_and_tls(fleet: Fleet, tmp_path: Path) -> None:
    for name, address in (("right", "127.0.0.1"), ("other", "127.0.0.2")):
        subprocess.run(["openssl", "req", "-x509", "-newkey", "ec", "-pkeyopt", "ec_paramgen_curve:P-256",
                        "-nodes", "-subj", f"/CN={address}", "-addext", f"subjectAltName=IP:{address}",
                        "-keyout", f"{name}.key", "-out", f"{name}.pem"],
                       cwd=tmp_path, check=True, capture_output=True)
        (tmp_path / name).write_text(f"{name}-password-of-some-length")
    fleet.start_nats(1, f"""
        tls {{cert_file: "{tmp_path}/right.pem", key_file: "{tmp_path}/right.key"}}
        authorization {{user: qest, password: "right-password-of-some-length"}}
    """)
    for settings, cause in (("ca: other.pem, password_file: right", "SSL"),
                            ("ca: right.pem, password_file: other", "Authorization")):
        config = fleet.configure("a", TEXT, f"user: qest, {settings}")
        said = execute("qestd", "-c", config, "--listen", "127.0.0.1:0", status=1).stderr
        assert cause in said and "password-of" not in said
    daemon = fleet.start("a", TEXT, f"{QUICK}, user: qest, ca: right.pem, password_file: right")
    daemon.send("room", [20])
    assert daemon.query("get", "room")[0]["index"] == "1"


def test_lines_into_one_daemon_come_out_of_another_over_http(fleet: Fleet) -> None:
    first, second = pair(fleet, f"listen_text: 127.0.0.1:0\nlisten_http: 127.0.0.1:0\n{TEXT}")
    text_port = int(first.wait_for_log(r"text port on 127\.0\.0\.1:(\d+)\D")[1])
    http_port = int(second.wait_for_log(r"HTTP on 127\.0\.0\.1:(\d+)\D")[1])
    names = [f"room.{number}" for number in range(20)]
    watcher = second.watch("room.*", "--kind", "filtered", "--count", 3 * len(names))
    with socket.create_connection(("127.0.0.1", text_port)) as sensor:
        sensor.sendall("".join(f"{name} {20 + at} {at}\n" for at in range(3) for name in names).encode())
    watched = [row for row in watcher.finish() if row["stream"] == "room.7"]

    with closing(http.client.HTTPConnection("127.0.0.1", http_port, timeout=TIMEOUT)) as web:
        def get(path: str) -> Any:
            web.request("GET", f"/api/v1/streams{path}")
            return json.load(web.getresponse())

        pages = [get("?limit=7")]
        while pages[-1]["next"]:
            pages.append(get(f"?limit=7&cursor={pages[-1]['next']}"))
        assert sorted(one["stream"] for page in pages for one in page["streams"]) == sorted(names)
        assert get("/room.7")["filtered"]["x1"] == float(watched[-1]["x1"])
        rows = get("/room.7/history?kind=filtered")["rows"]
        assert [row["x1"] for row in rows] == [float(row["x1"]) for row in watched]


def test_a_batch_after_a_refused_one_waits_for_it(fleet: Fleet) -> None:
    fleet.start_nats(1)
    daemon = fleet.start("a", f"limits: {{batch: 10}}\n{TEXT}", QUICK)
    with Connection(daemon, producer=b"p" * 16) as sensor:
        assert "too large" in sensor.ask(readings=readings(b"room", [20] * 11, sequence=1)).error.message
        second = readings(b"room", [21] * 5, start=20, sequence=2)
        assert "batch 1 was not taken" in sensor.ask(readings=second).error.message
        assert sensor.ask(readings=readings(b"room", [20] * 10, sequence=1)).ack.accepted == 10
        assert sensor.ask(readings=second).ack.accepted == 5
    assert daemon.query("streams")[0]["index"] == "15"


def test_history_is_found_from_any_index_among_many_chunks(fleet: Fleet) -> None:
    fleet.start_nats(1)
    for visit in range(6):  # each stop stores a chunk
        daemon = fleet.start("a", TEXT, "lease: 1s")
        for name in ("room", "room.other"):
            daemon.send(name, [20 + visit] * 10, start=10 * visit)
        daemon.qest("flush", "room")
        if visit < 5:
            daemon.stop()
    whole = daemon.query("history", "room", "--superseded")
    assert [int(row["index"]) for row in whole if row["kind"] == "filtered"] == list(range(1, 61))
    for first in (9, 10, 11, 30, 31, 45, 50, 51, 60):
        assert daemon.query("history", "room", "--superseded", "--from", first, "--to", first + 12) == [
            row for row in whole if first <= int(row["index"]) <= first + 12]


def test_readings_count_after_the_logs_have_lost_their_ends(fleet: Fleet, tmp_path: Path) -> None:
    def restart_nats(copy_from: Path, copy_to: Path) -> None:
        fleet.daemons["a"].stop()
        fleet.servers[0].terminate()
        fleet.servers[0].wait()
        for log in copy_from.glob("qest_default_log_*"):
            shutil.rmtree(copy_to / log.name, ignore_errors=True)
            shutil.copytree(log, copy_to / log.name)
        fleet.servers[0] = fleet.run_nats(0)

    def send(first: int, count: int) -> str:
        daemon = fleet.start("a", TEXT, "lease: 1s")
        for second in range(first, first + count):
            daemon.send("room", [20], start=second)
        return daemon.query("streams")[0]["index"]

    fleet.start_nats(1)
    stored, older = tmp_path / "nats0/jetstream/$G/streams", tmp_path / "older"
    assert send(0, 2) == "2"
    restart_nats(stored, older)
    assert send(2, 8) == "10"
    restart_nats(older, stored)
    assert send(10, 2) == "12"
    assert "has lost its messages" in fleet.daemons["a"].log()


def test_only_a_reload_changes_the_retention(fleet: Fleet) -> None:
    fleet.start_nats(1)
    first = fleet.start("a", f"retention: {{age: 30d}}\n{TEXT}", QUICK)
    fleet.start("b", TEXT, QUICK).wait_for_log("keeps the cluster's retention")
    first.send("room", [20, 21])
    first.query("get", "room")
    fleet.daemons["b"].stop()
    first.stop()
    later = fleet.start("c", f"retention: {{age: 30d}}\n{TEXT}", QUICK)
    assert "retention" not in later.log() and later.query("history", "room")
    fleet.configure("c", f"retention: {{age: 0.2s}}\n{TEXT}", QUICK)
    later.process.send_signal(signal.SIGHUP)
    wait_for(lambda: not later.query("history", "room"), "the history to expire")


def test_either_daemon_lists_what_a_stream_has_learned(fleet: Fleet) -> None:
    models = TEXT.replace("models:", "models:\n  any: {kind: auto}") + '  - {match: "*", model: any}\n'
    daemons = pair(fleet, models)
    log = qest("simulate", "-c", daemons[0].config, "-m", "any", "-n", 300, "--streams", 12).stdout
    with Daemon(None) as alone:
        alone.qest("send", "-", stdin=log)
        expected = [(row["step"], row["noise"]) for row in alone.query("streams")]
    assert all(step and noise for step, noise in expected)
    daemons[0].qest("send", "-", stdin=log)
    daemons[0].send("room", [20])
    for daemon in daemons:
        assert [(row["step"], row["noise"]) for row in daemon.query("streams")] == expected + [("", "")]
