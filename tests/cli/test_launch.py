from relayd.cli.launch import private_daemon


def test_a_private_daemon_takes_any_name():
    name = "rover \N{SATELLITE ANTENNA}"
    with private_daemon({"nodes": {name: {"weight": 2}}}) as connect, connect(timeout_s=30) as client:
        assert client.status().weights == {name: 2}
