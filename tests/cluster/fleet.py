"""nats-server processes and the daemons that share them, all on loopback."""

import json
import socket
import subprocess
import urllib.request
from collections import Counter
from contextlib import ExitStack
from pathlib import Path
from typing import Any

from harness import TIMEOUT, Daemon, wait_for

PARTITIONS = 4


def free_ports(count: int) -> list[int]:
    with ExitStack() as stack:
        sockets = [stack.enter_context(socket.create_server(("127.0.0.1", 0))) for _ in range(count)]
        ports = [int(one.getsockname()[1]) for one in sockets]
    return ports


def status(daemon: Daemon) -> dict[str, str]:
    return {row["key"]: row["value"] for row in daemon.query("status")}


class Fleet(ExitStack):
    def __init__(self, folder: Path) -> None:
        super().__init__()
        self.folder = folder
        self.ports: list[int] = []
        self.monitors: list[int] = []
        self.servers: list[subprocess.Popen[bytes]] = []
        self.daemons: dict[str, Daemon] = {}

    def start_nats(self, count: int, settings: str = "") -> None:
        ports = free_ports(3 * count)
        self.ports, self.monitors, routes = ports[:count], ports[count:2 * count], ports[2 * count:]
        for number in range(count):
            others = ", ".join(f"nats://127.0.0.1:{port}" for port in routes if port != routes[number])
            peers = f"cluster {{name: test, listen: 127.0.0.1:{routes[number]}, routes: [{others}]}}"
            (self.folder / f"nats{number}.conf").write_text(f"""
                server_name: n{number}
                listen: 127.0.0.1:{self.ports[number]}
                http: 127.0.0.1:{self.monitors[number]}
                jetstream {{store_dir: "{self.folder}/nats{number}"}}
                {peers if count > 1 else ""}
                {settings}
            """)
            self.servers.append(self.run_nats(number))

    def run_nats(self, number: int) -> "subprocess.Popen[bytes]":
        log = self.folder / f"nats{number}.log"
        log.write_text("")
        config = self.folder / f"nats{number}.conf"
        server = subprocess.Popen(["/usr/sbin/nats-server", "-c", config, "-l", log])
        self.callback(server.wait)
        self.callback(server.kill)
        wait_for(lambda: "Server is ready" in log.read_text(), "nats-server")
        return server

    def streams(self) -> list[Any]:
        """JetStream's own account of its streams, from a server that is running."""
        port = next(port for port, server in zip(self.monitors, self.servers) if server.poll() is None)
        opener = urllib.request.build_opener(urllib.request.ProxyHandler({}))
        with opener.open(f"http://127.0.0.1:{port}/jsz?streams=true", timeout=TIMEOUT) as answer:
            return list(json.load(answer)["account_details"][0]["stream_detail"])

    def log_leader(self) -> int:
        """The server that leads the most partitions' logs."""
        logs = [stream for stream in self.streams() if "_log_" in stream["name"]]
        leaders = Counter(log["cluster"].get("leader") for log in logs)
        return int(max(filter(None, leaders), key=leaders.__getitem__)[1:])

    def configure(self, node: str, models: str, settings: str = "") -> Path:
        servers = ", ".join(f"'nats://127.0.0.1:{port}'" for port in self.ports)
        path = self.folder / f"{node}.yaml"
        path.write_text(f"cluster: {{servers: [{servers}], node: {node}, partitions: {PARTITIONS},\n"
                        f"          replicas: {len(self.ports)}, {settings}}}\n{models}")
        return path

    def start(self, node: str, models: str, settings: str = "") -> Daemon:
        self.daemons[node] = self.enter_context(Daemon(self.configure(node, models, settings)))
        return self.daemons[node]

    def settle(self, *nodes: str) -> None:
        """Waits until these daemons, and no others, share the partitions."""
        def settled() -> bool:
            seen = status(self.daemons[nodes[0]])
            return {seen[f"partition.{number}.owner"] for number in range(PARTITIONS)} == set(nodes)

        wait_for(settled, f"{nodes} to share the partitions")
