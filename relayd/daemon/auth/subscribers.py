"""Ends the subscriptions of revoked keys, and nobody else's.

ZeroMQ cannot drop one peer, and binding afresh would cost every radio some schedules. But it tells on which
descriptor a subscription came, and when that is shut down it takes the peer to have gone.
"""

import os
import socket
from contextlib import suppress
from typing import NamedTuple, cast

import zmq

from relayd.daemon.auth.authenticator import Authenticator

_FEWEST_TO_SWEEP = 64


class _Connection(NamedTuple):
    key: str
    descriptor: int
    inode: int
    """ZeroMQ closes descriptors without telling us, and their numbers are used again."""

    def is_at(self, descriptor: int) -> bool:
        try:
            return os.fstat(descriptor).st_ino == self.inode
        except OSError:
            return False

    def cut(self) -> None:
        # Through a copy, which cannot become another connection between the look and the cut.
        with suppress(OSError):
            copy = os.dup(self.descriptor)
            if not self.is_at(copy):
                os.close(copy)
                return
            with socket.socket(fileno=copy) as connection:
                connection.shutdown(socket.SHUT_RDWR)


class Subscribers:
    """The connection and the key of each subscriber."""

    def __init__(self, authenticator: Authenticator) -> None:
        self._authenticator = authenticator
        self._connections: set[_Connection] = set()
        self._sweep_at = _FEWEST_TO_SWEEP

    def add(self, subscription: zmq.Frame) -> None:
        """Note a subscriber. One that connected before its key was revoked, and asks only now, is cut off."""
        try:
            key, descriptor = cast(str, subscription.get("User-Id")), subscription.get(zmq.SRCFD)
            connection = _Connection(key, descriptor, os.fstat(descriptor).st_ino)
        except (OSError, zmq.ZMQError):
            return  # it has gone already
        self._connections.add(connection)
        if key not in self._authenticator.owners or len(self._connections) >= self._sweep_at:
            self.sweep()

    def sweep(self) -> None:
        """Cut off those whose keys are no longer let in, and forget those who have gone."""
        for connection in list(self._connections):
            if connection.key not in self._authenticator.owners:
                connection.cut()
            elif connection.is_at(connection.descriptor):
                continue
            self._connections.remove(connection)
        self._sweep_at = max(2 * len(self._connections), _FEWEST_TO_SWEEP)
