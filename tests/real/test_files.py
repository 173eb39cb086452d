"""Every real file reads as it is: `qest run` must see the rows that Python's own parsers see."""
import csv
import json
import os
import subprocess
from collections.abc import Callable
from datetime import datetime, timezone
from decimal import Decimal
from pathlib import Path

import pytest

Row = tuple[str | None, str | None, str]  # stream, seconds and reading, as text; None where the file has none


def table(path: Path, skip: int = 0, delimiter: str = ",") -> list[list[str]]:
    with path.open(encoding="utf-8-sig", newline="") as file:
        return [row for row in list(csv.reader(file, delimiter=delimiter))[skip:] if "".join(row).strip(",")]


def seconds(text: str, spelling: str | None = None) -> str:
    moment = datetime.strptime(text, spelling) if spelling else datetime.fromisoformat(text)
    return f"{moment.replace(tzinfo=moment.tzinfo or timezone.utc).timestamp():.6f}"


def radio(path: Path) -> list[Row]:
    events = [json.loads(line) for line in path.read_text().splitlines()]
    return [(str(event["id"]), seconds(event["time"]), str(event["temperature_C"]))
            for event in events if "temperature_C" in event]


def plain(path: Path) -> list[Row]:
    return [(None, row[0], row[1]) for row in table(path, 1)]


FILES: dict[str, tuple[list[str], Callable[[Path], list[Row]]]] = {
    "dht11_beside_dht22.csv": (
        ["--time", "Date", "--value", "DHT11#1 Temperature"],
        lambda path: [(None, seconds(row[0]), row[2].replace("ERROR", "")) for row in table(path, 1)]),
    "export_hobo.csv": (
        ["--value", "Temp"],
        lambda path: [(None, seconds(row[1] + "-0400", "%m/%d/%y %I:%M:%S %p%z"), row[2])
                      for row in table(path, 2)]),
    "export_home_assistant.csv": (
        [], lambda path: [(row[0], seconds(row[2]), row[1]) for row in table(path, 1)]),
    "export_influx.csv": (
        ["--stream-column", "position"],
        lambda path: [(row[10], seconds(row[5]), row[6]) for row in table(path, 4)]),
    "export_rtl433.jsonl": (["--stream-column", "id", "--value", "temperature_C"], radio),
    "export_semicolon.csv": (
        ["--value", "T"],
        lambda path: [(None, seconds(row[0] + row[1], "%d/%m/%Y%H.%M.%S"), row[12].replace(",", "."))
                      for row in table(path, 1, ";")]),
    "export_toa5.dat": (
        ["--value", "MET_CS215_AirTemperature_degC_Avg"],
        lambda path: [(None, seconds(row[0]), row[4]) for row in table(path, 4)]),
    "flight_clean.csv": (["--value", "altitude"], plain),
    "flight_glitchy.csv": (["--value", "altitude"], plain),
    "heater.csv": (["--value", "T1"], plain),
    "library_motes.txt": (
        ["--time", "1", "--stream-column", "2", "--value", "7"],
        lambda path: [(row[1], row[0] + "e-3", row[6].replace(",", ".")) for row in table(path, 0, " ")]),
    "nile.csv": (["--time", "year"], plain),
    "tanks.csv": (
        ["--value", "yEst", "--interval", "4"],
        lambda path: [(None, str(4 * index), row[2]) for index, row in enumerate(table(path, 1))]),
    "telosb.csv": (
        ["--stream-column", "mote_id", "--value", "temperature"],
        lambda path: [(row[1], None, row[4]) for row in table(path, 1)]),
}


def time_of(text: str | None) -> Decimal | None:
    return Decimal(seconds(text) if "T" in text else text) if text else None


@pytest.mark.parametrize("name", FILES)
def test_file_reads_as_it_is(name: str, tmp_path: Path) -> None:
    path = Path(os.environ["QEST_SHARED"]) / "data" / name
    flags, parse = FILES[name]
    config = tmp_path / "walk.yaml"
    config.write_text("models:\n  walk: {A: 1, C: 1, Q: 1, R: 1, x0: 0, P0: 1, lag: 0}\n")
    qest = Path(os.environ["QEST_BUILD"]) / "qest"
    command = [str(qest), "run", "-c", str(config), "--format", "csv", *flags]
    output = subprocess.run([*command, str(path)], capture_output=True, text=True, timeout=120)
    assert output.returncode == 0, output.stderr

    found = [(row["stream"], time_of(row["time"]), float(row["y"]) if row["y"] else None)
             for row in csv.DictReader(output.stdout.splitlines())]
    expected = [(stream or path.stem, time_of(time), float(value) if value else None)
                for stream, time, value in parse(path)]
    assert len(expected) >= 100
    assert found == expected
