import signal

import pytest
import zmq.auth

from relayd.protocol import Link, NoReply, Refusal
from relayd.protocol.keys import KeyFileError, generate, read_keys, read_owners
from tests.support import heard, raw, relayd


@pytest.mark.parametrize("daemon", ["tcp"], indirect=True)
def test_each_key_does_only_its_own_job_until_it_is_revoked(daemon):
    keys = daemon.folder / "keys"
    relayd("keygen", "--keys-dir", keys, "ue1", "--operator", "op")
    daemon.configure(keys_dir="keys")
    daemon.start()
    with (
        daemon.client(key_file=keys / "nodes/ue1.key_secret") as user,
        daemon.client(key_file=keys / "operators/op.key_secret") as operator,
    ):
        user.report("ue1", [Link("ue1", "dest", 9)])
        assert set(heard(user).users) == {"ue1"}
        for forbidden in (
            lambda: user.report("ue2", [Link("ue2", "dest", 9)]),
            lambda: user.report("ue1", [Link("ue2", "dest", 9)]),
            lambda: user.leave("relay"),
            lambda: user.set(mode="df"),
        ):
            with pytest.raises(Refusal) as caught:
                forbidden()
            assert caught.value.code == "forbidden"
        operator.set(mode="af")

        (keys / "nodes/ue1.key").unlink()
        daemon.signal(signal.SIGHUP)
        assert [daemon.notices.recv(99)[:5] for _ in range(2)] == [b"RELOA", b"READY"]
        with pytest.raises(Refusal, match="revoked"):
            user.report("ue1", [Link("ue1", "dest", 1)])
        assert [(link.tx, link.snr_db) for link in operator.status().links] == [("ue1", pytest.approx(9))]

    with daemon.client(timeout_s=0.3) as keyless, pytest.raises(NoReply, match="want a key"):
        keyless.status()
    revoked = dict(
        zip(
            ("curve_publickey", "curve_secretkey", "curve_serverkey"),
            read_keys(keys / "nodes/ue1.key_secret", "public", "secret", "server"),
            strict=True,
        )
    )
    for kind, endpoint in ((zmq.DEALER, daemon.control), (zmq.SUB, daemon.broadcast)):
        with (
            raw(kind, "inproc://nowhere", **revoked) as socket,
            socket.get_monitor_socket(zmq.EVENT_HANDSHAKE_FAILED_AUTH) as refusals,
        ):
            socket.connect(endpoint)
            assert refusals.poll(30_000)
            socket.disable_monitor()


def test_any_name_gets_a_private_file_inside_the_folder_that_zeromq_can_read(tmp_path):
    names = ["../up", "aa:bb:cc", "010", ".", "50%25", "Zoë"]
    _, *secrets = generate(tmp_path, names, [])
    assert sorted(owner.name for owner in read_owners(tmp_path).values()) == sorted(names)
    for path in secrets:
        assert (path.parent, path.stat().st_mode & 0o077) == (tmp_path / "nodes", 0)
        assert list(zmq.auth.load_certificate(path)) == read_keys(path, "public", "secret")


def test_a_key_is_never_overwritten(tmp_path):
    before = [path.read_bytes() for path in generate(tmp_path, ["a"], [])]
    with pytest.raises(KeyFileError, match="exists"):
        generate(tmp_path, ["b", "a"], [])
    generate(tmp_path, ["b"], [])
    assert [(tmp_path / name).read_bytes() for name in ("server.key_secret", "nodes/a.key_secret")] == before


def test_missing_keys_stop_the_start(daemon):
    daemon.configure(keys_dir="nowhere")
    assert "server.key_secret" in relayd("run", "--config", daemon.config, code=2).stderr
