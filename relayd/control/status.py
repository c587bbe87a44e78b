"""The answer to `status`."""

from relayd.control.clock import Now
from relayd.control.controller import Controller
from relayd.model.baselines import direct_bps, half_duplex_bps
from relayd.model.network import to_db
from relayd.protocol.messages import LinkState, Status


def describe(
    controller: Controller, now: Now, reports: int, refusals: dict[str, int], problems: list[str]
) -> Status:
    settings, schedule, estimates = controller.settings, controller.schedule, controller.estimates
    network = controller.planner.admission.network
    return Status(
        v=1,
        uptime_s=round(now.s - controller.started_s, 3),
        **settings.live(),
        schedule=schedule,
        links=[
            LinkState(*pair, to_db(snr), int(1000 * (now.s - estimates.times_s[pair])))
            for pair, snr in estimates.snrs.items()
        ],
        bottleneck=min(schedule.users, key=lambda user: schedule.users[user].rate_bps, default=None),
        lagging={
            node: heard.following or 0
            for node, heard in controller.nodes.heard.items()
            if heard.lags and now.s - heard.at_s < settings.stale_ms / 1000
        },
        direct_bps=direct_bps(network, settings.max_slots),
        half_duplex_bps=half_duplex_bps(network, settings.mode, settings.max_slots),
        reports=reports,
        refusals=refusals,
        problems=problems,
    )
