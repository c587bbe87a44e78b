"""A target rate turned into a sequencing problem: deadlines on the noise t, and affine maps of it."""

from collections.abc import Sequence
from math import expm1, inf, log
from operator import attrgetter
from typing import NamedTuple

from relayd.model.network import Action, Network, Step
from relayd.model.rates import LN2, effect

FRESH = 0.0
"""Stands for t in a slot in which the relay is silent. Any other t is at least 1."""


class Scheme(NamedTuple):
    """A kind of frame. Its length is known, so a target rate fixes each turn's target SNR."""

    actions: tuple[Action, ...]
    closed: bool = False
    """The last turn is direct, which saves the relay's slot."""


class Job(NamedTuple):
    """One turn to be placed, with only the actions that meet its target."""

    deadline: float
    """The highest t that it can take: FRESH if it needs a fresh slot, below that if it fits nowhere."""
    user: int
    fresh: list[tuple[float, Action]]
    """(next t, action) from a fresh slot."""
    busy: list[tuple[float, float, float, Action]]
    """(deadline, slope, offset, action) from any other slot."""
    spare: Action | None
    """How it can be placed without harm to anybody: direct at the frame's start, or relayed at its end."""

    @property
    def required(self) -> bool:
        return self.spare is None

    def moves(self, t: float) -> list[tuple[float, Action]]:
        """Each (next t, action) that meets the target at noise t."""
        if t == FRESH:
            return self.fresh
        return [
            (offset + slope * t if slope else offset, action)
            for deadline, slope, offset, action in self.busy
            if t <= deadline
        ]


class Rule(NamedTuple):
    """A job may take `action` when earliest <= t <= latest, and leaves offset + slope·t."""

    earliest: float
    latest: float
    slope: float
    offset: float
    job: int
    action: Action


class Problem(NamedTuple):
    """Place every required job, and any of the others, so that each meets its deadline."""

    jobs: list[Job]
    """Required jobs first, tightest first."""
    idle: list[Job]
    """Spare jobs that can help nobody."""
    closed: bool
    interference: bool

    def finish(self, placed: Sequence[tuple[int, Action]]) -> list[Step]:
        """The whole frame, from a solution given as (index into jobs, action)."""
        used = {index for index, _ in placed}
        rest = [job for index, job in enumerate(self.jobs) if index not in used] + self.idle
        first: list[Step] = [(job.user, job.spare) for job in rest if job.spare == "direct"]
        last: list[Step] = [(job.user, job.spare) for job in rest if job.spare and job.spare != "direct"]
        return first + [(self.jobs[index].user, action) for index, action in placed] + last

    @property
    def trivial(self) -> bool:
        """Every job is spare."""
        return not (self.jobs and self.jobs[0].required)

    def rules(self) -> list[Rule]:
        """Every way to place a job, as one table."""
        table = []
        for index, job in enumerate(self.jobs):
            table += [Rule(FRESH, FRESH, 0.0, after, index, action) for after, action in job.fresh]
            table += [Rule(1.0, *move[:3], index, move[3]) for move in job.busy]
        return table

    def log_gains(self) -> list[float]:
        """Numbers, one a job, whose sum is at most 0 if a closed frame exists.

        A relayed turn multiplies t by more than its slope, and each chain ends in a direct turn with t
        within that turn's deadline. So the slopes' product over those deadlines' product is at most 1.
        """
        gains = []
        for job in self.jobs:
            factors = [max(after, 1.0) for after, _ in job.fresh] + [1.0] * (not job.required)
            factors += [1 / last if action == "direct" else slope for last, slope, _, action in job.busy]
            gains.append(bounded_log(min(factors, default=inf)))
        return gains

    def fixed_points(self) -> list[float]:
        """For each map that can lower t, the t below which it no longer does."""
        return [b / (1 - a) for job in self.jobs for _, a, b, _ in job.busy if a < 1 and b != FRESH]

    def floor(self) -> float:
        """No slot in which the relay transmits has a t below this.

        A chain starts from a fresh slot, and a map never takes t below both itself and its fixed point.
        """
        starts = [t for job in self.jobs for t, _ in job.fresh if t != FRESH]
        return min(starts + self.fixed_points(), default=inf)


def bounded_log(value: float) -> float:
    """The logarithm, with 0 and infinity mapped beyond that of any float."""
    return log(value) if 0 < value < inf else 1e3 if value else -1e3


def pose(network: Network, scheme: Scheme, counts: Sequence[int], rate_bps: float) -> Problem:
    """Can user i reach `rate_bps` with counts[i] turns that each carry an equal part of it?"""
    nats = LN2 * rate_bps / network.bandwidth_hz * (sum(counts) + (not scheme.closed))
    required: list[Job] = []
    helpers: list[Job] = []
    idle: list[Job] = []
    for user, count in enumerate(counts):
        job = _job(network, scheme, user, expm1(min(nats / count, 700)))
        # A spare job need go among the others only if it can lower t. A direct turn has slope 0.
        if job.spare is None:
            required += [job] * count
        elif job.busy and min([move[1] for move in job.busy]) < 1:
            helpers += [job] * count
        else:
            idle += [job] * count
    if network.self_interference:
        # Self-interference makes an AF relay forward less of a user's signal, which can leave less noise
        # behind it. So an idle job may be of use as the opener of a chain: the quietest, one for each chain.
        chains = 1 + ("direct" in scheme.actions) * (len(required) + len(helpers))
        idle.sort(key=lambda job: min(job.fresh, default=(inf,)))
        helpers += idle[:chains]
        del idle[:chains]
    return Problem(
        sorted(required, key=attrgetter("deadline")) + helpers,
        idle,
        scheme.closed,
        network.self_interference > 0,
    )


def _job(network: Network, scheme: Scheme, user: int, target: float) -> Job:
    sd, sr, rd = network.snr_sd[user], network.snr_sr[user], network.snr_rd
    fresh, busy = [], []
    latest = -1.0
    spare: Action | None = None
    for action in scheme.actions:
        relayed, ceiling, slope, offset = effect(action, sd, sr, rd)
        if ceiling < target or sd + relayed < target:
            continue
        fresh.append((FRESH if action == "direct" else offset + slope, action))
        if action == "direct":
            spare = action
        if network.self_interference:
            relayed, ceiling, slope, offset = effect(action, sd, sr / (1 + network.self_interference), rd)
        deadline = FRESH
        if ceiling >= target and sd + relayed >= target:
            deadline = inf if relayed >= target else sd / (target - relayed)
            busy.append((deadline, slope, FRESH if action == "direct" else offset, action))
        if deadline > latest:
            latest = deadline
    if not spare and latest == inf and not scheme.closed:
        spare = max(busy)[3]
    if spare:
        # From a fresh slot it cannot lower t. Its only use there is as an opener: see `pose`.
        fresh = [move for move in fresh if move[0] != FRESH] if network.self_interference else []
    return Job(latest, user, fresh, busy, spare)
