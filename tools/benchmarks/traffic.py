"""Real traffic through `relayd demo --ip`. These parts need root, ping and iperf3, and run in real time."""

import json
import re
import tempfile
import time
from argparse import Namespace
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from statistics import fmean
from typing import Any

import psutil
from msgspec import to_builtins

from benchmarks.solver import Rows
from relayd.mock.setup import load_scenario
from tests.traffic.ip_rig import DEST_ADDRESS, IpDemo, ip_demo, ping_times_ms

_INTERVAL = re.compile(r"([\d.]+)-[\d.]+ +sec .* ([\d.]+) Mbits/sec *$", re.MULTILINE)
_ONE_USER = {"ue1": {"at": [130, 380]}}


@contextmanager
def _demo(args: Namespace, *options: object, **keys: object) -> Iterator[IpDemo]:
    """The scenario `paper` with the mock's rates, on still channels unless `keys` say otherwise."""
    scenario = to_builtins(load_scenario("paper")) | {"fading": "none", "seed": args.seed} | keys
    with tempfile.TemporaryDirectory() as folder:
        (path := Path(folder, "site.yaml")).write_text(json.dumps(scenario))
        with ip_demo("--scenario", path, "--rates", "mock", *options) as demo:
            demo.wait_for("ue1")
            yield demo


def _received_mbps(report: dict[str, Any]) -> float:
    return float(report["end"]["sum_received"]["bits_per_second"]) / 1e6


def _between(report: dict[str, Any], from_s: float, until_s: float) -> float:
    """The rate at the server, in Mb/s."""
    intervals = _INTERVAL.findall(report["server_output_text"])
    return fmean(float(mbps) for start_s, mbps in intervals if from_s <= round(float(start_s), 1) < until_s)


def tcp(args: Namespace) -> Rows:
    """One of six users runs iperf3 -C cubic for 20 s, and pings meanwhile."""
    yield "channels", "TCP Mb/s", "air Mb/s", "share", "turns failed", "mean ping ms", "skipped frames"
    rayleigh: dict[str, object] = {"fading": "rayleigh", "doppler_hz": 2}
    for name, options, keys in (
        ("still", (), {}),
        ("Rayleigh, 2 Hz", (), rayleigh),
        ("the same with forecast", ("--forecast",), rayleigh),
    ):
        with _demo(args, *options, **keys) as demo, demo.iperf3("ue1", "-C", "cubic", "-t", 20) as report:
            with demo.started("ue1", "ping", "-i", 0.093, "-w", 20, DEST_ADDRESS) as ping:
                ping_ms = fmean(ping_times_ms(ping.communicate()[0]))
            mbps, result = _received_mbps(report()), demo.stop()
        user = result["users"]["ue1"]
        air_mbps = user["capacity_bps"] / 1e6
        shares = f"{mbps / air_mbps:.0%}", f"{user['packet_error_rate']:.0%}"
        yield name, f"{mbps:.2f}", f"{air_mbps:.2f}", *shares, f"{ping_ms:.0f}", result["skipped_frames"]


def tcp_pair(args: Namespace) -> Rows:
    """With follow_demand, hybrid and 10 slots, ue1 and ue2 of six users run TCP. ue2 stops after 10 s."""
    yield "ue1 Mb/s", "ue2 Mb/s", "ue1 alone Mb/s", "s until it has 90% of that", "skipped frames"
    options = "-C", "cubic", "--get-server-output"
    with (
        _demo(args, "--follow-demand", "--mode", "hybrid", "--max-slots", 10) as demo,
        demo.iperf3("ue1", *options, "-t", 16) as staying,
        demo.iperf3("ue2", *options, "-t", 10, port=5202) as stopping,
    ):
        second, first, result = stopping(), staying(), demo.stop()
    alone_mbps = _between(first, 13, 16)
    delays_s = (quarter / 4 for quarter in range(20))
    delay_s = next(each for each in delays_s if _between(first, 10 + each, 10.5 + each) > 0.9 * alone_mbps)
    rates = (f"{mbps:.2f}" for mbps in (_between(first, 0, 10), _between(second, 0, 10), alone_mbps))
    yield *rates, delay_s, result["skipped_frames"]


def ip_limit(args: Namespace) -> Rows:
    """One user sends UDP for 8 s, on a channel that is wide enough. The rates are the mock's own counts."""
    yield "sent Mb/s", "delivered Mb/s", "share of what was offered", "skipped frames", "limited frames"
    for mbps in (100, 200, 400, 550, 800):
        with (
            _demo(args, "--bandwidth-hz", 500e6, users=_ONE_USER) as demo,
            demo.iperf3("ue1", "--udp", "--bitrate", f"{mbps}M", "-t", 8) as report,
        ):
            report()
            result = demo.stop()
        user = result["users"]["ue1"]
        rates = f"{user['goodput_bps'] / 1e6:.0f}", f"{user['goodput_bps'] / user['offered_bps']:.1%}"
        yield mbps, *rates, result["skipped_frames"], result["limited_frames"]


def flood(args: Namespace) -> Rows:
    """One of six users sends 100 Mb/s of UDP for a minute. The mock's resident memory is read meanwhile."""
    yield "offered Mb/s", "delivered Mb/s", "MB after 10, 20, ... 60 s", "skipped frames"
    with _demo(args) as demo, demo.iperf3("ue1", "--udp", "--bitrate", "100M", "-t", 61):
        sizes_mb = []
        for _ in range(6):
            time.sleep(10)
            sizes_mb.append(f"{psutil.Process(demo.process.pid).memory_info().rss / 1e6:.1f}")
        result = demo.stop()
    rates = (f"{result['users']['ue1'][key] / 1e6:.1f}" for key in ("offered_bps", "goodput_bps"))
    yield *rates, ", ".join(sizes_mb), result["skipped_frames"]


PARTS = {"tcp": tcp, "tcp_pair": tcp_pair, "ip_limit": ip_limit, "flood": flood}
