"""The bridge's side of xhaul: it keeps the server's topology current, and follows the server's routes.

Both directions start afresh whenever the connection does, so either side may restart at any time.
"""

import logging
import queue
import threading
import time
from collections.abc import Callable, Iterable, Iterator

import grpc

from xhaul.v1 import failure_service_pb2 as failures
from xhaul.v1 import placement_service_pb2 as placements
from xhaul.v1 import plan_pb2, topology_pb2
from xhaul.v1 import topology_service_pb2 as topologies
from xhaul.v1.failure_service_pb2_grpc import FailureServiceStub
from xhaul.v1.placement_service_pb2_grpc import PlacementServiceStub
from xhaul.v1.topology_service_pb2_grpc import TopologyServiceStub

LOG = logging.getLogger("bridge")
RETRY_S = 0.2
CALL_S = 5
# Discovery counts as complete once it has found nothing new for this long. Replacing the server's topology
# any sooner would remove links that are only not rediscovered yet, and with them the routes that they carry.
SETTLED_S = 5


class XhaulLink:
    """Calls `on_change`, with `lock` held, whenever the routes or the links that they run over change."""

    def __init__(self, server: str, on_change: Callable[[], None]) -> None:
        channel = grpc.insecure_channel(server, [("grpc.max_reconnect_backoff_ms", 500)])
        self._topology = TopologyServiceStub(channel)
        self._failures = FailureServiceStub(channel)
        self._placements = PlacementServiceStub(channel)
        self._on_change = on_change
        self._outbox: queue.Queue[topology_pb2.TopologyEvent | None] = queue.Queue()
        self._last_discovery = time.monotonic()
        self.lock = threading.RLock()
        self.nodes: dict[str, topology_pb2.Node] = {}
        self.links: dict[str, topology_pb2.Link] = {}
        self.placements: dict[str, plan_pb2.Placement] = {}
        self.addresses: dict[str, str] = {}
        self.has_placements = False

    def start(self) -> None:
        for job in (self._send_topology, self._watch_placements):
            threading.Thread(target=self._for_ever, args=[job], daemon=True).start()

    @property
    def is_settled(self) -> bool:
        return time.monotonic() - self._last_discovery > SETTLED_S

    def put_node(self, node: topology_pb2.Node) -> None:
        with self.lock:
            if node.id not in self.nodes:
                self._last_discovery = time.monotonic()
            self.nodes[node.id] = node
            self._outbox.put(topology_pb2.TopologyEvent(put_node=node))

    def put_link(self, link: topology_pb2.Link) -> None:
        with self.lock:
            if link.id not in self.links:
                self._last_discovery = time.monotonic()
            if self.links.get(link.id) != link:
                self.links[link.id] = link
                self._outbox.put(topology_pb2.TopologyEvent(put_link=link))
                self._on_change()

    def report_port_loss(self, node: str, port: str) -> None:
        """The fast path: the reply already has the backups as primaries."""
        with self.lock:
            ends = {id: [(link.a, link.a_port), (link.b, link.b_port)] for id, link in self.links.items()}
            lost = [self.links[id] for id in ends if (node, port) in ends[id] and not self.links[id].down]
            for link in lost:
                link.down = True
        if not lost:
            return
        try:
            report = failures.ReportFailureRequest(ports=[failures.Port(node=node, port=port)])
            self._take(self._failures.ReportFailure(report, timeout=CALL_S).changed)
        except grpc.RpcError as error:
            LOG.warning("could not report the loss of port %s on %s: %s", port, node, error.details())
        # The stream says so too, in case the report was lost or overtook an older event for the same link.
        with self.lock:
            for link in lost:
                self._outbox.put(topology_pb2.TopologyEvent(put_link=link))

    def _for_ever(self, job: Callable[[], None]) -> None:
        while True:
            try:
                job()
            except grpc.RpcError as error:
                LOG.debug("lost xhaul: %s", error.details())
                time.sleep(RETRY_S)

    def _send_topology(self) -> None:
        with self.lock:
            outbox = self._outbox = queue.Queue()
            known = topology_pb2.Topology(nodes=self.nodes.values(), links=self.links.values())
            is_whole = self.is_settled
        if is_whole:
            request = topologies.ReplaceTopologyRequest(topology=known)
            differed = self._topology.ReplaceTopology(request, timeout=CALL_S).changed
            LOG.info("resynchronised the topology: %d elements differed", differed)

        def batches() -> Iterator[topologies.StreamTopologyRequest]:
            if not is_whole:
                events = [topology_pb2.TopologyEvent(put_node=node) for node in known.nodes]
                events += [topology_pb2.TopologyEvent(put_link=link) for link in known.links]
                yield topologies.StreamTopologyRequest(events=events)
            # Ending the stream once discovery has settled starts this job again, with the whole topology.
            while is_whole or not self.is_settled:
                try:
                    event = outbox.get(timeout=RETRY_S)
                except queue.Empty:
                    continue
                if event is None:
                    return
                yield topologies.StreamTopologyRequest(events=[event])

        try:
            for answer in self._topology.StreamTopology(batches()):
                if answer.HasField("refusal"):
                    LOG.error("xhaul refused an event: %s", answer.refusal.message)
        finally:
            outbox.put(None)

    def _watch_placements(self) -> None:
        # A revision is installed whole, and a reset replaces the routes only once all of it has come.
        changed: list[plan_pb2.Placement] = []
        removed: list[str] = []
        is_reset = False
        for message in self._placements.WatchPlacements(placements.WatchPlacementsRequest()):
            if message.reset:
                changed, removed, is_reset = [], [], True
            changed += message.changed
            removed += message.removed
            if message.partial:
                continue
            addresses = {placement.demand_id: self._address_of(placement.demand_id) for placement in changed}
            with self.lock:
                for id in set(self.placements) - set(addresses) if is_reset else removed:
                    self.placements.pop(id, None)
                    self.addresses.pop(id, None)
                self.addresses |= addresses
                self.has_placements = True
                self._take(changed)
            changed, removed, is_reset = [], [], False

    def _address_of(self, demand_id: str) -> str:
        try:
            reply = self._placements.GetDemand(placements.GetDemandRequest(id=demand_id), timeout=CALL_S)
        except grpc.RpcError as error:
            if error.code() == grpc.StatusCode.NOT_FOUND:
                return ""
            raise
        return str(reply.demand.labels.get("address", ""))

    def _take(self, changed: Iterable[plan_pb2.Placement]) -> None:
        """A failure's reply and the watch race each other, so the later revision wins."""
        with self.lock:
            for placement in changed:
                known = self.placements.get(placement.demand_id)
                if known is None or known.revision < placement.revision:
                    self.placements[placement.demand_id] = placement
            self._on_change()
