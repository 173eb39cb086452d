import re
import subprocess
from pathlib import Path

from harness import BUILD, ROOT, TIMEOUT, environment


def test_the_demo_shows_smaller_errors_and_cleans_up(tmp_path: Path) -> None:
    result = subprocess.run(
        [ROOT / "tests/demo.sh", BUILD],
        capture_output=True, text=True, timeout=TIMEOUT, env=environment({"TMPDIR": str(tmp_path)}),
    )
    assert result.returncode == 0, result.stderr
    scores = re.findall(r"^room\.\d +([\d.]+) +([\d.]+) +([\d.]+) +\d+%$", result.stdout, re.MULTILINE)
    assert len(scores) == 3
    for reading, filtered, smoothed in scores:
        assert float(reading) > float(filtered) > float(smoothed)
    assert not list(tmp_path.iterdir())
