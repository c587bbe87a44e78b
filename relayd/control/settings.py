"""All that the controller's decisions depend on."""

from typing import Annotated

from msgspec import Meta, Struct

from relayd.errors import FieldError
from relayd.protocol.messages import ChangeDb, LevelDb, MaxSlots, Mode, SnrDb, Solver


class NodeSettings(Struct, frozen=True, forbid_unknown_fields=True):
    """One node's own levels, where they differ from the common ones."""

    tx_power_dbm: LevelDb | None = None
    noise_dbm: LevelDb | None = None


class Settings(Struct, frozen=True, kw_only=True):
    """All that the controller's decisions depend on."""

    bandwidth_hz: Annotated[float, Meta(ge=1, le=1e12)] = 22e6
    frame_us: Annotated[int, Meta(ge=100, le=10_000_000)] = 10_000
    lead_frames: Annotated[int, Meta(ge=0, le=1000)] = 2
    mode: Mode = "auto"
    solver: Solver = "auto"
    max_slots: MaxSlots | None = None
    time_limit_ms: Annotated[int, Meta(ge=10, le=600_000)] = 1000
    change_db: ChangeDb = 0.5
    stale_ms: Annotated[int, Meta(ge=1, le=10**10)] = 5000
    hold_ms: Annotated[int, Meta(ge=1500, le=10**10)] = 10_000
    min_snr_db: SnrDb = -10.0
    tx_power_dbm: LevelDb = 0.0
    noise_dbm: LevelDb = -100.0
    nodes: dict[str, NodeSettings] = {}

    def __post_init__(self) -> None:
        if self.solver == "paper" and (self.mode == "mixed" or self.max_slots):
            raise FieldError("solver paper knows neither mode mixed nor max_slots; use solver auto", "solver")
