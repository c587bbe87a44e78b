"""Channel prediction: from each link's estimates, its SNR while the next schedule is on the air.

Each link has a linear predictor, fitted by ridge regression. From how far the link is from its mean and from
its last four steps, it predicts how far it will be. An allowance for the predictor's error is then taken off.

It learns from *trials*: a forecast is kept until an estimate comes that was made while that forecast's
schedule was on the air. Amplitudes are taken as shares of the link's mean, so what a link has learnt still
holds when it is suddenly blocked. All links are worked on at once, as the rows of one array.
"""

from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from relayd.control.links.link_table import Snrs
from relayd.model.network import from_db
from relayd.model.nodes import DEST, HIGHEST_DB, RELAY, Pair

_Links = NDArray[Any]
_Floats = NDArray[np.float64]

_MEMORY = 60
"""A link's mean, spread and error reach back about this many estimates or trials: 3 s at 20 Hz."""
_FIT_MEMORY = 200
"""The weights are fitted to about this many trials."""
_FEATURES = 5
_NO_CHANGE = np.eye(_FEATURES)[0]
"""The weights that forecast the last estimate. A new link starts with them."""
_RIDGE = 0.1
"""How strongly the weights are held to those, so that noise and a few trials do not swing them."""
_EXPONENT = 1.5
"""The predictor works on this power of the amplitude. The amplitude itself has a kink in each deep fade, and
its square has peaks that would dominate the fit."""
_USERS_ALLOWANCES = {DEST: -1.0, RELAY: -0.5}
"""Standard deviations of its error that are added to a user's link, by receiver. The more is taken off, the
fewer packets fail and the less each carries. The link to the relay is what limits most weak users."""
_RELAYS_ALLOWANCES = {DEST: -0.75, RELAY: 0.5}
"""An error in the relay's link fails every relayed turn at once. Its self-interference is safer if higher."""
_LEAST_ALLOWANCE, _FULL_ALLOWANCE_ERROR = 0.3, 0.35
"""A rate table's own slack absorbs most small errors. So the allowances above are scaled: from this share of
them with no error, in a straight line to the whole of them at this error."""
_HARMLESS_ERROR = 0.05
"""An error of 0.4 dB is a sounding's own noise, which any rate table must stand. It costs no allowance."""
_LARGEST_ERROR = 0.8
"""A link that was first heard in a fade has errors of many times its mean. Each counts as this at most."""
_LEAST_KEPT = 0.5
"""Neither a falling trend nor the allowance takes more than 6 dB off, so no link is given up on a guess."""
_JUMP_SPREADS, _LEAST_JUMP = 4.0, 0.2
"""An estimate this many spreads from the mean, and at least this share of it, is no fading but a jump."""
_FIRST_SPREAD = 0.5
"""Until a link has shown its own spread, it may fade as deeply as Rayleigh's."""
_DEEP, _DEEP_ESTIMATES = 0.3, 4
"""A link that stays 10 dB under its mean for this many estimates has been blocked, however much it fades."""
_GAP_MEMORY = 8
"""The usual time between estimates follows a new pace within about this many."""
_LONGEST_GAP = 3.0
"""An estimate that comes more than this many usual gaps late says nothing about a forecast."""
_MOST_STRETCH = 1.5
"""A step is scaled to the usual gap, but by no more than this: one over a short gap is mostly noise."""
_UNHEARD = 1e-12
"""Stands for an amplitude of 0, which nothing could be a share of."""

_LINK = np.dtype(
    [
        ("allowance", float),
        ("made_s", float),  # when the last estimate was made
        ("amplitude", float),  # that estimate's
        ("gap_s", float),  # the usual time between estimates
        ("mean", float),  # of the amplitude since the last jump
        ("averaged", float),  # how many estimates are in that mean
        ("deep_estimates", int),  # how many in a row have been far under it
        ("estimates", float),
        ("variance", float),  # of the amplitude about its mean
        ("features", float, _FEATURES),  # the deviation from the mean, then its last steps, newest first
        ("gram", float, (_FEATURES, _FEATURES)),  # these two are the normal equations of the trials
        ("moments", float, _FEATURES),
        ("trials", float),
        ("squared_error", float),
        ("trial_due_s", float),  # an estimate that is made from then on ends the open trial
        ("trial_mean", float),
        ("trial_features", float, _FEATURES),
        ("trial_forecast", float),
    ],
    align=True,
)


class Forecaster:
    """Turns each link's estimates into the SNR to schedule on."""

    def __init__(self) -> None:
        self._rows: dict[Pair, int] = {}
        self._free_rows: list[int] = []
        self._links = np.zeros(0, _LINK)
        self._snrs, self._taken = np.zeros(0), np.zeros(0)

    def update(self, snrs: Snrs, times_s: Mapping[Pair, float], on_air_s: float, change_db: float) -> bool:
        """Take new estimates, made at `times_s`, for a schedule that would start at `on_air_s`.

        Returns whether any forecast has moved by more than `change_db` since the last `take`.
        """
        if not snrs.keys() <= self._rows.keys():
            self._add({pair: times_s[pair] for pair in snrs if pair not in self._rows})
        rows = np.array([self._rows[pair] for pair in snrs], int)
        amplitudes = np.maximum(np.sqrt(np.fromiter(snrs.values(), float, len(snrs))), _UNHEARD)
        made_s = np.array([times_s[pair] for pair in snrs])
        links = self._links.take(rows)
        jumped = _jumped(links, amplitudes)
        _end_trials(links, amplitudes, made_s, jumped)
        _follow(links, amplitudes, made_s, jumped)
        expected = _expected(links)
        _open_trials(links, expected, on_air_s)
        self._links.put(rows, links)
        self._snrs[rows] = forecasts = np.minimum(_with_allowance(links, expected) ** 2, from_db(HIGHEST_DB))
        taken, ratio = self._taken[rows], from_db(change_db)
        return bool(np.any((forecasts > taken * ratio) | (forecasts * ratio < taken)))

    def take(self) -> Snrs:
        """The forecast of every link. Later changes are measured from these."""
        self._taken = self._snrs.copy()
        snrs = self._snrs.tolist()
        return {pair: snrs[row] for pair, row in self._rows.items()}

    def forget(self, pair: Pair) -> None:
        """Drop all that is known of a link."""
        if pair in self._rows:
            self._free_rows.append(self._rows.pop(pair))

    def _add(self, times_s: Mapping[Pair, float]) -> None:
        missing = len(times_s) - len(self._free_rows)
        if missing > 0:
            self._free_rows += range(len(self._links), len(self._links) + missing)
            self._links = np.append(self._links, np.zeros(missing, _LINK))
            self._snrs, self._taken = (np.pad(each, (0, missing)) for each in (self._snrs, self._taken))
        fresh = np.zeros(len(times_s), _LINK)
        fresh["allowance"] = [
            (_RELAYS_ALLOWANCES if tx == RELAY else _USERS_ALLOWANCES)[rx] for tx, rx in times_s
        ]
        fresh["made_s"], fresh["trial_due_s"] = list(times_s.values()), np.inf
        fresh["mean"] = fresh["trial_mean"] = _UNHEARD
        fresh["variance"] = _FIRST_SPREAD**2
        rows = [self._free_rows.pop() for _ in times_s]
        self._rows.update(zip(times_s, rows, strict=True))
        self._links.put(rows, fresh)


def _jumped(links: _Links, amplitudes: _Floats) -> NDArray[np.bool_]:
    """Which links have moved to another mean. A link's first estimate counts as a jump too."""
    shares = amplitudes / links["mean"]
    links["deep_estimates"] = np.where(shares < _DEEP, links["deep_estimates"] + 1, 0)
    usual = np.maximum(_JUMP_SPREADS * np.sqrt(links["variance"]), _LEAST_JUMP)
    deviations = np.abs(shares - 1)
    is_first = links["estimates"] == 0
    # One jump must not widen the spread for long, but a link that has begun to fade must widen it soon.
    squares = np.where(is_first, _FIRST_SPREAD, np.minimum(deviations, np.minimum(usual, 2))) ** 2
    links["estimates"] = np.minimum(links["estimates"] + 1, _MEMORY)
    links["variance"] += (squares - links["variance"]) / links["estimates"]
    jumped: NDArray[np.bool_] = is_first | (deviations > usual) | (links["deep_estimates"] >= _DEEP_ESTIMATES)
    return jumped


def _end_trials(links: _Links, amplitudes: _Floats, made_s: _Floats, jumped: NDArray[np.bool_]) -> None:
    """Learn from each trial whose outcome has come. One that a jump or a silence has spoilt is dropped."""
    overdue_s = made_s - links["trial_due_s"]
    counts = (overdue_s >= 0) & (overdue_s <= _LONGEST_GAP * links["gap_s"]) & ~jumped
    links["trial_due_s"][(overdue_s >= 0) | jumped] = np.inf
    shares = np.where(counts, amplitudes / links["trial_mean"], 1)
    outcomes, features = _deviation(shares), np.where(counts[:, None], links["trial_features"], 0)
    kept = np.where(counts, 1 - 1 / _FIT_MEMORY, 1)
    links["gram"] = kept[:, None, None] * links["gram"] + features[:, :, None] * features[:, None, :]
    links["moments"] = kept[:, None] * links["moments"] + features * outcomes[:, None]
    links["trials"] = np.where(counts, np.minimum(links["trials"] + 1, _MEMORY), links["trials"])
    errors = np.minimum(np.abs(shares - links["trial_forecast"]), _LARGEST_ERROR)
    excess = np.where(counts, errors**2 - links["squared_error"], 0)
    links["squared_error"] += excess / np.maximum(links["trials"], 1)


def _follow(links: _Links, amplitudes: _Floats, made_s: _Floats, jumped: NDArray[np.bool_]) -> None:
    """Bring the pace, the mean and the features up to the new estimates."""
    gaps_s, usual_s = made_s - links["made_s"], links["gap_s"]
    pace = np.minimum(usual_s / np.maximum(gaps_s, np.finfo(float).eps), _MOST_STRETCH)
    smoothed_s = usual_s + (np.minimum(gaps_s, _LONGEST_GAP * usual_s) - usual_s) / _GAP_MEMORY
    links["gap_s"] = np.where(usual_s > 0, smoothed_s, gaps_s)
    links["averaged"] = np.where(jumped, 1, np.minimum(links["averaged"] + 1, _MEMORY))
    means = links["mean"] * (1 - 1 / links["averaged"]) + amplitudes / links["averaged"]
    deviations = _deviation(amplitudes / means)
    steps = pace * (deviations - _deviation(links["amplitude"] / means))
    # After a long gap, the earlier steps say little.
    earlier_steps = np.minimum(pace * _MOST_STRETCH, 1)[:, None] * links["features"][:, 1:-1]
    features = np.column_stack([deviations, steps, earlier_steps])
    links["features"] = np.where(jumped[:, None], 0, features)
    links["deep_estimates"][jumped] = 0
    links["mean"], links["amplitude"], links["made_s"] = means, amplitudes, made_s


def _deviation(shares: _Floats) -> _Floats:
    """The Box-Cox transform of amplitudes as shares of their means. Near 1 it is the share less 1."""
    return np.asarray((shares**_EXPONENT - 1) / _EXPONENT)


def _expected(links: _Links) -> _Floats:
    """The amplitudes to expect, as shares of their means."""
    gram = links["gram"] + _RIDGE * np.eye(_FEATURES)
    weights = np.linalg.solve(gram, (links["moments"] + _RIDGE * _NO_CHANGE)[:, :, None])[:, :, 0]
    deviations = np.sum(weights * links["features"], axis=1)
    expected = np.maximum(1 + _EXPONENT * deviations, 0) ** (1 / _EXPONENT)
    return np.asarray(np.maximum(expected, _LEAST_KEPT * np.minimum(links["amplitude"] / links["mean"], 1)))


def _open_trials(links: _Links, expected: _Floats, on_air_s: float) -> None:
    """Keep the new forecast as a trial, for each link that has none open."""
    idle = np.isinf(links["trial_due_s"])
    links["trial_due_s"][idle] = on_air_s
    links["trial_mean"][idle] = links["mean"][idle]
    links["trial_features"][idle] = links["features"][idle]
    links["trial_forecast"][idle] = expected[idle]


def _with_allowance(links: _Links, expected: _Floats) -> _Floats:
    """The amplitudes to schedule on. An unheard link stays unheard."""
    errors = np.sqrt(np.maximum(links["squared_error"] - _HARMLESS_ERROR**2, 0))
    scales = np.interp(errors, (0, _FULL_ALLOWANCE_ERROR), (_LEAST_ALLOWANCE, 1))
    shares = np.maximum(expected + links["allowance"] * scales * errors, _LEAST_KEPT * expected)
    return np.where(links["amplitude"] > _UNHEARD, shares * links["mean"], 0)
