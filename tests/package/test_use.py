"""What is installed does its job, with nothing from the checkout."""

import re
import sys
from contextlib import closing
from pathlib import Path

import pytest

from harness import Background, Row, parse_csv
from installation import Installation, run

VALUES = [20, 20, 21, 20, 21, 21, 21, 22, 21, 22, 22, 22, 23, 22, 23]
LINES = "".join(f"{60 * i},{value}\n" for i, value in enumerate(VALUES, 1))
STATIC = pytest.mark.parametrize("static", [False, True], ids=["shared", "static"])


def offline(installation: Installation, *arguments: str, config: Path | None = None) -> list[Row]:
    rows = parse_csv(run(installation.qest, "run", "-c", config or installation.config, "--stream", "room",
                         *arguments, "-", stdin="time,y\n" + LINES))
    assert len(rows) >= len(VALUES)
    return rows


def check_sensor(installation: Installation, *command: str | Path, header: str = "") -> None:
    """Runs a sensor against the installed daemon, with ADDRESS replaced."""
    with installation.daemon() as daemon, closing(Background(
        str(installation.qest), "watch", "-s", daemon.address, "--kind", "filtered", "-n", len(VALUES), "*"
    )) as watcher:
        watcher.wait_for_log("subscribed")
        run(*(daemon.address if word == "ADDRESS" else word for word in command),
            stdin=header + LINES, env={"PYTHONPATH": ".", "PYTHONDONTWRITEBYTECODE": "1"})
        assert watcher.finish() == offline(installation, "--kind", "filtered")


def test_the_main_job(installation: Installation) -> None:
    check_sensor(installation, installation.qest, "send", "-s", "ADDRESS", "--stream", "room", "-",
                 header="time,y\n")


@STATIC
def test_the_c_sensor(installation: Installation, static: bool) -> None:
    check_sensor(installation, installation.compile("sensor", "qestclient", static), "ADDRESS", "room")


def test_the_python_sensor(installation: Installation) -> None:
    run("protoc", "-I", installation.prefix / "share/qest", "--python_out=.", "qest.proto")
    check_sensor(installation, sys.executable, installation.examples / "sensor.py", "ADDRESS", "room")


@STATIC
def test_the_engine_example(installation: Installation, static: bool) -> None:
    config = Path("room.yaml")
    config.write_text("models: {room: {kind: level, q: 1.0e-4, R: 0.002, quantizer: 1, lag: 3}}")
    rows = parse_csv(run(installation.compile("engine", "qestengine", static), *VALUES))
    assert [(row["kind"], row["index"], float(row["mean"])) for row in rows] == [
        (row["kind"], row["index"], float(row["x1"])) for row in offline(installation, config=config)]


@pytest.mark.parametrize("library, header", [("qestclient", "qest.h"), ("qestengine", "qest/engine.h")])
def test_a_library_exports_what_its_header_declares(
    installation: Installation, library: str, header: str
) -> None:
    """The compiler lists the declarations."""
    run("cc", "-xc", "-fsyntax-only", "-aux-info", "declared", "-I", installation.prefix / "include", "-",
        stdin=f"#include <{header}>\n")
    declared = set(re.findall(r"\*/ extern [^(]*?\b(qest_\w+) \(", Path("declared").read_text()))
    symbols = run("nm", "-D", "--defined-only", installation.libraries / f"lib{library}.so")
    versioned = [line.split()[-1].partition("@@") for line in symbols.splitlines() if line.split()[-2] != "A"]
    assert all(version.startswith(f"{library.upper()}_") for _, _, version in versioned)
    exported = {name for name, _, _ in versioned}
    assert exported == declared | ({"qest_methods"} if library == "qestengine" else set())
    needed = run("readelf", "--dynamic", installation.libraries / f"lib{library}.so")
    assert ("libgsl" in needed) == (library == "qestengine")


def test_cpp_can_use_both_libraries_at_once(installation: Installation) -> None:
    source = """#include <qest.h>
        #include <qest/engine.h>
        int main() { return !qest_method_find("gsf") || qest_client_defaults().in_flight == 0; }"""
    run("c++", "-xc++", "-", *installation.flags("qestclient", "qestengine"), "-o", "both", stdin=source)
    run("./both", env={"LD_LIBRARY_PATH": str(installation.libraries)})


def test_the_manual_has_every_command_and_option(installation: Installation) -> None:
    def page(name: str) -> str:
        env = {"MANPATH": str(installation.prefix / "share/man"), "MANWIDTH": "200", "LC_ALL": "C"}
        return run("man", "--no-hyphenation", "--no-justification", name, env=env)

    commands = re.findall(r"^  (\w+)  ", run(installation.qest, "--help"), re.MULTILINE)
    assert "watch" in commands
    helps = {f"qest-{command}": run(installation.qest, "help", command) for command in commands}
    overview = page("qest")
    assert all(f"{name}(1)" in overview for name in helps)
    for name, text in (helps | {"qestd": run(installation.prefix / "bin/qestd", "--help")}).items():
        assert set(re.findall(r"--[a-z-]+", text)) <= set(re.findall(r"--[a-z-]+", page(name))), name
    assert "subscriber_buffer" in page("qest.yaml")


@pytest.mark.parametrize("line, offers", [
    ("qest wa", "watch"),
    ("qest help sim", "simulate"),
    ("qest watch --lat", "--latest-only"),
    ("qest watch --kind ", "filtered smoothed"),
    ("qest run --format = j", "jsonl"),
    ("qest run -c ro", "room.csv"),
    ("qest run --fi", "--fit"),
    ("qest run --header ro", "room.csv"),
    ("qest run --stream ro", ""),
    ("qest watch ro", ""),
    ("qestd --che", "--check"),
    ("qestd --config ro", "room.csv"),
])
def test_completion(installed: Installation, tmp_path: Path, line: str, offers: str) -> None:
    (tmp_path / "room.csv").touch()
    words = line.split(" ")
    script = """cd "$1"; . "$2"; shift 2; COMP_WORDS=("$@"); COMP_CWORD=$(($# - 1))
        _qest "$1" "${COMP_WORDS[-1]}" "${COMP_WORDS[-2]}"; echo "${COMPREPLY[*]}" """
    completion = installed.prefix / "share/bash-completion/completions" / words[0]
    program = installed.prefix / "bin" / words[0]
    assert run("bash", "-c", script, "bash", tmp_path, completion, program, *words[1:]).strip() == offers
