"""What the trials of a comparison measured, and each arm's means and ratio with their intervals."""

import csv
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, NamedTuple

from msgspec import json

from relayd import __version__
from relayd.experiments.intervals import Interval, mean_of, ratio_of
from relayd.journal.export import inert

_USER_COLUMNS = ("goodput_bps", "predicted_rate_bps", "packets", "packet_error_rate", "longest_wait_ms")


class Trial(NamedTuple):
    """One arm's run in one repeat.

    Attributes:
        arm: The arm's name.
        seed: The repeat's seed. Trials with the same seed are a pair.
        min_goodput_bps: The weakest user's goodput.
        users: Each user's figures, under the names that the mock's summary has for them.
        flags: A sentence for each thing that went wrong.
        counted: False if that keeps the trial out of its arm's figures.
    """

    arm: str
    seed: int
    min_goodput_bps: float
    users: Mapping[str, Mapping[str, Any]]
    flags: Sequence[str] = ()
    counted: bool = True

    def total(self, figure: str) -> float:
        """The sum of one figure over the users."""
        return float(sum(user[figure] for user in self.users.values()))

    def packet_error_rate(self) -> float:
        """The share of all users' packets that failed."""
        failed = sum(user["packets"] * user["packet_error_rate"] for user in self.users.values())
        return float(failed / max(self.total("packets"), 1))


class ArmSummary(NamedTuple):
    """An arm's figures over its counted trials. Each is None if there are none."""

    trials: int
    flags: dict[str, list[int]]
    """The seeds of the trials, counted or not, that have each flag."""
    min_goodput_bps: Interval | None
    ratio: Interval | None
    """Of `min_goodput_bps` to the first arm's, over the repeats that count for both."""
    total_goodput_bps: Interval | None
    packet_error_rate: Interval | None
    longest_wait_ms: float | None
    """The longest that any user went without a turn, in any trial."""


@dataclass
class Results:
    """The trials that have finished, and all that is needed to run them again."""

    live: bool
    seconds: float
    settle_s: float
    seeds: Sequence[int]
    settings: Mapping[str, object]
    """By arm, in the file's order."""
    inputs: Mapping[str, object] = field(default_factory=dict)
    """Further fields for `--json`, such as the scenario."""
    trials: list[Trial] = field(default_factory=list)

    @property
    def planned(self) -> int:
        """The number of trials that a whole run has."""
        return len(self.seeds) * len(self.settings)

    def trials_of(self, arm: str) -> list[Trial]:
        """An arm's trials, in the order of their seeds."""
        return sorted((trial for trial in self.trials if trial.arm == arm), key=lambda trial: trial.seed)

    def summaries(self) -> dict[str, ArmSummary]:
        """Each arm's figures."""
        reference = self.trials_of(next(iter(self.settings)))
        reference_bps = {trial.seed: trial.min_goodput_bps for trial in reference if trial.counted}
        return {arm: _summary(self.trials_of(arm), reference_bps) for arm in self.settings}

    def as_json(self) -> dict[str, object]:
        """What `--json` prints."""
        arms = {}
        for arm, summary in self.summaries().items():
            figures = summary._asdict()
            for name in ("min_goodput_bps", "ratio", "total_goodput_bps", "packet_error_rate"):
                figures[name] = _interval(figures[name])
            arms[arm] = figures | {"settings": self.settings[arm]}
        return {
            "version": __version__,
            "live": self.live,
            "complete": len(self.trials) == self.planned,
            "seconds": self.seconds,
            "settle_s": self.settle_s,
            "seeds": list(self.seeds),
            **self.inputs,
            "arms": arms,
            "trials": [trial._asdict() for arm in self.settings for trial in self.trials_of(arm)],
        }

    def write_csv(self, path: Path) -> None:
        """Write a row for each trial and user. A trial that measured nobody has one row, with its flags."""
        rows = [
            {"arm": arm, "seed": trial.seed, "user": user, "counted": trial.counted}
            | dict(figures)
            | {"flags": ". ".join(trial.flags), "seconds": self.seconds, "version": __version__}
            | {"settings": json.encode(settings).decode()}
            for arm, settings in self.settings.items()
            for trial in self.trials_of(arm)
            for user, figures in (trial.users or {"": {}}).items()
        ]
        first, last = (
            ("arm", "seed", "user", *_USER_COLUMNS),
            ("counted", "flags", "seconds", "version", "settings"),
        )
        others = dict.fromkeys(column for row in rows for column in row if column not in first + last)
        with path.open("w", encoding="utf-8", newline="") as file:
            writer = csv.DictWriter(file, [*first, *others, *last])
            writer.writeheader()
            writer.writerows(map(inert, rows))


def _summary(trials: Sequence[Trial], reference_bps: Mapping[int, float]) -> ArmSummary:
    flags: dict[str, list[int]] = {}
    for trial in trials:
        for flag in trial.flags:
            flags.setdefault(flag, []).append(trial.seed)
    counted = [trial for trial in trials if trial.counted]
    paired = [trial for trial in counted if trial.seed in reference_bps]
    waits_ms = [user["longest_wait_ms"] for trial in counted for user in trial.users.values()]
    return ArmSummary(
        trials=len(counted),
        flags=flags,
        min_goodput_bps=mean_of([trial.min_goodput_bps for trial in counted]),
        ratio=ratio_of(
            [each.min_goodput_bps for each in paired], [reference_bps[each.seed] for each in paired]
        ),
        total_goodput_bps=mean_of([trial.total("goodput_bps") for trial in counted]),
        packet_error_rate=mean_of([trial.packet_error_rate() for trial in counted]),
        longest_wait_ms=max(waits_ms, default=None),
    )


def _interval(interval: Interval | None) -> dict[str, float | None]:
    mean, half_width = interval or (None, None)
    if mean is None or half_width is None:
        return {"mean": mean, "low": None, "high": None}
    return {"mean": mean, "low": mean - half_width, "high": mean + half_width}
