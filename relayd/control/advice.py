"""Which setting would help, when a baseline beats the schedule."""

from relayd.model.options import Options

_CLEARLY = 1.001
"""A baseline must be ahead by more than the solver's tolerance and rounding."""


def advice(min_rate_bps: float, direct_bps: float, half_duplex_bps: float, options: Options) -> list[str]:
    """A sentence for each baseline that does better than `min_rate_bps`, with the setting that helps."""
    if options.direct_only:
        return []
    sentences = []
    if direct_bps > min_rate_bps * _CLEARLY and options.mode not in ("mixed", "hybrid"):
        sentences.append("Direct TDMA, without the relay, would do better. Try mode mixed, which allows it.")
    if half_duplex_bps > min_rate_bps * _CLEARLY and options.mode != "hybrid":
        sentences.append(
            "A half-duplex relay would do better. Try mode hybrid, which allows it; "
            "with relay_backoff_db the relay can also turn its power down."
        )
    elif half_duplex_bps > min_rate_bps * _CLEARLY and options.max_slots:
        sentences.append(
            "A half-duplex relay would do better, with two slots for each user. Raise max_slots."
        )
    return sentences
