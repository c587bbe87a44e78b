"""How well one side of a replay, the recorded or the new, suited the recorded estimates."""

from collections import defaultdict
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property

from relayd.analysis.results import Scores
from relayd.control.links.admission import network_of
from relayd.control.links.estimates import Snrs
from relayd.control.settings.types import Settings
from relayd.control.slots import assignments_of
from relayd.journal.playback import OnAir, wait_us
from relayd.model.network import Assignment, from_db
from relayd.model.options import Options
from relayd.model.scoring import Score, score, shannon_bits
from relayd.protocol.messages import Schedule, Slot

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
        """Its turns."""
        return assignments_of(self.schedule.slots)

    def score(self, snrs: Snrs) -> Score:
        """What it gives on these estimates."""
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
class _Carried:
    seconds: float = 0.0
    bits: float = 0.0


class Side:
    """Keeps two scores.

    `hold` asks how good the decisions were: each counts at once, on the estimates of the moment. `check` asks
    what would have arrived: a schedule counts from its `start_frame`, on estimates that it has not seen.
    """

    def __init__(self) -> None:
        self.decided: OnAir[ScoredSchedule] = OnAir()
        self.on_air: OnAir[ScoredSchedule] = OnAir()
        self._schedules = self._turns = self._failed_turns = 0
        self._min_bits = self._user_seconds = 0.0
        self._carried: defaultdict[str, _Carried] = defaultdict(_Carried)
        self._weights: dict[str, float] = {}
        self.configure(Settings())

    def configure(self, settings: Settings) -> None:
        """The settings of the schedules that follow."""
        self._settings, self._options = settings, settings.options()

    def follow(self, schedule: Schedule, unix_us: int, time_us: int, selected: bool) -> None:
        """Take a schedule that was broadcast at `unix_us` by its own clock, and `time_us` by ours."""
        frame = ScoredSchedule(schedule, self._options, self._settings.bandwidth_hz)
        start_us = time_us + wait_us(schedule, unix_us)
        self.on_air.at(time_us)
        self.on_air.add(frame, start_us)
        # Every schedule has this much notice. Only a longer wait, for a lease to end, is held against it.
        notice_us = (self._settings.lead_frames + 1) * schedule.frame_us
        self.decided.add(frame, max(start_us - notice_us, time_us))
        self.decided.at(time_us)
        if selected:
            self._schedules += 1

    @property
    def has_users(self) -> bool:
        """Whether the last decision has anybody in it."""
        return bool(self.decided.current and self.decided.current.schedule.slots)

    def hold(self, snrs: Snrs, seconds: float) -> None:
        """Count a time in which these were the estimates."""
        frame = self.decided.current
        if frame and frame.schedule.slots:
            self._min_bits += seconds * frame.score(snrs).min_rate_bps
            self._user_seconds += seconds * len(frame.schedule.users)

    def check(self, frame: ScoredSchedule | None, snrs: Snrs, seconds: Mapping[str, float]) -> None:
        """Judge the turns of the users in `seconds`, whose estimates came while `frame` was on the air."""
        for user, user_s in seconds.items():
            self._carried[user].seconds += user_s
        if not (frame and frame.schedule.slots):
            return
        sent: defaultdict[str, float] = defaultdict(float)
        arrived: defaultdict[str, float] = defaultdict(float)
        sending = [slot for slot in frame.schedule.slots if slot.tx is not None]
        for slot, snr in zip(sending, frame.score(snrs).snrs, strict=True):
            if slot.tx and slot.tx in seconds:
                bits, least_snr = frame.needs(slot)
                self._turns += 1
                sent[slot.tx] += bits
                if snr >= least_snr:
                    arrived[slot.tx] += bits
                else:
                    self._failed_turns += 1
        for user, bits in sent.items():
            share = frame.schedule.users[user]
            self._weights[user] = share.weight
            if bits:
                self._carried[user].bits += seconds[user] * share.rate_bps * arrived[user] / bits

    def result(self, seconds: float) -> Scores:
        """The means, where `seconds` is the time in which either side had users."""
        rates = [
            self._carried[user].bits / self._carried[user].seconds / weight
            for user, weight in self._weights.items()
        ]
        return Scores(
            schedules=self._schedules,
            mean_users=self._user_seconds / seconds,
            mean_min_rate_bps=self._min_bits / seconds,
            min_carried_bps=min(rates, default=None),
            failed_turn_share=self._failed_turns / self._turns if self._turns else None,
        )
