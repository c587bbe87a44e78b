"""Every decision, without I/O: requests and the time go in, and schedules and notices come out."""

from relayd.control.clock import Now
from relayd.control.encode import Draft, draft
from relayd.control.health.monitor import HealthMonitor
from relayd.control.health.troubles import Trouble
from relayd.control.links.estimates import Estimates
from relayd.control.links.link_adaptation import LinkAdaptation
from relayd.control.planner import Answer, Job, Planner
from relayd.control.scheduling.demand import Demands
from relayd.control.settings import overrides
from relayd.control.settings.saved import SavedLink, SavedState
from relayd.control.settings.types import Settings
from relayd.control.timetable import Timetable
from relayd.errors import InputError
from relayd.model.nodes import RELAY
from relayd.protocol.codec import Refusal
from relayd.protocol.messages import Confirmed, Report, Schedule, Set
from relayd.solver.plan import Plan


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
        self.estimates, self.margins, self.demands = Estimates(), LinkAdaptation(), Demands()
        self.estimates.set_forecasting(settings.forecast)
        self.health = HealthMonitor(settings, self.estimates, self.margins, now)
        self.notices = self.health.notices
        self.planner = Planner(settings, run, self._delivered_bps, now.s)
        self._timetable = Timetable(self._draft(self.planner.plan), now, settings)
        # An empty schedule would stop those radios for nothing, so they first get the time to report.
        self._quiet_until_s = now.s + min(settings.stale_ms, settings.hold_ms) / 1000 if restarted else now.s
        self._returning: set[str] = set()
        """The last run's users, if it ended so lately that they are likely to be back at once."""
        self._has_new_plan = True
        self._answers: list[tuple[Job, Answer | None]] = []
        self._decided_frame: int | None = None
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
        self._follow_clock(now)
        self.confirm(report.node, report.confirmed, now)
        receipt = self.health.report(report, now, peer, waited_s, self._follow_air(now), self.schedule.seq)
        if receipt is None:
            return False
        if receipt.news and self.planner.fairness:
            delivered_bits = {user: 8 * new.bytes for user, new in receipt.news.items()}
            self.planner.fairness.correct(receipt.promised_bits, delivered_bits)
        if report.queue is not None:
            self.demands.report(report.node, report.queue, receipt.made_s, self.settings.frame_us / 1e6)
        return True

    def confirm(self, node: str, confirmed: Confirmed | None, now: Now) -> None:
        """Take the part of a report that a handover waits for. It counts even if the report is overtaken."""
        self._timetable.confirm(node, confirmed, now)

    def leave(self, node: str, now: Now) -> None:
        """Forget a node and its links."""
        self.health.leave(node, now)
        self.demands.forget(node)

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
                f"`relayd set --unset {names[0]}` restores the file's value"
            ) from None
        self.planner.reload_scheduler()

    def answer(self, job: Job, answer: Answer | None) -> None:
        """Take the worker's answer, which is None if it died."""
        self._answers.append((job, answer))

    def tick(self, now: Now) -> list[Schedule]:
        """The schedules to broadcast now, in order. One with a `seq` that has gone out before is a repeat."""
        self._follow_clock(now)
        self.health.tick(now, self._follow_air(now))
        frame = now.unix_us // self.settings.frame_us
        if frame != self._decided_frame and self._has_work(now):
            has_forecast = self._forecast(now)
            # Both are done at most once a frame, however many reports come.
            if self._decide(now) or has_forecast:
                self._decided_frame = frame
        if now.s >= self.health.check_s:
            self._check_health(now)
        return self._timetable.take_due(now, self.settings)

    def idle_s(self, now: Now) -> float:
        """How long `tick` has nothing to do, unless something comes in."""
        frame_us, due_s = self.settings.frame_us, self.planner.due_s
        if self._has_work(now):
            due_s = now.s + (frame_us - now.unix_us % frame_us) / 1e6
        return max(0, min(due_s, self._timetable.due_s, self.health.due_s()) - now.s)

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
                if 0 <= age_us < 1000 * self.settings.hold_ms and link.tx != RELAY:
                    self._returning.add(link.tx)
                    self.health.lag.expect_reconnections()
        return [f"the operator's {name} is dropped, since it does not go with the file" for name in dropped]

    def _apply(self, configured: Settings, chosen: overrides.Overrides, cause: str, now: Now) -> None:
        settings = overrides.apply(configured, chosen)
        if settings != self.settings:
            self.estimates.changed = True
            self.notices.add(now, "settings", f"{cause} {settings.changes_from(self.settings)}")
        self.estimates.set_forecasting(settings.forecast)
        if not settings.target_loss or settings.rates != self.settings.rates:
            self.margins.reset()  # what they had learnt was the last table's error
        self.configured, self.overrides, self.settings = configured, chosen, settings
        self.health.settings = settings

    def _follow_air(self, now: Now) -> Schedule:
        """The schedule that is in force, whose promises count from now on."""
        in_force = self._timetable.in_force(now)
        if self.planner.fairness:
            self.planner.fairness.promises.follow(in_force.users, now.s)
        return in_force

    def _delivered_bps(self) -> dict[str, float]:
        return self.health.delivery.goodputs_bps(self.planner.now_s)

    def _follow_clock(self, now: Now) -> None:
        step_us = self.health.follow_clock(now)
        if step_us:
            self._timetable.step_clock(step_us)
            self._has_new_plan = True  # the last one's start_frame may now lie far ahead

    def _check_health(self, now: Now) -> None:
        self.demands.expire(now.s - self.settings.stale_ms / 1000)
        found = {
            Trouble(user, "left_out"): f"{user} is left out: {reason}"
            for user, reason in self.planner.plan.excluded.items()
        }
        found |= {Trouble(user, "drops"): sentence for user, sentence in self.demands.drops().items()}
        problem = self.planner.problem(now.s)
        if problem:
            found[Trouble(None, "scheduler")] = problem
        self.health.check(now, self.demands.states(), found)
        self.planner.quiet = {
            each.node for each in self.notices.troubles if each.node and each.kind == "quiet"
        }

    def _has_work(self, now: Now) -> bool:
        is_due = now.s >= self.planner.due_s or bool(self.estimates.unforecast)
        return self._has_moved() or is_due or self._has_new_plan or bool(self._answers)

    def _has_moved(self) -> bool:
        """Whether what the plan was made for has changed by enough to make another."""
        demands_changed = self.settings.follow_demand and self.demands.changed
        return self.estimates.changed or self.margins.changed or demands_changed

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
        """Bring the plan up to date. Returns whether that has used this frame's one decision."""
        planner = self.planner
        is_due = now.s >= planner.due_s
        if self._has_moved():
            demands_bps = self.demands.take() if self.settings.follow_demand else {}
            planner.solve(self.estimates.take(), self.settings, self.margins.take(), demands_bps, now.s)
            self._has_new_plan = True
        elif is_due:
            self._has_new_plan |= planner.replan(now.s)
        while self._answers:
            self._has_new_plan |= planner.merge(*self._answers.pop(0), now.s)
        if self._stays_quiet(now) or not self._has_new_plan:
            return is_due
        self._timetable.offer(self._draft(planner.plan), now, self.settings, self._retune)
        self._has_new_plan = False
        return True

    def _stays_quiet(self, now: Now) -> bool:
        """Whether the run's first schedule waits, since it would stop radios that have yet to report."""
        if self.schedule.seq:
            return False
        if self.health.lag.awaits_reconnections and not self._returning <= self.estimates.users:
            return True
        return not self.planner.plan.turns and now.s < self._quiet_until_s

    def _draft(self, plan: Plan) -> Draft:
        return draft(plan, self.planner, self.settings, self.run)

    def _retune(self, plan: Plan) -> Draft | None:
        retuned = self.planner.retune(plan)
        return self._draft(retuned) if retuned else None
