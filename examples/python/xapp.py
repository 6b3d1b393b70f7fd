"""An xApp: places a protected workload, follows it on the watch, and carries on after the server restarts."""

import argparse
import sys
import time
from collections.abc import Iterator

import grpc

from xhaul.v1 import demand_pb2, plan_pb2
from xhaul.v1 import placement_service_pb2 as service
from xhaul.v1.placement_service_pb2_grpc import PlacementServiceStub

RETRY_S = 0.2
# The server is away, or the controller has yet to tell it about the source.
PASSING = (grpc.StatusCode.UNAVAILABLE, grpc.StatusCode.NOT_FOUND)


def follow(client: PlacementServiceStub, demand: demand_pb2.Demand) -> Iterator[plan_pb2.Placement]:
    """Yields the demand's placement whenever it changes, for ever."""
    after = 0
    while True:
        try:
            # The same demand again changes nothing, so this matters only to a server that has forgotten it.
            client.PutDemands(service.PutDemandsRequest(demands=[demand]), timeout=10)
            only_ours = service.Filter(demand_ids=[demand.id])
            for message in client.WatchPlacements(
                service.WatchPlacementsRequest(after_revision=after, filter=only_ours)
            ):
                yield from message.changed
                if not message.partial:
                    after = message.revision
        except grpc.RpcError as error:
            if error.code() not in PASSING:
                raise
            time.sleep(RETRY_S)


def describe(placement: plan_pb2.Placement) -> str:
    status = plan_pb2.PlacementStatus.Name(placement.status).removeprefix("PLACEMENT_STATUS_").lower()
    routes = [(name, getattr(placement, name)) for name in ("primary", "backup") if placement.HasField(name)]
    parts = [f"{name} {' > '.join(route.flows[0].nodes)}" for name, route in routes]
    return "; ".join(filter(None, [status, *parts, placement.reason.message]))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("source", help="the node where the workload's traffic enters")
    parser.add_argument("--server", default="127.0.0.1:50051")
    parser.add_argument("--id", default="beam-steering")
    parser.add_argument("--address", help="the workload's IPv4 address, for bridge.py to route")
    args = parser.parse_args()

    demand = demand_pb2.Demand(
        id=args.id,
        source=args.source,
        protection=demand_pb2.PROTECTION_DEDICATED,
        labels={"address": args.address} if args.address else {},
        task=demand_pb2.Task(cpu=2, rate_mbps=10, work_core_ms=4),
    )
    with grpc.insecure_channel(args.server, [("grpc.max_reconnect_backoff_ms", 500)]) as channel:
        try:
            for placement in follow(PlacementServiceStub(channel), demand):
                print(describe(placement), flush=True)
        except grpc.RpcError as error:
            sys.exit(f"the server refused: {error.details()}")
        except KeyboardInterrupt:
            pass


if __name__ == "__main__":
    main()
