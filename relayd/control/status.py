"""The answer to `status`."""

from relayd.control.advice import advice
from relayd.control.clock import Now
from relayd.control.controller import Controller
from relayd.model.baselines import direct_bps, half_duplex_bps
from relayd.model.fairness import weakest
from relayd.model.network import to_db
from relayd.protocol.messages import LinkState, Schedule, Status, TrafficState
from relayd.protocol.settings import DEFAULT_SCHEDULER
from relayd.wording.minimum import promise_bps


def describe(
    controller: Controller, now: Now, reports: int, refusals: dict[str, int], problems: list[str]
) -> Status:
    """The controller's state. The counts and `problems` are those of the daemon around it."""
    settings, schedule, estimates = controller.settings, controller.schedule, controller.estimates
    admission, health = controller.planner.admission, controller.health
    direct = direct_bps(admission.network, admission.options)
    half_duplex = half_duplex_bps(admission.network, admission.options)
    delivered = health.delivery.states(now.s)
    traffic = controller.demands.states()
    suggestions = []
    if settings.scheduler == DEFAULT_SCHEDULER and not settings.fairness_ms:
        suggestions = advice(controller.planner.plan.min_rate_bps, direct, half_duplex, admission.options)
    if settings.scheduler != DEFAULT_SCHEDULER and settings.fairness_ms:
        suggestions.append(f"fairness_ms has no effect, since the scheduler is not {DEFAULT_SCHEDULER}.")
    if settings.follow_demand and schedule.users and not traffic:
        suggestions.append("follow_demand has no effect, since no user reports its queue.")
    if settings.target_loss and schedule.users and not delivered:
        suggestions.append("target_loss has no effect, since the destination reports no delivery totals.")
    return Status(
        v=1,
        **settings.live(),
        weights=settings.weights(),
        lease_ms=settings.lease_ms,
        overrides=list(controller.overrides),
        uptime_s=round(now.s - controller.started_s, 3),
        schedule=schedule,
        links=[
            LinkState(*pair, to_db(snr), int(1000 * (now.s - estimates.times_s[pair])))
            for pair, snr in estimates.snrs.items()
        ],
        bottleneck=_bottleneck(schedule, traffic),
        lagging=health.lagging(now),
        lag_ms=health.lag_ms(now),
        direct_bps=direct,
        half_duplex_bps=half_duplex,
        advice=suggestions,
        reports=reports,
        refusals=refusals,
        problems=[*problems, *health.problems(now)],
        nodes=health.node_states(now),
        delivered=delivered,
        user_margins_db=controller.margins.in_force_db,
        notices=list(controller.notices.recent),
        traffic=traffic,
    )


def _bottleneck(schedule: Schedule, traffic: dict[str, TrafficState]) -> str | None:
    shares = schedule.users.items()
    rates_bps = {user: promise_bps(each) for user, each in shares}
    demands_bps = {user: each.demand_bps for user, each in shares if each.demand_bps is not None}
    demands_bps |= {
        user: min(each.offered_bps, rates_bps.get(user, 0))
        for user, each in traffic.items()
        if each.satisfied
    }
    return weakest(rates_bps, {user: each.weight for user, each in shares}, demands_bps)
