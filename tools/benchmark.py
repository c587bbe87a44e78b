"""Measures every figure in the docs. With no part named it runs them all, which takes about 20 minutes."""

import argparse
from collections.abc import Callable, Iterator, Sequence
from importlib import import_module
from pathlib import Path

Part = Callable[[argparse.Namespace], Iterator[Sequence[object]]]
PARTS: dict[str, Part] = {
    name: part
    for path in sorted(Path(__file__).parent.glob("benchmarks/*.py"))
    for name, part in getattr(import_module(f"benchmarks.{path.stem}"), "PARTS", {}).items()
}
"""Each module in benchmarks/ lists its own. A part yields the rows of a table, the heads first."""

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", metavar="PART", help=", ".join(PARTS))
    parser.add_argument(
        "--networks", type=int, default=100, help="for each quick row; slow rows take a fifth"
    )
    parser.add_argument("--seed", type=int, default=1)
    parser.add_argument("--cases", type=Path, default=Path(__file__).parents[1] / "tests/solver/optima.jsonl")
    args = parser.parse_args()
    if unknown := set(args.parts) - set(PARTS):
        parser.error(f"no part {', '.join(unknown)}")
    for name in args.parts or PARTS:
        print(f"\n{name}: {PARTS[name].__doc__}\n")
        for number, row in enumerate(PARTS[name](args)):
            print("|", " | ".join(map(str, row)), "|", flush=True)
            if not number:
                print("|---" * len(row) + "|")
