"""Generated requests, each wrong in one way. Most also carry a valid change, which must not take effect."""

import json
from collections.abc import Iterator
from random import Random
from typing import Any

from relayd.protocol.messages import MAX_BYTES, MAX_LABEL_LENGTH

_NAMES: list[Any] = ["", "x" * 65, "a\nb", "\x1b[2J", "a\0", "\u202e", "\ud800", 7, None, [], {}, True]
_LEVELS: list[Any] = [float("nan"), float("inf"), -float("inf"), 1e300, -1e9, 10**400, "3", None, [1], True]
_COUNTS: list[Any] = [-1, 1.5, "2", 2**70, []]
_TOTALS = {"packets": 9, "failed": 1, "bytes": 8000}
_SPOILT_BYTES_SHARE = 0.3
_HUGE_SHARE = 0.1
"""Of the messages with a wrong size or encoding. More would only make the run slow."""


def bad_messages(rng: Random) -> Iterator[bytes]:
    """Without end. Each begins as a valid report of two links."""
    while True:
        user = f"ue{rng.randrange(12)}"
        link: dict[str, Any] = {"tx": user, "rx": "relay", "snr_db": rng.uniform(-5, 30)}
        valid = {"tx": "relay", "rx": "dest", "snr_db": rng.uniform(-5, 30)}
        message: dict[str, Any] = {"v": 1, "type": "report", "node": "relay", "links": [valid, link]}
        if rng.random() < _SPOILT_BYTES_SHARE:
            yield _spoilt_bytes(message, rng)
        else:
            _spoil_field(message, link, rng)
            yield json.dumps(message).encode()


def _spoilt_bytes(message: dict[str, Any], rng: Random) -> bytes:
    good = json.dumps(message).encode()
    match rng.randrange(5):
        case 0:
            return rng.randbytes(rng.randrange(200))
        case 1:
            return good[: rng.randrange(len(good))]
        case 2:
            return good + rng.choice([b"}", b"\0", b"{}", b"\xff"])
        case 3:
            if rng.random() >= _HUGE_SHARE:
                return good.decode().encode("utf-16")
            too_deep, too_long = b"[" * 50_000, b'"' + b"x" * MAX_BYTES + b'"'
            return good.removesuffix(b"}") + b', "x": ' + rng.choice([too_deep, too_long]) + b"}"
        case _:
            return json.dumps(rng.choice([[message], None, 1, "report", {}])).encode()


def _spoil_field(message: dict[str, Any], link: dict[str, Any], rng: Random) -> None:
    match rng.randrange(15):
        case 0:
            del message[rng.choice(list(message))]
        case 1:
            del link[rng.choice(list(link))]
        case 2:
            message[rng.choice(["v", "type", "links"])] = rng.choice([0, 2, "1", None, "schedule", {}, [1]])
        case 3:
            message |= {"node": rng.choice(_NAMES), "type": rng.choice(["report", "leave"])}
        case 4:
            link[rng.choice(["tx", "rx"])] = rng.choice(_NAMES)
        case 5:
            del link["snr_db"]
            link[rng.choice(["snr_db", "snr", "gain_db", "rssi_dbm"])] = rng.choice(_LEVELS)
        case 6:
            link[rng.choice(["snr", "gain_db", "rssi_dbm"])] = 1
        case 7:
            link |= rng.choice([{"rx": "ue1"}, {"tx": "dest"}, {"rx": "dest"}])
        case 8:
            message[rng.choice(["seq", "following", "sent_us", "late_frames"])] = rng.choice(_COUNTS)
        case 9:
            key = rng.choice(["mode", "solver", "change_db", "min_snr_db"])
            message |= {"type": "set", "max_slots": 32, key: rng.choice(_LEVELS)}
        case 10:
            weights = [{"ue1": 0}, {"ue1": "3"}, {"": 2}, {"a\nb": 2}, [2]]
            tables = ["table.csv", 7, {}, {"rows": []}, {"rows": [["slow", "low", 1]]}]
            wrong: dict[str, Any] = {"weights": weights, "rates": tables, "unset": [["mdoe"], "mode"]}
            key = rng.choice(list(wrong))
            message |= {"type": "set", "max_slots": 32, key: rng.choice(wrong[key])}
        case 11:
            message |= {"type": "mark", "text": rng.choice(["", "a\nb", "x" * (MAX_LABEL_LENGTH + 1), 7])}
        case 12:
            message["delivered"] = {"ue1": _TOTALS}  # only the destination may say
        case 13:
            valid, _ = message["links"]
            totals = _TOTALS | {rng.choice(list(_TOTALS)): rng.choice(_COUNTS)}
            message |= {"node": "dest", "links": [valid], "delivered": {"ue1": totals}}
        case _:
            del link["snr_db"]
            link["rssi_dbm"] = rng.uniform(60, 100)  # in range as a level, but not as an SNR
