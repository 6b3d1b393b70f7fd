"""A ring of five Open vSwitch switches under os-ken and xhaul, in network namespaces of its own.

A client on s1 sends to a workload that is protected on s2 and s4. The lab cuts the link that the traffic
crosses, and prints how long it stopped. It exits with 1 unless traffic resumes on the backup.
"""

import argparse
import os
import shutil
import signal
import sys
from pathlib import Path

from testbed import FABRIC, LabError, Process, Testbed

HERE = Path(__file__).resolve().parent
SWITCHES = 5
EDGE_PORT, CLOCKWISE_PORT, ANTICLOCKWISE_PORT = 1, 2, 3
CLIENT = ("10.77.0.1", "02:00:00:00:00:01")
WORKLOAD = ("10.77.0.2", "02:00:00:00:00:02")
# Each host, and the client's switch's cable towards it.
CABLES = {"s2": "s1-s2", "s4": "s1-s5"}


class Lab:
    def __init__(self, testbed: Testbed, xhaul: str) -> None:
        self.testbed, self.binary = testbed, xhaul
        self.build_ring()
        self.xhaul, self.bridge = self.start_xhaul(), self.start_bridge()
        self.await_discovery()
        self.xapp = self.python(FABRIC, "xapp.py", "s1", "--address", WORKLOAD[0])
        self.client = self.python("client", "probe.py", WORKLOAD[0])

    def build_ring(self) -> None:
        self.testbed.start_switching()
        for number in range(1, SWITCHES + 1):
            self.testbed.add_switch(number)
        for number in range(1, SWITCHES + 1):
            self.testbed.add_cable(
                f"s{number}", CLOCKWISE_PORT, f"s{number % SWITCHES + 1}", ANTICLOCKWISE_PORT
            )
        self.testbed.add_machine("client", "s1", EDGE_PORT, CLIENT, WORKLOAD)
        for host in CABLES:
            self.testbed.add_machine(host, host, EDGE_PORT, WORKLOAD, CLIENT)
            self.python(host, "probe.py", WORKLOAD[0], "--serve", host)

    def python(self, namespace: str, script: str, *arguments: str) -> Process:
        return self.testbed.spawn(namespace, sys.executable, str(HERE / script), *arguments)

    def start_xhaul(self) -> Process:
        xhaul = self.testbed.spawn(FABRIC, self.binary, "serve")
        xhaul.wait_for("xhaul listens", lambda line: line.startswith("listening on"))
        return xhaul

    def start_bridge(self) -> Process:
        return self.python(FABRIC, "bridge.py", *(f"--host={host}" for host in CABLES))

    def await_discovery(self) -> None:
        self.bridge.wait_for("xhaul has the whole ring", lambda line: "resynchronised" in line)

    def await_protection(self) -> str:
        """Waits until the workload has both routes and its traffic flows. Returns the host that serves it."""
        routes = self.xapp.wait_for("the workload is protected", lambda line: line.startswith("placed"))
        host = routes.split(";")[1].split()[-1]
        self.client.skip_to_now()
        for _ in range(2):
            self.client.wait_for(f"traffic reaches {host}", lambda line: line.startswith(host))
        print(f"The workload is {routes}.")
        return host

    def cut_and_mend(self) -> None:
        host = self.await_protection()
        (backup,) = CABLES.keys() - {host}
        self.testbed.run(FABRIC, "ip", "link", "set", CABLES[host], "down")
        answer = self.client.wait_for("traffic resumes on the backup", lambda line: line.startswith(backup))
        print(f"Cut {CABLES[host]}: traffic stopped for {answer.split()[1]} ms, and resumed on {backup}.")
        self.xapp.wait_for("the xApp sees the switch", lambda line: line.startswith("degraded"))
        self.testbed.run(FABRIC, "ip", "link", "set", CABLES[host], "up")

    def restart_each_side(self) -> None:
        self.await_protection()
        print("Killing and restarting the controller, and then xhaul, which keeps nothing on disk here.")
        self.bridge.kill()
        self.bridge = self.start_bridge()
        self.await_discovery()
        self.xhaul.kill()
        self.xapp.skip_to_now()
        self.xhaul = self.start_xhaul()
        self.await_discovery()


def main() -> None:
    built = HERE.parents[1] / "target" / "release" / "xhaul"
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--xhaul", default=str(built) if built.exists() else "xhaul", help="the binary")
    parser.add_argument("--cuts", type=int, default=1, help="how often to cut and mend the link in use")
    parser.add_argument("--restarts", action="store_true", help="then restart each side, and cut once more")
    args = parser.parse_args()
    if os.geteuid() != 0:
        sys.exit("lab: making network namespaces needs root")
    if missing := [tool for tool in ("ip", "ethtool", "ovs-vswitchd") if not shutil.which(tool)]:
        sys.exit(f"lab: cannot find {', '.join(missing)}; install iproute2, ethtool and openvswitch-switch")
    if not (xhaul := shutil.which(args.xhaul)):
        sys.exit(f"lab: cannot find {args.xhaul}; run `cargo build --release`, or give --xhaul")

    for ending in (signal.SIGINT, signal.SIGTERM, signal.SIGHUP):
        signal.signal(ending, lambda *_: sys.exit("lab: stopped"))
    try:
        with Testbed() as testbed:
            print(f"Building a ring of {SWITCHES} switches, and waiting for the controller to discover it.")
            lab = Lab(testbed, xhaul)
            for _ in range(args.cuts):
                lab.cut_and_mend()
            if args.restarts:
                lab.restart_each_side()
                lab.cut_and_mend()
    except LabError as error:
        sys.exit(f"lab: {error}")


if __name__ == "__main__":
    main()
