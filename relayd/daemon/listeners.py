"""All that a configuration makes the daemon hold: its state folder, its sockets and its metrics port."""

from contextlib import ExitStack
from typing import TYPE_CHECKING, NamedTuple

import zmq

from relayd.config import Config
from relayd.daemon.auth.authenticator import Authenticator
from relayd.daemon.auth.subscribers import Subscribers
from relayd.daemon.checks import ConfigAndKeys
from relayd.protocol.sockets import Socket, bind, claim_state

if TYPE_CHECKING:
    from relayd.daemon.metrics import Metrics


class Listeners(NamedTuple):
    """The open sockets. `zap` is where ZeroMQ asks about each new connection, if the daemon has keys."""

    config: Config
    authenticator: Authenticator | None
    subscribers: Subscribers | None
    zap: Socket
    control: Socket
    broadcast: Socket
    metrics: "Metrics | None"


def open_listeners(stack: ExitStack, loaded: ConfigAndKeys) -> Listeners:
    """Open them until `stack` closes, or else hold nothing and raise `InUse` or `InputError`."""
    config, keys = loaded
    with ExitStack() as held:
        claim_state(held, config.state_path())
        context: zmq.Context[Socket] = zmq.Context()
        held.callback(context.term)
        zap = held.enter_context(context.socket(zmq.REP))
        zap.linger = 0
        authenticator = subscribers = secret = metrics = None
        if keys:
            authenticator, secret = Authenticator(keys), keys.secret
            subscribers = Subscribers(authenticator)
            zap.bind("inproc://zeromq.zap.01")  # first: until it is there, ZeroMQ lets any key in
        control = bind(held, context, "control", config.control, secret)
        broadcast = bind(held, context, "broadcast", config.broadcast, secret)
        if config.metrics:
            from relayd.daemon.metrics import Metrics  # its library is loaded only where it is wanted

            metrics = Metrics(config.metrics)
            held.callback(metrics.close)
        stack.enter_context(held.pop_all())
    return Listeners(config, authenticator, subscribers, zap, control, broadcast, metrics)
