"""Made-up runs, for the tests of the figure and of the page."""

from relayd.plot.history import History
from relayd.protocol.messages import Forward, Schedule, Share, Slot

DAY_S = 86_400


def schedule_of(rates_bps, weights=None, **fields):
    """Everybody has one turn, which the relay forwards in the next slot."""
    users, weights = list(rates_bps), weights or {}
    forwards = [None, *(Forward(user, "df") for user in users)]
    lowest = min((rate / weights.get(user, 1) for user, rate in rates_bps.items()), default=0)
    usual = {
        "v": 1,
        "run": "run",
        "seq": 1,
        "start_frame": 0,
        "frame_us": 10_000,
        "hold_ms": 3000,
        "slots": [Slot(tx, forward, 10.0) for tx, forward in zip([*users, None], forwards, strict=True)],
        "users": {user: Share(rate, weights.get(user, 1.0)) for user, rate in rates_bps.items()},
        "excluded": {},
        "min_rate_bps": lowest,
        "bound_bps": lowest,
        "optimal": True,
        "solver": "bound",
    }
    return Schedule(**usual | fields)


def day_with_an_outage(users, at_s, start_s=0):
    """All get 2 Mb/s, but the first user is off the air for 2 s."""
    history = History()
    history.schedule(start_s, schedule_of(dict.fromkeys(users, 2e6)))
    for user in users:
        history.link(start_s, user, "dest", 12.0)
    history.schedule(start_s + at_s, schedule_of(dict.fromkeys(users[1:], 2e6)))
    history.schedule(start_s + at_s + 2, schedule_of(dict.fromkeys(users, 2e6)))
    history.advance(start_s + DAY_S)
    return history
