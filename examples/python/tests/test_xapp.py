import grpc
import pytest
from conftest import CAMPUS

from xapp import describe, follow
from xhaul.v1 import demand_pb2
from xhaul.v1.placement_service_pb2_grpc import PlacementServiceStub


@pytest.mark.parametrize("is_durable", [True, False])
def test_it_places_follows_and_resumes_after_a_restart(serve, tmp_path, is_durable):
    flags = ["--scenario", CAMPUS, *(["--data-dir", str(tmp_path)] if is_durable else [])]
    server = serve(*flags)
    task = demand_pb2.Task(cpu=1, rate_mbps=1)
    demand = demand_pb2.Demand(id="x", source="factory", protection="PROTECTION_DEDICATED", task=task)
    with grpc.insecure_channel(server.address) as channel:
        placements = map(describe, follow(PlacementServiceStub(channel), demand))
        assert next(placements) == "placed; primary factory > north; backup factory > south"

        server.kill()
        server = serve(*flags, listen=server.address)
        assert next(placements) == "placed; primary factory > north; backup factory > south"
        server.run("fail", "--node", "north")
        assert next(placements).startswith("degraded; primary factory > south")
