"""From estimates to the network that is scheduled: who is in it, and why the others are not."""

from collections.abc import Collection, Sequence
from typing import NamedTuple

from relayd.control.estimates import Snrs
from relayd.model.network import Network, from_db, to_db
from relayd.protocol.messages import DEST, RELAY
from relayd.solver.quick import ACTIONS, best_snrs


class Admission(NamedTuple):
    network: Network
    mode: str
    """The mode that was asked for, or `direct` if there is no relay to use."""
    excluded: dict[str, str]
    note: str | None


def admit(
    snrs: Snrs, mode: str, min_snr_db: float, bandwidth_hz: float, on_air: Collection[str] = ()
) -> Admission:
    """`on_air` has the users of the last plan, who must not all stop for want of the relay's reports."""
    note = None
    if not snrs.get((RELAY, DEST)):
        note = "the destination has no live link from the relay, so every turn is direct"
    elif any((user, DEST) in snrs for user in on_air) and not any(rx == RELAY != tx for tx, rx in snrs):
        note = "no link to the relay has a live estimate, so every turn is direct"
    mode, needed, receiver = ("direct", DEST, "destination") if note else (mode, RELAY, "relay")
    users = [tx for tx, rx in snrs if rx == needed and tx != RELAY]
    why = f"no estimate of its link to the {receiver}"
    excluded = {tx: why for tx, rx in snrs if rx != needed and tx != RELAY and (tx, needed) not in snrs}
    network = network_of(snrs, users, bandwidth_hz)

    floor = from_db(min_snr_db)
    # Every action gives at least min(sd, sr), which settles most users without the model.
    doubtful = [
        u for u, sd, sr in zip(users, network.snr_sd, network.snr_sr, strict=True) if min(sd, sr) < floor
    ]
    if doubtful:
        best = best_snrs(network_of(snrs, doubtful, bandwidth_hz), list(ACTIONS[mode]))
        weak = {user: snr for user, snr in zip(doubtful, best, strict=True) if snr < floor}
        for user, snr in weak.items():
            excluded[user] = f"reaches {to_db(snr):.1f} dB at best, under min_snr_db" if snr else "unheard"
        if weak:
            network = network_of(snrs, [user for user in users if user not in weak], bandwidth_hz)
    return Admission(network, mode, excluded, note)


def network_of(snrs: Snrs, users: Sequence[str], bandwidth_hz: float) -> Network:
    """A link without an estimate counts as unheard."""
    get = snrs.get
    return Network(
        users,
        [get((user, DEST), 0.0) for user in users],
        [get((user, RELAY), 0.0) for user in users],
        get((RELAY, DEST), 0.0),
        get((RELAY, RELAY), 0.0),
        bandwidth_hz,
    )
