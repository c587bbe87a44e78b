"""With a lease, nothing that the network or the daemon does can make two nodes send at once."""

import os

import pytest

from relayd.radio import agent
from tests.radio.world import MS, World

SEEDS = range(int(os.environ.get("EXAMPLES", 100)) // 5)
FAULTS_US = 3000 * MS
LONGEST_DELAY_US = 800 * MS
RECOVERY_US = 1500 * MS
"""From the last late message until all send again: a stale run's silence, or a few leases."""


def lose(world, node):
    world.rng.choice([node.up, node.down]).loss = world.rng.choice([0.03, 0.3, 0.8])


def delay(world, node):
    path = world.rng.choice([node.up, node.down])
    path.longest_delay_us = world.rng.choice([20 * MS, 200 * MS, LONGEST_DELAY_US])


def cut(world, node):
    node.up.loss = node.down.loss = 1


def stall(world, node):
    """A cut as TCP has it: all comes at once when it ends."""
    end_us = min(world.us + world.rng.randint(0, 2000 * MS), FAULTS_US)
    node.up.held_until_us = node.down.held_until_us = end_us


def mend(world, node):
    node.up.mend()
    node.down.mend()


def reboot(world, node):
    node.boot()


def restart(world, _):
    # A longer lease of the run before can only be known from its saved state.
    world.kill_daemon(saves=world.has_changed_lease or world.rng.random() < 0.5)
    pause_us = world.rng.choice([1, 30 * MS, 600 * MS])
    world.at(min(world.us + pause_us, FAULTS_US), world.start_daemon)


def change_the_frame(world, _):
    choice = world.rng.choice
    world.configure(
        frame_us=choice([7000, 10_000, 25_000, 40_000]),
        guard_us=choice([0, 50]),
        reserved_us=choice([0, 900]),
    )


def change_the_mode(world, _):
    choice = world.rng.choice
    world.configure(mode=choice(["af", "df", "mixed", "hybrid"]), max_slots=choice([None, None, 6]))


def change_the_lease(world, _):
    if world.settings.lease_ms and world.rng.random() < 0.3:
        world.has_changed_lease = True
        world.configure(lease_ms=world.rng.choice([250, 300, 600]))


def still_the_gains(world, _):
    """Then only repeats keep the nodes on the air."""
    world.gains_move = False


NETWORK = (lose, delay, cut, stall, mend, mend)
ALL = (
    *NETWORK,
    reboot,
    restart,
    restart,
    change_the_frame,
    change_the_mode,
    change_the_lease,
    still_the_gains,
)


@pytest.fixture
def troubled(monkeypatch):
    def make(seed, faults, **settings):
        """A world that has been through these faults, in any order, and in which they have just ended."""
        world = World(seed, **settings)
        monkeypatch.setattr(agent, "time", world)
        rng = world.rng
        for time_us in sorted(rng.randint(300 * MS, FAULTS_US) for _ in range(rng.randint(3, 20))):
            world.run(time_us)
            rng.choice(faults)(world, rng.choice(world.nodes))
        world.run(FAULTS_US)
        for node in world.nodes:
            mend(world, node)
        return world

    return make


@pytest.mark.parametrize("seed", SEEDS)
def test_no_two_bursts_overlap_and_all_are_soon_back_on_the_air(troubled, seed):
    world = troubled(seed, ALL, lease_ms=300)
    recovered_us = FAULTS_US + LONGEST_DELAY_US + RECOVERY_US
    world.run(recovered_us + 500 * MS)
    assert world.overlaps() == []
    assert max(world.longest_silences_us(recovered_us).values()) < 2 * world.settings.frame_us


def test_without_a_lease_the_same_network_makes_them_collide(troubled):
    collided = [bool(troubled(seed, NETWORK).overlaps()) for seed in range(6)]
    assert sum(collided) >= 4
