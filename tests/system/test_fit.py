"""From a log to a running daemon, with no model written by hand."""

import re
from collections.abc import Callable
from pathlib import Path

import pytest

from harness import MODELS, Daemon, in_order, qest, qest_rows


def simulate(model: str, *arguments: str | int) -> str:
    return qest("simulate", "-c", MODELS, "-m", model, "-n", 400, *arguments).stdout


def number(config: str, key: str) -> float:
    match = re.search(rf"^    {key}: (\S+)", config, re.MULTILINE)
    assert match, config
    return float(match[1])


@pytest.mark.parametrize("timed", [True, False])
def test_the_fitted_configuration_serves_the_log(start_daemon: Callable[[str], Daemon], timed: bool) -> None:
    log = simulate("climb", "--streams", 2)
    if not timed:
        log = log.replace("time", "unused", 1)
    config = qest("fit", "-", stdin=log).stdout
    assert config.count("kind: trend" if timed else "A: [[1, 1], [0, 1]]") == 2
    assert "quantizer: {step: 25}" in config and "outliers: {sigma: 6}" in config

    daemon = start_daemon(config)
    watcher = daemon.watch("*", "--kind", "filtered", "--count", 800)
    daemon.qest("send", "-", stdin=log)
    offline = qest_rows("run", "--fit", "--kind", "filtered", "-", stdin=log)
    assert [row | {"time": ""} for row in in_order(watcher.finish())] == \
        [row | {"time": ""} for row in in_order(offline)]


def test_a_written_model_keeps_all_but_its_noises(tmp_path: Path) -> None:
    log, wrong = simulate("room"), tmp_path / "wrong.yaml"
    wrong.write_text("models:\n  mine: {kind: level, q: 50, R: 9, quantizer: {step: 1, max: 90}, lag: 7,\n"
                     "         missing: -127, estimator: {type: gsf, nodes: 6}}\n")
    config = qest("fit", "-c", wrong, "-", stdin=log).stdout
    assert 0.004 < number(config, "q") < 0.025 and number(config, "R") < 0.05
    for kept in ('"mine"', "{step: 1, max: 90}", "lag: 7", "missing: [-127]", "{type: gsf, nodes: 6}"):
        assert kept in config


@pytest.mark.parametrize("model", ["plant", "pair", "switch"])
def test_a_refitted_model_loads_again(tmp_path: Path, model: str) -> None:
    log, config = simulate(model), tmp_path / "refit.yaml"
    config.write_text(qest("fit", "-c", MODELS, "-m", model, "-", stdin=log).stdout)
    assert len(qest_rows("run", "-c", config, "-", stdin=log)) == 800


def test_hints_are_followed() -> None:
    config = qest("fit", "--step", 5, "--kind", "level", "-", stdin=simulate("climb")).stdout
    assert "kind: level" in config and "{step: 5}" in config


def test_a_strange_name_stays_text(tmp_path: Path) -> None:
    name, config = 'a "b": \\ #c\u2028é', tmp_path / "names.yaml"
    log = simulate("room", "--streams", 2).replace("room.1", '"' + name.replace('"', '""') + '"')
    config.write_text(qest("fit", "-", stdin=log).stdout)
    assert qest_rows("run", "-c", config, "-", stdin=log)[0]["stream"] == name


@pytest.mark.parametrize("command", ["fit", "run --fit"])
@pytest.mark.parametrize("log, cause", [("y\n" + "21\n" * 99, "constant"), ("y\n1\n2\n", "too few"),
                                        ("y\n", "too few")])
def test_it_says_when_the_data_cannot_tell(command: str, log: str, cause: str) -> None:
    result = qest(*command.split(), "-", stdin=log, status=1)
    assert cause in result.stderr and not result.stdout
