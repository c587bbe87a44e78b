"""Made-up statuses, for the tests of the terminal and of the page."""

from relayd.protocol.messages import (
    Delivered,
    DeliveryState,
    LinkState,
    NodeState,
    Share,
    Slot,
    Status,
    TrafficState,
)
from relayd.protocol.settings import LIVE_SETTINGS, LiveSettings
from tests.plot.runs import schedule_of


def status_of(schedule=None, **fields):
    """All is well, and every user is heard. By default there are two."""
    schedule = schedule or schedule_of({"a": 2e6, "b": 4e6})
    links = [LinkState(user, rx, 12.0, 20) for user in schedule.users for rx in ("dest", "relay")]
    usual = {name: getattr(LiveSettings(), name) for name in LIVE_SETTINGS} | {
        "v": 1,
        "uptime_s": 75.0,
        "schedule": schedule,
        "links": [LinkState("relay", "dest", 30.0, 20), *links],
        "bottleneck": min(schedule.users, key=lambda user: schedule.users[user].rate_bps, default=None),
        "lagging": {},
        "direct_bps": 1e6,
        "half_duplex_bps": 0.5e6,
        "reports": 100,
        "refusals": {},
        "problems": [],
        "nodes": {name: NodeState(20, 1, 40, 0) for name in (*schedule.users, "dest", "relay")},
    }
    return Status(**usual | fields)


def delivery(goodput_bps, promised_bps, packet_error_rate=0.0, short=False):
    return DeliveryState(goodput_bps, promised_bps, packet_error_rate, Delivered(100, 0, 1000), short)


def mixed_traffic(**fields):
    """Under follow_demand: a busy user, one that reports no queue, a light one and an idle one."""
    shares = {
        "idle": Share(0.0, demand_bps=0.0),
        "sensor": Share(4e5, demand_bps=3e5),
        "camera": Share(9e6),
        "plain": Share(9.5e6),
    }
    schedule = schedule_of(
        {"sensor": 1, "camera": 1, "plain": 1}, users=shares, min_rate_bps=9e6, bound_bps=9e6
    )
    usual = {
        "follow_demand": True,
        "bottleneck": "camera",
        "delivered": {
            user: delivery(0.95 * share.rate_bps, share.rate_bps) for user, share in shares.items()
        },
        "traffic": {
            "idle": TrafficState(0.0, 0, 0.0, 0, satisfied=True),
            "sensor": TrafficState(3e5, 20, 0.0, 0, satisfied=True),
            "camera": TrafficState(4e7, 64_000, 3e7, 1_500_000),
        },
    }
    return status_of(schedule, **usual | fields)


def fair_over_time():
    """Under fairness_ms: one user has the whole frame, and the other waits."""
    shares = {"waiting": Share(0.0, window_bps=5e6), "sending": Share(2e7, window_bps=4e6)}
    schedule = schedule_of(
        {}, users=shares, slots=[Slot("sending", None, 10.0)], bound_bps=3e6, optimal=False
    )
    return status_of(schedule, fairness_ms=1000, bottleneck="sending")


class CountingClient:
    """Stands for a daemon with which all is well."""

    def __init__(self):
        self.asked = 0

    def status(self):
        self.asked += 1
        return status_of()
