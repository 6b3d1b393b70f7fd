"""From a placement to the forwarding rules that carry it."""

from collections.abc import Iterator, Mapping
from typing import NamedTuple

from xhaul.v1 import plan_pb2, topology_pb2


class Match(NamedTuple):
    switch: str
    in_port: int
    field: str  # ipv4_dst on the way to the workload, and ipv4_src on the way back
    address: str


def rules(
    placement: plan_pb2.Placement, address: str, links: Mapping[str, topology_pb2.Link], edge_port: int
) -> dict[Match, int]:
    """The port that each match is sent out of.

    The backup is installed too. The two routes share no link, so their rules differ in `in_port` everywhere
    but at the source, and a failover changes that one rule.
    """
    found: dict[Match, int] = {}
    for route in (placement.backup, placement.primary):
        if route.flows and all(link in links for link in route.flows[0].links):
            for switch, towards_source, towards_host in hops(route.flows[0], links, edge_port):
                found[Match(switch, towards_source, "ipv4_dst", address)] = towards_host
                found[Match(switch, towards_host, "ipv4_src", address)] = towards_source
    return found


def hops(
    flow: plan_pb2.Flow, links: Mapping[str, topology_pb2.Link], edge_port: int
) -> Iterator[tuple[str, int, int]]:
    """Each switch of a flow, with its ports towards the source and towards the host."""

    def port(switch: str, link: str | None) -> int:
        if link is None:
            return edge_port
        return int(links[link].a_port if links[link].a == switch else links[link].b_port)

    for switch, before, after in zip(flow.nodes, [None, *flow.links], [*flow.links, None], strict=True):
        yield switch, port(switch, before), port(switch, after)
