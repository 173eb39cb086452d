"""The Debian packages keep to policy, and `make install` to its directories."""

import re
from pathlib import Path

import pytest

from harness import BUILD, ROOT
from installation import Installation, make, packages, run


def files(root: Path) -> list[Path]:
    return [path for path in root.rglob("*") if path.is_symlink() or not path.is_dir()]


def test_lintian_finds_no_error() -> None:
    run("lintian", "--allow-root", "--fail-on", "error", *packages())


def test_the_build_depends_on_the_build_group() -> None:
    group = (ROOT / ".ci/packages").read_text().split("\n[build]\n")[1].split("\n[")[0].split()
    depends = re.search(r"^Build-Depends: (.*)", (BUILD / "test-package/control").read_text(), re.MULTILINE)
    assert depends
    assert {*depends[1].split(", "), "build-essential"} == {*group, "debhelper-compat (= 13)"}


@pytest.mark.parametrize("program", ["qestd", "qest"])
def test_the_programs_are_hardened_and_hold_the_engine(unpacked: Installation, program: str) -> None:
    elf = run("readelf", "--wide", "--segments", "--dynamic", "--dyn-syms", unpacked.prefix / "bin" / program)
    for sign in ("BIND_NOW", " PIE", "GNU_RELRO", "__stack_chk_fail", "printf_chk"):
        assert sign in elf
    assert "libqest" not in elf


def test_the_package_keeps_the_configuration_and_brings_the_charts() -> None:
    package = packages()[-1]
    assert run("dpkg-deb", "--info", package, "conffiles") == "/etc/qest/qest.yaml\n"
    assert "libjs-dygraphs" in run("dpkg-deb", "--field", package, "Depends")


def test_the_units_name_the_prefix(installed: Installation) -> None:
    units = installed.prefix / "lib/systemd/system"
    service = (units / "qestd.service").read_text()
    assert f"ExecStart={installed.prefix}/bin/qestd -c {installed.config}\n" in service
    run("systemd-analyze", "verify", "--man=no", "--recursive-errors=no", *units.iterdir())
    for name in ("text", "http"):
        socket = (units / f"qestd-{name}.socket").read_text()
        address, = re.findall(rf"listen_{name}: (\S+)", installed.config.read_text())
        assert f"ListenStream={address}\nFileDescriptorName={name}\nService=qestd.service\n" in socket


def test_a_staged_install_is_undone_wholly(tmp_path: Path) -> None:
    make("install", f"DESTDIR={tmp_path}/a stage", "PREFIX=/usr")
    assert (tmp_path / "a stage/etc/qest/qest.yaml").read_text() == (ROOT / "config/qest.yaml").read_text()
    assert not [path for path in files(tmp_path) if bytes(tmp_path) in path.read_bytes()]
    make("uninstall", f"DESTDIR={tmp_path}/a stage", "PREFIX=/usr")
    assert files(tmp_path) == []


def test_a_changed_configuration_is_kept(tmp_path: Path) -> None:
    config = tmp_path / "etc/qest/qest.yaml"
    config.parent.mkdir(parents=True)
    config.write_text("mine")
    for target in ("install", "uninstall"):
        assert f"kept {config}" in make(target, f"PREFIX={tmp_path}")
    assert files(tmp_path) == [config] and config.read_text() == "mine"


def test_a_prefix_that_a_unit_cannot_name_is_refused(tmp_path: Path) -> None:
    with pytest.raises(AssertionError, match="give an absolute path without blanks"):
        make("install", f"PREFIX={tmp_path}/my programs")
    assert files(tmp_path) == []
