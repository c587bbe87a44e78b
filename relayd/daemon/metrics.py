"""The optional Prometheus endpoint."""

from collections.abc import Callable, Iterator, Mapping

from prometheus_client import CollectorRegistry, Counter, Histogram, ProcessCollector, start_http_server
from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily, Metric

from relayd.protocol.messages import Schedule

_BUCKETS_S = (0.0001, 0.00025, 0.0005, 0.001, 0.0025, 0.005, 0.01, 0.025, 0.05, 0.1, 0.5)


class Metrics:
    """`counts` gives running totals by name. It and `refusals` are read from the server's thread."""

    def __init__(
        self, host: str, port: int, refusals: Mapping[str, int], counts: Callable[[], dict[str, int]]
    ) -> None:
        self._refusals, self._counts = refusals, counts
        self._schedule: Schedule | None = None
        registry = CollectorRegistry()
        self._latency = Histogram(
            "relayd_decision_seconds", "From a change to its broadcast", buckets=_BUCKETS_S, registry=registry
        )
        self._solves = Counter(
            "relayd_solves", "New schedules, by what gave their bound", ["solver"], registry=registry
        )
        ProcessCollector(registry=registry)
        registry.register(self)
        self._server, _ = start_http_server(port, "0.0.0.0" if host == "*" else host, registry)

    def decided(self, schedule: Schedule, latency_s: float) -> None:
        self._schedule = schedule
        self._latency.observe(latency_s)
        self._solves.labels(schedule.solver).inc()

    def close(self) -> None:
        self._server.shutdown()
        self._server.server_close()

    def collect(self) -> Iterator[Metric]:
        for name, count in self._counts().items():
            yield CounterMetricFamily(f"relayd_{name}", name.replace("_", " ").capitalize(), count)
        refusals = CounterMetricFamily("relayd_refusals", "Refused requests", labels=["reason"])
        for code, count in dict(self._refusals).items():
            refusals.add_metric([code], count)
        yield refusals
        if schedule := self._schedule:
            gap = 1 - schedule.min_rate_bps / schedule.bound_bps if schedule.bound_bps else 0
            yield GaugeMetricFamily("relayd_gap_ratio", "How far the rate may be from the optimum", gap)
            yield GaugeMetricFamily("relayd_min_rate_bps", "The weakest user's rate", schedule.min_rate_bps)
            yield GaugeMetricFamily("relayd_users", "Scheduled users", len(schedule.users))
            yield GaugeMetricFamily("relayd_excluded_users", "Users left out", len(schedule.excluded))
            rates = GaugeMetricFamily("relayd_user_rate_bps", "Each user's rate", labels=["user"])
            for user, share in schedule.users.items():
                rates.add_metric([user], share.rate_bps)
            yield rates
