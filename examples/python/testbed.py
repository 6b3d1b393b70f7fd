"""Network namespaces, Open vSwitch and child processes, all gone again when the testbed closes."""

import contextlib
import os
import queue
import subprocess
import tempfile
import threading
import time
from collections.abc import Callable
from pathlib import Path

PATIENCE_S = 60
FABRIC = "fabric"  # the namespace of the switches, the controller and xhaul


class LabError(Exception):
    pass


class Process:
    """A child whose output can be waited for, line by line."""

    def __init__(self, command: list[str], environment: dict[str, str]) -> None:
        self._child = subprocess.Popen(
            command, env=environment, text=True, stdout=subprocess.PIPE, stderr=subprocess.STDOUT
        )
        self._lines: queue.Queue[str | None] = queue.Queue()
        self._seen: list[str] = []
        threading.Thread(target=self._read, daemon=True).start()

    def _read(self) -> None:
        for line in self._child.stdout or []:
            self._lines.put(line.strip())
        self._lines.put(None)

    def wait_for(self, what: str, is_wanted: Callable[[str], bool]) -> str:
        deadline = time.monotonic() + PATIENCE_S
        with contextlib.suppress(queue.Empty):
            while (left := deadline - time.monotonic()) > 0 and (
                line := self._lines.get(timeout=left)
            ) is not None:
                self._seen.append(line)
                if is_wanted(line):
                    return line
        raise LabError("\n".join([f"gave up waiting until {what}. The last output was:", *self._seen[-15:]]))

    def skip_to_now(self) -> None:
        while not self._lines.empty():
            self._lines.get()

    def kill(self) -> None:
        self._child.kill()
        self._child.wait()


class Testbed(contextlib.ExitStack):
    def start_switching(self) -> None:
        self.folder = Path(self.enter_context(tempfile.TemporaryDirectory(prefix="xhaul-lab-")))
        private = {f"OVS_{name}DIR": str(self.folder) for name in ("RUN", "DB", "LOG", "SYSCONF")}
        self._environment = os.environ | private
        self.add_namespace(FABRIC)
        database = str(self.folder / "conf.db")
        self.run(FABRIC, "ovsdb-tool", "create", database)
        self.spawn(FABRIC, "ovsdb-server", database, f"--remote=punix:{self.folder}/db.sock")
        self.run(FABRIC, "ovs-vsctl", "--retry", f"--timeout={PATIENCE_S}", "--no-wait", "init")
        self.spawn(FABRIC, "ovs-vswitchd", "--disable-system")

    def add_namespace(self, name: str) -> None:
        self._check(["ip", "netns", "add", self._full(name)])
        self.callback(subprocess.run, ["ip", "netns", "delete", self._full(name)])
        self.run(name, "ip", "link", "set", "lo", "up")

    def add_switch(self, number: int) -> None:
        """It forwards only by its controller's rules, and keeps them while the controller is away."""
        settings = ["datapath_type=netdev", "fail_mode=secure", "protocols=OpenFlow13"]
        settings += [f"other_config:datapath-id={number:016x}", "other_config:disable-in-band=true"]
        switch = f"s{number}"
        self._configure("add-br", switch, "--", "set", "bridge", switch, *settings)
        self._configure(
            "set-controller",
            switch,
            "tcp:127.0.0.1:6653",
            "--",
            "set",
            "controller",
            switch,
            "max_backoff=1000",
        )

    def add_cable(self, a: str, a_port: int, b: str, b_port: int) -> None:
        self.run(FABRIC, "ip", "link", "add", f"{a}-{b}", "type", "veth", "peer", "name", f"{b}-{a}")
        self._plug(a, a_port, f"{a}-{b}")
        self._plug(b, b_port, f"{b}-{a}")

    def add_machine(
        self, name: str, switch: str, port: int, own: tuple[str, str], peer: tuple[str, str]
    ) -> None:
        """`own` and `peer` are an IP and a MAC address. With the peer known, no ARP floods the ring."""
        self.add_namespace(name)
        cable = f"{switch}-edge"
        far_end = ["peer", "name", "eth0", "netns", self._full(name)]
        self.run(FABRIC, "ip", "link", "add", cable, "type", "veth", *far_end)
        self._plug(switch, port, cable)
        self.run(name, "ip", "link", "set", "eth0", "address", own[1], "up")
        self.run(name, "ip", "address", "add", f"{own[0]}/24", "dev", "eth0")
        self.run(name, "ip", "neighbour", "add", peer[0], "lladdr", peer[1], "dev", "eth0")
        # The switches run in user space, where nothing would fill in an offloaded checksum.
        self.run(name, "ethtool", "-K", "eth0", "tx", "off")

    def run(self, namespace: str, *command: str) -> None:
        self._check(["ip", "netns", "exec", self._full(namespace), *command])

    def spawn(self, namespace: str, *command: str) -> Process:
        process = Process(["ip", "netns", "exec", self._full(namespace), *command], self._environment)
        self.callback(process.kill)
        return process

    def _plug(self, switch: str, port: int, device: str) -> None:
        self.run(FABRIC, "ip", "link", "set", device, "up")
        self._configure(
            "add-port", switch, device, "--", "set", "interface", device, f"ofport_request={port}"
        )

    def _configure(self, *arguments: str) -> None:
        self.run(FABRIC, "ovs-vsctl", f"--timeout={PATIENCE_S}", *arguments)

    def _check(self, command: list[str]) -> None:
        done = subprocess.run(command, env=self._environment, capture_output=True, text=True)
        if done.returncode != 0:
            raise LabError(f"{' '.join(command)} failed: {done.stderr.strip()}")

    def _full(self, namespace: str) -> str:
        return f"xhaul-lab-{os.getpid()}-{namespace}"
