import os
import sys
from pathlib import Path

import pytest

sys.path.insert(0, str(Path(__file__).resolve().parents[1] / "system"))
pytest.register_assert_rewrite("harness", "installation")

from harness import ROOT  # noqa: E402
from installation import Installation, make, packages, run  # noqa: E402


@pytest.fixture(scope="session")
def unpacked(tmp_path_factory: pytest.TempPathFactory) -> Installation:
    root = tmp_path_factory.mktemp("unpacked")
    for package in packages():
        run("dpkg-deb", "--extract", package, root)
    return Installation(root / "usr", root / "etc")


@pytest.fixture(scope="session")
def installed(tmp_path_factory: pytest.TempPathFactory) -> Installation:
    prefix = tmp_path_factory.mktemp("prefix")
    make("install", f"PREFIX={prefix}")
    return Installation(prefix, prefix / "etc")


@pytest.fixture(scope="session")
def cloned(tmp_path_factory: pytest.TempPathFactory) -> Installation:
    """What is committed, built from nothing. The clone is gone before anything runs."""
    clone, prefix = tmp_path_factory.mktemp("clone"), tmp_path_factory.mktemp("prefix")
    run("git", "clone", "--quiet", ROOT.as_uri(), clone)
    run("make", "-C", clone, f"-j{os.cpu_count()}", "install", f"PREFIX={prefix}", "LDCONFIG=true")
    assert run("git", "-C", clone, "status", "--porcelain") == ""
    run("rm", "-rf", clone)
    return Installation(prefix, prefix / "etc")


@pytest.fixture(params=["unpacked", "installed", *(["cloned"] if os.environ.get("QEST_CLONE") else [])])
def installation(
    request: pytest.FixtureRequest, tmp_path: Path, monkeypatch: pytest.MonkeyPatch
) -> Installation:
    """Each way of getting qest, used from a directory outside the checkout."""
    monkeypatch.chdir(tmp_path)
    return request.getfixturevalue(request.param)
