"""The page's content besides its charts, as finished text that the script only puts in place."""

from collections.abc import Collection, Iterable, Mapping
from typing import Literal

from msgspec import Struct

from relayd.formatting import UNKNOWN, count, date, decibels, duration, megabits
from relayd.model.network import from_db
from relayd.model.scoring import shannon_bits
from relayd.protocol.messages import Notice, Schedule, Slot
from relayd.wording import sentences, tables
from relayd.wording.minimum import NO_HALF_DUPLEX, Minimum
from relayd.wording.tables import UserRates


class Tile(Struct, frozen=True):
    """One of the headline figures."""

    label: str
    value: str
    unit: str = ""
    detail: str = ""


class SlotCard(Struct, frozen=True):
    """One slot of the frame. `wording.tables.SlotLabels` explains the first five."""

    user: str
    rate: str
    action: str
    forwarded: str
    power: str
    bits_per_hz: str
    snr_db: str


class Listing(Struct, frozen=True):
    """A table, a sentence above it, and the names of the rows that are in trouble."""

    heads: list[str] = []
    rows: list[list[str]] = []
    caption: str = ""
    troubled: list[str] = []


class Event(Struct, frozen=True):
    """A notice, with its time in words and as a place on the charts."""

    unix_ms: int
    time: str
    kind: str
    text: str


class Content(Struct, frozen=True, kw_only=True):
    """The page's parts, from the top down.

    Attributes:
        subtitle: That the page is live, or the time of the recording.
        condition: `gone` if what is shown is out of date.
        headline: The condition in words.
        problems: What is wrong.
        warnings: Notes that are not problems.
        tiles: The headline figures.
        facts: The settings, and the like.
        frame_caption: The schedule's number and the frame's size.
        slots: The frame.
        users: Those in trouble first, and then the weakest.
        nodes: Those in trouble first.
        events: The newest first.
        events_caption: How many events are not listed.
    """

    subtitle: str
    condition: Literal["well", "trouble", "gone"]
    headline: str
    problems: list[str]
    warnings: list[str] = []
    tiles: list[Tile] = []
    facts: list[str] = []
    frame_caption: str = ""
    slots: list[SlotCard] = []
    users: Listing = Listing()
    nodes: Listing = Listing()
    events: list[Event] = []
    events_caption: str = ""


def listing(table: tables.TextTable, caption: str, troubled: Collection[str]) -> Listing:
    """The table, with the rows of the `troubled` first."""
    names = set(troubled)
    rows = sorted(table.rows, key=lambda row: row[0] not in names)
    return Listing(table.heads, rows, caption, sorted(names))


def weakest_tile(users: Mapping[str, UserRates]) -> Tile:
    """The rate of the user who gets the least for its weight, among those who want more."""
    name = tables.weakest(users)
    if name is None:
        return Tile("Weakest user", UNKNOWN, "", sentences.ALL_SATISFIED)
    rates, label = users[name], "Weakest user"
    if tables.is_weighted(users):
        name, label = f"{name} (weight {rates.weight:g})", "Weakest user for its weight"
    if rates.delivered_bps is None:
        return Tile(f"{label}, predicted", megabits(rates.promised_bps), "Mb/s", name)
    detail = f"{name}, of {megabits(rates.promised_bps)} Mb/s promised"
    return Tile(f"{label}, delivered", megabits(rates.delivered_bps), "Mb/s", detail)


def minimum_tile(lowest: Minimum) -> Tile:
    """The minimum rate that is promised."""
    return Tile(f"Minimum promised {lowest.scope}".rstrip(), megabits(lowest.rate_bps), "Mb/s", lowest.remark)


def no_gain_tile(why: str) -> Tile:
    """What stands in the place of the gains, when they would mislead."""
    return Tile("Predicted gains", UNKNOWN, "", why)


def gain_tiles(rate_bps: float, direct_bps: float, half_duplex_bps: float, unreached: str) -> list[Tile]:
    """The promised minimum over that of each baseline. `unreached` says why direct TDMA gives nothing."""

    def tile(name: str, gives: str, baseline_bps: float, nothing: str) -> Tile:
        label = f"Predicted gain over {name}"
        if not baseline_bps:
            return Tile(label, "∞" if rate_bps else UNKNOWN, "", nothing)
        return Tile(
            label, f"{rate_bps / baseline_bps:.2f}", "times", f"{gives} {megabits(baseline_bps)} Mb/s"
        )

    return [
        tile("no relay", "direct TDMA would give", direct_bps, unreached),
        tile("half duplex", "half duplex would give", half_duplex_bps, NO_HALF_DUPLEX),
    ]


def frame_caption(schedule: Schedule | None) -> str:
    """The frame's size, and how much of it is half duplex."""
    if not schedule or not schedule.slots:
        return f"{sentences.NO_TURNS}."
    length = duration(schedule.frame_us / 1e6)
    said = [
        f"Schedule {schedule.seq} by {schedule.scheduler}: {count(len(schedule.slots), 'slot')} in {length}",
        "While a user sends, the relay can pass on the slot before, amplified (AF) or decoded (DF)",
        sentences.half_duplex_slots(schedule.slots),
    ]
    return " ".join(f"{sentence}." for sentence in said if sentence)


def slot_cards(schedule: Schedule | None) -> list[SlotCard]:
    """A card for each slot of the frame."""
    if not schedule:
        return []
    return [
        SlotCard(*labels, _bits_per_hz(schedule, slot), "" if slot.snr_db is None else decibels(slot.snr_db))
        for slot, labels in zip(schedule.slots, tables.frame(schedule.slots), strict=True)
    ]


def _bits_per_hz(schedule: Schedule, slot: Slot) -> str:
    if slot.snr_db is None:
        return ""
    if slot.mcs or schedule.mcs_bits_per_hz:
        return f"{schedule.mcs_bits_per_hz.get(slot.mcs or '', 0):.2f}"
    return f"{shannon_bits(from_db(slot.snr_db - schedule.margin_db)):.2f}"


def events(notices: Iterable[Notice]) -> list[Event]:
    """The page's events, newest first, from notices that are oldest first."""
    return [Event(each.unix_us // 1000, date(each.unix_us), each.kind, each.text) for each in notices][::-1]
