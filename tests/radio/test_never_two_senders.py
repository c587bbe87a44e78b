"""With a lease, nothing that the network or the daemon does can make two nodes send at once."""

import os

import pytest

from relayd.control.handover import Handover
from tests.radio.world import EPOCH_US, MS, World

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


def hiccup(world, node):
    """A stall of one direction, so short that the node is soon asked to confirm again."""
    world.rng.choice([node.up, node.down]).held_until_us = world.us + world.rng.randint(10 * MS, 150 * MS)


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


def reboot_among_late_messages(world, node):
    """What is sent from now on stays under way for long, so the new agent may first hear older messages."""
    node.down.held_until_us = min(world.us + 400 * MS, FAULTS_US)
    node.boot()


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


IN_MID_HANDOVER = (reboot, reboot_among_late_messages, restart, cut, stall, lose, delay, change_the_frame)


def troubled(seed, faults, in_mid_handover=(), **options):
    """A world that has been through these faults, in any order, and in which they have just ended."""
    world = World(seed, **options)
    rng = world.rng

    def strike(among):
        if world.us < FAULTS_US:
            rng.choice(among)(world, rng.choice(world.nodes))

    def on_handover():
        if in_mid_handover and rng.random() < 0.1:
            world.at(world.us + rng.randint(1, 25 * MS), lambda: strike(in_mid_handover))

    world.on_handover = on_handover
    for _ in range(rng.randint(3, 20)):
        world.at(rng.randint(300 * MS, FAULTS_US), lambda: strike(faults))
        world.at(rng.randint(300 * MS, FAULTS_US), lambda: strike([hiccup]))
    world.run(FAULTS_US)
    for node in world.nodes:
        mend(world, node)
    return world


@pytest.mark.parametrize("seed", SEEDS)
def test_no_two_bursts_overlap_and_all_are_soon_back_on_the_air(seed):
    users, old_users = (3, 2, 5, 3, 12)[seed % 5], (0, 0, 1)[seed % 3]
    world = troubled(seed, ALL, IN_MID_HANDOVER, users=users, old_users=old_users, lease_ms=300)
    recovered_us = FAULTS_US + LONGEST_DELAY_US + RECOVERY_US
    world.run(FAULTS_US + LONGEST_DELAY_US)
    still_the_gains(world, None)
    world.run(recovered_us + 300 * MS)
    assert world.overlaps() == []
    assert max(world.longest_silences_us(recovered_us).values()) < 2 * world.settings.frame_us


def test_without_a_lease_the_same_network_makes_them_collide():
    collided = [bool(troubled(seed, NETWORK).overlaps()) for seed in range(4)]
    assert sum(collided) >= 3


def test_they_collide_if_the_daemon_does_not_wait_for_one_confirmation(monkeypatch):
    hear = Handover.hear

    def hear_and_spare_the_last(self, node, seq):
        hear(self, node, seq)
        if len(self.awaited) == 1:
            self.awaited.clear()

    monkeypatch.setattr(Handover, "hear", hear_and_spare_the_last)
    assert any(troubled(seed, ALL, IN_MID_HANDOVER, lease_ms=300).overlaps() for seed in range(12))


@pytest.mark.parametrize("fault", [None, cut, lambda world, node: setattr(node.up, "loss", 1)])
@pytest.mark.parametrize("old_users", [0, 1])
def test_neither_a_handover_nor_a_node_that_does_not_confirm_costs_the_others_a_frame(fault, old_users):
    world = World(1, old_users=old_users, lease_ms=300)
    world.run(700 * MS)
    if fault:
        fault(world, world.nodes[0])
    world.run(1600 * MS)
    frames = range(EPOCH_US // 10_000 + 60, EPOCH_US // 10_000 + 160)
    for node in world.nodes[1:]:
        sent_in = {(EPOCH_US + burst.start_us) // 10_000 for burst in world.bursts if burst.node == node.name}
        assert sent_in >= set(frames)
