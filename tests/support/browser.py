from contextlib import contextmanager

from playwright.sync_api import sync_playwright

from support.outside import program

_OFFLINE = [
    "--disable-background-networking",
    "--disable-component-update",
    "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1",
]


@contextmanager
def browser_page():
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=program("chromium"), args=_OFFLINE)
        yield browser.new_page(viewport={"width": 1180, "height": 800})
        browser.close()
