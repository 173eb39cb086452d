"""A real DHT11 log through a running daemon, and the Nile's textbook figure."""

import statistics
from pathlib import Path

import pytest

from harness import Daemon, parse_csv, qest_rows

DHT11, DHT22 = "DHT11#1 Temperature", "DHT22#3 Temperature"


def test_filtered_dht11_is_nearer_the_dht22_than_its_readings(data: Path, tmp_path: Path) -> None:
    file = data / "dht11_beside_dht22.csv"
    log = parse_csv(file.read_text())
    config = tmp_path / "room.yaml"
    config.write_text(
        "models:\n"
        "  room: {kind: level, q: 1.0e-4, R: 0.0015, quantizer: {step: 1}}\n"
        "streams:\n"
        "  - {match: '*', model: room}\n"
    )
    columns = ["--time", "Date", "--value", DHT11]
    with Daemon(config) as daemon:
        watcher = daemon.watch("*", "--kind", "filtered", "--count", len(log))
        daemon.qest("send", *columns, file)
        estimates = watcher.finish()
    assert estimates == qest_rows("run", "-c", config, "--kind", "filtered", *columns, file)

    # The DHT11 reads low by a constant, so the score is the spread of the difference.
    pairs = [
        (row, estimate) for row, estimate in zip(log, estimates, strict=True)
        if "ERROR" not in (row[DHT11], row[DHT22])
    ]
    raw = statistics.stdev(float(row[DHT11]) - float(row[DHT22]) for row, _ in pairs)
    filtered = statistics.stdev(float(estimate["x1"]) - float(row[DHT22]) for row, estimate in pairs)
    print(f"\nDHT11 less DHT22, standard deviation over {len(pairs)} rows: raw {raw:.3f} °C, "
          f"filtered {filtered:.3f} °C (data: GeoSensorWeb Lab)")
    assert raw == pytest.approx(0.306, abs=0.0005)
    assert filtered <= 0.27


@pytest.mark.parametrize("estimator", ["kf", "adf"])
def test_the_nile_has_its_published_level(data: Path, tmp_path: Path, estimator: str) -> None:
    config = tmp_path / "nile.yaml"
    config.write_text("models:\n  nile: {A: 1, C: 1, Q: 1469.1, R: 15099}\n")
    rows = qest_rows("run", "-c", config, "--estimator", estimator, "--kind", "filtered", "--value", "volume",
                     data / "nile.csv")
    level = float(rows[-1]["x1"])
    print(f"\nNile, filtered level in 1970 by {estimator}: {level:.6f} "
          "(data: Cobb, 1978; model: Durbin and Koopman)")
    assert len(rows) == 100
    assert level == pytest.approx(798.370293, abs=1e-6)
