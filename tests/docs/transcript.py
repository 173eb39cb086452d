"""Runs the commands that a page of the manual shows. As a program, it rewrites the output that pages show.

In a `console` block, commands follow "$ ", and the other lines are their output. An `sh` block has only
commands; one that runs `make` is left out. Each page has one shell, in a folder that looks like a built
clone. Each command has a terminal of its own, and free ports stand in for the usual ones.
"""

import os
import pty
import re
import shlex
import signal
import socket
import subprocess
import sys
import tempfile
import termios
import threading
from contextlib import suppress
from pathlib import Path

from harness import BUILD, ROOT, TIMEOUT, environment, wait_for

BLOCK = re.compile(r"^```(console|sh)\n(.*?)^```$", re.MULTILINE | re.DOTALL)
NATIVE, HTTP = "127.0.0.1:7457", "127.0.0.1:7459"
ROWS, COLUMNS = 24, 80


class Terminal:
    """Collects all that is written to it, until the last writer has gone."""

    def __init__(self) -> None:
        self._screen, self._device = pty.openpty()
        termios.tcsetwinsize(self._device, (ROWS, COLUMNS))
        self.name, self.shown = os.ttyname(self._device), b""
        self._reader = threading.Thread(target=self._read, daemon=True)
        self._reader.start()

    def _read(self) -> None:
        with suppress(OSError):
            while more := os.read(self._screen, 4096):
                self.shown += more

    def close(self) -> str:
        os.close(self._device)
        self._reader.join(TIMEOUT)
        os.close(self._screen)
        return "".join(line.rstrip() + "\n" for line in self.shown.decode().splitlines())


def free_addresses() -> dict[str, str]:
    with socket.create_server(("127.0.0.1", 0)) as first, socket.create_server(("127.0.0.1", 0)) as second:
        return {NATIVE: "%s:%d" % first.getsockname(), HTTP: "%s:%d" % second.getsockname()}


def lay_out_clone(folder: Path) -> None:
    (folder / "docs").symlink_to(ROOT / "docs")
    (folder / "build").mkdir()
    (folder / "build/qest").symlink_to(BUILD.resolve() / "qest")
    daemon, real = folder / "build/qestd", shlex.quote(str(BUILD.resolve() / "qestd"))
    daemon.write_text(f'#!/bin/sh\nexec {real} --listen "$QEST_SERVER" "$@"\n')
    daemon.chmod(0o755)


def type_in(shell: "subprocess.Popen[str]", command: str, terminal: Terminal) -> None:
    assert shell.stdin and shell.stdout
    print(f"{{ {command}\n}} </dev/null >{terminal.name} 2>&1; echo $?", file=shell.stdin, flush=True)
    assert shell.stdout.readline() == "0\n", f"{command} failed:\n{terminal.shown.decode()}"
    if "& sleep" in command:  # a busy machine may need longer
        wait_for(lambda: re.search(b"listening on|subscribed", terminal.shown), command)


def run(commands: list[str]) -> list[str]:
    """What each command printed. All must succeed, and leave nothing running."""
    addresses, terminals = free_addresses(), [Terminal() for _ in commands]
    with tempfile.TemporaryDirectory(prefix="qest-") as folder:
        lay_out_clone(Path(folder))
        settings = {"QEST_SERVER": addresses[NATIVE], "TMPDIR": folder, "NO_COLOR": "1", "no_proxy": "*"}
        with subprocess.Popen(["timeout", "-s", "KILL", str(TIMEOUT), "bash"], cwd=folder, text=True,
                              stdin=subprocess.PIPE, stdout=subprocess.PIPE, env=environment(settings),
                              start_new_session=True) as shell:
            try:
                for command, terminal in zip(commands, terminals):
                    type_in(shell, command.replace(HTTP, addresses[HTTP]), terminal)
                shell.communicate("wait\n")
                assert shell.returncode == 0, "a command was left running"
            finally:
                with suppress(ProcessLookupError):
                    os.killpg(shell.pid, signal.SIGKILL)
    # The daemon's last line comes long after the command that started it.
    outputs = [terminal.close().removesuffix("qestd: stopping on SIGTERM\n") for terminal in terminals]
    for usual, free in addresses.items():
        outputs = [output.replace(free, usual) for output in outputs]
    return outputs


def steps(language: str, block: str) -> list[tuple[str, str]]:
    """A block's commands, each with the output that it shows."""
    if language == "sh":
        return [] if re.search(r"\bmake\b", block) else [(line, "") for line in block.splitlines()]
    parts = [part.partition("\n") for part in re.split(r"^\$ ", block, flags=re.MULTILINE)[1:]]
    return [(command, output) for command, _, output in parts]


def timeless(output: str) -> list[list[str]]:
    """The words of each line, less the column `age`, which differs from run to run."""
    rows = [line.split() for line in output.splitlines()]
    if not rows or "age" not in rows[0]:
        return rows
    age = rows[0].index("age")
    return [row[:age] + row[age + 1:] for row in rows]


def refreshed(page: str) -> str:
    """The page, with the output that its commands give now."""
    outputs = iter(run([command for block in BLOCK.findall(page) for command, _ in steps(*block)]))

    def rewrite(block: re.Match[str]) -> str:
        text = ""
        for (command, old), new in zip(steps(block[1], block[2]), outputs):
            text += f"$ {command}\n{old if timeless(old) == timeless(new) else new}"
        return f"```console\n{text}```" if block[1] == "console" else block[0]

    return BLOCK.sub(rewrite, page)


if __name__ == "__main__":
    for file in map(Path, sys.argv[1:]):
        file.write_text(refreshed(file.read_text(encoding="utf-8")), encoding="utf-8")
