"""The results of `relayd compare` in the terminal."""

import sys
from collections.abc import Iterator

from relayd import __version__
from relayd.cli.views import terminal
from relayd.experiments.compare.results import ArmSummary, Results
from relayd.experiments.intervals import Interval
from relayd.formatting import UNKNOWN, count, duration, listed, megabits, percent

_HEADS = (
    "arm",
    "weakest user\nMb/s",
    "ratio to\nthe first",
    "all users\nMb/s",
    "packets\nfailed",
    "longest\nwait, ms",
)
_MAX_FLAGS = 5
"""For each arm. `--json` has them all."""


def show(results: Results) -> None:
    """Print the table, how it was measured, and the flags."""
    summaries = results.summaries()
    rows = [
        [f"{arm} *" if summary.flags else arm, *_cells(summary, is_reference=not index)]
        for index, (arm, summary) in enumerate(summaries.items())
    ]
    heads: tuple[str, ...] = _HEADS
    if any(summary.trials < len(results.seeds) for summary in summaries.values()):
        heads += ("trials",)
        rows = [[*row, str(summary.trials)] for row, summary in zip(rows, summaries.values(), strict=True)]
    flags = [line for arm, summary in summaries.items() for line in _flags(results, arm, summary)]
    terminal.show(
        terminal.table(heads, rows),
        terminal.lines(*_method(results)),
        terminal.lines(*terminal.warnings(flags)),
    )


def _cells(summary: ArmSummary, is_reference: bool) -> list[str]:
    total, failed, wait_ms = summary.total_goodput_bps, summary.packet_error_rate, summary.longest_wait_ms
    return [
        _with_interval(summary.min_goodput_bps, 1e6),
        "1" if is_reference and summary.ratio else _with_interval(summary.ratio, 1),
        megabits(total.mean if total else None),
        percent(failed.mean if failed else None),
        UNKNOWN if wait_ms is None else f"{wait_ms:.0f}",
    ]


def _with_interval(interval: Interval | None, unit: float) -> str:
    """As "8.41 ± 0.25", with more decimals where the mean would have fewer than two digits."""
    if not interval:
        return UNKNOWN
    mean = interval.mean / unit
    decimals = 2 + sum(0 < mean < limit for limit in (0.1, 0.01, 0.001))
    if interval.half_width is None:
        return f"{mean:.{decimals}f}"
    return f"{mean:.{decimals}f} {_plus_minus()} {interval.half_width / unit:.{decimals}f}"


def _plus_minus() -> str:
    return "±".encode(sys.stdout.encoding, "ignore").decode(sys.stdout.encoding) or "+/-"


def _method(results: Results) -> Iterator[str]:
    first, last = results.seeds[0], results.seeds[-1]
    where = "on the air" if results.live else "in simulated time"
    seeds = f"seed {first}" if first == last else f"seeds {first} to {last}"
    yield (
        f"{count(len(results.seeds), 'repeat')} of {duration(results.seconds)} {where}, "
        f"each after {duration(results.settle_s)} of settling."
    )
    legend = "One repeat gives no interval." if first == last else f"{_plus_minus()} is the 95% interval."
    yield f"{legend} relayd {__version__}, {seeds}."


def _flags(results: Results, arm: str, summary: ArmSummary) -> Iterator[str]:
    if not summary.flags:
        return
    flagged = [trial for trial in results.trials_of(arm) if trial.flags]
    left_out = sum(not trial.counted for trial in flagged)
    fates = [f"{left_out} left out of its figures"] if left_out else []
    fates += [f"{len(flagged) - left_out} averaged in"] if left_out < len(flagged) else []
    yield f"* {arm}: {count(len(flagged), 'flagged trial')}, {' and '.join(fates)}."
    for flag, seeds in list(summary.flags.items())[:_MAX_FLAGS]:
        yield f"  {'seed' if len(seeds) == 1 else 'seeds'} {listed([str(seed) for seed in seeds])}: {flag}"
    if len(summary.flags) > _MAX_FLAGS:
        yield f"  and {len(summary.flags) - _MAX_FLAGS} more, which --json lists"
