"""A client made from qest.proto alone, which shares no code with libqestclient."""

import functools
import socket
import struct
import subprocess
import tempfile
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from google.protobuf import descriptor_pb2, message_factory

from harness import ROOT, TIMEOUT, Daemon


@functools.cache
def messages() -> dict[str, Any]:
    with tempfile.TemporaryDirectory() as folder:
        compiled = Path(folder, "qest.pb")
        subprocess.run(["protoc", "-I", ROOT / "proto", "-o", compiled, "qest.proto"], check=True)
        descriptors = descriptor_pb2.FileDescriptorSet.FromString(compiled.read_bytes())
    return message_factory.GetMessages(descriptors.file)


def frame(payload: bytes) -> bytes:
    return struct.pack(">I", len(payload)) + payload


def request(**fields: Any) -> bytes:
    return frame(messages()["qest.v1.Request"](**fields).SerializeToString())


def readings(name: bytes, values: Sequence[float], start: int = 0, **fields: Any) -> dict[str, Any]:
    """One stream's readings, a second apart. `fields` replace or add to those of the batch."""
    times = [(start + i) * 10**9 for i in range(len(values))]
    names = [dict(number=0, name=name)]
    return dict(names=names, stream=[0] * len(values), time=times, values=values) | fields


def error_code(response: Any) -> str:
    assert response.WhichOneof("body") == "error", response
    return str(response.error.Code.Name(response.error.code))


class Connection:
    def __init__(self, daemon: Daemon, hello: bool = True, producer: bytes = b"") -> None:
        self.socket = socket.create_connection(("127.0.0.1", daemon.port), TIMEOUT)
        self.socket.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        self._incoming = self.socket.makefile("rb")
        self._last_id = 0
        if hello:
            self.welcome = self.ask(hello=dict(version=1, producer=producer)).welcome
            assert self.welcome.version == 1

    def __enter__(self) -> "Connection":
        return self

    def __exit__(self, *exception: object) -> None:
        self._incoming.close()
        self.socket.close()

    def receive(self) -> Any:
        header = self._incoming.read(4)
        assert len(header) == 4, "the daemon closed the connection"
        return messages()["qest.v1.Response"].FromString(self._incoming.read(*struct.unpack(">I", header)))

    def ask(self, **body: Any) -> Any:
        self._last_id += 1
        self.socket.sendall(request(id=self._last_id, **body))
        response = self.receive()
        assert response.id == self._last_id, response
        return response

    def has_ended(self) -> bool:
        try:
            return self._incoming.read(1) == b""
        except ConnectionResetError:
            return True
