"""What a scheduler is given, and what it returns."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

from relayd.model.network import Assignment, Network, Turn
from relayd.model.options import Options
from relayd.model.ratetable import SHANNON

if TYPE_CHECKING:
    from relayd.solver.plan import Plan


@dataclass(frozen=True)
class Situation:
    """All that a scheduler knows when it is asked for a frame. relayd makes it.

    Attributes:
        network: The users who may be given turns, with the SNRs to schedule on.
        time_s: Seconds since the run began. It is simulated time in a simulation or a replay.
        previous: The last frame, without the turns of users who have gone.
        delivered_bps: Each user's rate over the last few seconds, if the destination counts what arrives.
        demands_bps: With `follow_demand`, the rate that a user wants. 0 is idle, and a user who is not
            named wants all that it can get.
        seed: The same throughout a run, and in each repeat of a simulated one.
        options: What `settings` is made from. Its type is not public, so read `settings`.
    """

    network: Network
    time_s: float = 0.0
    previous: Sequence[Assignment | Turn] = ()
    delivered_bps: Mapping[str, float] = field(default_factory=dict)
    demands_bps: Mapping[str, float] = field(default_factory=dict)
    seed: str = ""
    options: Options = field(default_factory=Options)

    @property
    def settings(self) -> dict[str, Any]:
        """The scheduling settings, as keywords for `relayd.solve` and `relayd.score`.

        `weights` and `demands_bps` are there only if some user has one.
        """
        options = self.options
        keys = ("mode", "solver", "max_slots", "margin_db", "guard_us", "reserved_us", "frame_us")
        settings = {key: getattr(options, key) for key in keys}
        settings["rates"] = options.rates or SHANNON
        settings["relay_backoff_db"] = 0.0 if options.resting else options.relay_backoff_db
        for key, values in (("weights", options.weights), ("demands_bps", self.demands_bps)):
            present = {user: values[user] for user in self.network.users if user in values}
            if present:
                settings[key] = present
        return settings


Scheduler = Callable[[Situation], "Sequence[Assignment | Turn] | Plan"]
"""Gives the turns of the next frame, in order, or a plan that has them."""
