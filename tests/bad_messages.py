"""Generated requests, each wrong in one way. Most also carry a valid change, which must not take effect."""

import json
from collections.abc import Iterator
from random import Random
from typing import Any

from relayd.protocol.messages import MAX_BYTES

_NAMES: list[Any] = ["", "x" * 65, "a\nb", "\x1b[2J", "a\0", "\u202e", "\ud800", 7, None, [], {}, True]
_LEVELS: list[Any] = [float("nan"), float("inf"), -float("inf"), 1e300, -1e9, 10**400, "3", None, [1], True]


def bad_messages(rng: Random) -> Iterator[bytes]:
    while True:
        user = f"ue{rng.randrange(12)}"
        link: dict[str, Any] = {"tx": user, "rx": "relay", "snr_db": rng.uniform(-5, 30)}
        valid = {"tx": "relay", "rx": "dest", "snr_db": rng.uniform(-5, 30)}
        message: dict[str, Any] = {"v": 1, "type": "report", "node": "relay", "links": [valid, link]}
        good = json.dumps(message).encode()
        match rng.randrange(16):
            case 0:
                yield rng.randbytes(rng.randrange(200))
            case 1:
                yield good[: rng.randrange(len(good))]
            case 2:
                yield good + rng.choice([b"}", b"\0", b"{}", b"\xff"])
            case 3:
                padding = b"[" * 50_000 if rng.random() < 0.5 else b'"' + b"x" * MAX_BYTES + b'"'
                yield (
                    good[:-1] + b', "x": ' + padding + b"}"
                    if rng.random() < 0.1
                    else good.decode().encode("utf-16")
                )
            case 4:
                yield json.dumps(rng.choice([[message], None, 1, "report", {}])).encode()
            case _:
                _spoil(message, link, rng)
                yield json.dumps(message).encode()


def _spoil(message: dict[str, Any], link: dict[str, Any], rng: Random) -> None:
    match rng.randrange(11):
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
            message[rng.choice(["seq", "following"])] = rng.choice([-1, 1.5, "2", 2**70, []])
        case 9:
            key = rng.choice(["mode", "solver", "change_db", "min_snr_db"])
            message |= {"type": "set", "max_slots": 32, key: rng.choice(_LEVELS)}
        case _:
            del link["snr_db"]
            link["rssi_dbm"] = rng.uniform(60, 100)  # in range as a level, but not as an SNR
