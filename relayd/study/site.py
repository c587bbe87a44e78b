"""What a study is asked to do. config/study.yaml explains the geometry file."""

from pathlib import Path
from typing import Annotated, NamedTuple

from msgspec import Meta, Struct, field

from relayd.errors import FieldError
from relayd.inputs.yamlfile import load
from relayd.model.geometry import Geometry, Point
from relayd.model.network import from_db

Metres = Annotated[float, Meta(ge=-1e6, le=1e6)]
Length = Annotated[float, Meta(ge=0.01, le=1e6)]
Users = Annotated[int, Meta(ge=1, le=1024)]


class Site(Struct, frozen=True, forbid_unknown_fields=True):
    area: tuple[Length, Length] = (500, 500)
    dest: tuple[Metres, Metres] = (250, 500)
    relay: tuple[Metres, Metres] = (250, 300)
    tx_power_dbm: Annotated[float, Meta(ge=-100, le=100)] = 30
    noise_dbm: Annotated[float, Meta(ge=-200, le=0)] = -80
    loss_at_1m_db: Annotated[float, Meta(ge=0, le=200)] = 0
    exponent: Annotated[float, Meta(ge=0, le=10)] = 4
    self_interference_db: Annotated[float, Meta(ge=-50, le=120)] | None = None
    bandwidth_hz: Annotated[float, Meta(ge=1, le=1e12)] = 22e6
    user_counts: list[Users] = field(default_factory=lambda: list(range(6, 19, 2)))
    users: Users = 10
    user_positions: list[tuple[Metres, Metres]] = []
    relay_positions: list[tuple[Metres, Metres]] = []

    def __post_init__(self) -> None:
        if not self.user_counts:
            raise FieldError("user_counts needs at least one number", "user_counts")

    def geometry(self, relay: Point | None = None) -> Geometry:
        return Geometry(
            self.area,
            self.dest,
            relay or self.relay,
            self.tx_power_dbm - self.noise_dbm - self.loss_at_1m_db,
            self.exponent,
            0.0 if self.self_interference_db is None else from_db(self.self_interference_db),
            self.bandwidth_hz,
        )

    def relay_places(self) -> list[Point]:
        """Unless they are given: on the line from the far side of the area to the destination."""
        (x, y), (width, depth) = self.dest, self.area
        far_x, far_y = (width - x, depth - y) if (2 * x, 2 * y) != (width, depth) else (0, 0)
        line = [(far_x + (x - far_x) * step / 10, far_y + (y - far_y) * step / 10) for step in range(1, 10)]
        return self.relay_positions or line

    def three_users(self) -> dict[str, Point]:
        """For the map of best orders: the user's own if there are just three."""
        width, depth = self.area
        ours = [(0.2 * width, 0.55 * depth), (0.75 * width, 0.65 * depth), (0.55 * width, 0.4 * depth)]
        return dict(zip("ABC", self.user_positions if len(self.user_positions) == 3 else ours, strict=True))


class Study(NamedTuple):
    site: Site
    networks: int
    seed: int
    mode: str
    max_slots: int | None

    @property
    def extra(self) -> str | None:
        """The name of the scheme that was asked for beside the paper's, if there is one."""
        if self.max_slots:
            return f"{self.mode}, {self.max_slots} slots"
        return "mixed" if self.mode == "mixed" else None


def load_site(path: Path) -> Site:
    return load(path, Site)
