from rules import Match, rules
from xhaul.v1.plan_pb2 import Flow, Placement, Route
from xhaul.v1.topology_pb2 import Link

LINKS = {
    "left": Link(a="s1", a_port="2", b="s2", b_port="3"),
    "right": Link(a="s3", a_port="2", b="s1", b_port="3"),
}
LEFT = Route(flows=[Flow(nodes=["s1", "s2"], links=["left"])])
RIGHT = Route(flows=[Flow(nodes=["s1", "s3"], links=["right"])])


def test_a_failover_changes_only_the_rule_at_the_source():
    before = rules(Placement(primary=LEFT, backup=RIGHT), "192.0.2.1", LINKS, edge_port=1)
    after = rules(Placement(primary=RIGHT), "192.0.2.1", LINKS, edge_port=1)
    entry = Match("s1", 1, "ipv4_dst", "192.0.2.1")
    assert (before[entry], len(before)) == (2, 7)
    assert dict(after.items() - before.items()) == {entry: 3}
