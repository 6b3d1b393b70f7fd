"""An os-ken app that joins OpenFlow 1.3 switches to xhaul.

It streams the switches and links that LLDP finds, reports lost ports, and installs the routes of every task
or cell that has an IPv4 address in its label `address`. The switch with datapath id 3 is the node s3.
"""

import argparse
import ipaddress
import logging
import threading
from typing import Any

from os_ken.lib import hub

# os-ken 5.0's own Event stalls link discovery. This must come before its apps are imported.
hub.Event = threading.Event

from os_ken import cfg  # noqa: E402
from os_ken.base import app_manager  # noqa: E402
from os_ken.controller import ofp_event  # noqa: E402
from os_ken.controller.handler import MAIN_DISPATCHER, set_ev_cls  # noqa: E402
from os_ken.ofproto import ofproto_v1_3 as ofp  # noqa: E402
from os_ken.ofproto import ofproto_v1_3_parser as messages  # noqa: E402
from os_ken.topology import event, switches  # noqa: E402, F401

from rules import Match, rules  # noqa: E402
from xhaul.v1 import topology_pb2  # noqa: E402
from xhaul_link import XhaulLink  # noqa: E402

COOKIE = 0x786861756C  # marks our rules, so that a restarted bridge finds them
ALL_BITS = 2**64 - 1
IPV4 = 0x0800


def parse_arguments() -> argparse.Namespace:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--server", default="127.0.0.1:50051", help="xhaul's address")
    parser.add_argument("--listen", default="127.0.0.1", help="where switches connect, on port 6653")
    parser.add_argument("--host", action="append", default=[], help="a switch that has a server behind it")
    parser.add_argument("--cores", type=float, default=8, help="of each server")
    parser.add_argument("--edge-port", type=int, default=1, help="where clients and servers are plugged in")
    parser.add_argument("--link-mbps", type=float, default=1000)
    parser.add_argument("--link-ms", type=float, default=0.1)
    return parser.parse_args()


def name(dpid: int) -> str:
    return f"s{dpid}"


def is_ipv4(text: str) -> bool:
    try:
        ipaddress.IPv4Address(text)
    except ValueError:
        return False
    return True


class Bridge(app_manager.OSKenApp):
    OFP_VERSIONS = [ofp.OFP_VERSION]

    def __init__(self, *args: Any, **kwargs: Any) -> None:
        super().__init__(*args, **kwargs)
        self.settings = parse_arguments()
        self.datapaths: dict[str, Any] = {}
        # What each switch holds, known once it has listed its rules.
        self.installed: dict[str, dict[Match, int]] = {}
        self.listing: dict[str, dict[Match, int]] = {}
        self.xhaul = XhaulLink(self.settings.server, self.install)
        self.xhaul.start()

    @set_ev_cls([event.EventSwitchEnter, event.EventSwitchReconnected])
    def switch_came(self, ev: Any) -> None:
        datapath, switch = ev.switch.dp, name(ev.switch.dp.id)
        with self.xhaul.lock:
            self.datapaths[switch], self.listing[switch] = datapath, {}
            self.installed.pop(switch, None)
        datapath.send_msg(messages.OFPFlowStatsRequest(datapath, cookie=COOKIE, cookie_mask=ALL_BITS))
        self.put_switch(switch, down=False)

    @set_ev_cls(event.EventSwitchLeave)
    def switch_left(self, ev: Any) -> None:
        switch = name(ev.switch.dp.id)
        with self.xhaul.lock:
            self.installed.pop(switch, None)
        self.put_switch(switch, down=True)

    @set_ev_cls(event.EventLinkAdd)
    def link_came(self, ev: Any) -> None:
        ends = sorted((port.dpid, port.port_no) for port in (ev.link.src, ev.link.dst))
        (a, a_port), (b, b_port) = ((name(dpid), str(port)) for dpid, port in ends)
        link = topology_pb2.Link(id=f"{a}:{a_port}-{b}:{b_port}", a=a, a_port=a_port, b=b, b_port=b_port)
        link.capacity_mbps, link.delay_ms, link.down = self.settings.link_mbps, self.settings.link_ms, False
        self.xhaul.put_link(link)

    @set_ev_cls(event.EventLinkDelete)
    def link_fell_silent(self, ev: Any) -> None:
        self.xhaul.report_port_loss(name(ev.link.src.dpid), str(ev.link.src.port_no))

    @set_ev_cls(ofp_event.EventOFPPortStatus, MAIN_DISPATCHER)
    def port_changed(self, ev: Any) -> None:
        port = ev.msg.desc
        is_down = port.state & ofp.OFPPS_LINK_DOWN or port.config & ofp.OFPPC_PORT_DOWN
        if is_down or ev.msg.reason == ofp.OFPPR_DELETE:
            self.xhaul.report_port_loss(name(ev.msg.datapath.id), str(port.port_no))

    @set_ev_cls(ofp_event.EventOFPFlowStatsReply, MAIN_DISPATCHER)
    def rules_listed(self, ev: Any) -> None:
        switch = name(ev.msg.datapath.id)
        with self.xhaul.lock:
            for rule in ev.msg.body:
                field = "ipv4_dst" if "ipv4_dst" in rule.match else "ipv4_src"
                match = Match(switch, rule.match["in_port"], field, rule.match[field])
                self.listing[switch][match] = rule.instructions[0].actions[0].port
            if not ev.msg.flags & ofp.OFPMPF_REPLY_MORE:
                self.installed[switch] = self.listing.pop(switch)
                self.install()

    def put_switch(self, switch: str, down: bool) -> None:
        compute = topology_pb2.Compute(cpu=self.settings.cores) if switch in self.settings.host else None
        self.xhaul.put_node(topology_pb2.Node(id=switch, compute=compute, down=down))

    def install(self) -> None:
        """Sends each switch only what differs. Nothing is deleted before the picture is complete."""
        xhaul = self.xhaul
        wanted: dict[Match, int] = {}
        for demand_id, placement in xhaul.placements.items():
            if is_ipv4(address := xhaul.addresses.get(demand_id, "")):
                wanted |= rules(placement, address, xhaul.links, self.settings.edge_port)
        for match, out_port in wanted.items():
            if match.switch in self.installed and self.installed[match.switch].get(match) != out_port:
                output = [messages.OFPActionOutput(out_port)]
                self.modify(
                    match, ofp.OFPFC_ADD, [messages.OFPInstructionActions(ofp.OFPIT_APPLY_ACTIONS, output)]
                )
                self.installed[match.switch][match] = out_port
        for held in self.installed.values() if xhaul.has_placements and xhaul.is_settled else []:
            for match in held.keys() - wanted.keys():
                self.modify(match, ofp.OFPFC_DELETE_STRICT, [])
                del held[match]

    def modify(self, match: Match, command: int, instructions: list[Any]) -> None:
        datapath = self.datapaths[match.switch]
        fields = messages.OFPMatch(in_port=match.in_port, eth_type=IPV4, **{match.field: match.address})
        datapath.send_msg(
            messages.OFPFlowMod(
                datapath,
                cookie=COOKIE,
                command=command,
                match=fields,
                instructions=instructions,
                out_port=ofp.OFPP_ANY,
                out_group=ofp.OFPG_ANY,
            )
        )


if __name__ == "__main__":
    logging.basicConfig(level=logging.INFO, format="%(asctime)s %(name)s: %(message)s")
    listen = parse_arguments().listen
    cfg.CONF(
        ["--observe-links", "--ofp-listen-host", listen, "--ofp-tcp-listen-port", "6653"], project="os_ken"
    )
    app_manager.AppManager.run_apps([__name__, "os_ken.topology.switches"])
