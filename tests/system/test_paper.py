"""The program behind `make paper`, on a single run."""

import re
import subprocess
import sys

from harness import BUILD, ROOT, TIMEOUT, environment, qest_rows


def tables_in(text: str) -> list[dict[str, list[str]]]:
    """Each Markdown table's cells, by the first in their row."""
    tables = [[[cell.strip() for cell in line.split("|")[1:-1]] for line in block.splitlines()[2:]]
              for block in text.split("\n\n") if block.startswith("|")]
    return [{row[0]: row[1:] for row in rows} for rows in tables]


def test_every_row_is_measured_and_documented() -> None:
    command = [sys.executable, "-B", str(ROOT / "tests/paper/table.py"), str(BUILD / "qest"), "--runs", "1"]
    output = subprocess.check_output(command, encoding="utf-8", timeout=TIMEOUT, env=environment())
    published, ours = tables_in(output)
    assert len(published) == 29 and {"`{type: grid, points: 33}`", "`ep`", "`adf`"} <= set(ours)
    assert all(re.match(r"\d", row[column]) for row in published.values() for column in (1, 4))

    direct = qest_rows("compare", "-c", ROOT / "tests/reference/models.yaml", "-m", "paper", "--runs", 1,
                       "--lag", "all", "--estimator", "qkf")
    assert [published["QKF"][column] for column in (0, 3)] == ["1.8616", "1.6693"]
    assert [published["QKF"][column].split()[0] for column in (1, 4)] == [
        f"{float(row['mse']):.4f}" for row in direct]

    documented = [list(table) for table in tables_in((ROOT / "docs/paper.md").read_text(encoding="utf-8"))]
    assert list(published) in documented and list(ours) in documented
