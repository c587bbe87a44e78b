"""The controller, on a clock that the test turns."""

from relayd.control.clock import Now
from relayd.control.controller import Controller
from relayd.control.settings.types import Settings
from relayd.control.status import describe
from relayd.protocol import Link
from relayd.protocol.messages import Report, Set
from tests.harness import faults_in


class Bench:
    def __init__(self, restarted=False, unix_us=10**15, **settings):
        self.now = Now(100.0, unix_us)
        self.controller = Controller(Settings(**settings), "run", self.now, restarted)
        self.broadcasts = []

    def report(self, node, links=(), peer=b"", waited_s=0.0, **fields):
        report = Report(v=1, node=node, links=list(links), **fields)
        return self.controller.report(report, self.now, peer, waited_s)

    def user(self, name, sd=5, sr=20, **fields):
        return self.report(name, [Link(name, "dest", sd), Link(name, "relay", sr)], **fields)

    def relay(self, rd=18, **fields):
        return self.report("dest", [Link("relay", "dest", rd)], **fields)

    def set(self, **changes):
        self.controller.set(Set(v=1, **changes), self.now)

    def reload(self, **settings):
        self.controller.configure(Settings(**settings), self.now)

    def tick(self, seconds=0.01, step_s=0):
        """The new schedule after that time, if there is one."""
        self.now = Now(self.now.s + seconds, self.now.unix_us + round(1e6 * (seconds + step_s)))
        seq, due = self.controller.schedule.seq, self.controller.tick(self.now)
        assert [faults_in(schedule) for schedule in due] == [[]] * len(due)
        self.broadcasts += due
        self.sent = due[-1] if due else None
        return self.sent if self.sent and self.sent.seq > seq else None

    def run(self, seconds, each=lambda: None, step_s=0.05):
        """Let time pass, and call `each` at every step."""
        for _ in range(round(seconds / step_s)):
            each()
            self.tick(step_s)

    def status(self):
        return describe(self.controller, self.now, 0, {}, [])

    def notices(self, *kinds):
        """Those of these kinds since the last call, as (kind, node, trouble)."""
        taken = self.controller.notices.take()
        return [(each.kind, each.node, each.trouble) for each in taken if each.kind in kinds]


def two_users(**settings):
    bench = Bench(**settings)
    bench.relay()
    bench.user("a")
    bench.user("b", 10, 12)
    return bench


def order(schedule):
    return [slot.tx for slot in schedule.slots if slot.tx]
