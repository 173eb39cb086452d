import sys
from collections.abc import Callable, Iterator
from contextlib import ExitStack
from itertools import count
from pathlib import Path

import pytest

sys.path.append(str(Path(__file__).resolve().parents[1] / "signals"))  # the simulated records
pytest.register_assert_rewrite("harness", "storage", "wire")

from harness import MODELS, Daemon  # noqa: E402
from storage import Store  # noqa: E402


@pytest.fixture
def daemon() -> Iterator[Daemon]:
    """A daemon that serves models.yaml."""
    with Daemon(MODELS) as running:
        yield running


@pytest.fixture
def start_daemon(tmp_path: Path) -> Iterator[Callable[[str], Daemon]]:
    """Starts a daemon from the text of a configuration."""
    numbers = count(1)
    with ExitStack() as stack:
        def start(text: str) -> Daemon:
            config = tmp_path / f"qest{next(numbers)}.yaml"
            config.write_text(text)
            return stack.enter_context(Daemon(config))

        yield start


@pytest.fixture
def store(tmp_path: Path) -> Iterator[Store]:
    """A state directory that is yet to be made."""
    with Store(tmp_path) as made:
        yield made
