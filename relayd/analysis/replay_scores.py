"""How well one side of a replay, the recorded or the new, suited the recorded estimates."""

from collections import defaultdict
from collections.abc import Container, Mapping
from dataclasses import dataclass
from functools import cached_property

from relayd.analysis.results import Scores
from relayd.control.links.admission import network_of
from relayd.control.links.link_table import Snrs
from relayd.control.settings.types import Settings
from relayd.control.slots import assignments_of
from relayd.model.fairness import weakest_bps
from relayd.model.network import Assignment, from_db
from relayd.model.options import Options
from relayd.model.scoring import Score, score, shannon_bits
from relayd.protocol.messages import Schedule, Share, Slot
from relayd.protocol.on_air import OnAir, start_us

SHANNON_SPARE_DB = 1.0
"""Without a table there is no threshold, so a turn is taken to fail this far below its promise."""


@dataclass
class ScoredSchedule:
    """A schedule, with what it was made for."""

    schedule: Schedule
    options: Options
    bandwidth_hz: float

    @cached_property
    def assignments(self) -> list[Assignment]:
        """The turns of its frame."""
        return assignments_of(self.schedule.slots)

    def score(self, snrs: Snrs) -> Score:
        """The rates and SNRs that its frame gives on these estimates."""
        network = network_of(snrs, list(self.schedule.users), self.bandwidth_hz)
        return score(network, self.assignments, self.options)

    def needs(self, slot: Slot) -> tuple[float, float]:
        """The bit/s/Hz that this slot's turn is sent with, and the SNR at which that arrives."""
        table = self.options.rates
        if table:
            row = table.by_name.get(slot.mcs or "")
            return (row.bits_per_hz, row.least_snr) if row else (0.0, 0.0)
        promised_snr = from_db((slot.snr_db or 0.0) - self.options.margin_db)
        return shannon_bits(promised_snr), promised_snr / from_db(SHANNON_SPARE_DB)


@dataclass(slots=True)
class _UserMean:
    """The sums for one user's mean rate. In `demanding_s` it asked for no more than a certain rate."""

    seconds: float = 0.0
    bits: float = 0.0
    demanding_s: float = 0.0
    weight: float | None = None
    """None until a schedule has had the user in it."""

    def add(self, seconds: float, rate_bps: float, share: Share | None) -> None:
        self.seconds += seconds
        self.bits += seconds * rate_bps
        if share:
            self.weight = share.weight
            self.demanding_s += seconds if share.demand_bps is not None else 0.0


def _lowest_mean_bps(means: Mapping[str, _UserMean]) -> float | None:
    """The weakest user's mean rate over its weight. One who mostly had a demand is not the weakest."""
    weights = {user: mean.weight for user, mean in means.items() if mean.weight}
    rates_bps = {user: means[user].bits / means[user].seconds for user in weights}
    met_bps = {user: rates_bps[user] for user in weights if means[user].demanding_s > means[user].seconds / 2}
    return weakest_bps(rates_bps, weights, met_bps) if weights else None


class Side:
    """The two scores of the recorded schedules, or of the replayed ones.

    `hold` asks how good the decisions were: each counts at once, on the estimates of the moment. `check` asks
    what would have arrived: a schedule counts from its `start_frame`, on estimates that it has not seen.
    """

    def __init__(self) -> None:
        self.decided: OnAir[ScoredSchedule] = OnAir()
        self.on_air: OnAir[ScoredSchedule] = OnAir()
        self._schedules = self._turns = self._failed_turns = 0
        self._min_bits = self._user_seconds = 0.0
        self.has_waits = False
        """Whether a user who had data has had to wait for a turn."""
        self._held: defaultdict[str, _UserMean] = defaultdict(_UserMean)
        self._carried: defaultdict[str, _UserMean] = defaultdict(_UserMean)
        self._schedulers_s: defaultdict[str, float] = defaultdict(float)
        self.configure(Settings())

    def configure(self, settings: Settings) -> None:
        """Take the settings of the schedules that follow."""
        self._settings, self.options = settings, settings.options()

    def follow(self, schedule: Schedule, unix_us: int, time_us: int, selected: bool) -> None:
        """Take a schedule that was broadcast at `unix_us` by its own clock, and `time_us` by ours."""
        frame = ScoredSchedule(schedule, self.options, self._settings.bandwidth_hz)
        begins_us = time_us + max(start_us(schedule) - unix_us, 0)
        self.on_air.at(time_us)
        self.on_air.add(frame, begins_us)
        # Every schedule has this much notice. Only a longer wait, for a lease to end, is held against it.
        notice_us = (self._settings.lead_frames + 1) * schedule.frame_us
        self.decided.add(frame, max(begins_us - notice_us, time_us))
        self.decided.at(time_us)
        if selected:
            self._schedules += 1

    @property
    def has_users(self) -> bool:
        """Whether the last decision has anybody in it."""
        return bool(self.decided.current and self.decided.current.schedule.users)

    @property
    def is_weighted(self) -> bool:
        """Whether any user has a weight other than 1."""
        return any(mean.weight != 1 for mean in self._held.values())

    def hold(self, snrs: Snrs, seconds: float) -> None:
        """Count a time in which these were the estimates."""
        frame = self.decided.current
        if not (frame and frame.schedule.users):
            return
        shares, senders = frame.schedule.users, {turn.user for turn in frame.assignments}
        rates_bps = frame.score(snrs).rates_bps
        met_bps = {}
        for user, share in shares.items():
            self._held[user].add(seconds, rates_bps[user], share)
            if share.demand_bps is not None:
                met_bps[user] = min(share.demand_bps, rates_bps[user])
            elif user not in senders:
                self.has_waits = True
        self._min_bits += seconds * weakest_bps(rates_bps, frame.options.weights, met_bps)
        self._user_seconds += seconds * len(shares)
        self._schedulers_s[frame.schedule.scheduler] += seconds

    def check(self, frame: ScoredSchedule | None, snrs: Snrs, seconds: Mapping[str, float]) -> None:
        """Judge the turns of the users in `seconds`, whose estimates came while `frame` was on the air."""
        shares = frame.schedule.users if frame else {}
        arriving = self._arriving(frame, snrs, seconds) if frame and frame.schedule.slots else {}
        for user, user_s in seconds.items():
            share = shares.get(user)
            self._carried[user].add(user_s, share.rate_bps * arriving.get(user, 0.0) if share else 0.0, share)

    def result(self, seconds: float, over_time: bool) -> Scores:
        """The means, where `seconds` is the time in which either side had users."""
        return Scores(
            schedules=self._schedules,
            mean_users=self._user_seconds / seconds,
            mean_min_rate_bps=(_lowest_mean_bps(self._held) or 0.0)
            if over_time
            else self._min_bits / seconds,
            min_carried_bps=_lowest_mean_bps(self._carried),
            failed_turn_share=self._failed_turns / self._turns if self._turns else None,
            schedulers_s={name: round(each, 6) for name, each in self._schedulers_s.items()},
        )

    def _arriving(self, frame: ScoredSchedule, snrs: Snrs, users: Container[str]) -> dict[str, float]:
        """The share of each of these users' bits that is in turns which do not fail."""
        sent: defaultdict[str, float] = defaultdict(float)
        arrived: defaultdict[str, float] = defaultdict(float)
        sending = [slot for slot in frame.schedule.slots if slot.tx is not None]
        for slot, snr in zip(sending, frame.score(snrs).snrs, strict=True):
            if slot.tx and slot.tx in users:
                bits, least_snr = frame.needs(slot)
                self._turns += 1
                sent[slot.tx] += bits
                if snr >= least_snr:
                    arrived[slot.tx] += bits
                else:
                    self._failed_turns += 1
        return {user: arrived[user] / bits for user, bits in sent.items() if bits}
