"""The text port, with nc and collectd."""

import http.client
import subprocess
from collections.abc import Callable
from pathlib import Path

import pytest

from harness import TIMEOUT, Daemon, qest_rows, wait_for

CONFIG = """
listen_text: 127.0.0.1:0
models:
  any: {kind: level, q: 0.01, R: 0.01, quantizer: {step: 1}, lag: 0}
streams:
  - {match: "shed*", model: any}
"""
Start = Callable[[str], Daemon]


def text_port(daemon: Daemon) -> int:
    return int(daemon.wait_for_log(r"text port on 127\.0\.0\.1:(\d+)\D")[1])


def netcat(daemon: Daemon, text: str) -> str:
    command = ["nc", "-N", "127.0.0.1", str(text_port(daemon))]
    return subprocess.run(command, input=text, capture_output=True, text=True, timeout=TIMEOUT).stdout


def indexes(daemon: Daemon) -> dict[str, int]:
    return {row["stream"]: int(row["index"]) for row in daemon.query("streams")}


def test_both_protocols_give_the_estimates_of_a_file(start_daemon: Start, tmp_path: Path) -> None:
    daemon = start_daemon(f"state_dir: {tmp_path}/state\n{CONFIG}")
    values = [(second, second * 7 % 5) for second in range(20000)]
    netcat(daemon, "".join(f"shed.a {value} {second}\r\nshed,x=b value={value}i {second}000000000\n"
                           for second, value in values).rstrip())
    log = "time,y\n" + "".join(f"{second},{value}\n" for second, value in values)
    for stream in ("shed.a", "shed.b"):
        assert daemon.query("get", stream) == qest_rows("run", "-c", daemon.config, "--stream", stream, "-",
                                                        stdin=log)[-1:]


def test_bad_lines_are_counted_and_logged_and_the_rest_stand(start_daemon: Start) -> None:
    daemon = start_daemon(CONFIG)
    netcat(daemon, f"shed.a 21\nshed.a warm\n{'x' * 300000} 1\nshed.a \0 1\nattic 3\nshed.a 22\n")
    status = {row["key"]: row["value"] for row in daemon.query("status")}
    assert (indexes(daemon), status["bad_lines"], status["refused"]) == ({"shed.a": 2}, "3", "1")
    for cause in ("line 2: the value 'warm'", "line 3: it is longer", "line 4: it has a NUL", "'attic'"):
        assert cause in daemon.log()


@pytest.mark.parametrize("path", ["/write", "/" + "a" * 100000], ids=["short", "long"])
def test_http_is_turned_away(start_daemon: Start, path: str) -> None:
    daemon = start_daemon(CONFIG)
    browser = http.client.HTTPConnection("127.0.0.1", text_port(daemon), timeout=TIMEOUT)
    with pytest.raises((http.client.HTTPException, ConnectionError)):
        browser.request("POST", path, body="\nshed.a 99\n")
        browser.getresponse()
    browser.close()
    assert not indexes(daemon) and "does not speak HTTP" in daemon.log()


def test_the_access_rules_hold(start_daemon: Start, tmp_path: Path) -> None:
    secret = "0123456789abcdef0123456789abcdef"
    (tmp_path / "token").write_text(secret)
    (tmp_path / "token").chmod(0o600)
    daemon = start_daemon(f"tokens: [{{name: t, file: token, send: ['shed.a'], read: ['*']}}]\n{CONFIG}")
    assert "token" in netcat(daemon, "shed.a 1\n")
    assert "token" in netcat(daemon, "#token wrong\nshed.a 1\n")
    assert netcat(daemon, f"#token {secret}\nshed.a 1\nshed.b 1\n") == ""
    streams = daemon.query("streams", "--token-file", tmp_path / "token")
    assert [(row["stream"], row["index"]) for row in streams] == [("shed.a", "1")]
    assert secret not in daemon.log()


def test_the_limits_hold(start_daemon: Start) -> None:
    daemon = start_daemon(f"limits: {{streams: 1, idle: 1s}}\n{CONFIG}")
    netcat(daemon, "shed.a 1\nshed.b 1\n")
    assert indexes(daemon) == {"shed.a": 1}
    silent = subprocess.run(["nc", "-d", "127.0.0.1", str(text_port(daemon))], capture_output=True, text=True,
                            timeout=TIMEOUT)
    assert "limits.idle" in silent.stdout


def test_collectd_writes_to_it(start_daemon: Start, tmp_path: Path) -> None:
    daemon = start_daemon(CONFIG)
    settings = tmp_path / "collectd.conf"
    settings.write_text(f"""
        Hostname "shed"
        FQDNLookup false
        Interval 0.02
        BaseDir "{tmp_path}"
        LoadPlugin uptime
        LoadPlugin write_graphite
        <Plugin write_graphite>
          <Node "qest">
            Host "127.0.0.1"
            Port "{text_port(daemon)}"
          </Node>
        </Plugin>
    """)
    with subprocess.Popen(["/usr/sbin/collectd", "-f", "-C", settings]) as collectd:
        try:
            wait_for(lambda: indexes(daemon).get("shed.uptime.uptime", 0) > 1, "collectd's readings")
        finally:
            collectd.terminate()
    uptime = float(Path("/proc/uptime").read_text().split()[0])
    assert float(daemon.query("get", "shed.uptime.uptime")[0]["x1"]) == pytest.approx(uptime, abs=TIMEOUT)
    assert "line" not in daemon.log()
