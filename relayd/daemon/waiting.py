"""How long a request may have lain unread, so that a busy daemon does not blame the sender's clock."""

_OVERSLEPT_S = 0.02
"""A poll that returns this much late has not been asleep: the whole process was stopped or starved."""
_CATCH_UP_S = 0.1
"""What came meanwhile is then still in the kernel's buffers, and ZeroMQ hands it over as if it were new."""


class Waiting:
    """Follows the loop's polls. No request that is read now came before `since_s`."""

    def __init__(self, now_s: float) -> None:
        self.since_s = self._caught_up_s = now_s

    def polled(self, was_empty: bool, due_s: float, woke_s: float) -> None:
        """A poll that was to end by `due_s` has ended at `woke_s`. `was_empty` is of the socket before it."""
        if woke_s > due_s + _OVERSLEPT_S:
            self._caught_up_s = woke_s + _CATCH_UP_S
        elif was_empty and woke_s >= self._caught_up_s:
            self.since_s = woke_s
