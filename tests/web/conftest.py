import shutil
from contextlib import ExitStack, contextmanager

import pytest

from tests.support import PATIENCE_S


@pytest.fixture(scope="module")
def browser():
    chromium = shutil.which("chromium") or shutil.which("chromium-browser")
    if not chromium:
        pytest.skip("the page's tests need chromium on the PATH, such as Debian's package of that name")
    sync_api = pytest.importorskip("playwright.sync_api")
    sync_api.expect.set_options(timeout=1000 * PATIENCE_S)
    with sync_api.sync_playwright() as playwright:
        launched = playwright.chromium.launch(
            executable_path=chromium, args=["--disable-gpu", "--disable-quic"]
        )
        yield launched
        launched.close()


@pytest.fixture
def visit(browser):
    """Opens a page. At the end, its console must have had no error, and it must have asked nobody else."""

    @contextmanager
    def watched(url, width, excused):
        with browser.new_context(
            viewport={"width": width, "height": 2200}, timezone_id="Asia/Tokyo"
        ) as context:
            page, errors, requests = context.new_page(), [], []
            page.set_default_timeout(1000 * PATIENCE_S)
            page.on("console", lambda said: said.type in ("error", "warning") and errors.append(said.text))
            page.on("pageerror", lambda error: errors.append(str(error)))
            context.on("request", lambda request: requests.append(request.url))
            page.goto(url)
            yield page
        assert [error for error in errors if not (excused and excused in error)] == []
        assert requests
        assert [each for each in requests if not each.startswith(url)] == []

    with ExitStack() as stack:
        yield lambda url, width=1200, excused=None: stack.enter_context(watched(url, width, excused))
