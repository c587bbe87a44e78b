"""Feeds damaged files to the parsers that we wrote. Anything but a result or a clear refusal is a fault.

Each parser runs in a process of its own, under a cap on memory. An input that gets a new kind of answer is
kept and damaged further. The exit code is 1 if there was a fault, and each fault's input is saved.
"""

import argparse
import gzip
import re
import resource
import signal
import sys
import tempfile
import time
import traceback
from collections import Counter
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context
from pathlib import Path
from random import Random
from typing import NamedTuple

from rigs.fuzz_targets import TARGETS, Target

_MAX_BYTES = 300_000  # a little over the largest YAML file or PMT
_MAX_KEPT = 2000
_MAX_KEPT_BYTES = 4096  # larger inputs are tried but not kept, or they would take all the time
_MAX_CPU_S = 10  # for one input
_MAX_MESSAGE_LENGTH = 4000
_ODD_WORDS = (
    b"0 -0 -1 1e308 -1e308 1e999 1e-320 nan inf -inf 4096 4294967296 0.5 1,5 1_0 null true relay dest"
)
_ODD_BYTES = b"~#%,;\t| \"'[]{}:\n\r\0\xff\xe9\x81"
_ODD = [
    *_ODD_WORDS.split(),
    *(bytes([byte]) for byte in _ODD_BYTES),
    *(
        b"",
        b"9" * 5000,
        b"\x1b[2J",
        b"\xff\xff\xff\xff",
        b"\x00\x00\x00\x01",
        b"\xef\xbb\xbf",
        b"\xed\xa0\x80",
    ),
    *(text.encode() for text in "\u00b2\u0663\u2212\u2028\u202e\u0085\u00df\u0130\U0001f4e1"),
]
_WORD = re.compile(rb"[\w.+-]+")
_PARTICULARS = re.compile(r"[\"'].*[\"']|0x\w+|[-\d.]+|/\S+")  # what differs between answers of one kind


class Result(NamedTuple):
    """What one parser's run came to."""

    counts: Counter[str]
    faults: list[str]
    kinds_of_answer: int
    slowest_s: float
    peak_mib: float


class Fault(BaseException):
    """Raised into a parser, which must not be able to catch it."""


def damaged(data: bytes, others: list[bytes], words: list[bytes], rng: Random) -> bytes:
    """`data` with one thing done to it."""
    start = rng.randint(0, len(data))
    end = min(len(data), start + rng.choice((0, 1, 1, 2, 8, 64)))
    match rng.choice(
        ("word",) * 4 + ("insert", "insert", "line", "line", "bytes", "cut", "repeat", "splice")
    ):
        case "word":
            word = _WORD.search(data, start)
            if word:
                start, end = word.span()
            piece = rng.choice(rng.choice((words, _ODD)))
        case "insert":
            piece = rng.choice(rng.choice((words, _ODD)))
        case "line":
            lines = data.splitlines(keepends=True)
            place = rng.randint(0, len(lines))
            other_lines = rng.choice((data, *others)).splitlines(keepends=True) or [b""]
            lines[place : place + rng.randint(0, 1)] = rng.choices(other_lines, k=rng.randint(0, 2))
            return b"".join(lines)
        case "bytes":
            piece = rng.randbytes(max(1, end - start))
        case "cut":
            return data[:start] if rng.random() < 0.2 else data[:start] + data[end:]
        case "repeat":
            piece = data[start:end] * int(2 ** rng.expovariate(0.4) % _MAX_BYTES)
        case _:
            other = rng.choice(others)
            piece = other[rng.randint(0, len(other)) :][: rng.choice((8, 64, _MAX_KEPT_BYTES))]
    return (data[:start] + piece + data[end:])[:_MAX_BYTES]


def saved_otherwise(data: bytes, rng: Random) -> bytes:
    """`data` compressed or in another encoding, and perhaps damaged after that."""
    if rng.random() < 0.5:
        data = gzip.compress(data, mtime=0)
    else:
        data = data.decode(errors="replace").encode(rng.choice(("utf-16", "utf-16-be", "utf-32")))
    return damaged(data, [data], _ODD, rng) if rng.random() < 0.5 else data


def answer(target: Target, path: Path, data: bytes, choice: int) -> tuple[str, str]:
    """Whether the input was read or refused, and what was said."""
    path.unlink(missing_ok=True)  # writing over a file makes ext4 wait for the disk
    path.write_bytes(data)
    signal.setitimer(signal.ITIMER_PROF, _MAX_CPU_S)
    try:
        verdict, said = "read", target.parse(path, choice)
    except target.refusal as refusal:
        verdict, said = "refused", str(refusal)
        if not said or (target.names_file and str(path.parent) not in said):
            raise Fault(f"a refusal that does not say where: {said!r}") from None
    finally:
        signal.setitimer(signal.ITIMER_PROF, 0)
    if len(said) > _MAX_MESSAGE_LENGTH:
        raise Fault(f"a message of {len(said)} characters")
    return verdict, said.replace(str(path), "")


def fuzz(name: str, seconds: float, memory_mib: int, seed: int, out: Path) -> Result:
    """Try inputs on one parser until the time is up."""
    target, rng = TARGETS[name], Random(seed)
    _confine(memory_mib)
    counts: Counter[str] = Counter()
    answers: set[str] = set()
    faults: dict[str, str] = {}
    slowest_s = 0.0
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "input"
        seeds = target.seeds(path.parent)
        kept = list(seeds)
        words = sorted({word for each in seeds for word in _WORD.findall(each.data)}) + target.words
        until = time.monotonic() + seconds
        while time.monotonic() < until:
            parent = rng.choice(rng.choice((seeds, kept)))
            data = parent.data
            for _ in range(rng.choice((1, 1, 1, 1, 2, 3, 6))):
                data = damaged(data, [rng.choice(kept).data], words, rng)
            if rng.random() < 0.03:
                data = saved_otherwise(data, rng)
            choice = parent.choice if rng.random() < 0.9 else rng.choice(seeds).choice
            began = time.process_time()
            try:
                verdict, said = answer(target, path, data, choice)
            except (Exception, Fault) as error:  # noqa: BLE001 (that is what is looked for)
                verdict, said = "faults", ""
                place = traceback.extract_tb(error.__traceback__)[-1]
                kind = f"{type(error).__name__} at {Path(place.filename).name}:{place.lineno}"
                if kind not in faults:
                    out.mkdir(parents=True, exist_ok=True)
                    file = out / f"{name}-{len(faults) + 1}-choice-{choice}"
                    file.write_bytes(data)
                    faults[kind] = f"{file}: {kind}: {str(error)[:200]!a}"
            slowest_s = max(slowest_s, time.process_time() - began)
            counts[verdict] += 1
            kind = _PARTICULARS.sub("", said)[:80]
            if kind not in answers and len(kept) < _MAX_KEPT and len(data) <= _MAX_KEPT_BYTES:
                answers.add(kind)
                kept.append(parent._replace(data=data, choice=choice))
    peak_mib = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024
    return Result(counts, list(faults.values()), len(answers), slowest_s, peak_mib)


def _confine(memory_mib: int) -> None:
    """Turn too much memory, too much time and any use of the network into faults."""

    def too_slow(*_: object) -> None:
        raise Fault(f"more than {_MAX_CPU_S} s for one input")

    def no_network(event: str, _: object) -> None:
        if event.startswith("socket."):
            raise Fault(f"a parser tried {event}")

    resource.setrlimit(resource.RLIMIT_DATA, (memory_mib * 2**20,) * 2)
    signal.signal(signal.SIGPROF, too_slow)
    sys.addaudithook(no_network)


def main() -> None:
    """Run the parsers side by side, and print a row for each."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parsers", nargs="*", metavar="PARSER", help=f"of {', '.join(TARGETS)}; default: all")
    parser.add_argument("--seconds", type=float, default=600)
    parser.add_argument("--memory-mib", type=int, default=512, help="the cap for each parser's process")
    parser.add_argument("--seed", type=int, default=1)
    parser.add_argument(
        "--out", type=Path, default=Path("fuzz-faults"), help="where faults' inputs are saved"
    )
    args = parser.parse_args()
    names = args.parsers or list(TARGETS)
    if not TARGETS.keys() >= set(names):
        parser.error(f"the parsers are {', '.join(TARGETS)}")
    with ProcessPoolExecutor(len(names), get_context("spawn"), max_tasks_per_child=1) as pool:
        runs = {
            name: pool.submit(fuzz, name, args.seconds, args.memory_mib, args.seed, args.out)
            for name in names
        }
        results = {name: run.result() for name, run in runs.items()}
    print("| parser | inputs | read | refused | faults | kinds of answer | slowest, s | peak, MiB |")
    print("|---" * 8 + "|")
    for name, result in results.items():
        counts = result.counts
        cells = (
            name,
            counts.total(),
            counts["read"],
            counts["refused"],
            counts["faults"],
            result.kinds_of_answer,
        )
        print("|", " | ".join(map(str, cells)), f"| {result.slowest_s:.2f} | {result.peak_mib:.0f} |")
    faults = [fault for result in results.values() for fault in result.faults]
    for fault in faults:
        print(fault)
    sys.exit(1 if faults else 0)


if __name__ == "__main__":
    main()
