"""The manual's commands work as written, and what it shows is what they give. `make refresh-docs` renews."""

import re
import subprocess
import sys
from pathlib import Path

import pytest

from harness import BUILD, ROOT, TIMEOUT

sys.path.append(str(ROOT / "tests/docs"))

import transcript  # noqa: E402

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


@pytest.mark.parametrize("name", ["README.md", "docs/tutorial.md"])
def test_the_commands_give_the_output_shown(name: str) -> None:
    page = (ROOT / name).read_text(encoding="utf-8")
    assert "build/qestd" in page
    assert transcript.refreshed(page) == page, "run make refresh-docs"


def test_stale_output_and_failing_commands_are_noticed() -> None:
    assert transcript.refreshed("```console\n$ echo 2\n1\n```\n") == "```console\n$ echo 2\n2\n```\n"
    with pytest.raises(AssertionError, match="absent.csv"):
        transcript.refreshed("```sh\nbuild/qest run absent.csv\n```\n")


def test_streams_fits_a_narrow_terminal_and_keeps_the_counts_that_matter() -> None:
    _, _, narrow, full, _ = transcript.run([
        "build/qestd & sleep 0", r"printf '20\nERROR\n21\n' | build/qest send --stream room.kitchen -",
        "build/qest streams", "build/qest streams --format table", "kill %1"])
    heading, row = transcript.timeless(narrow)
    assert heading == ["stream", "model", "index", "health", "missing", "step", "noise"]
    assert row[:-1] == ["room.kitchen", "any", "3", "new", "1", "1"]
    assert max(map(len, narrow.splitlines())) <= transcript.COLUMNS
    assert len(full.splitlines()[0].split()) == 17


def test_the_picture_shows_the_present_estimates(tmp_path: Path) -> None:
    subprocess.run([sys.executable, "-B", ROOT / "tests/docs/picture.py", BUILD / "qest", tmp_path],
                   check=True, timeout=TIMEOUT)
    stale = [file.name for file in tmp_path.iterdir()
             if file.read_bytes() != (ROOT / "docs" / file.name).read_bytes()]
    assert not stale, "run make refresh-docs"


def anchors(page: Path) -> set[str]:
    headings = re.findall(r"^#+ (.*)", page.read_text(encoding="utf-8"), re.MULTILINE)
    return {re.sub(r"[^\w -]", "", heading).lower().replace(" ", "-") for heading in headings}


def test_links_between_pages_lead_somewhere() -> None:
    broken = []
    for page in PAGES:
        for name, anchor in re.findall(r"\]\(([\w./-]*)(?:#([\w-]+))?\)", page.read_text(encoding="utf-8")):
            target = page.parent / name if name else page
            if not target.exists() or (anchor and anchor not in anchors(target)):
                broken.append(f"{page.name}: {name}#{anchor}")
    assert not broken
