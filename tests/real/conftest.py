"""Tests on other people's measurements, which stay outside the project, in $QEST_SHARED/data."""

import os
import sys
from pathlib import Path

import pytest

sys.path.append(str(Path(__file__).resolve().parents[1] / "system"))  # for its harness


@pytest.fixture
def data() -> Path:
    folder = Path(os.environ["QEST_SHARED"], "data")
    assert folder.is_dir(), f"{folder} is missing; run make test-real SHARED=FOLDER"
    return folder
