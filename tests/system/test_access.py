"""TLS, tokens and client certificates, with qest and with Python's own TLS as the clients."""

import signal
import socket
import ssl
import subprocess
from collections.abc import Callable
from pathlib import Path
from typing import Any

import pytest

from harness import MODELS, TIMEOUT, Argument, Daemon, execute, parse_csv, wait_for
from wire import Connection, error_code, readings, request

Start = Callable[[str], Daemon]
BASE = MODELS.read_text()
TOKENS = """
tokens:
  - {name: shed, file: shed, send: ["room.shed*"]}
  - {name: viewer, file: viewer, read: ["room.shed*"], admin: ["room.shed.old"]}
  - {name: root, file: root, send: "*", read: "*", admin: "*"}
"""


@pytest.fixture(scope="module")
def pki(tmp_path_factory: pytest.TempPathFactory) -> Path:
    folder = tmp_path_factory.mktemp("pki")

    def issue(name: str, authority: str = "", names: str = "") -> None:
        command = f"openssl req -x509 -newkey ed25519 -nodes -subj /CN={name} -keyout {name}.key"
        command += f" -out {name}.pem"
        if authority:
            command += f" -CA {authority}.pem -CAkey {authority}.key -addext basicConstraints=CA:FALSE"
        if names:
            command += f" -addext subjectAltName={names}"
        subprocess.run(command.split(), cwd=folder, check=True, capture_output=True)

    issue("ca")
    issue("other")
    issue("server", "ca", "DNS:qest.test,IP:127.0.0.1")
    issue("named", "other", "DNS:qest.test")
    issue("sensor", "ca")
    return folder


@pytest.fixture(autouse=True)
def token_files(tmp_path: Path) -> None:
    for name in ("shed", "viewer", "root"):
        (tmp_path / name).write_text(f"{name}-s3cret\n")


def tls(pki: Path, more: str = "", name: str = "server") -> str:
    return f"tls: {{certificate: {pki}/{name}.pem, key: {pki}/{name}.key, {more}}}\n"


def reload(daemon: Daemon, text: str | None = None, outcome: str = "reloaded") -> None:
    before = daemon.log().count(outcome)
    if text:
        daemon.config.write_text(text)
    daemon.process.send_signal(signal.SIGHUP)
    wait_for(lambda: daemon.log().count(outcome) > before, outcome)


def holder(daemon: Daemon, name: str) -> Connection:
    connection = Connection(daemon, hello=False)
    assert connection.ask(hello=dict(version=1, token=f"{name}-s3cret".encode())).welcome.version == 1
    return connection


def refusal(daemon: Daemon, *arguments: Argument, **env: str) -> str:
    return execute("qest", "status", "-s", daemon.address, *arguments, status=1, env=env).stderr


def python_tls(daemon: Daemon, pki: Path, newest: ssl.TLSVersion = ssl.TLSVersion.TLSv1_3) -> Connection:
    context = ssl.create_default_context(cafile=pki / "ca.pem")
    context.maximum_version = newest
    connection = Connection(daemon, hello=False)
    connection._incoming.close()
    connection.socket = context.wrap_socket(connection.socket, server_hostname="qest.test")
    connection._incoming = connection.socket.makefile("rb")
    return connection


def test_tls_changes_no_estimate(start_daemon: Start, pki: Path) -> None:
    daemon = start_daemon(BASE + tls(pki))
    rows = "time,y\n" + "".join(f"{i},{20 + i // 50 % 3}\n" for i in range(4000))
    watcher = daemon.watch("room", "--tls-ca", pki / "ca.pem")
    daemon.qest("send", "--tls-ca", pki / "ca.pem", "--stream", "room", "-", stdin=rows)
    daemon.qest("flush", "--tls-ca", pki / "ca.pem", "room")
    offline = parse_csv(execute("qest", "run", "-c", MODELS, "--stream", "room", "-", stdin=rows).stdout)
    assert len(offline) == 8000 and watcher.wait_for_rows(8000) == offline


@pytest.mark.parametrize("version", [ssl.TLSVersion.TLSv1_2, ssl.TLSVersion.TLSv1_3])
def test_a_tls_client_that_reads_late_loses_nothing(
    start_daemon: Start, pki: Path, version: ssl.TLSVersion
) -> None:
    with python_tls(start_daemon(BASE + tls(pki)), pki, version) as client:
        client.ask(hello=dict(version=1))
        client.ask(subscribe=dict(pattern=b"*"))
        client.socket.sendall(request(id=9, readings=readings(b"room", [20.0] * 60000)))
        count = 0
        while (response := client.receive()).id != 9:
            count += len(response.estimates.index)
        assert response.ack.accepted == 60000 and count == 2 * 60000 - 3


def test_the_client_verifies_the_chain_and_the_name(start_daemon: Start, pki: Path) -> None:
    daemon = start_daemon(BASE + tls(pki, name="named"))
    assert "is not trusted" in refusal(daemon, "--tls")
    assert "is not trusted" in refusal(daemon, "--tls-name", "qest.test", QEST_TLS_CA=f"{pki}/ca.pem")
    assert "is not for '127.0.0.1'" in refusal(daemon, "--tls-ca", pki / "other.pem")
    assert "is not for 'b.test'" in refusal(daemon, "--tls-ca", pki / "other.pem", QEST_TLS_NAME="b.test")
    daemon.qest("status", "--tls-ca", pki / "other.pem", "--tls-name", "qest.test")
    reload(daemon, BASE + tls(pki))
    daemon.qest("status", "--tls-ca", pki / "ca.pem")


def test_a_client_that_is_wrong_about_tls_is_told(start_daemon: Start, pki: Path) -> None:
    assert "this port speaks TLS" in refusal(start_daemon(BASE + tls(pki)))
    assert "does not speak TLS" in refusal(start_daemon(BASE), "--tls-ca", pki / "ca.pem")


def test_limits_hold_under_tls(start_daemon: Start, pki: Path) -> None:
    daemon = start_daemon(BASE + tls(pki) + "limits: {handshake: 50ms}")
    with socket.create_connection(("127.0.0.1", daemon.port), TIMEOUT) as stalled:
        stalled.sendall(b"\x16\x03\x01")
        assert stalled.recv(1) == b""
    daemon = start_daemon(BASE + tls(pki) + "limits: {connections: 1}")
    with python_tls(daemon, pki) as first:
        first.ask(hello=dict(version=1))
        items = {item.key: item.number for item in first.ask(status={}).status.items}
        assert items["buffer_bytes"] >= 40 << 10
        assert "limits.connections" in refusal(daemon, "--tls-ca", pki / "ca.pem")


def test_client_certificates(start_daemon: Start, pki: Path) -> None:
    def showing(name: str) -> list[str]:
        return f"--tls-ca {pki}/ca.pem --tls-cert {pki}/{name}.pem --tls-key {pki}/{name}.key".split()

    grant = "certificates: [{name: sensor, read: 'room*'}]"
    daemon = start_daemon(BASE + tls(pki, f"client_ca: {pki}/ca.pem") + grant)
    assert "needs a client certificate" in refusal(daemon, "--tls-ca", pki / "ca.pem")
    assert "needs a client certificate that it trusts" in refusal(daemon, *showing("named"))
    assert "nothing is granted" in refusal(daemon, *showing("server"))
    assert "'sensor' has no admin" in daemon.qest("reset", "room", *showing("sensor"), status=1).stderr
    daemon.qest("streams", *showing("sensor"))
    with python_tls(daemon, pki) as earlier:
        reload(daemon, BASE + tls(pki, f"client_ca: {pki}/other.pem, require_certificate: true") + TOKENS)
        with pytest.raises((AssertionError, OSError)):
            earlier.ask(hello=dict(version=1, token=b"root-s3cret"))
    assert "certificate" in refusal(daemon, "--tls-ca", pki / "ca.pem", QEST_TOKEN="root-s3cret")
    execute("qest", "status", "-s", daemon.address, *showing("named"), env={"QEST_TOKEN": "root-s3cret"})


def test_every_client_needs_a_token(start_daemon: Start, tmp_path: Path) -> None:
    daemon = start_daemon(BASE + TOKENS)
    assert "needs a token" in refusal(daemon)
    for wrong in ("shed-s3cre", "shed-s3cret2"):
        assert "not one that this daemon knows" in refusal(daemon, QEST_TOKEN=wrong)
    execute("qest", "status", "-s", daemon.address, env={"QEST_TOKEN_FILE": f"{tmp_path}/shed"})
    execute("qest", "status", "-s", daemon.address, env={"QEST_TOKEN": "shed-s3cret"})
    daemon.qest("status", "--token-file", tmp_path / "shed")
    assert "s3cre" not in daemon.log()


def test_each_right_covers_its_own_requests_and_names(start_daemon: Start) -> None:
    daemon = start_daemon(BASE + TOKENS)
    with holder(daemon, "shed") as shed, holder(daemon, "viewer") as viewer, holder(daemon, "root") as root:
        with holder(daemon, "viewer") as watcher:
            watcher.ask(subscribe=dict(pattern=b"*"))
            assert root.ask(readings=readings(b"room.safe", [1])).ack.accepted == 1
            assert shed.ask(readings=readings(b"room.shed.old", [1])).ack.accepted == 1
            assert [name.name for name in watcher.receive().estimates.names] == [b"room.shed.old"]
        for client, name in ((shed, b"room.safe"), (viewer, b"room.shed.old")):
            ack = client.ask(readings=readings(name, [2], start=1)).ack
            assert ack.accepted == 0 and ack.refusals[0].reason == "denied"
        assert [stream.name for stream in viewer.ask(list={}).streams.streams] == [b"room.shed.old"]
        assert viewer.ask(get=dict(stream=b"room.shed.old")).estimates.index == [1]

        def about(name: bytes) -> list[dict[str, Any]]:
            return [dict(get=dict(stream=name)), dict(history=dict(stream=name)),
                    dict(list=dict(pattern=name)), dict(subscribe=dict(pattern=name)),
                    dict(control=dict(stream=name, action="DELETE"))]

        for present, absent in zip(about(b"room.safe"), about(b"room.none")):
            first, second = viewer.ask(**present), viewer.ask(**absent)
            assert error_code(first) == error_code(second) == "DENIED"
            assert first.error.message.replace("safe", "none") == second.error.message
        assert {error_code(shed.ask(**body)) for body in about(b"room.shed.old")} == {"DENIED"}
        assert error_code(viewer.ask(backup={})) == "DENIED"
        assert error_code(root.ask(backup={})) == "UNAVAILABLE"  # allowed, but there is no store
        assert viewer.ask(control=dict(stream=b"room.shed.old", action="DELETE")).HasField("done")


def test_anonymous_grants_and_credentials(tmp_path: Path) -> None:
    config = tmp_path / "qest.yaml"
    config.write_text(BASE + "anonymous: {read: '*'}\ntokens: [{name: a, credential: shed, send: '*'}]")
    assert "not checked" in execute("qestd", "-c", config, "--check").stderr
    assert "LoadCredential=shed" in execute("qestd", "-c", config, "--listen", "127.0.0.1:0", status=1).stderr
    with Daemon(config, env={"CREDENTIALS_DIRECTORY": str(tmp_path)}) as daemon:
        with holder(daemon, "shed") as shed, Connection(daemon) as anyone:
            assert shed.ask(readings=readings(b"room", [1])).ack.accepted == 1
            assert anyone.ask(readings=readings(b"room", [1], start=1)).ack.accepted == 0
            assert anyone.ask(get=dict(stream=b"room")).estimates.index == [1]
        assert "not one that" in refusal(daemon, QEST_TOKEN="wrong")


def test_a_reload_ends_only_the_connections_that_it_affects(start_daemon: Start, tmp_path: Path) -> None:
    daemon = start_daemon(BASE)
    with Connection(daemon) as anyone:
        reload(daemon, BASE + TOKENS)
        assert error_code(anyone.receive()) == "DENIED" and anyone.has_ended()
    with holder(daemon, "shed") as shed, holder(daemon, "viewer") as viewer, holder(daemon, "root") as root:
        (tmp_path / "shed").unlink()
        reload(daemon, outcome="reload failed: cannot read token 'shed'")
        assert shed.ask(status={}).HasField("status")
        (tmp_path / "shed").write_text("new-s3cret\r\n")
        reload(daemon, BASE + TOKENS.replace('read: ["room.shed*"]', 'read: ["room.hall"]'))
        assert error_code(shed.receive()) == "DENIED" and shed.has_ended()
        assert error_code(viewer.receive()) == "UNAVAILABLE" and viewer.has_ended()
        with holder(daemon, "new"):
            assert root.ask(status={}).HasField("status")


@pytest.mark.parametrize("text, status, said", [
    ("listen: 0.0.0.0:7457", 1, "allow_unauthenticated"),
    ("listen: '[::]:7457'", 1, "allow_unauthenticated"),
    ("listen: 0.0.0.0:7457\nanonymous: {read: a}" + TOKENS, 1, "remove anonymous"),
    ("listen: 0.0.0.0:7457\nallow_unauthenticated: true", 0, ""),
    ("listen: 0.0.0.0:7457" + TOKENS, 0, "warning: 0.0.0.0:7457 is beyond loopback and has no TLS"),
    ("tokens: []", 1, "at least one"),
    ("tokens: [s3cret]", 1, "never written in the configuration"),
    ("tokens: [{name: a, token: s3cret}]", 1, "never written in the configuration"),
    ("tokens: [{name: a}]", 1, "either 'file' or 'credential'"),
    ("tokens: [{name: a, file: /dev/null}]", 1, "it is empty"),
    ("tokens: [{name: a, file: shed}, {name: b, file: shed}]", 1, "the same secret"),
    ("certificates: [{name: a}]", 1, "needs tls.client_ca"),
    ("tls: {certificate: none, key: shed}", 1, "as tls.certificate: No such file"),
    ("tls: {certificate: PKI/server.pem, key: shed}", 1, "not a PEM file"),
    ("tls: {certificate: PKI/server.pem, key: PKI/ca.key}", 1, "not the certificate's key"),
])
def test_check(tmp_path: Path, pki: Path, text: str, status: int, said: str) -> None:
    (tmp_path / "qest.yaml").write_text(BASE + text.replace("PKI", str(pki)))
    log = execute("qestd", "-c", tmp_path / "qest.yaml", "--check", status=status).stderr
    assert said in log and "s3cret" not in log.replace(str(tmp_path), "")
