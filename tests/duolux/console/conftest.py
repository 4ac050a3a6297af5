import shutil

import pytest

from tests.processes import served

_QUIET = ["--disable-gpu", "--disable-quic", "--disable-background-networking", "--disable-component-update"]


@pytest.fixture(scope="module")
def browser():
    if not (path := shutil.which("chromium") or shutil.which("chromium-browser") or shutil.which("google-chrome")):
        pytest.skip("needs Chromium on the PATH")
    with pytest.importorskip("playwright.sync_api").sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=path, args=_QUIET)


def opened(browser, **device):
    with browser.new_context(**device) as context:
        page, errors = context.new_page(), []
        page.set_default_timeout(90_000)
        page.on("pageerror", lambda error: errors.append(error))
        yield page
    assert not errors


@pytest.fixture
def page(browser):
    yield from opened(browser)


@pytest.fixture
def phone(browser):
    yield from opened(browser, viewport={"width": 390, "height": 720}, has_touch=True, is_mobile=True)


@pytest.fixture(scope="class")
def address(tmp_path_factory):
    with served("demo", "--duration", 600, cwd=tmp_path_factory.mktemp("demo")) as address:
        yield address
