"""The answer to `status`."""

from collections import defaultdict

from relayd.control.advice import advice
from relayd.control.clock import Now
from relayd.control.controller import Controller
from relayd.model.baselines import direct_bps, half_duplex_bps
from relayd.model.network import to_db
from relayd.protocol.messages import LinkState, NodeState, Schedule, Status


def describe(
    controller: Controller, now: Now, reports: int, refusals: dict[str, int], problems: list[str]
) -> Status:
    """The controller's state. The counts and `problems` are those of the daemon around it."""
    settings, schedule, estimates = controller.settings, controller.schedule, controller.estimates
    admission = controller.planner.admission
    direct = direct_bps(admission.network, admission.options)
    half_duplex = half_duplex_bps(admission.network, admission.options)
    delivered = controller.delivery.states(now.s)
    suggestions = advice(controller.planner.plan.min_rate_bps, direct, half_duplex, admission.options)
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
        bottleneck=_bottleneck(schedule),
        lagging={
            name: node.following or 0
            for name, node in controller.nodes.by_name.items()
            if node.lags and now.s - node.heard_s < settings.stale_ms / 1000
        },
        direct_bps=direct,
        half_duplex_bps=half_duplex,
        advice=suggestions,
        reports=reports,
        refusals=refusals,
        problems=[*problems, *controller.notices.troubles.values()],
        nodes=_nodes(controller, now),
        delivered=delivered,
        user_margins_db=controller.margins.in_force_db,
        notices=list(controller.notices.recent),
    )


def _bottleneck(schedule: Schedule) -> str | None:
    users = schedule.users
    return min(users, key=lambda user: users[user].rate_bps / users[user].weight, default=None)


def _nodes(controller: Controller, now: Now) -> dict[str, NodeState]:
    kinds = defaultdict(list)
    for trouble in controller.notices.troubles:
        if trouble.kind != "delivery":
            kinds[trouble.node].append(trouble.kind)
    return {
        name: NodeState(
            heard_ms=int(1000 * (now.s - node.heard_s)),
            following=node.following,
            clock_offset_us=node.clock.offset_us,
            late_frames=node.late_frames,
            trouble=kinds[name],
        )
        for name, node in sorted(controller.nodes.by_name.items())
    }
