"""The page in headless Chromium."""

from functools import partial

import pytest

from relayd.protocol import Link
from relayd.protocol.endpoints import Address
from relayd.protocol.messages import Notice
from relayd.web.server import PageServer, serving
from tests.journal import journals
from tests.release.drive import relayd
from tests.support import eventually

expect = pytest.importorskip("playwright.sync_api").expect
HTML = "</script><img src=x onerror=alert(1)>&amp;"


def curve(page, chart, name):
    """The values of a line, as Plotly has drawn it."""
    found = page.locator(chart).first.evaluate(
        "(plot, name) => plot.data?.find((trace) => trace.name === name)?.y ?? []", name
    )
    return [value for value in found if value is not None]


def time_range(page, chart="#overview .plot"):
    return page.locator(chart).first.evaluate("(plot) => plot.layout?.xaxis.range")


def test_the_page_follows_a_join_a_fade_and_a_dead_daemon(daemon, visit):
    def report(**snrs_db):
        with daemon.client() as client:
            client.report("dest", [Link("relay", "dest", 30)])
            client.report("relay", [Link(user, "relay", snr_db) for user, snr_db in snrs_db.items()])

    def row(user):
        return page.locator("#users tbody tr").filter(has=page.get_by_text(user, exact=True))

    server = PageServer(Address("127.0.0.1", 0), every_s=0.2)
    with serving(server, partial(daemon.client, timeout_s=0.5)):
        page = visit(server.url, excused="net::ERR_")  # once the server has gone
        headline = page.locator("#headline")
        expect(headline).to_have_text("Waiting for the daemon")
        daemon.start()
        report(ue1=25)
        expect(headline).to_have_text("No problems, with 1 user on the air")
        expect(page.locator("#users")).to_contain_text("The rates are predicted")

        report(**{HTML: 20, "__proto__": 21})
        expect(row(HTML)).to_contain_text("20.0")
        expect(page.locator("#frame .sender b", has_text=HTML)).to_have_text(HTML)
        expect(page.locator("#events")).to_contain_text(f"{HTML} joined")
        expect(page.locator(".user-chart h3")).to_have_text(["ue1", HTML, "__proto__"])
        assert page.locator("img").count() == 0

        links = ".user-chart figure:last-child .plot"
        eventually(lambda: 25 in curve(page, links, "to the relay"))
        report(ue1=5)
        expect(row("ue1")).to_contain_text("5.0")
        eventually(lambda: curve(page, links, "to the relay")[-1] == 5)
        expect(page.locator("#users tbody tr").first).to_contain_text("ue1")
        expect(page.locator(".tile").first).to_contain_text("ue1")

        daemon.kill()
        expect(headline).to_contain_text("The daemon is gone")
        assert "The daemon is gone" in page.title()
        daemon.start()
        report(ue2=25)
        expect(row("ue2")).to_be_visible()
        expect(headline).not_to_contain_text("gone")
        expect(page.locator("#events")).to_contain_text("the daemon does not answer")
    expect(headline).to_contain_text("No news from relayd web")


@pytest.fixture(scope="module")
def report(tmp_path_factory):
    """A day of 120 users, in which the strongest is off the air for two seconds at noon."""
    folder = tmp_path_factory.mktemp("report")
    rates = {HTML: 1e6} | {f"ue{number}": 2e6 + 1e4 * number for number in range(1, 120)}
    others = {user: rate for user, rate in rates.items() if user != "ue119"}
    noon_s, day_s = 43_200, 86_400
    end_us = journals.at(day_s).unix_us
    events = [
        (0, journals.direct_links(**dict.fromkeys(rates, 10))),
        (0, journals.schedule(0, **rates)),
        journals.mark(3600, HTML),
        (noon_s, journals.schedule(noon_s, **others)),
        (noon_s + 2, journals.schedule(noon_s + 2, **rates)),
        (day_s, Notice(end_us, "trouble", "ue7 has gone quiet", "ue7", "quiet", began_us=end_us - 5_000_000)),
    ]
    outcome = relayd("report", journals.write_run(folder, "run", events), "-o", folder / "run.html")
    assert outcome.code == 0, outcome.err
    return (folder / "run.html").as_uri()


def test_a_report_opens_from_a_file_shows_its_outage_and_can_be_zoomed(report, visit):
    page = visit(report)
    expect(page.locator("#problems")).to_contain_text("nothing was heard from ue7 for 5 s")
    expect(page.locator("#nodes tbody")).to_contain_text("gone quiet")
    expect(page.locator(".user-chart h3")).to_have_text(["ue7", HTML, "ue1"])
    expect(page.locator("#overview .annotation-text")).to_have_text(f"{HTML[:24]}…")
    assert page.locator("img").count() == 0
    expect(page.locator("#overview .plot").first.locator(".point")).to_have_count(1)

    whole = time_range(page)
    assert whole[0].startswith("2026-09-21T14:13:20")  # in UTC, although the browser is in Tokyo
    box = page.locator("#overview .plot").first.bounding_box()
    page.mouse.move(box["x"] + 0.45 * box["width"], box["y"] + 60)
    page.mouse.down()
    page.mouse.move(box["x"] + 0.6 * box["width"], box["y"] + 60, steps=3)
    page.mouse.up()
    expect(page.locator("#time-caption")).to_contain_text("Zoomed in")
    start, end = time_range(page)
    assert "2026-09-21T22" < start < "2026-09-22T02:13" < end < "2026-09-22T06"
    eventually(lambda: time_range(page, ".user-chart .plot") == [start, end])
    page.get_by_role("button", name="All", exact=True).click()
    eventually(lambda: time_range(page) == whole)


def test_on_a_phone_any_user_can_be_found_and_charted(report, visit):
    page = visit(report, width=360)
    names = page.locator("#users tbody th")
    expect(names).to_have_count(100)
    page.get_by_role("button", name="predicted").click(click_count=2)
    expect(names.first).to_have_text("ue119")
    page.get_by_label("Find a user").fill("UE119")
    expect(names).to_have_count(1)
    page.locator("#users").get_by_role("checkbox").check()
    chart = page.locator(".user-chart").first
    expect(chart.locator("h3")).to_have_text("ue119")
    chart.scroll_into_view_if_needed()
    expect(chart.locator(".point")).to_have_count(1)
    assert page.evaluate("document.documentElement.scrollWidth") == 360
    rights = page.locator("td").evaluate_all("(cells) => cells.map((td) => td.getBoundingClientRect().right)")
    assert len(rights) >= 6
    assert max(rights) <= 360


def test_on_paper_every_chart_is_drawn_whole(report, visit):
    page = visit(report)
    page.set_viewport_size({"width": 1600, "height": 400})  # the users' charts are out of sight
    page.evaluate(
        """addEventListener("beforeprint", () => {
            const left = document.body.getBoundingClientRect().left;
            window.onPaper = [...document.querySelectorAll(".plot")].map((plot) => [
                plot.querySelectorAll(".js-line").length,
                plot.querySelector("svg")?.getBoundingClientRect().right - left,
            ]);
        })"""
    )
    assert page.pdf(format="A4").startswith(b"%PDF")
    charts = page.evaluate("onPaper")
    assert [lines > 0 for lines, _ in charts[3:]] == [True] * 6
    assert max(right for _, right in charts) <= 186 / 25.4 * 96  # A4 within its margins
    expect(page.locator("#zoom")).to_be_visible()
