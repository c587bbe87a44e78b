"""`relayd solve` in the test's own process, which is quick enough to run it often."""

import json
import shlex

from tests.release.drive import relayd


def solve(arguments, code=0):
    """What it printed, on one line each, so that the terminal's width does not matter."""
    outcome = relayd("solve", *shlex.split(arguments))
    assert outcome.code == code, outcome.err
    return outcome._replace(out=" ".join(outcome.out.split()), err=" ".join(outcome.err.split()))


def solve_json(arguments):
    """What it prints with `--json`."""
    return json.loads(solve(f"{arguments} --json").out)
