"""The soak's nodes: what they report, and how the network spoils it."""

import itertools
import time
from collections import Counter
from contextlib import suppress
from random import Random

import zmq

from relayd.model.geometry import family
from relayd.model.nodes import DEST, RELAY
from relayd.protocol import Link, Schedule
from relayd.protocol.codec import encode
from relayd.protocol.messages import Delivered, Report
from relayd.protocol.sockets import Socket

_FAULT_SHARE = 0.01
"""This share of reports is lost, as many are repeated, and as many overtaken."""
_JITTER = 0.03
"""The spread of an estimate's logarithm. Among many links, some then always call for a new schedule."""
_SELF_INTERFERENCE = 10.0
_PACKET_BYTES = 1000
_FAILING_SHARE = 0.05
_MAX_QUEUED = 100
_FLOOD = encode(Report(v=1, node="loud", links=[Link("loud", RELAY, snr=0)]))


class Traffic:
    """Each node has a socket of its own to `control`.

    With `real_radio`, the relay hears itself and the destination reports totals.
    """

    def __init__(self, context: zmq.Context[Socket], control: str, users: int, real_radio: bool) -> None:
        self._context, self._control, self._rng = context, control, Random(1)
        # Every user has a deadline in this family, so the worker never rests.
        network = family("tight", users, self._rng)
        self.users = network.users
        self.counts: Counter[str] = Counter()
        self.relay_silent = False
        self.schedule: Schedule | None = None
        """The newest that was heard."""
        self._snrs = {
            user: {(user, DEST): sd, (user, RELAY): sr}
            for user, sd, sr in zip(network.users, network.snr_sd, network.snr_sr, strict=True)
        } | {DEST: {(RELAY, DEST): network.snr_rd}}
        if real_radio:
            self._snrs[RELAY] = {(RELAY, RELAY): _SELF_INTERFERENCE}
        self._sockets = {node: self.connect() for node in self._snrs}
        self._seqs = {node: itertools.count() for node in self._snrs}
        self._turns = itertools.cycle(self._snrs)
        self._delayed: dict[str, bytes] = {}
        self._totals = dict.fromkeys(self.users, Delivered(0, 0, 0)) if real_radio else None
        self._totalled_s = time.monotonic()

    def connect(self) -> Socket:
        """A new connection to the daemon."""
        socket = self._context.socket(zmq.DEALER)
        socket.immediate, socket.sndhwm = True, _MAX_QUEUED
        socket.connect(self._control)
        return socket

    def restart_radio(self) -> None:
        """One user comes back on a new connection, and counts from 0 again."""
        node = self._rng.choice(self.users)
        self._sockets[node].close(0)
        self._sockets[node], self._seqs[node] = self.connect(), itertools.count()

    def flood(self, socket: Socket, until_s: float) -> None:
        """Send as much as the socket takes."""
        with suppress(zmq.Again):
            while time.monotonic() < until_s:
                socket.send(_FLOOD, zmq.DONTWAIT)
                self.counts["flood messages"] += 1

    def report(self) -> None:
        """The next node reports."""
        node = next(self._turns)
        if node == DEST and self.relay_silent:
            return
        copies = [encode(self._report_of(node))]
        overtaken = self._delayed.pop(node, None)
        chance = self._rng.random()
        if chance < _FAULT_SHARE:
            self._delayed[node] = copies.pop()
        elif chance < 2 * _FAULT_SHARE:
            copies.clear()
        elif chance < 3 * _FAULT_SHARE:
            copies *= 2
        if overtaken:
            copies.append(overtaken)
        with suppress(zmq.Again):
            for copy in copies:
                self._sockets[node].send(copy, zmq.DONTWAIT)
                self.counts["reports sent"] += 1

    def _report_of(self, node: str) -> Report:
        snrs = self._snrs[node]
        return Report(
            v=1,
            node=node,
            links=[Link(*pair, snr=snr * self._rng.lognormvariate(0, _JITTER)) for pair, snr in snrs.items()],
            seq=next(self._seqs[node]),
            following=self.schedule.seq if self.schedule else None,
            sent_us=time.time_ns() // 1000,
            late_frames=0,
            delivered=self._delivered() if node == DEST else None,
        )

    def _delivered(self) -> dict[str, Delivered] | None:
        """Each user gets what it was promised, less a few failures."""
        if self._totals is None or self.schedule is None:
            return None
        now_s = time.monotonic()
        seconds, self._totalled_s = now_s - self._totalled_s, now_s
        for user, share in self.schedule.users.items():
            packets = int(share.rate_bps * seconds / (8 * _PACKET_BYTES) + self._rng.random())
            failed = int(_FAILING_SHARE * packets + self._rng.random()) if packets else 0
            failed, before = min(failed, packets), self._totals[user]
            arrived_bytes = (packets - failed) * _PACKET_BYTES
            self._totals[user] = Delivered(
                before.packets + packets, before.failed + failed, before.bytes + arrived_bytes
            )
        return self._totals
