import json

import pytest
import zmq

from relayd.protocol import Link, Refusal
from relayd.protocol.keys import generate, read_keys
from tests.support import raw


def subscriber(key_file):
    public, secret, server = read_keys(key_file, "public", "secret", "server")
    return raw(
        zmq.SUB, "inproc://nowhere", curve_publickey=public, curve_secretkey=secret, curve_serverkey=server
    )


def hear(socket, user):
    while user not in json.loads(socket.recv_multipart()[-1])["users"]:
        pass


@pytest.mark.parametrize("daemon", ["tcp", "ipc"], indirect=True)
def test_a_revoked_key_stops_hearing_whatever_else_is_wrong_and_the_others_stay_connected(daemon):
    keys = daemon.folder / "keys"
    _, *node_keys, operator_key = generate(keys, ["a", "b", "c", "d"], ["op"])
    daemon.configure(keys_dir="keys")
    daemon.start()
    troubles = [
        (lambda: None, None),
        (lambda: daemon.configure(state_dir="other"), "needs a restart"),
        (lambda: (keys / "nodes/0.key").write_text("spoilt"), "0.key"),
        (lambda: daemon.config.write_text("{"), "relayd.yaml"),
    ]
    with (
        daemon.client(key_file=operator_key) as operator,
        subscriber(operator_key) as staying,
        staying.get_monitor_socket(zmq.EVENT_DISCONNECTED) as disconnections,
    ):
        staying.connect(daemon.broadcast)
        staying.subscribe(b"")
        for name, key, (make_trouble, cause) in zip("abcd", node_keys, troubles, strict=True):
            with (
                daemon.client(key_file=key) as node,
                subscriber(key) as going,
                going.get_monitor_socket(zmq.EVENT_HANDSHAKE_FAILED_AUTH) as refusals,
            ):
                going.connect(daemon.broadcast)
                going.subscribe(b"")
                node.report(name, [Link(name, "dest", 9)])
                hear(going, name)
                with pytest.raises(Refusal, match="only an operator may mark"):
                    node.mark("mine")

                (keys / f"nodes/{name}.key").unlink()
                make_trouble()
                verdict = daemon.reload()
                assert verdict.revoked == [name]
                assert cause in verdict.problem if cause else verdict.problem is None
                with pytest.raises(Refusal, match="revoked"):
                    node.status()
                secret = f"after {name}"
                operator.report(secret, [Link(secret, "dest", 9)])
                hear(staying, secret)
                assert refusals.poll(30_000)  # it was cut off, and came knocking again
                while going.poll(0):
                    assert secret.encode() not in going.recv()
                going.disable_monitor()
        assert not disconnections.poll(0)
        staying.disable_monitor()
