"""The unit files: systemd accepts them, and what the daemon really does fits their sandbox."""

import os
import re
import signal
import socket
import subprocess
from collections.abc import Mapping
from pathlib import Path

import pytest

from harness import BUILD, MODELS, ROOT, TIMEOUT, Argument, Background, Daemon, execute, wait_for

UNITS = ROOT / "systemd"
SERVICE = UNITS / "qestd.service"

unsanitized = pytest.mark.skipif(
    bool(os.environ.get("QEST_SANITIZE")), reason="the sanitizers make system calls of their own")


def run(*command: str | Path) -> subprocess.CompletedProcess[str]:
    result = subprocess.run(command, capture_output=True, encoding="utf-8", timeout=TIMEOUT,
                            env=os.environ | {"SYSTEMD_COLORS": "0"})
    assert result.returncode == 0, result.stdout + result.stderr
    return result


def setting(key: str, unit: Path = SERVICE) -> list[str]:
    return re.findall(rf"^{key}=(.*)$", unit.read_text(), re.MULTILINE)


def permitted_calls() -> set[str]:
    """The service's filter, with its groups as this systemd defines them."""
    listing = run("systemd-analyze", "syscall-filter").stdout
    groups = {name: re.findall(r"^ +([@\w-]+)$", body, re.MULTILINE)
              for name, body in re.findall(r"^(@\S+)\n((?: .*\n)+)", listing, re.MULTILINE)}

    def expand(names: list[str]) -> set[str]:
        return {call for name in names for call in (expand(groups[name]) if name[0] == "@" else [name])}

    calls = expand(["@default"])
    for line in setting("SystemCallFilter"):
        calls = calls - expand(line[1:].split()) if line[0] == "~" else calls | expand(line.split())
    return calls


class Traced(Background):
    """A program under strace, which stands aside so that signals and the exit status are the program's."""

    def __init__(self, program: str, *arguments: Argument, env: Mapping[str, str]) -> None:
        self._trace = Path(env["TRACE"])
        # The service is never root, for whom SQLite would also change the owner of its files.
        not_root = ["-e", "inject=geteuid:retval=65534"] if os.geteuid() == 0 else []
        super().__init__("/usr/bin/strace", "-D", "-f", "-o", self._trace, *not_root, BUILD / program,
                         *arguments, env=env)

    def trace(self) -> str:
        end = re.compile(rf"^{self.process.pid} +\+\+\+ exited", re.MULTILINE)
        return wait_for(lambda: text if end.search(text := self._trace.read_text()) else None, "the trace")


class TracedDaemon(Daemon, Traced):
    pass


def calls_in(trace: str) -> set[str]:
    return set(re.findall(r"^\d+ +(\w+)\(", trace, re.MULTILINE))


def check_sandbox(trace: str, state: Path) -> None:
    assert calls_in(trace) - permitted_calls() == set()

    families = set(re.findall(r" socket\((\w+)", trace))
    assert families and families <= set(setting("RestrictAddressFamilies")[0].split())

    # MemoryDenyWriteExecute also forbids making a mapping executable later.
    executable = re.findall(r" (\w+)\([^\"\n]*?([\w|]*PROT_EXEC)", trace)
    assert executable and [use for use in executable if use[0] != "mmap" or "PROT_WRITE" in use[1]] == []
    assert "CLONE_NEW" not in trace

    written = re.findall(r' open(?:at)?\([^"\n]*"(/[^"]*)", O_(?:RDWR|WRONLY)', trace)
    private = (Path("/tmp"), Path("/var/tmp"))
    assert [path for path in map(Path, written)
            if not path.is_relative_to(state) and path.parent not in private] == []


def test_systemd_accepts_the_units(tmp_path: Path) -> None:
    """Verifying needs the program to exist, so the copies name the one that was built.

    The manual pages exist only once installed, and the package's tests look for them.
    """
    for name in ("qestd.service", "qestd.socket"):
        (tmp_path / name).write_text((UNITS / name).read_text().replace("/usr/bin/qestd", f"{BUILD}/qestd"))
    result = run("systemd-analyze", "verify", "--recursive-errors=no", "--man=no", *tmp_path.iterdir())
    assert "qestd." not in result.stdout + result.stderr


def test_the_service_is_little_exposed() -> None:
    report = run("systemd-analyze", "security", "--offline=true", SERVICE).stdout
    score = re.search(r"Overall exposure level for qestd.service: ([\d.]+)", report)
    assert score and float(score[1]) <= 1.2


def test_the_socket_is_where_clients_look() -> None:
    address, = setting("ListenStream", UNITS / "qestd.socket")
    assert f'QEST_DEFAULT_LISTEN "{address}"' in (ROOT / "config/loader/config.h").read_text()


def test_sysusers_makes_the_user_of_the_service(tmp_path: Path) -> None:
    (tmp_path / "etc").mkdir()
    log = run("systemd-sysusers", "--dry-run", f"--root={tmp_path}", UNITS / "qest.sysusers").stderr
    assert re.search(rf"Creating user '?{setting('User')[0]}\b", log)
    assert re.search(rf"Creating group '?{setting('Group')[0]}\b", log)


def test_the_filter_excludes_what_it_should() -> None:
    calls = permitted_calls()
    assert "read" in calls and not calls & {"mount", "ptrace", "setuid", "fchown", "sched_setaffinity"}


@unsanitized
def test_a_whole_session_fits_the_sandbox(tmp_path: Path) -> None:
    config, state = tmp_path / "qest.yaml", tmp_path / "state"
    state.mkdir()
    text = MODELS.read_text().replace("    lag: 4\n", "    lag: 4\n    estimator: pf\n") + "threads: 2\n"
    config.write_text(text)
    with socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as manager:
        manager.bind(f"\0qest-unit-{os.getpid()}")
        env = {"TRACE": str(tmp_path / "trace"), "STATE_DIRECTORY": str(state), "WATCHDOG_USEC": "60000000",
               "NOTIFY_SOCKET": f"@qest-unit-{os.getpid()}"}
        with TracedDaemon(config, env=env) as daemon:
            watcher = daemon.watch("room")
            daemon.send("room", [20, 21] * 50)
            daemon.qest("send", "--stream", "plant", "-", stdin="y,u\n" + "8,1\n" * 20)
            watcher.wait_for_rows(100)
            assert len(daemon.query("history", "room", "--kind", "filtered")) == 100
            daemon.qest("backup", tmp_path / "backup.db")
            config.write_text(text.replace("q: 0.01", "q: 0.02"))
            daemon.process.send_signal(signal.SIGHUP)
            daemon.wait_for_log("reloaded")
            daemon.query("status")
            daemon.qest("delete", "plant")
        first = daemon.trace()
        with TracedDaemon(config, env=env) as daemon:
            assert len(daemon.query("history", "room", "--kind", "filtered")) == 100
    assert {"accept4", "sendmsg"} <= calls_in(first) and {"fsync", "fdatasync"} & calls_in(first)
    assert len(set(re.findall(r"^\d+", first, re.MULTILINE))) > 2, "the threads were not followed"
    check_sandbox(first + daemon.trace(), state)


@unsanitized
def test_tls_and_credentials_fit_the_sandbox(tmp_path: Path) -> None:
    config, certificate, key = tmp_path / "qest.yaml", tmp_path / "tls.crt", tmp_path / "tls.key"
    run("openssl", "req", "-x509", "-newkey", "ed25519", "-nodes", "-subj", "/CN=qest", "-keyout", key,
        "-out", certificate, "-addext", "subjectAltName=IP:127.0.0.1")
    (tmp_path / "sensors").write_text("a-token-for-this-test\n")
    config.write_text(MODELS.read_text() + f"tls: {{certificate: {certificate}, key: {key}}}\n"
                      "tokens: [{name: sensors, credential: sensors, send: '*'}]\n")
    env = {"TRACE": str(tmp_path / "trace"), "CREDENTIALS_DIRECTORY": str(tmp_path)}
    with TracedDaemon(config, env=env) as daemon:
        daemon.process.send_signal(signal.SIGHUP)
        daemon.wait_for_log("reloaded")
        execute("qest", "send", "-s", daemon.address, "--tls-ca", certificate, "--stream", "room", "-",
                stdin="time,y\n1,20\n", env={"QEST_TOKEN_FILE": str(tmp_path / "sensors")})
    check_sandbox(daemon.trace(), tmp_path / "state")


@unsanitized
def test_resolving_a_name_fits_the_sandbox(tmp_path: Path) -> None:
    daemon = Traced("qestd", "-c", MODELS, "--listen", "localhost:0", env={"TRACE": str(tmp_path / "trace")})
    try:
        daemon.wait_for_log("listening on")
        daemon.process.send_signal(signal.SIGTERM)
        daemon.finish()
    finally:
        daemon.close()
    check_sandbox(daemon.trace(), tmp_path / "state")
