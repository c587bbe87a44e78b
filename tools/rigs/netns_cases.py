"""The faults that tools/netns.py tries. Each lasts for its `with` block."""

import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import AbstractContextManager, contextmanager
from functools import partial
from typing import NamedTuple

from rigs.netns_hosts import Host, Node
from rigs.netns_node import Faults
from tests import harness

VICTIM = "ue1"
_BACKLOG_AGE_S = 1.0


class Lab(NamedTuple):
    """A running testbed. The first host and node are the victim's, and the last host is spare."""

    daemon: harness.Daemon
    hosts: Sequence[Host]
    nodes: list[Node]
    start_node: Callable[[Host, str], AbstractContextManager[Node]]


@contextmanager
def loss(percent: int, lab: Lab) -> Iterator[None]:
    """Every host loses packets."""
    for host in lab.hosts:
        host.lose(percent)
    yield
    for host in lab.hosts:
        host.lose(0)


@contextmanager
def cut(lab: Lab) -> Iterator[None]:
    """The victim's cable is out."""
    lab.hosts[0].lose(100)
    yield
    lab.hosts[0].lose(0)


@contextmanager
def backlog(lab: Lab) -> Iterator[None]:
    """A cut in which the victim stops measuring, so that every estimate that arrives afterwards is old."""
    with cut(lab):
        yield
        lab.nodes[0].suffer(Faults(measures=False))
        time.sleep(_BACKLOG_AGE_S)


@contextmanager
def own_fault(faults: Faults, lab: Lab) -> Iterator[None]:
    """Something is wrong with the victim itself."""
    lab.nodes[0].suffer(faults)
    yield
    lab.nodes[0].suffer(Faults())


@contextmanager
def twin(lab: Lab) -> Iterator[None]:
    """A second radio has the victim's name and key."""
    with lab.start_node(lab.hosts[-1], VICTIM) as node:
        lab.nodes.append(node)
        yield


@contextmanager
def crash(lab: Lab) -> Iterator[None]:
    """The daemon is killed, and started again at once."""
    lab.daemon.kill()
    lab.daemon.start()
    yield


class Case(NamedTuple):
    """A fault, how long it lasts, and the trouble that `status` must name.

    `lease_protects` is false for the faults against which no lease can help. `may_name` is a trouble
    that the victim is close to, and may be named for. With `changes_order`, an operator switches
    between two schedulers all the while.
    """

    title: str
    fault: Callable[[Lab], AbstractContextManager[None]]
    seconds: float
    trouble: str | None = None
    lease_protects: bool = True
    may_name: str | None = None
    changes_order: bool = False


CASES = {
    "loss0": Case("no fault", partial(loss, 0), 30),
    "loss1": Case("1% packet loss", partial(loss, 1), 30),
    "loss3": Case("3% packet loss", partial(loss, 3), 30),
    "order0": Case("a new order every 0.6 s", partial(loss, 0), 20, changes_order=True),
    "order3": Case("the same with 3% packet loss", partial(loss, 3), 20, changes_order=True),
    "ordercut": Case("the same with one node cut off", cut, 10, "quiet", changes_order=True),
    "cut": Case("one node cut off for 15 s", cut, 15, "quiet"),
    "backlog": Case("a cut of 3 s ends", backlog, 2, "quiet"),
    "blip": Case("a cut of 1.2 s ends", backlog, 0.2, may_name="quiet"),
    "crash": Case("the daemon killed and started again", crash, 3),
    "ahead": Case("a clock 5 ms ahead", partial(own_fault, Faults(clock_error_us=5000)), 4, "clock", False),
    "behind": Case(
        "a clock 5 ms behind", partial(own_fault, Faults(clock_error_us=-5000)), 4, "clock", False
    ),
    "twin": Case("two radios with one name", twin, 4, "twice", False),
    "slow": Case("a 12 ms callback", partial(own_fault, Faults(callback_us=12_000)), 4, "late"),
}
