"""The few lines that sum a study up."""

from collections.abc import Iterator, Mapping
from operator import itemgetter
from statistics import fmean

from relayd.experiments.study.study import Row, Study
from relayd.formatting import UNKNOWN, megabits


def findings(study: Study, results: Mapping[str, list[Row]]) -> Iterator[str]:
    """Sentences on each experiment that has rows in `results`."""
    for row in results.get("users", []):
        yield from _of_users(study, row)
    if "relay" in results:
        yield from _best_places(study, results["relay"])
    for row in results.get("interference", []):
        yield (
            f"{row['self_interference_db']:2} dB of self-interference: auto {megabits(row['auto_bps'])}, "
            f"hybrid {megabits(row['hybrid_bps'])}, with back-off {megabits(row['hybrid_backoff_bps'])} Mb/s"
        )
    if "solvers" in results:
        solved = results["solvers"]
        missed = fmean(row["paper_missed"] for row in solved)
        yield f"The paper's algorithm missed the optimum in {missed:.0%} of {len(solved)} networks"
    most_left_out = max(row.get("left_out", 0) for rows in results.values() for row in rows)
    if most_left_out:
        yield f"Left out as too weak for any mode: up to {most_left_out:.2g} users a network, on average"


def _of_users(study: Study, row: Row) -> Iterator[str]:
    af, df = megabits(row["af_bps"]), megabits(row["df_bps"])
    af_gain, df_gain = _ratio(row["af_over_half_duplex_af"]), _ratio(row["df_over_half_duplex_df"])
    yield f"{row['users']:3} users: AF {af:>5} and DF {df:>5} Mb/s, {af_gain} and {df_gain} times half duplex"
    if study.extra:
        gain = f"{_ratio(row['extra_over_auto'])} times auto"
        yield f"{'':11}{study.extra}: {megabits(row['extra_bps'])} Mb/s, {gain}"


def _best_places(study: Study, rows: list[Row]) -> Iterator[str]:
    schemes = {"af_bps": "AF", "df_bps": "DF"}
    if study.extra:
        schemes["extra_bps"] = study.extra
    for column, scheme in schemes.items():
        best = max(rows, key=itemgetter(column))
        place = f"({best['relay_x_m']:g}, {best['relay_y_m']:g})"
        yield f"Best place for the relay with {scheme}: {place}, {megabits(best[column])} Mb/s"


def _ratio(ratio: float | None) -> str:
    return UNKNOWN if ratio is None else f"{ratio:.2f}"
