"""The optional Prometheus endpoint. docs/operations.md lists what it serves."""

import sys
from collections.abc import Callable, Iterator, Mapping
from concurrent.futures import Future

from prometheus_client import CollectorRegistry, Counter, Histogram, ProcessCollector, start_http_server
from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily, Metric

from relayd.control.health.troubles import NODE_KINDS
from relayd.daemon.requests.status_queue import Receiver, Snapshot
from relayd.errors import InUse
from relayd.protocol.endpoints import UnknownHost, resolve
from relayd.protocol.messages import Schedule, Status
from relayd.protocol.sockets import bind_failure

_BUCKETS_S = (0.0001, 0.00025, 0.0005, 0.001, 0.0025, 0.005, 0.01, 0.025, 0.05, 0.1, 0.5)
_TIMEOUT_S = 5.0
_SWITCH_S = 0.0001
"""How long a scrape may keep the interpreter from the loop. Python's own 5 ms is half a frame."""


class Metrics:
    """Serves scrapes at `address`, from threads of its own."""

    def __init__(self, address: str) -> None:
        self.ask: Callable[[Receiver], None] | None = None
        """Asks the loop for a snapshot. It is None until the daemon is ready."""
        registry = CollectorRegistry()
        self._latency = Histogram(
            "relayd_decision_seconds",
            "Seconds from a change to its broadcast",
            buckets=_BUCKETS_S,
            registry=registry,
        )
        self._solves = Counter(
            "relayd_solves", "New schedules, by what gave their bound", ["solver"], registry=registry
        )
        ProcessCollector(registry=registry)
        registry.register(self)
        try:
            host, port = resolve("metrics", address)
            self._server, _ = start_http_server(port, host, registry)
        except UnknownHost as error:
            raise InUse(str(error)) from None  # at boot the name may not be known yet
        except OSError as error:
            raise bind_failure("metrics", address, error.errno or 0) from None
        sys.setswitchinterval(_SWITCH_S)

    def decided(self, schedule: Schedule, latency_s: float) -> None:
        """Count a new schedule, which went out `latency_s` after the change that led to it."""
        self._latency.observe(latency_s)
        self._solves.labels(schedule.solver).inc()

    def close(self) -> None:
        """Give the port back."""
        self._server.shutdown()
        self._server.server_close()

    def collect(self) -> Iterator[Metric]:
        """The metrics for one scrape, which the library asks for. If the loop is stuck, the scrape fails."""
        if not self.ask:
            return
        answer: Future[Snapshot] = Future()
        self.ask(answer.set_result)
        status, counts = answer.result(_TIMEOUT_S)
        for name, count in {"reports": status.reports, **counts}.items():
            yield CounterMetricFamily(f"relayd_{name}", name.replace("_", " ").capitalize(), count)
        yield _counters("refusals", "Refused requests", "reason", status.refusals)
        yield GaugeMetricFamily("relayd_problems", "Problems that status names", len(status.problems))
        yield GaugeMetricFamily("relayd_lag_seconds", "How far the daemon is behind", status.lag_ms / 1e3)
        if status.schedule.seq:
            yield from _promises(status.schedule)
        yield from _health(status)
        yield from _deliveries(status)
        yield from _traffic(status)


def _promises(schedule: Schedule) -> Iterator[Metric]:
    gap = 1 - schedule.min_rate_bps / schedule.bound_bps if schedule.bound_bps else 0
    yield GaugeMetricFamily("relayd_gap_ratio", "How far the rate may be from the optimum", gap)
    yield GaugeMetricFamily("relayd_min_rate_bps", "The lowest predicted rate", schedule.min_rate_bps)
    yield GaugeMetricFamily("relayd_users", "Scheduled users", len(schedule.users))
    yield GaugeMetricFamily("relayd_excluded_users", "Users left out", len(schedule.excluded))
    rates = {user: share.rate_bps for user, share in schedule.users.items()}
    yield _gauges("user_rate_bps", "Each user's predicted rate", "user", rates)
    yield _gauges("scheduler", "1 for the scheduler that is on the air", "name", {schedule.scheduler: 1})


def _health(status: Status) -> Iterator[Metric]:
    nodes = status.nodes.items()
    silences = {name: node.heard_ms / 1e3 for name, node in nodes}
    yield _gauges("node_silence_seconds", "Seconds since each node last reported", "node", silences)
    offsets = {name: node.clock_offset_us / 1e6 for name, node in nodes if node.clock_offset_us is not None}
    yield _gauges("node_clock_offset_seconds", "Each node's clock less the daemon's", "node", offsets)
    late = {name: node.late_frames for name, node in nodes}
    yield _counters("node_late_frames", "Frames that each node has missed", "node", late)
    lagging = {name: name in status.lagging for name, _ in nodes}
    yield _gauges("node_lagging", "1 if the node follows an old schedule", "node", lagging)
    troubles = GaugeMetricFamily(
        "relayd_node_trouble", "1 while the node has this trouble", labels=["node", "kind"]
    )
    for name, node in nodes:
        for kind in NODE_KINDS:
            troubles.add_metric([name, kind], kind in node.trouble)
    yield troubles


def _deliveries(status: Status) -> Iterator[Metric]:
    users = status.delivered.items()
    for name, meaning, field in (
        ("user_delivered_bps", "What arrived lately", "goodput_bps"),
        ("user_promised_bps", "What was promised for the same time", "predicted_rate_bps"),
        ("user_packet_error_ratio", "The share of packets that failed lately", "packet_error_rate"),
    ):
        yield _gauges(name, meaning, "user", {user: getattr(state, field) for user, state in users})
    for name, meaning, field in (
        ("user_delivered_bytes", "The payload that arrived", "bytes"),
        ("user_packets", "Packets that were expected", "packets"),
        ("user_failed_packets", "Packets that did not arrive whole", "failed"),
    ):
        yield _counters(name, meaning, "user", {user: getattr(state.totals, field) for user, state in users})
    short = {user: state.short for user, state in users}
    yield _gauges("user_shortfall", "1 while the user gets far less than promised", "user", short)
    yield _gauges("user_margin_db", "Each user's own margin", "user", status.user_margins_db)


def _traffic(status: Status) -> Iterator[Metric]:
    users = status.traffic.items()
    for family, name, meaning, field in (
        (_gauges, "user_offered_bps", "What was handed to the radio lately", "offered_bps"),
        (_gauges, "user_waiting_bytes", "What is in the user's queue", "waiting_bytes"),
        (_gauges, "user_dropped_bps", "What the user gave up lately", "dropped_bps"),
        (_counters, "user_dropped_bytes", "What the user has given up", "dropped_bytes"),
    ):
        yield family(name, meaning, "user", {user: getattr(state, field) for user, state in users})


def _gauges(name: str, meaning: str, label: str, values: Mapping[str, float | None]) -> Metric:
    return _filled(GaugeMetricFamily(f"relayd_{name}", meaning, labels=[label]), values)


def _counters(name: str, meaning: str, label: str, values: Mapping[str, float | None]) -> Metric:
    return _filled(CounterMetricFamily(f"relayd_{name}", meaning, labels=[label]), values)


def _filled(family: GaugeMetricFamily | CounterMetricFamily, values: Mapping[str, float | None]) -> Metric:
    for label, value in values.items():
        if value is not None:
            family.add_metric([label], value)
    return family
