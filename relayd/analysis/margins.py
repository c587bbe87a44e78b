"""The margins that `target_loss` had given the users, from the recorded schedules."""

from collections.abc import Mapping
from math import inf

from relayd.model.ratetable import RateTable
from relayd.protocol.messages import Schedule


def recorded_margins_db(
    schedule: Schedule, table: RateTable | None, last_db: Mapping[str, float]
) -> dict[str, float]:
    """Each known user's margin. One who is left out keeps its last.

    0.2.0 did not record margins. There a user's last margin holds while it explains its turns' rows.
    """
    margins_db = {user: last_db.get(user, 0.0) for user in (*schedule.users, *schedule.excluded)}
    if any(share.own_margin_db for share in schedule.users.values()) or not table:
        return margins_db | {user: share.own_margin_db for user, share in schedule.users.items()}
    for slot in schedule.slots:
        row = table.by_name.get(slot.mcs or "")
        if row and slot.tx in margins_db and slot.snr_db is not None:
            next_db = min((each.snr_db for each in table.rows if each.snr_db > row.snr_db), default=inf)
            usable_db = slot.snr_db - schedule.margin_db
            lowest_db, highest_db = usable_db - next_db, usable_db - row.snr_db
            if margins_db[slot.tx] > highest_db:
                margins_db[slot.tx] = highest_db
            elif margins_db[slot.tx] < lowest_db:
                margins_db[slot.tx] = (lowest_db + highest_db) / 2
    return margins_db
