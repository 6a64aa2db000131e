"""The app in a process of its own, and Chromium to use it. For the tests and the benchmark."""

import os
import shutil
import signal
import subprocess
import sys
from contextlib import contextmanager
from urllib.parse import urlsplit

CHROMIUM = next(filter(None, map(shutil.which, ("chromium", "chromium-browser"))), None)
_BROKEN = "#stopped, .shiny-output-error, .problem:has-text('scrgroup itself')"
_QUIET = ("--disable-gpu", "--disable-quic", "--disable-sync")


@contextmanager
def running_app(**environment):
    """Gives its address, and at the end stops it as a user would."""
    command = [sys.executable, "-m", "scrgroup", "app", "--no-browser"]
    with subprocess.Popen(
        command,
        stdout=subprocess.PIPE,
        text=True,
        env={**os.environ, **environment},
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.default_int_handler),
    ) as server:
        try:
            yield server.stdout.readline().split()[-1]
        finally:
            server.send_signal(signal.SIGINT)
            try:
                server.wait(20)
            finally:
                server.kill()
    assert server.returncode == 0


@contextmanager
def chromium():
    from playwright.sync_api import sync_playwright

    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=CHROMIUM, args=_QUIET)
        yield browser
        browser.close()


class Visitor:
    """One open page. It notes every error in the page, and every request for another place."""

    def __init__(self, browser, address, width=1366):
        # A tab costs far less than a window, and has a session of its own all the same.
        if not browser.contexts:
            browser.new_context(reduced_motion="reduce").new_page()  # which keeps it open
        self.page = browser.contexts[0].new_page()
        self.page.set_viewport_size({"width": width, "height": 768})
        self.faults, self.hosts = [], set()
        self.page.on("pageerror", lambda error: self.faults.append(str(error)))
        self.page.on("console", self._note)
        self.page.on("dialog", lambda dialog: self.faults.append(dialog.message))
        for event in ("request", "websocket"):
            self.page.on(event, lambda sent: self.hosts.add(urlsplit(sent.url).netloc))
        self.page.set_default_timeout(240_000)  # the first use of a model compiles it
        self.page.goto(address)
        self.page.wait_for_function("window.Shiny?.shinyapp?.isConnected()")
        self.open("Design")

    def _note(self, message):
        if message.type == "error":
            self.faults.append(f"{message.text} {message.location['url']}")

    def open(self, title):
        self.page.get_by_role("tab", name=title).click()
        self.here = self.page.locator(f"#{title.lower()}-page")

    def press(self, label):
        self.here.get_by_role("button", name=label, exact=True).click()

    def control(self, label):
        return self.here.get_by_label(label, exact=True).filter(visible=True)

    def enter(self, label, value):
        self.control(label).fill(str(value))
        self.control(label).blur()

    def choose(self, label, option):
        self.control(label).select_option(label=option)

    def set_range(self, name, low, high):
        self.page.evaluate(
            """([name, from, to]) => {
                $(`#${name}`).data("ionRangeSlider").update({from, to});
                $(`#${name}`).trigger("change");
            }""",
            [name, low, high],
        )

    def drop(self, *files):
        self.here.locator("input[type=file]").set_input_files(files)

    def see(self, text, within=None):
        place = self.here.locator(within) if within else self.here
        wanted = place.get_by_text(text).filter(visible=True)
        wanted.or_(broken := self.page.locator(_BROKEN).filter(visible=True)).first.wait_for()
        assert not broken.count(), broken.all_inner_texts()

    def settle(self):
        """Until the page has caught up with what it was last seen to take in."""
        self.here.locator(".spinner, .stale").first.wait_for(state="detached")

    def download(self, label, folder):
        with self.page.expect_download() as coming:
            self.here.locator("a[href*='download']", has_text=label).click()
        coming.value.save_as(path := folder / coming.value.suggested_filename)
        return path
