"""A browser, simulated scans, and viewers that end with their test."""

import shlex
import shutil
import subprocess

import pytest
from driving import TOMOGRID, tomogrid
from playwright.sync_api import expect, sync_playwright

# Only a failure waits this long.
PATIENCE_MS = 60_000
expect.set_options(timeout=PATIENCE_MS)


@pytest.fixture(scope="session", params=["chromium", "firefox"])
def browser(request):
    program = shutil.which(request.param) or shutil.which(f"{request.param}-esr")
    assert program, f"these tests need `{request.param}` on PATH"
    # Playwright drives an ordinary Firefox through WebDriver BiDi.
    channel = "moz-firefox" if request.param == "firefox" else None
    with sync_playwright() as playwright:
        yield playwright[request.param].launch(executable_path=program, channel=channel)


@pytest.fixture(scope="session")
def scans(tmp_path_factory):
    assert TOMOGRID.exists(), f"{TOMOGRID} is missing; install the wheel, or set TOMOGRID to the binary"
    folder = tmp_path_factory.mktemp("scans")
    tomogrid(folder, "phantom bone --size 48 --slices 6 -o truth.npy")
    tomogrid(folder, "project truth.npy --views 40 --photons 2e4 -o scan.tif")
    return folder


@pytest.fixture
def folder(scans, tmp_path):
    """Where the viewer is started. It holds `scan.tif`, of 40 views of 6 × 48, and `truth.npy`."""
    return shutil.copytree(scans, tmp_path / "work")


@pytest.fixture
def serve(folder):
    """Starts `tomogrid view` with these arguments. The process has the `address` that it printed."""
    started = []

    def start(line, place="."):
        command = [TOMOGRID, "view", "--no-browser", *shlex.split(line)]
        started.append(server := subprocess.Popen(command, cwd=folder / place, stdout=subprocess.PIPE, text=True))
        server.address = server.stdout.readline().strip()
        assert server.address, "the viewer did not start"
        return server

    yield start
    for server in started:
        server.kill()
        server.communicate()


@pytest.fixture
def page(browser):
    """At a laptop's size. No script may fail, and nothing may be wanted from elsewhere."""
    permissions = ["clipboard-read", "clipboard-write"] if browser.browser_type.name == "chromium" else None
    context = browser.new_context(viewport={"width": 1366, "height": 768}, permissions=permissions)
    context.set_default_timeout(PATIENCE_MS)
    page, faults = context.new_page(), []
    page.on("pageerror", lambda error: faults.append(error))
    page.on("console", lambda message: "Content Security Policy" in message.text and faults.append(message.text))
    page.on("request", lambda request: request.url.startswith("http://127.0.0.1:") or faults.append(request.url))
    yield page
    context.close()
    assert not faults


@pytest.fixture
def view(serve, page):
    """Opens the page of `tomogrid view` with these arguments."""

    def open_page(line, place="."):
        page.goto(serve(line, place).address)
        return page

    return open_page
