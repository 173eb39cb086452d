"""Programs that were built against the last release go on working with today's libraries and headers."""

import os
import re
from pathlib import Path

import pytest

from harness import BUILD, MODELS, ROOT, Daemon
from installation import run

RELEASE = Path(os.environ["QEST_RELEASE"])
DEBUG = BUILD / "abi/debug"
LIBRARIES = ["libqestclient.so.1", "libqestengine.so.1"]
HEADERS = "#include <qest.h>\n#include <qest/engine.h>\n"


def variable_sizes(library: Path) -> dict[str, int]:
    found = re.findall(r" (\w+) [BDR] (qest_\w+)", run("nm", "-DS", "--defined-only", library))
    return {name: int(size, 16) for size, name in found}


def abidiff(library: str, folder: Path, *replacements: Path) -> None:
    """Compares the release with today's library, linked again with debugging types and no symbol versions.

    The release's symbols have no versions, and abidiff does not look inside a symbol that has gained one."""
    exported = re.findall(r" (\w+)@@", run("nm", "-D", "--defined-only", BUILD / library))
    (folder / "map").write_text(f"{{ global: {'; '.join(exported)}; local: *; }};")
    run("cc", "-shared", f"-Wl,-soname,{library},--version-script,{folder / 'map'}", "-o", folder / library,
        *(f"-Wl,-u,{name}" for name in exported), *replacements, DEBUG / library.replace(".so.1", ".a"))
    for path in (RELEASE, folder):  # without types, abidiff would compare names alone
        assert "DW_TAG_member" in run("readelf", "--debug-dump=abbrev", path / library)
    run("abidiff", "--no-added-syms", "--no-default-suppression", "--headers-dir1", RELEASE / "include",
        "--headers-dir2", BUILD / "include", RELEASE / library, folder / library)
    # abidiff passes over a longer array if its type leads to a harmless change too, such as a new enumerator.
    sizes = variable_sizes(folder / library)
    for name, size in variable_sizes(RELEASE / library).items():
        assert sizes[name] == size, f"another size for {name}"


@pytest.mark.parametrize("library", LIBRARIES)
def test_abidiff_finds_only_additions(library: str, tmp_path: Path) -> None:
    abidiff(library, tmp_path)


@pytest.mark.parametrize("source, old, new, report", [
    ("estimate/methods.c", "qest_methods[10]", "qest_methods[11]", "qest_methods"),
    ("stream/stream.c", "} qest_health;", "double step; } qest_health;", "double step"),
])
def test_abidiff_finds_a_break(source: str, old: str, new: str, report: str, tmp_path: Path) -> None:
    text = run("cc", "-E", "-I", ROOT / "daemon", ROOT / "daemon/engine" / source)
    assert old in text
    (tmp_path / "broken.i").write_text(text.replace(old, new))
    run("cc", "-c", "-g", "-fPIC", "-o", tmp_path / "broken.o", tmp_path / "broken.i")
    with pytest.raises(AssertionError, match=f"(?s)(changes summary|another size).*{report}"):
        abidiff("libqestengine.so.1", tmp_path, tmp_path / "broken.o")


def test_every_released_header_is_there_and_stands_alone() -> None:
    headers = [path.relative_to(RELEASE / "include") for path in (RELEASE / "include").rglob("*.h")]
    assert headers
    for header in headers:
        assert (BUILD / "include" / header).exists()
        run("cc", "-xc", "-fsyntax-only", "-I", BUILD / "include", "-", stdin=f"#include <{header}>\n")


def compiled_in(build: Path, folder: Path) -> dict[str, object]:
    """What a program takes from the headers: struct layouts, enumerators, macros and inline functions.

    abidiff sees no macro or inline function, nor a type that no function takes, such as qest_row."""
    compiler = ("cc", "-xc", "-I", str(build / "include"), "-")
    found: dict[str, object] = dict(
        re.findall(r"#define ((?:QEST|qest)_\w+)(.*)", run(*compiler, "-E", "-dM", stdin=HEADERS)))
    source = run(*compiler, "-E", "-P", stdin=HEADERS)
    for body, name in re.findall(r"^(static inline [^(]*\b(qest_\w+)\(.*?^})", source, re.M | re.S):
        found[name] = " ".join(body.split())

    run(*compiler, "-c", "-g", "-fno-eliminate-unused-debug-types", "-o", folder / "types.o", stdin=HEADERS)
    layouts: dict[str, list[tuple[str, str]]] = {}
    names = {}
    for entry in re.split(r"\n <\d+><", run("readelf", "--debug-dump=info", folder / "types.o"))[1:]:
        place = "<0x" + entry.partition(">")[0] + ">"
        fields = dict(re.findall(r"DW_AT_(\w+) *: (?:\(.*\): )?(.*)", entry))
        name = fields.get("name", "")
        if "DW_TAG_structure_type" in entry and "byte_size" in fields:
            layout = layouts[place] = [("sizeof", fields["byte_size"])]
        elif "DW_TAG_member" in entry:
            layout.append((name, fields.get("data_member_location", "")))
        elif "DW_TAG_typedef" in entry and name.startswith("qest_"):
            names[name] = fields["type"]
        elif "DW_TAG_enumerator" in entry and name.startswith("QEST_"):
            found[name] = fields["const_value"]
    return found | {name: layouts[place] for name, place in names.items() if place in layouts}


def test_all_that_programs_have_compiled_in_is_unchanged(tmp_path: Path) -> None:
    released, today = compiled_in(RELEASE, tmp_path), compiled_in(BUILD, tmp_path)
    assert {"qest_row", "qest_method", "QEST_MAX_OPTIONS", "QEST_NO_TIME", "qest_rows_next"} <= {*released}
    assert {name: today.get(name) for name in released} == released


def build_program(build: Path, program: Path) -> Path:
    run("cc", "-std=c17", "-Wall", "-Wextra", "-Werror", "-O1", "-fno-pie", "-no-pie",
        "-I", build / "include", ROOT / "tests/abi/program.c",
        *(build / library for library in LIBRARIES), "-lm", "-o", program)
    return program


def output(program: Path, libraries: Path) -> list[str]:
    env = {"LD_LIBRARY_PATH": str(libraries), "LD_BIND_NOW": "1"}
    loaded = run("ldd", program, env=env)
    assert all(str(libraries / library) in loaded for library in LIBRARIES)
    with Daemon(MODELS) as daemon:
        # The loader's warning about a symbol that has changed its size goes to standard error.
        return run("sh", "-c", '"$0" "$1" 2>&1', program, daemon.address, env=env).splitlines()


def test_a_released_program_gives_the_same_output(tmp_path: Path) -> None:
    old = build_program(RELEASE, tmp_path / "old")
    assert re.search(r"_COPY .* qest_methods\b", run("readelf", "--wide", "--relocs", old))
    expected = output(old, RELEASE)
    assert "accepted 12" in expected
    assert output(old, BUILD) == expected
    assert output(build_program(BUILD, tmp_path / "recompiled"), BUILD) == expected
