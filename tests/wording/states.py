"""Made-up statuses, for the tests of the terminal and of the page."""

from relayd.protocol.messages import Delivered, DeliveryState, LinkState, NodeState, Status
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


class CountingClient:
    """Stands for a daemon with which all is well."""

    def __init__(self):
        self.asked = 0

    def status(self):
        self.asked += 1
        return status_of()
