"""An installed tree, and the tools that its tests run."""

import os
import subprocess
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from unittest.mock import patch

from harness import BUILD, ROOT, Argument, Daemon, environment


def run(*command: Argument, stdin: str = "", env: Mapping[str, str] | None = None) -> str:
    # The make that started the tests must not steer the ones that they start.
    clean = environment({"MAKEFLAGS": "", "DESTDIR": "", **(env or {})})
    result = subprocess.run(list(map(str, command)), input=stdin, capture_output=True, text=True, env=clean)
    assert result.returncode == 0, f"{result.args}:\n{result.stdout}{result.stderr}"
    return result.stdout


def make(*arguments: str) -> str:
    return run("make", "-s", "-C", ROOT, f"BUILD={os.path.relpath(BUILD, ROOT)}", "LDCONFIG=true", *arguments)


def packages() -> list[Path]:
    found = sorted((BUILD / "test-package").glob("*.deb"))
    assert len(found) == 5
    return found


@dataclass
class Installation:
    prefix: Path
    etc: Path

    @property
    def qest(self) -> Path:
        return self.prefix / "bin/qest"

    @property
    def config(self) -> Path:
        return self.etc / "qest/qest.yaml"

    @property
    def examples(self) -> Path:
        return self.prefix / "share/doc/qest/examples"

    @property
    def libraries(self) -> Path:
        return next(self.prefix.glob("lib/**/libqestclient.so")).parent

    def flags(self, *arguments: str) -> list[str]:
        env = {"PKG_CONFIG_PATH": str(self.libraries / "pkgconfig")}
        # The unpacked package believes that it is in /usr.
        moved = [f"--define-variable=prefix={self.prefix}"] if self.prefix.name == "usr" else []
        return run("pkg-config", *moved, "--cflags", "--libs", *arguments, env=env).split()

    def compile(self, example: str, library: str, static: bool) -> Path:
        program = Path.cwd() / example
        if static:
            flags = [f"-l:lib{library}.a" if flag == f"-l{library}" else flag
                     for flag in self.flags("--static", library)]
        else:
            flags = [*self.flags(library), f"-Wl,-rpath,{self.libraries}"]
        run("cc", "-Wall", "-Wextra", "-Werror", self.examples / f"{example}.c", *flags, "-o", program)
        assert (f"[lib{library}.so.1]" in run("readelf", "--dynamic", program)) != static
        return program

    def daemon(self) -> Daemon:
        with patch("harness.BUILD", self.prefix / "bin"):
            return Daemon(self.config, "--state-dir", Path.cwd() / "state")
