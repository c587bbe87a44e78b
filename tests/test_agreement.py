"""Under any settings and events, the mock's summary, `status` and `report` tell the same story of a run.

The mock counts packets on the air. `status` has the destination's totals as the controller took them, and
`report` has them from the journal. `EXAMPLES=300 pytest tests/test_agreement.py` tries more runs.
"""

import os
from collections import Counter
from random import Random

import pytest

from relayd.control.health.totals import NOTHING
from relayd.control.settings import overrides
from relayd.control.settings.types import Settings
from relayd.mock.scenario import Scenario, ScenarioEvent, User
from relayd.mock.setup import from_scenario
from relayd.mock.simulation import Simulation
from relayd.protocol.messages import Delivered
from tests.journal.journals import recording, report

SETTLE_S, EVENTS_END_S, SECONDS = 0.6, 3.4, 4.2
EDGE_S = 0.25
"""About how long it takes a node to come on the air, or its last packets to be reported."""
NODE_TROUBLES = {"quiet", "fault", "twice", "clock", "late"}


def drawn_scenario(rng):
    users = {
        name: User((rng.uniform(50, 450), rng.uniform(50, 450)), offers_bps=rng.choice([None] * 4 + [0, 3e5]))
        for name in "abc"[: rng.randint(2, 3)]
    }
    events = []
    for node in rng.sample([*users, "relay", "dest"], rng.choice([0, 1, 1, 2])):
        at_s = round(rng.uniform(0.7, 1.3), 2)
        span = {"until_s": rng.choice([at_s + 0.3, EVENTS_END_S])}
        kinds = {
            "fail": span,
            "cut": span,
            "lose": span | {"share": 0.3},
            "delay": span | {"delay_ms": 60},
            "clock": span | {"offset_ms": rng.choice([-40, 40])},
        }
        if node != "dest":
            kinds["block"] = span | {"loss_db": rng.choice([10, 40])}
        if node in users:
            kinds |= {"join": {}, "leave": {}}
        kind = rng.choice(list(kinds))
        events.append(ScenarioEvent(at_s, kind, node, **kinds[kind]))
    return Scenario(
        users=users,
        events=events,
        seed=rng.randrange(1000),
        fading=rng.choice(["none", "rician", "rayleigh"]),
        doppler_hz=1,
        self_interference_db=rng.choice([None, 10]),
    )


def drawn_settings(rng):
    choices = {
        "mode": ["auto", "df", "mixed", "hybrid"],
        "rates": ["shannon", "mock", "mock"],
        "max_slots": [None, None, 5],
        "scheduler": ["maxmin"] * 4 + ["direct", "half_duplex", "random"],
        "lease_ms": [None, 400],
        "forecast": [False, True],
        "target_loss": [None, None, 0.05],
        "fairness_ms": [None, None, 500],
        "follow_demand": [False, True],
        "guard_us": [0, 200],
        "weights": [{}, {"a": 2}],
        "stale_ms": [1000, 5000],
    }
    chosen = {key: rng.choice(values) for key, values in choices.items()}
    return overrides.apply(Settings(frame_us=50_000, lead_frames=1), chosen)


class Run:
    """One drawn run, and the three accounts of it."""

    def __init__(self, seed, folder):
        rng = Random(seed)
        self.scenario, self.settings = drawn_scenario(rng), drawn_settings(rng)
        simulation = Simulation(*from_scenario(self.scenario), self.settings, SETTLE_S)
        self.bytes, self.peak_bps, self.named = Counter(), Counter(), set()
        with recording(folder, simulation.controller, simulation.now) as path:
            for record in simulation.run(SECONDS):
                for user, goodput_bps in record.goodputs_bps().items():
                    self.bytes[user] += goodput_bps * record.length_s / 8
                    self.peak_bps[user] = max(self.peak_bps[user], goodput_bps)
                self.named.update(simulation.controller.notices.troubles)
        self.mock, self.status, self.report = simulation.tally.summary(), simulation.status(), report(path)
        self.settled = report(path, since=f"{SETTLE_S}s")
        """The report of the same time as the mock's summary."""

    def befell(self, *kinds, nodes=None):
        return any(each.event in kinds and (not nodes or each.node in nodes) for each in self.scenario.events)


@pytest.mark.parametrize("seed", range(int(os.environ.get("EXAMPLES", 5))))
def test_the_three_accounts_of_a_run_agree(seed, tmp_path):
    run = Run(seed, tmp_path)
    print(run.scenario.users, run.scenario.events, run.settings, sep="\n")
    assert run.mock["users"].keys() == run.report.users.keys()
    for user in run.mock["users"]:
        assert_same_payload(run, user)
        if not run.befell("fail", "cut", "join", "leave", nodes=(user, "dest")):
            assert_same_rates(run, user)
    if not run.befell("fail", "cut", "join", "leave"):
        slack_bps = max(run.peak_bps.values()) * EDGE_S / SECONDS
        assert (run.settled.min_goodput_bps or 0) == pytest.approx(
            run.mock["min_goodput_bps"], rel=0.1, abs=slack_bps
        )
    assert_same_troubles(run)
    assert {*run.settled.schedulers_s, *run.mock["schedulers"]} <= {run.status.scheduler}
    assert all(getattr(run.status, name) == value for name, value in run.report.settings.live().items())


def assert_same_payload(run, user):
    """Nothing is counted that did not arrive, and only the edges of the totals are missed."""
    reported, state = run.report.users[user], run.status.delivered.get(user)
    edges = 4 if run.befell("fail", "leave", "cut") else 2
    assert run.bytes[user] - edges * EDGE_S * run.peak_bps[user] / 8 <= reported.bytes <= run.bytes[user] + 1
    was_dropped = any(each.node == user and each.kind in ("expiry", "leave") for each in run.report.notices)
    if not was_dropped:  # `status` forgets such a user
        totals = state.totals if state else NOTHING
        assert Delivered(reported.packets, reported.failed, reported.bytes) == totals


def assert_same_rates(run, user):
    counted, reported = run.mock["users"][user], run.settled.users[user]
    slack_bps = run.peak_bps[user] * EDGE_S / SECONDS
    assert (reported.goodput_bps or 0) == pytest.approx(counted["goodput_bps"], rel=0.05, abs=slack_bps)
    # The mock counts only the promises that reached the user, and that its clock let it follow.
    if not run.befell("delay", "lose", "clock", nodes=[user]):
        assert reported.predicted_rate_bps == pytest.approx(
            counted["predicted_rate_bps"], rel=0.1, abs=slack_bps
        )
    # Failures differ by design: the destination counts the turns that it expected, and the mock those sent.
    arrived = (1 - counted["packet_error_rate"]) * counted["packets"]
    assert reported.packets - reported.failed == pytest.approx(arrived, rel=0.1, abs=5)
    assert (
        (reported.offered_bps is None) == (counted["offered_bps"] is None) == (user not in run.status.traffic)
    )
    if counted["offered_bps"] is not None:
        assert reported.offered_bps == pytest.approx(counted["offered_bps"], rel=0.15)
        assert reported.satisfied == counted["satisfied"]


def assert_same_troubles(run):
    """The report lists what `status` named, a long failure is among it, and no healthy node is blamed."""
    assert {(each.node, each.kind) for each in run.report.troubles} == run.named
    blamed = {node for node, kind in run.named if kind in NODE_TROUBLES}
    assert blamed <= {event.node for event in run.scenario.events}
    assert set(run.mock["failed_nodes"]) == {
        each.node for each in run.scenario.events if each.event == "fail"
    }
    dropped = {each.node for each in run.report.notices if each.kind == "expiry"}
    for event in run.scenario.events:
        if event.event == "fail" and event.until_s - event.at_s > 2:
            assert event.node in blamed | dropped
