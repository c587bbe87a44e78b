"""The plan for the newest estimates, from whichever scheduler is in force."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from math import inf

from relayd.control.links.admission import Admission, admit
from relayd.control.links.link_table import Snrs
from relayd.control.scheduling.fairness import Fairness
from relayd.control.scheduling.hysteresis import Hysteresis
from relayd.control.scheduling.maxmin import MaxMinSearch, SolveRequest
from relayd.control.scheduling.own import OwnScheduler
from relayd.control.settings.types import Settings
from relayd.model.network import Assignment, Turn, without
from relayd.protocol.settings import DEFAULT_SCHEDULER
from relayd.schedulers.builtin import BUILT_IN, maxmin, quick_effort
from relayd.schedulers.call import Outcome, SchedulerCall
from relayd.schedulers.frames import plan_of
from relayd.schedulers.interface import Situation
from relayd.solver import pipeline
from relayd.solver.incumbent import Bound
from relayd.solver.plan import Plan
from relayd.solver.power.retuning import retuned

Job = SolveRequest | SchedulerCall
"""Work for the worker. `run` does it, and `run_counted` does it for simulated time."""
Answer = Plan | Outcome
_CALL_GAP_S = 0.08
"""A scheduler other than maxmin is called at least this often, which frames of 20 ms round up to 0.1 s."""


class Planner:
    """Keeps the `plan`, the `admission` that it was made for, and the name of the `scheduler` that made it.

    Args:
        settings: Those in force at the start.
        seed: For schedulers that draw at random.
        delivered_bps: Gives each user's recent rate, for a user's own scheduler.
        now_s: The time of the start.
    """

    def __init__(
        self,
        settings: Settings,
        seed: str = "",
        delivered_bps: Callable[[], Mapping[str, float]] = dict,
        now_s: float = 0.0,
    ) -> None:
        self.turns: Sequence[Turn] = ()
        """The last frame that had any users. A search starts from it when the plan is empty."""
        self.plan = Plan((), (), 0, {}, 0.0, 0.0, "bound")
        self.scheduler = DEFAULT_SCHEDULER
        self.fairness: Fairness | None = None
        self.quiet: set[str] = set()
        """The nodes that have stopped reporting. Fairness over time passes them over."""
        self.due_s = inf
        """When to call `replan`, even if nothing has changed."""
        self.now_s = now_s
        """When the plan was last made."""
        self._started_s, self._seed, self._delivered_bps = now_s, seed, delivered_bps
        self._search, self._hysteresis = MaxMinSearch(), Hysteresis()
        self._own: OwnScheduler | None = None
        self._refusal: str | None = None
        self._configure(settings)
        self.solve({}, settings, now_s=now_s)

    def solve(
        self,
        snrs: Snrs,
        settings: Settings,
        user_margins_db: Mapping[str, float] | None = None,
        demands_bps: Mapping[str, float] | None = None,
        now_s: float = 0.0,
    ) -> None:
        """Take new estimates or settings, and make a quick plan for them."""
        self.now_s = now_s
        if settings is not self._settings:
            self._configure(settings)
        options = self._options
        if user_margins_db or demands_bps:
            options = replace(options, user_margins_db=user_margins_db or {}, demands_bps=demands_bps or {})
        self._admitted = admit(snrs, options, settings.min_snr_db, settings.bandwidth_hz, self.plan.rates_bps)
        self.replan(now_s)

    def replan(self, now_s: float) -> bool:
        """Ask the scheduler again, with the same estimates. Returns whether there is news to broadcast."""
        before, self.now_s = (self.plan, self.scheduler), now_s
        self.admission: Admission = self._hysteresis.apply(self._admitted, now_s)
        self.due_s = self._hysteresis.due_s
        if self._settings.scheduler != DEFAULT_SCHEDULER and self.admission.network.users:
            self.due_s = min(self.due_s, now_s + _CALL_GAP_S)
        if self._own:
            self._own.wanted = bool(self.admission.network.users)
        self._plan()
        return bool(self.fairness) or (self.plan, self.scheduler) != before  # the window moves on regardless

    def reload_scheduler(self) -> None:
        """Have the file of the user's own scheduler read again before its next call."""
        if self._own:
            self._own.reload()

    def retune(self, plan: Plan) -> Plan | None:
        """`plan` with the same senders in the same slots, and all else chosen for the newest estimates.

        Its bound is for any frame of its users. A sender who is no longer admitted keeps its slots as an idle
        user whom nobody hears. There is no such plan if it has a slot for the relay alone and the relay has
        gone.
        """
        network, options = self.admission.network, self.admission.options
        if options.direct_only and plan.slots > len(plan.turns):
            return None
        senders = {turn.user for turn in plan.turns}
        gone = sorted(senders.difference(network.users))
        if gone:
            unheard = (0.0,) * len(gone)
            network = replace(
                network,
                users=(*network.users, *gone),
                snr_sd=network.snr_sd + unheard,
                snr_sr=network.snr_sr + unheard,
            )
            demands_bps = {**options.demands_bps, **dict.fromkeys(gone, 0.0)}
            options = replace(options, solver="auto", demands_bps=demands_bps)  # `paper` refuses demands
        if self.scheduler != DEFAULT_SCHEDULER or self.fairness:  # only the rows are ours to choose
            return plan_of(plan, network, options) if options.airtime(plan.slots) else None
        others = {
            user for user in network.users if user not in senders and options.demands_bps.get(user) != 0
        }
        own, free = without(network, others), self.plan
        if free.rates_bps.keys() != set(own.users):
            free = pipeline.counted_plan(own, options, effort=0)
        return retuned(own, options, plan, Bound(free.bound_bps, free.solver), quick_effort(len(own.users)))

    def problem(self, now_s: float) -> str | None:
        """What is wrong with the scheduler in force, if anything is."""
        return (self._own.problem(now_s) if self._own else None) or self._refusal

    def take_job(self) -> Job | None:
        """The next piece of work for the worker, if there is one."""
        if not self._own:
            return self._search.take_job(self._previous(), self.now_s)
        if self._own.wanted:
            return self._own.take_job(
                replace(self._situation(), delivered_bps=self._delivered_bps()), self.now_s
            )
        return None

    def merge(self, job: Job, answer: Answer | None, now_s: float = 0.0) -> bool:
        """Take the worker's answer, which is None if it died. Returns whether the plan has changed."""
        before = self.plan, self.scheduler
        if isinstance(job, SchedulerCall):
            if self._own:
                died = Outcome(failure="crashed or hung the worker process")
                self._own.take(job, answer if isinstance(answer, Outcome) else died, now_s)
                self._plan()
        elif isinstance(answer, Plan):
            self._adopt(self._search.merged(self.plan, job, answer, now_s), self.scheduler)
            self.due_s = min(self.due_s, self._search.due_s(self.now_s))
        else:
            self._search.retry(job)
        return (self.plan, self.scheduler) != before

    def _configure(self, settings: Settings) -> None:
        """A scheduler and the accounts of fairness keep their state for as long as their settings stay."""
        self._settings, self._options = settings, settings.options()
        spec, own = settings.schedulers.get(settings.scheduler), self._own
        if spec is None:
            self._own = None
        elif not own or (own.name, own.spec) != (settings.scheduler, spec):
            self._own = OwnScheduler(settings.scheduler, spec)
        if self._own:
            self._own.answer_s = settings.time_limit_ms / 1000
        if not settings.fairness_ms or settings.scheduler != DEFAULT_SCHEDULER:
            self.fairness = None
        elif not self.fairness or self.fairness.window_s != settings.fairness_ms / 1000:
            self.fairness = Fairness(settings.fairness_ms / 1000, self.now_s)

    def _plan(self) -> None:
        """Take the frame of the scheduler in force, or maxmin's if that has none."""
        situation, name = self._situation(), self._settings.scheduler
        frame, self._refusal = self._frame(situation), None
        if frame is not None:
            try:
                self._adopt(plan_of(frame, situation.network, situation.options), name)
                self._search.stop()
                return
            except ValueError as error:
                self._refusal = f"the scheduler {name} makes an impossible frame: {error}"
        self._adopt(maxmin(situation), DEFAULT_SCHEDULER)
        self._search.start(
            situation.network, situation.options, self.plan, self._settings.time_limit_ms / 1000
        )
        self.due_s = min(self.due_s, self._search.due_s(self.now_s))

    def _frame(self, situation: Situation) -> Sequence[Assignment | Turn] | Plan | None:
        """What the scheduler in force wants on the air, or None to have the max-min frame."""
        users = set(situation.network.users)
        if self._own:
            last = self._own.frame(self.now_s)  # it may have been made before a user left
            return None if last is None else [turn for turn in last if turn.user in users]
        if self._settings.scheduler != DEFAULT_SCHEDULER:
            return BUILT_IN[self._settings.scheduler](situation)
        if not (self.fairness and users):
            return None
        self.due_s = min(self.due_s, self.now_s + self.fairness.step_s)
        # If all are quiet, the fault is likely the network's, and they may well hear the schedules.
        quiet = set() if users <= self.quiet else self.quiet
        absent = quiet | self.admission.excluded.keys()
        return self.fairness.frame(situation, absent, self.now_s, self._settings.notice_s())

    def _adopt(self, plan: Plan, scheduler: str) -> None:
        self.plan, self.scheduler = plan, scheduler
        if plan.turns:
            self.turns = plan.turns

    def _situation(self) -> Situation:
        network, options = self.admission.network, self.admission.options
        users = set(network.users)
        previous = tuple(Assignment(*turn) for turn in self._previous() if turn.user in users)
        time_s = self.now_s - self._started_s
        return Situation(network, time_s, previous, {}, options.demands_bps, self._seed, options)

    def _previous(self) -> Sequence[Assignment | Turn]:
        return self.plan.details or self.turns
