"""From estimates to the network that is scheduled: who is in it, and why the others are not."""

from collections.abc import Collection, Sequence
from dataclasses import replace
from typing import NamedTuple

from relayd.control.links.link_table import Snrs
from relayd.model.network import Network, from_db, to_db, without
from relayd.model.nodes import DEST, RELAY
from relayd.model.options import Options
from relayd.model.rates import best_snrs
from relayd.solver.notes import unreachable
from relayd.solver.schemes import allowed_actions


class Admission(NamedTuple):
    """What is to be solved."""

    network: Network
    options: Options
    """Those that were given, with `direct_only` set if there is no relay to use."""
    excluded: dict[str, str]
    """The users who are left out, each with the reason."""
    note: str | None
    """Why there is no relay to use."""


def admit(
    snrs: Snrs, options: Options, min_snr_db: float, bandwidth_hz: float, on_air: Collection[str] = ()
) -> Admission:
    """Everybody who has the estimates that are needed, reaches `min_snr_db`, and reaches a row of the table.

    `on_air` has the users of the last plan, who must not all stop for want of the relay's reports.
    """
    users = [tx for tx, rx in snrs if rx == RELAY and tx != RELAY]
    note, receiver, its_name = _why_no_relay(snrs, users, on_air), RELAY, "relay"
    if note:
        options, receiver, its_name = replace(options, direct_only=True), DEST, "destination"
        users = [tx for tx, rx in snrs if rx == DEST and tx != RELAY]
    excluded = {}
    for tx, rx in snrs:
        if rx != receiver and tx != RELAY and (tx, receiver) not in snrs:
            excluded[tx] = f"no estimate of its link to the {its_name}"
    network = network_of(snrs, users, bandwidth_hz)
    weak = _under_floor(snrs, network, options, from_db(min_snr_db))
    if options.rates:
        weak = unreachable(network, options) | weak
    if weak:
        network = without(network, weak)
    return Admission(network, options, excluded | weak, note)


def network_of(snrs: Snrs, users: Sequence[str], bandwidth_hz: float) -> Network:
    """The network of `users`. A link without an estimate counts as unheard."""
    return Network(
        users,
        [snrs.get((user, DEST), 0.0) for user in users],
        [snrs.get((user, RELAY), 0.0) for user in users],
        snrs.get((RELAY, DEST), 0.0),
        snrs.get((RELAY, RELAY), 0.0),
        bandwidth_hz,
    )


def _why_no_relay(snrs: Snrs, heard_by_relay: Collection[str], on_air: Collection[str]) -> str | None:
    if not snrs.get((RELAY, DEST)):
        return "the destination has no live link from the relay, so every turn is direct"
    if not heard_by_relay and any((user, DEST) in snrs for user in on_air):
        return "no link to the relay has a live estimate, so every turn is direct"
    return None


def _under_floor(snrs: Snrs, network: Network, options: Options, floor: float) -> dict[str, str]:
    # Every action gives at least min(sd, sr), which settles most users without the model.
    links = zip(network.users, network.snr_sd, network.snr_sr, strict=True)
    doubtful = [user for user, sd, sr in links if sd < floor or sr < floor]
    if not doubtful:
        return {}
    best = best_snrs(network_of(snrs, doubtful, network.bandwidth_hz), allowed_actions(options))
    return {
        user: f"reaches {to_db(snr):.1f} dB at best, under min_snr_db" if snr else "unheard"
        for user, snr in zip(doubtful, best, strict=True)
        if snr < floor
    }
