"""The site that a study is about. config/study.yaml explains each key."""

from pathlib import Path
from typing import Annotated

from msgspec import Meta, Struct, field, structs

from relayd.errors import FieldError
from relayd.inputs.yaml.loader import load_with_keys
from relayd.model.geometry import Geometry, Point
from relayd.model.network import from_db
from relayd.model.nodes import MAX_USERS
from relayd.model.terms import DEFAULT_BANDWIDTH_HZ

SHARED_KEYS = ("tx_power_dbm", "noise_dbm", "bandwidth_hz")
"""The keys that the daemon's configuration has too."""
_STEPS_ACROSS = 10
_THREE_USERS = ((0.2, 0.55), (0.75, 0.65), (0.55, 0.4))
"""As shares of the area: unevenly spaced, so that the best order changes as the relay moves."""

Metres = Annotated[float, Meta(ge=-1e6, le=1e6)]
Length = Annotated[float, Meta(ge=0.01, le=1e6)]
Users = Annotated[int, Meta(ge=1, le=MAX_USERS)]


class Site(Struct, frozen=True, forbid_unknown_fields=True):
    """A geometry for `relayd study`. The defaults are the paper's."""

    area: tuple[Length, Length] = (500, 500)
    dest: tuple[Metres, Metres] = (250, 500)
    relay: tuple[Metres, Metres] = (250, 300)
    tx_power_dbm: Annotated[float, Meta(ge=-100, le=100)] = 30
    noise_dbm: Annotated[float, Meta(ge=-200, le=0)] = -80
    loss_at_1m_db: Annotated[float, Meta(ge=0, le=200)] = 0
    exponent: Annotated[float, Meta(ge=0, le=10)] = 4
    self_interference_db: Annotated[float, Meta(ge=-50, le=120)] | None = None
    bandwidth_hz: Annotated[float, Meta(ge=1, le=1e12)] = DEFAULT_BANDWIDTH_HZ
    user_counts: list[Users] = field(default_factory=lambda: list(range(6, 19, 2)))
    users: Users = 10
    user_positions: list[tuple[Metres, Metres]] = []
    relay_positions: list[tuple[Metres, Metres]] = []

    def __post_init__(self) -> None:
        if not self.user_counts:
            raise FieldError("user_counts needs at least one number", "user_counts")
        if len(self.user_positions) > MAX_USERS:
            raise FieldError(f"user_positions may have {MAX_USERS} users at most", "user_positions")

    def geometry(self, relay: Point | None = None) -> Geometry:
        """The site with the relay in its usual place, or at `relay`."""
        return Geometry(
            area=self.area,
            dest=self.dest,
            relay=relay or self.relay,
            snr_at_1m_db=self.tx_power_dbm - self.noise_dbm - self.loss_at_1m_db,
            exponent=self.exponent,
            self_interference=0.0
            if self.self_interference_db is None
            else from_db(self.self_interference_db),
            bandwidth_hz=self.bandwidth_hz,
        )

    def user_count(self) -> int:
        """The number of users in the experiments that do not vary it."""
        return len(self.user_positions) or self.users

    def relay_places(self) -> list[Point]:
        """The relay positions to try: those given, or nine on a line across the area to the destination."""
        if self.relay_positions:
            return self.relay_positions
        (x, y), (width, depth) = self.dest, self.area
        far_x, far_y = width - x, depth - y
        if (far_x, far_y) == (x, y):  # the destination is in the middle, so any corner is the far side
            far_x = far_y = 0
        return [
            (far_x + (x - far_x) * step / _STEPS_ACROSS, far_y + (y - far_y) * step / _STEPS_ACROSS)
            for step in range(1, _STEPS_ACROSS)
        ]

    def three_users(self) -> dict[str, Point]:
        """The positions of A, B and C in the experiment `order`: `user_positions`, if that has three."""
        width, depth = self.area
        places = self.user_positions
        if len(places) != len(_THREE_USERS):
            places = [(x * width, y * depth) for x, y in _THREE_USERS]
        return dict(zip("ABC", places, strict=True))


def load_site(path: Path, usual: Site | None = None) -> Site:
    """The site in a geometry file. A key that it leaves out is as in `usual`. A fault raises `InputError`."""
    site, keys = load_with_keys(path, Site, {})
    return structs.replace(usual or Site(), **{key: getattr(site, key) for key in keys})
