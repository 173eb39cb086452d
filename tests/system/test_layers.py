"""Includes run one way, as docs/architecture.md lays out, and each type's name has one definition."""

import re
from collections import defaultdict
from collections.abc import Iterator

import pytest

from harness import ROOT

# Each folder may include itself and those after it. A file belongs to the longest name that it starts with.
SHARED = ["config/loader/", "daemon/engine/engine.h", "daemon/engine/fit/", "daemon/engine/stream/",
          "daemon/engine/estimate/", "proto/"]
LADDERS = [
    ["daemon/main.c", "daemon/net/", f"daemon/backend/{backend}/", "daemon/backend/", "daemon/core/", *SHARED]
    for backend in ("sqlite", "jetstream")
] + [["client/cmd/", "client/table/", "client/lib/", *SHARED]]

# What a folder must do without, though it lies below.
BANNED = {
    "daemon/net/": r"daemon/backend/|daemon/core/(backend|table|batch|internal)\.h|sqlite3\.h|nats/",
    "daemon/backend/": r"daemon/core/internal\.h",
    "daemon/core/": r"sqlite3\.h|nats/|.*pb-c\.h",
    "daemon/engine/": r"proto/|uv\.h|sqlite3\.h|protobuf-c/|.*pb-c\.h|sys/socket\.h|unistd\.h|time\.h",
    "client/lib/": r"daemon/|config/|gsl/",
}


def sources() -> Iterator[tuple[str, str]]:
    for folder in ("daemon", "client", "config", "proto"):
        for path in sorted((ROOT / folder).rglob("*.[ch]")):
            if "examples" not in path.parts:
                yield str(path.relative_to(ROOT)), path.read_text()


def layer(path: str) -> str:
    return max((name for ladder in LADDERS for name in ladder if path.startswith(name)), key=len, default="")


def may_include(source: str, header: str) -> bool:
    """`header` is a path in the project, or the name of a system header."""
    if any(source.startswith(folder) and re.match(banned, header) for folder, banned in BANNED.items()):
        return False
    user, used = layer(source), layer(header)
    return any(user in ladder and used in ["", *ladder[ladder.index(user):]] for ladder in LADDERS)


def test_includes_run_one_way() -> None:
    includes = [(path, f"daemon/{name}" if (ROOT / "daemon" / name).exists() else name)
                for path, text in sources() for name in re.findall(r'^#include [<"](.*)[>"]', text, re.M)]
    assert len(includes) > 500 and not [name for _, name in includes if ".." in name]
    assert [pair for pair in includes if not may_include(*pair)] == []


@pytest.mark.parametrize("source, header", [
    ("daemon/core/core.c", "daemon/backend/sqlite/sqlite.h"),
    ("daemon/backend/jetstream/shard.c", "daemon/backend/sqlite/disk.h"),
    ("daemon/net/http/json.c", "client/table/writer.h"),
    ("client/cmd/run.c", "daemon/core/core.h"),
    ("daemon/engine/estimate/adf.c", "daemon/engine/stream/stream.h"),
    ("daemon/engine/stream/feed.c", "uv.h"),
    ("proto/frame.c", "daemon/engine/estimate/error.h"),
    ("daemon/elsewhere.c", "stdio.h"),
])
def test_an_include_the_wrong_way_is_found(source: str, header: str) -> None:
    assert not may_include(source, header)


def test_each_type_has_one_definition() -> None:
    places = defaultdict(list)
    for path, text in sources():
        for names in re.findall(r"^(?:\}|typedef (?!struct \w+ \w+;).*) (\w+);|^struct (\w+) \{", text, re.M):
            places["".join(names)].append(path)
    assert len(places) > 100
    assert {name: paths for name, paths in places.items() if len(set(paths)) > 1} == {}
