import pytest

from tests.support.console import LAPTOP, Api, chromium, client_of, demo_workspace


@pytest.fixture(scope="session")
def demo():
    """Nothing changes a workspace that was opened, so all tests share one."""
    return demo_workspace()


@pytest.fixture
def api(demo, tmp_path):
    return Api(client_of(demo, tmp_path))


@pytest.fixture(scope="module")
def browser():
    with chromium() as started:
        yield started


@pytest.fixture
def page(browser):
    """A test fails if its page throws, or asks anything of another host."""
    from playwright.sync_api import expect

    expect.set_options(timeout=60_000)
    page, faults = browser.new_page(viewport=LAPTOP), []
    page.set_default_timeout(60_000)
    page.on("pageerror", lambda error: faults.append(error.stack))
    page.on("console", lambda line: "Content Security Policy" in line.text and faults.append(line.text))
    own = ("http://127.0.0.1:", "blob:", "file:")
    page.on("request", lambda request: request.url.startswith(own) or faults.append(request.url))
    yield page
    page.close()
    assert faults == []
