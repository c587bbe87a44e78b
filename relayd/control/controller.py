"""Every decision, without I/O: requests and the time go in, and schedules come out."""

from collections import deque
from typing import Any

from relayd.control import overrides
from relayd.control.clock import Now
from relayd.control.estimates import Estimates, Heard, Nodes, link_snr
from relayd.control.planner import Planner, SolveRequest
from relayd.control.saved import SavedLink, SavedState
from relayd.control.settings import Settings
from relayd.control.slots import slots_of
from relayd.errors import InputError
from relayd.protocol.codec import Refusal
from relayd.protocol.messages import Report, Schedule, Set, Share
from relayd.solver.plan import Plan

RESEND_S = 1.0
_CLOCK_STEP_S = 0.25


class Controller:
    def __init__(self, settings: Settings, run: str, now: Now, restarted: bool = False) -> None:
        self.configured = self.settings = settings
        self.overrides: dict[str, Any] = {}
        """What the operator has set."""
        self.estimates, self.nodes, self.planner = Estimates(), Nodes(), Planner(settings)
        self.run, self.started_s = run, now.s
        self.schedule = self._compose(0, now)
        # Radios still hold the last run's schedule, and an empty one would stop them for nothing.
        self._quiet_until_s = now.s + min(settings.stale_ms, settings.hold_ms) / 1000 * restarted
        self._reissue = True
        self._answers: list[tuple[SolveRequest, Plan]] = []
        self._frame: int | None = None
        self._resend_s = now.s + RESEND_S
        self._offset_s = now.unix_us / 1e6 - now.s
        self._starts: deque[tuple[float, int]] = deque()
        self._due_seq = 0

    def report(self, report: Report, now: Now, peer: bytes = b"") -> bool:
        """Returns False for a report that was overtaken, and so dropped."""
        settings = self.settings
        snrs = {(link.tx, link.rx): link_snr(link, settings) for link in report.links}
        if self.nodes.overtaken(report, peer, now.s, settings.stale_ms / 1000):
            return False
        self.estimates.update(snrs, now.s, settings.change_db)
        self._pass_starts(now)
        following = report.following
        lags = following is not None and not self._due_seq <= following <= self.schedule.seq
        self.nodes.note(report.node, Heard(now.s, peer, report.seq, following, lags))
        return True

    def leave(self, node: str) -> None:
        self.estimates.forget(node)
        self.nodes.heard.pop(node, None)

    def set(self, request: Set) -> None:
        try:
            chosen = overrides.after_request(self.overrides, request)
            if "relay_backoff_db" in request.changes():
                overrides.apply(self.configured, chosen).refuse_resting()
            self._apply(self.configured, chosen)
        except InputError as error:
            raise Refusal("invalid", str(error)) from None

    def configure(self, settings: Settings) -> None:
        """Take a new file's settings. If the operator's do not fit them, it only raises `InputError`."""
        kept = overrides.after_reload(self.overrides, self.configured, settings)
        try:
            self._apply(settings, kept)
        except InputError as error:
            names = overrides.conflicting(settings, kept)
            raise InputError(
                f"the file does not go with the operator's {' and '.join(names)} ({error}); "
                f"`relayd set --unset {names[0]}` gives a setting back to the file"
            ) from None

    def answer(self, job: SolveRequest, plan: Plan) -> None:
        self._answers.append((job, plan))

    def tick(self, now: Now) -> Schedule | None:
        """The schedule to broadcast now, if there is one: a new one, or the last again."""
        self.estimates.expire(now.s - self.settings.stale_ms / 1000)
        offset_s = now.unix_us / 1e6 - now.s
        if abs(offset_s - self._offset_s) > _CLOCK_STEP_S:
            self._reissue = True  # its start_frame may now lie far ahead
        self._offset_s = offset_s
        frame = now.unix_us // self.settings.frame_us
        if frame != self._frame and self._pending() and self._decide(now):
            self._frame, self._reissue = frame, False
            self.schedule = schedule = self._compose(self.schedule.seq + 1, now)
            self._pass_starts(now)
            # A radio gets a frame's grace for its report to arrive.
            delay_s = ((schedule.start_frame + 1) * schedule.frame_us - now.unix_us) / 1e6
            self._starts.append((now.s + delay_s, schedule.seq))
        elif now.s < self._resend_s:
            return None
        self._resend_s = now.s + RESEND_S
        return self.schedule if self.schedule.seq else None

    def idle_s(self, now: Now) -> float:
        """How long `tick` has nothing to do, unless something comes in."""
        frame_us = self.settings.frame_us
        idle_s = min(self._resend_s, self.estimates.oldest_s() + self.settings.stale_ms / 1000) - now.s
        return max(0, min(idle_s, (frame_us - now.unix_us % frame_us) / 1e6) if self._pending() else idle_s)

    def remember(self, now: Now) -> SavedState:
        snrs, times_s = self.estimates.snrs, self.estimates.times_s
        links = [
            SavedLink(*pair, snrs[pair], now.unix_us - int(1e6 * (now.s - at_s)))
            for pair, at_s in times_s.items()
        ]
        return SavedState(self.configured, self.overrides, list(self.planner.turns), links)

    def restore(self, memory: SavedState, now: Now) -> None:
        settings = self.configured
        kept = overrides.after_reload(memory.overrides, memory.configured, settings)
        for name in overrides.conflicting(settings, kept):
            del kept[name]
        self._apply(settings, kept)
        self.planner.turns = memory.turns
        for tx, rx, snr, unix_us in memory.links:
            if 0 <= (age_us := now.unix_us - unix_us) < 1000 * settings.stale_ms:
                self.estimates.update({(tx, rx): snr}, now.s - age_us / 1e6, 0)

    def _apply(self, configured: Settings, chosen: dict[str, Any]) -> None:
        settings = overrides.apply(configured, chosen)
        self.estimates.changed |= settings != self.settings
        self.configured, self.overrides, self.settings = configured, chosen, settings

    def _pending(self) -> bool:
        return self.estimates.changed or self._reissue or bool(self._answers)

    def _decide(self, now: Now) -> bool:
        if self.estimates.changed:
            self.planner.solve(self.estimates.take(), self.settings)
            self._reissue = True
        while self._answers:
            self._reissue |= self.planner.merge(*self._answers.pop(0))
        return self._reissue and bool(
            self.planner.plan.turns or self.schedule.seq or now.s >= self._quiet_until_s
        )

    def _pass_starts(self, now: Now) -> None:
        while self._starts and self._starts[0][0] <= now.s:
            self._due_seq = self._starts.popleft()[1]

    def _compose(self, seq: int, now: Now) -> Schedule:
        plan, admission, settings = self.planner.plan, self.planner.admission, self.settings
        return Schedule(
            v=1,
            run=self.run,
            seq=seq,
            start_frame=-(-now.unix_us // settings.frame_us) + settings.lead_frames,
            frame_us=settings.frame_us,
            hold_ms=settings.hold_ms,
            slots=slots_of(plan.turns, plan.snrs),
            users={user: Share(rate_bps) for user, rate_bps in plan.rates_bps.items()},
            excluded=admission.excluded,
            min_rate_bps=plan.min_rate_bps,
            bound_bps=plan.bound_bps,
            optimal=plan.optimal,
            solver=plan.solver,
            bandwidth_hz=settings.bandwidth_hz,
            note="; ".join(filter(None, (admission.note if plan.turns else None, plan.note))) or None,
        )
