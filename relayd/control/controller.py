"""Every decision, without I/O: requests and the time go in, and schedules and notices come out."""

from math import inf

from relayd.control.clock import Now
from relayd.control.encode import Draft, draft
from relayd.control.health.delivery import Delivery
from relayd.control.health.nodes import Nodes
from relayd.control.health.notices import Notices
from relayd.control.links.estimates import Estimates, link_snr
from relayd.control.links.link_adaptation import LinkAdaptation
from relayd.control.planner import Planner, SolveRequest
from relayd.control.settings import overrides
from relayd.control.settings.saved import SavedLink, SavedState
from relayd.control.settings.types import Settings
from relayd.control.timetable import Timetable
from relayd.errors import InputError
from relayd.model.ratetable import SHANNON
from relayd.protocol.codec import Refusal
from relayd.protocol.messages import Report, Schedule, Set
from relayd.solver.plan import Plan

_CLOCK_STEP_US = 250_000
"""A wall clock that gains or loses this much on the steady one between two ticks has been set."""
_CHECK_S = 0.25
"""The time between two looks at the nodes' health."""
_FROZEN_S = 1.0
"""A look that comes this much too late shows that the daemon itself has stood still."""
_FRESH_S = 0.02
"""A report that is younger than this has met only the usual delays, and counts as new."""


class Controller:
    """The daemon's loop, the replay and the simulated mock all drive one of these.

    Args:
        settings: Those of the configuration file.
        run: A name for this run, which differs from that of any earlier one.
        now: The time of the start.
        restarted: Whether radios may still hold an earlier run's schedule.
    """

    def __init__(self, settings: Settings, run: str, now: Now, restarted: bool = False) -> None:
        self.configured = self.settings = settings
        self.overrides: overrides.Overrides = {}
        """What the operator has set."""
        self.run, self.started_s = run, now.s
        self.estimates, self.nodes, self.delivery = Estimates(), Nodes(), Delivery()
        self.estimates.set_forecasting(settings.forecast)
        self.margins = LinkAdaptation()
        self.planner, self.notices = Planner(settings), Notices()
        self._timetable = Timetable(self._draft(self.planner.plan), now, settings)
        # An empty schedule would stop those radios for nothing, so they first get the time to report.
        self._quiet_until_s = now.s + min(settings.stale_ms, settings.hold_ms) / 1000 if restarted else now.s
        self._has_new_plan = True
        self._plan_waits = False
        """The timetable could not take the plan's layout yet."""
        self._answers: list[tuple[SolveRequest, Plan]] = []
        self._decided_frame: int | None = None
        self._clocks_apart_us = now.unix_us - round(1e6 * now.s)
        self._check_s, self._skipped_check = now.s, False
        self.notices.add(now, "start", "the daemon started again" if restarted else "the daemon started")

    @property
    def schedule(self) -> Schedule:
        """The newest that has been broadcast. Its `seq` is 0 if there is none."""
        return self._timetable.newest

    def broadcasts(self) -> list[Schedule]:
        """What a radio that has just subscribed needs."""
        return self._timetable.broadcasts()

    def report(self, report: Report, now: Now, peer: bytes = b"", waited_s: float = 0.0) -> bool:
        """Take a report from the connection `peer`, which may have lain `waited_s` in the daemon's socket.

        Returns False if it was overtaken, and so dropped.
        """
        settings, stale_s = self.settings, self.settings.stale_ms / 1000
        snrs = {(link.tx, link.rx): link_snr(link, settings) for link in report.links}
        self._follow_clock(now)
        node = self.nodes.hear(report.node, peer, now.s)
        if node.is_overtaken(report, peer, now.s, stale_s):
            return False
        age_s = 0.0 if report.sent_us is None else node.clock.observe(report.sent_us, now, waited_s)
        made_s = now.s - age_s if age_s > _FRESH_S else now.s
        if snrs and now.s - made_s < stale_s:
            for user in self.estimates.update(snrs, made_s, settings.change_db):
                self.notices.add(now, "join", f"{user} joined", user)
        node.accept(report, peer, now.s)
        in_force = self._timetable.in_force(now)
        node.lags = report.following is not None and not in_force.seq <= report.following <= self.schedule.seq
        if report.delivered is not None:
            self._take_totals(report, made_s, in_force)
        return True

    def leave(self, node: str, now: Now) -> None:
        """Forget a node and its links."""
        gone = self.estimates.forget(node)
        if self.nodes.by_name.pop(node, None) or node in gone:
            self.notices.add(now, "leave", f"{node} left", node)
        self.delivery.forget(node)
        self.margins.forget(node)
        self._expire([user for user in gone if user != node], now)

    def mark(self, text: str, now: Now) -> None:
        """Label this moment."""
        self.notices.add(now, "mark", text)

    def set(self, request: Set, now: Now) -> None:
        """Carry out an operator's request, or raise `Refusal`."""
        try:
            chosen = overrides.after_request(self.overrides, request)
            if "relay_backoff_db" in request.changes():
                overrides.apply(self.configured, chosen).refuse_resting()
            self._apply(self.configured, chosen, "the operator set", now)
        except InputError as error:
            raise Refusal("invalid", str(error)) from None

    def configure(self, settings: Settings, now: Now) -> None:
        """Take a new file's settings. If the operator's do not fit them, it only raises `InputError`."""
        kept = overrides.after_reload(self.overrides, self.configured, settings)
        try:
            self._apply(settings, kept, "a reload set", now)
        except InputError as error:
            names = overrides.conflicting(settings, kept)
            raise InputError(
                f"the file does not go with the operator's {' and '.join(names)} ({error}); "
                f"`relayd set --unset {names[0]}` gives a setting back to the file"
            ) from None

    def answer(self, request: SolveRequest, plan: Plan) -> None:
        """Take the worker's plan."""
        self._answers.append((request, plan))

    def tick(self, now: Now) -> list[Schedule]:
        """The schedules to broadcast now, in order. One with a `seq` that has gone out before is a repeat."""
        self._follow_clock(now)
        stale_s = now.s - self.settings.stale_ms / 1000
        if self.estimates.oldest_s() <= stale_s:
            self._expire(self.estimates.expire(stale_s), now)
        frame = now.unix_us // self.settings.frame_us
        if frame != self._decided_frame and self._has_work(now):
            has_forecast = self._forecast(now)
            # Both are done at most once a frame, however many reports come.
            if self._decide(now) or has_forecast:
                self._decided_frame = frame
        if now.s >= self._check_s:
            self._check_health(now)
        return self._timetable.take_due(now, self.settings)

    def idle_s(self, now: Now) -> float:
        """How long `tick` has nothing to do, unless something comes in."""
        frame_us = self.settings.frame_us
        next_frame_s = now.s + (frame_us - now.unix_us % frame_us) / 1e6 if self._has_work(now) else inf
        expiry_s = self.estimates.oldest_s() + self.settings.stale_ms / 1000
        return max(0, min(self._timetable.due_s, self._check_s, expiry_s, next_frame_s) - now.s)

    def leased_us(self, now: Now) -> int:
        """How long a later run must wait for this one's leases. When it grows, save the state soon."""
        return max(self.settings.lease_us(), self._timetable.leased_until_us - now.unix_us)

    def remember(self, now: Now) -> SavedState:
        """What a later run needs to carry on."""
        links = [
            SavedLink(*pair, self.estimates.snrs[pair], now.unix_us - int(1e6 * (now.s - made_s)))
            for pair, made_s in self.estimates.times_s.items()
        ]
        turns = list(self.planner.turns)
        return SavedState(self.configured, self.overrides, turns, links, self.leased_us(now))

    def restore(self, state: SavedState, now: Now) -> list[str]:
        """Carry on from an earlier run. What has come in since the start wins. Returns any warnings."""
        saved = overrides.after_reload(state.overrides, state.configured, self.configured)
        chosen = overrides.merged(self.overrides, saved)
        dropped = overrides.conflicting(self.configured, chosen)
        kept = {name: value for name, value in chosen.items() if name not in dropped}
        self._apply(self.configured, kept, "the saved state set", now)
        self._timetable.respect(now.unix_us - round(1e6 * (now.s - self.started_s)) + state.leased_us)
        if not self.estimates.snrs:
            self.planner.turns = state.turns
            for link in state.links:
                age_us = now.unix_us - link.unix_us
                if 0 <= age_us < 1000 * self.settings.stale_ms:
                    self.estimates.update({(link.tx, link.rx): link.snr}, now.s - age_us / 1e6, 0)
        return [f"the operator's {name} is dropped, since it does not go with the file" for name in dropped]

    def _apply(self, configured: Settings, chosen: overrides.Overrides, cause: str, now: Now) -> None:
        settings = overrides.apply(configured, chosen)
        if settings != self.settings:
            self.estimates.changed = True
            self.notices.add(now, "settings", f"{cause} {settings.changes_from(self.settings)}")
        self.estimates.set_forecasting(settings.forecast)
        if not settings.target_loss or settings.rates != self.settings.rates:
            self.margins = LinkAdaptation()  # what they had learnt was the last table's error
        self.configured, self.overrides, self.settings = configured, chosen, settings

    def _take_totals(self, report: Report, made_s: float, in_force: Schedule) -> None:
        users = self.estimates.users
        # Under a lease, a user who has left keeps its slot for a while. It is owed nothing.
        promises = {user: share for user, share in in_force.users.items() if user in users}
        news = self.delivery.report(report, made_s, promises)
        if news and self.settings.target_loss:
            self.margins.learn(news, made_s, self.settings.target_loss, users, promises)

    def _follow_clock(self, now: Now) -> None:
        apart_us = now.unix_us - round(1e6 * now.s)
        step_us, self._clocks_apart_us = apart_us - self._clocks_apart_us, apart_us
        if abs(step_us) > _CLOCK_STEP_US:
            self._timetable.step_clock(step_us)
            self.nodes.forget_clocks()
            self._has_new_plan = True  # the last one's start_frame may now lie far ahead

    def _expire(self, users: list[str], now: Now) -> None:
        for user in users:
            self.delivery.forget(user)
            self.margins.forget(user)
            self.notices.add(now, "expiry", f"{user} was dropped, since none of its links is reported", user)

    def _check_health(self, now: Now) -> None:
        # After a freeze, the nodes' reports are still in the socket. But no two checks in a row are skipped.
        self._skipped_check = now.s - self._check_s > _FROZEN_S and not self._skipped_check
        self._check_s = now.s + _CHECK_S
        if self._skipped_check:
            return
        settings = self.settings
        self.nodes.forget_absent(now.s, settings.stale_ms / 1000, self.estimates.users)
        troubles = self.nodes.troubles(now.s, settings)
        self.notices.set_troubles(troubles | self.delivery.troubles(now.s, settings.rates != SHANNON), now)

    def _has_work(self, now: Now) -> bool:
        if self._plan_waits and self._timetable.is_settled(now):
            self._has_new_plan = True
        has_moved = self.estimates.changed or bool(self.estimates.unforecast) or self.margins.changed
        return has_moved or self._has_new_plan or bool(self._answers)

    def _forecast(self, now: Now) -> bool:
        """Bring the forecasts up to date. Returns whether there was anything to do."""
        if not self.estimates.unforecast:
            return False
        # A lease holds back only a new order. New rates start after the same notice as without one.
        frame_us = self.settings.frame_us
        notice_us = -now.unix_us % frame_us + self.settings.lead_frames * frame_us
        self.estimates.forecast(now.s + notice_us / 1e6, self.settings.change_db)
        return True

    def _decide(self, now: Now) -> bool:
        """Bring the plan up to date. Returns whether that gave anything to broadcast."""
        planner = self.planner
        if self.estimates.changed or self.margins.changed:
            planner.solve(self.estimates.take(), self.settings, self.margins.take())
            self._has_new_plan = True
        while self._answers:
            self._has_new_plan |= planner.merge(*self._answers.pop(0))
        staying_quiet = not planner.plan.turns and not self.schedule.seq and now.s < self._quiet_until_s
        if staying_quiet or not self._has_new_plan:
            return False
        taken = self._timetable.offer(self._draft(planner.plan), now, self.settings, self._retune)
        self._has_new_plan, self._plan_waits = False, not taken
        return True

    def _draft(self, plan: Plan) -> Draft:
        return draft(plan, self.planner, self.settings, self.run)

    def _retune(self, plan: Plan) -> Draft | None:
        retuned = self.planner.retune(plan)
        return self._draft(retuned) if retuned else None
