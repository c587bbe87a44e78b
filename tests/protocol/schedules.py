"""Schedules made by hand."""

from relayd.protocol import Schedule, Slot


def schedule(seq, start_frame, run="one", senders=(), **fields):
    rest = {"users": {}, "excluded": {}, "min_rate_bps": 0, "bound_bps": 0, "optimal": True, "solver": ""}
    usual = {"frame_us": 10, "hold_ms": 2000, "slots": [Slot(sender, None) for sender in senders]}
    return Schedule(v=1, run=run, seq=seq, start_frame=start_frame, **(usual | rest | fields))
