import json
import os
import pty
import re
import select
import signal
import subprocess
from http.client import HTTPConnection
from pathlib import Path

import pytest

from harness import BUILD, ROOT, TIMEOUT, environment, wait_for


def test_the_demo_shows_smaller_errors_and_cleans_up(tmp_path: Path) -> None:
    result = subprocess.run(
        [ROOT / "tests/demo.sh", BUILD],
        capture_output=True, text=True, timeout=TIMEOUT, env=environment({"TMPDIR": str(tmp_path)}),
    )
    assert result.returncode == 0, result.stderr
    scores = re.findall(r"^\w+ +([\d.]+) +([\d.]+) +([\d.]+) +\d+%$", result.stdout, re.MULTILINE)
    assert len(scores) == 3
    for reading, filtered, smoothed in scores:
        assert float(reading) > float(filtered) > float(smoothed)
    steps = re.findall(r"^(\w+) +(\d+) +[\d.]+$", result.stdout, re.MULTILINE)
    assert dict(steps) == {"room": "1", "tank": "5", "plane": "25"}
    assert not list(tmp_path.iterdir())


def test_on_a_terminal_the_demo_streams_until_ctrl_c(tmp_path: Path) -> None:
    screen, terminal = pty.openpty()
    demo = subprocess.Popen(
        [ROOT / "tests/demo.sh", BUILD],
        stdout=terminal, env=environment({"TMPDIR": str(tmp_path)}), start_new_session=True,
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
    )
    os.close(terminal)
    try:
        shown = ""
        while "Ctrl-C" not in shown:
            assert select.select([screen], [], [], TIMEOUT)[0]
            shown += os.read(screen, 4096).decode()
        port = int(re.findall(r"live page is at http://127\.0\.0\.1:(\d+)/", shown)[0])

        def latest() -> int:
            connection = HTTPConnection("127.0.0.1", port, timeout=TIMEOUT)
            connection.request("GET", "/api/v1/streams/tank")
            return int(json.load(connection.getresponse())["index"])

        wait_for(lambda: latest() > 2000, "a live reading")
    finally:
        os.killpg(demo.pid, signal.SIGINT)
        status = demo.wait(TIMEOUT)
        os.close(screen)
    assert status == 0
    assert not list(tmp_path.iterdir())
    with pytest.raises(ConnectionRefusedError):
        latest()
