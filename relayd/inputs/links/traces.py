"""The SNRs of one relay, one destination and their users over time."""

from array import array
from bisect import bisect_right
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from itertools import groupby, pairwise
from pathlib import Path
from statistics import fmean
from typing import NamedTuple

from relayd.errors import InputError
from relayd.formatting import duration, listed
from relayd.model.network import to_db
from relayd.model.nodes import DEST, RELAY, Pair

_EARLY_S = 1  # one round of measurements may take this long and still count as one moment
_DAY_S = 86_400
_MANY_SAMPLES = 3


class Conflict(NamedTuple):
    """Rows that give one link different values at one time."""

    rows: int
    first_line: int
    other_line: int
    """The first whose value differs."""


class Series:
    """One link's samples, in arrays that keep a long trace small."""

    def __init__(self) -> None:
        self.times_s = array("d")
        self.snrs = array("d")
        self.outranked = 0
        """How many samples `settle` passed over for their rank."""
        self._ranks = array("B")
        self._lines = array("I")

    def add(self, time_s: float, snr: float, rank: int, line: int) -> None:
        """Take a sample, in any order. Of those at one time, only the ones of the lowest `rank` count."""
        self.times_s.append(time_s)
        self.snrs.append(snr)
        self._ranks.append(rank)
        self._lines.append(line)

    def forget_times(self) -> None:
        """Take all the samples to be of one moment."""
        self.times_s = array("d", [0]) * len(self.snrs)

    def settle(self) -> Iterator[Conflict]:
        """Put the samples in order, with one for each time: the mean power of those that were heard."""
        times_s, snrs, ranks, lines = self.times_s, self.snrs, self._ranks, self._lines
        self._ranks, self._lines = array("B"), array("I")
        if all(earlier < later for earlier, later in pairwise(times_s)):
            return
        order: Iterable[int] = range(len(times_s))
        if any(earlier > later for earlier, later in pairwise(times_s)):
            order = sorted(order, key=times_s.__getitem__)
        self.times_s, self.snrs = array("d"), array("d")
        for time_s, group in groupby(order, times_s.__getitem__):
            together = array("I", group)
            best_rank = min(ranks[index] for index in together)
            counted = array("I", (index for index in together if ranks[index] == best_rank))
            self.outranked += len(together) - len(counted)
            snr = snrs[counted[0]]
            other = next((index for index in counted if snrs[index] != snr), None)
            if other is not None:
                snr = fmean(snrs[index] for index in counted if snrs[index])
                yield Conflict(len(counted), lines[counted[0]], lines[other])
            self.times_s.append(time_s)
            self.snrs.append(snr)

    def index_at(self, time_s: float) -> int:
        """The sample that holds at this time: the last one so far, or else the first."""
        return max(bisect_right(self.times_s, time_s) - 1, 0)


@dataclass
class Trace:
    """What a link file holds. A link keeps its last value, and before its first sample has that sample's."""

    path: Path
    users: list[str]
    left_out: list[str]
    """The nodes of a K7 file that are no users, since the relay never hears them."""
    warnings: list[str]
    _series: dict[Pair, Series]

    def __post_init__(self) -> None:
        self._start_s = min(series.times_s[0] for series in self._series.values())
        self.duration_s = max(series.times_s[-1] for series in self._series.values()) - self._start_s

    def at(self, time_s: float) -> dict[Pair, float]:
        """The linear SNR of each measured link, `time_s` after the first sample."""
        when_s = self._start_s + time_s
        return {link: series.snrs[series.index_at(when_s)] for link, series in self._series.items()}

    def is_long(self) -> bool:
        """Whether some link has several samples that differ, so that one moment may not be typical."""
        return any(
            len(each.snrs) >= _MANY_SAMPLES and min(each.snrs) < max(each.snrs)
            for each in self._series.values()
        )

    def mean(self) -> "Trace":
        """One moment, at which each link has the mean power of its samples. An unheard sample counts as 0."""
        means = {link: Series() for link in self._series}
        for link, series in self._series.items():
            means[link].add(0, fmean(series.snrs), 0, 0)
        no_effect = f"{self.path}: --mean has no effect, since the links in use were all measured at one time"
        return replace(self, warnings=self.warnings + ([] if self.duration_s else [no_effect]), _series=means)

    def playable(self) -> "Trace":
        """The trace without the users that `solve` would leave out at every moment, and with a warning.

        The mock takes a link that was never measured for an unheard one, and would schedule them.
        """
        heard = {link for link, series in self._series.items() if any(series.snrs)}
        receiver, its_name = (RELAY, "relay") if (RELAY, DEST) in heard else (DEST, "destination")
        unmeasured = [user for user in self.users if (user, receiver) not in self._series]
        unheard = [user for user in self.users if not heard & {(user, receiver), (user, DEST)}]
        reasons = {
            "the relay never hears them": self.left_out,
            f"their links to the {its_name} were not measured": unmeasured,
            "they are never heard": [user for user in unheard if user not in unmeasured],
        }
        said = [f"left out, since {why}: {listed(users)}" for why, users in reasons.items() if users]
        gone = {*unmeasured, *unheard}
        if gone >= set(self.users):
            raise InputError(f"{self.path}: no user can be scheduled; {'; '.join(said)}")
        users = [user for user in self.users if user not in gone]
        return replace(self, users=users, warnings=self.warnings + [f"{self.path}: {each}" for each in said])

    def warnings_at(self, time_s: float) -> list[str]:
        """What is doubtful about the values at this moment."""
        said = [*self._outside(time_s), *self._ages(min(time_s, self.duration_s)), *self._drowning(time_s)]
        return [f"{self.path}: {sentence}" for sentence in said]

    def _outside(self, time_s: float) -> Iterator[str]:
        if time_s > self.duration_s:
            if self.duration_s:
                yield (
                    f"--at-s {time_s:g} lies outside the trace, which ends at {self.duration_s:g} s, "
                    "so the last values are used"
                )
            else:
                yield f"--at-s {time_s:g} has no effect, since the links in use were all measured at one time"

    def _ages(self, time_s: float) -> Iterator[str]:
        when_s = self._start_s + time_s
        ages_s = {link: when_s - each.times_s[each.index_at(when_s)] for link, each in self._series.items()}
        newest_first = sorted(ages_s.items(), key=lambda entry: entry[1])
        late = [
            f"{tx} to {rx} ({duration(-age_s)} later)"
            for (tx, rx), age_s in newest_first
            if age_s < -_EARLY_S
        ]
        old = [
            f"{tx} to {rx} ({duration(age_s)} earlier)"
            for (tx, rx), age_s in reversed(newest_first)
            if age_s > _DAY_S
        ]
        if late:
            yield f"not yet measured at {time_s:g} s, so its first value is used: {listed(late)}"
        if old:
            yield f"last measured long before {time_s:g} s, so it may be dead: {listed(old)}"

    def _drowning(self, time_s: float) -> Iterator[str]:
        snrs = self.at(time_s)
        interference = snrs.get((RELAY, RELAY), 0.0)
        heard = [snrs[user, RELAY] for user in self.users if snrs.get((user, RELAY))]
        if heard and interference > max(1, *heard):
            yield (
                f"the relay's row to itself is its self-interference, and {to_db(interference):.0f} dB "
                "drowns every user while it forwards; if that row is only a table's diagonal, remove it"
            )
