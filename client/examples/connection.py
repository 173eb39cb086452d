"""A connection to qestd, as docs/protocol.md describes it.

`protoc --python_out=. qest.proto` makes the module qest_pb2.
"""
import os
import socket
import struct

from qest_pb2 import Error, Hello, Request, Response

LENGTH = struct.Struct(">I")
REPLY_SECONDS = 60.0


class Refused(Exception):
    """The daemon answered with an Error that trying again will not cure."""


class Connection:
    """Raises OSError for trouble that a new connection may cure, and Refused for the rest."""

    def __init__(self, server: str, producer: bytes = b"") -> None:
        host, _, port = server.rpartition(":")
        if not host or not port.isdigit():
            raise ValueError(f"the server '{server}' is not HOST:PORT")
        self.socket = socket.create_connection((host.strip("[]"), int(port)), REPLY_SECONDS)
        self.socket.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        self.incoming = self.socket.makefile("rb")
        self.last_id = 0
        token = os.environ.get("QEST_TOKEN", "").encode()
        self.welcome = self.call(Request(hello=Hello(version=1, producer=producer, token=token))).welcome

    def close(self) -> None:
        self.incoming.close()
        self.socket.close()

    def call(self, request: Request) -> Response:
        """Sends one request and waits for its answer, so there is never a second to tell it from."""
        self.last_id += 1
        request.id = self.last_id
        body = request.SerializeToString()
        self.socket.sendall(LENGTH.pack(len(body)) + body)
        return self.receive()

    def receive(self) -> Response:
        (length,) = LENGTH.unpack(self.read(LENGTH.size))
        response = Response()
        response.ParseFromString(self.read(length))
        if response.HasField("error"):
            if response.error.code == Error.UNAVAILABLE:
                raise ConnectionError(response.error.message)
            raise Refused(response.error.message)
        return response

    def read(self, count: int) -> bytes:
        data = self.incoming.read(count)
        if len(data) < count:
            raise ConnectionError("the daemon closed the connection")
        return data
