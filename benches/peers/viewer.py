"""How soon the viewer answers on a full-size scan: from a key in a real browser to the image on its screen."""

import shutil
import subprocess
import sys
import time
from collections.abc import Iterator
from typing import TYPE_CHECKING

import numpy as np

from .beamline import rock_scan
from .tools import Bench, Row

if TYPE_CHECKING:
    from playwright.sync_api import Page

ROUNDS = 5
CHANGES = {"sharpness": "]", "centre": "ArrowRight", "tilt": ".", "rings": "r"}
NEXT_ROW = "ArrowDown"

# The status names the slice on the screen, and changes in the frame that draws it.
TIME_NEXT_KEY = """() => {
    const status = document.getElementById("status");
    window.taken = new Promise((resolve) => addEventListener("keydown", ({ timeStamp }) => {
        let hasWaited = false;
        new MutationObserver((_, observer) => {
            if (status.dataset.stage === "waiting") hasWaited = true;
            else if (hasWaited) {
                observer.disconnect();
                requestAnimationFrame(() => resolve((performance.now() - timeStamp) / 1000));
            }
        }).observe(status, { attributes: true });
    }, { once: true, capture: true }));
}"""


def seconds_to_image(page: "Page", key: str) -> float:
    page.evaluate(TIME_NEXT_KEY)
    page.keyboard.press(key)
    return float(page.evaluate("window.taken"))


def wait_for(page: "Page", stages: str) -> None:
    page.wait_for_selector(", ".join(f"#status[data-stage={stage}]" for stage in stages.split()), timeout=600_000)


def summary(title: str, times: list[float]) -> Row:
    return title, f"{np.median(times):.2f} s", f"the median of {len(times)}; the longest took {max(times):.2f} s"


def measure(page: "Page", address: str) -> Iterator[Row]:
    started = time.perf_counter()
    page.goto(address)
    wait_for(page, "rough sharpening")
    yield "The viewer, from its start to a first image", f"{time.perf_counter() - started:.1f} s", "with the survey"
    early = [seconds_to_image(page, key) for key in ("ArrowLeft", "ArrowRight", "[")]
    yield summary("A change while λ is still being chosen", early)
    wait_for(page, "settled exact")

    first, settled = [], []
    for _ in range(ROUNDS):
        started = time.perf_counter()
        first.append(seconds_to_image(page, NEXT_ROW))
        wait_for(page, "settled exact")
        settled.append(time.perf_counter() - started)
    yield summary("From choosing a row to a first image", first)
    yield summary("From choosing a row to the settled slice", settled)
    for name, key in CHANGES.items():
        # Each change but the first interrupts the work on the last.
        yield summary(f"From a change of {name} to its image", [seconds_to_image(page, key) for _ in range(ROUNDS)])
        wait_for(page, "settled exact")
    started = time.perf_counter()
    page.keyboard.press("e")
    wait_for(page, "exact")
    yield "From the settled slice to the exact one", f"{time.perf_counter() - started:.1f} s", "one run"


def response(bench: Bench) -> Iterator[Row]:
    # The other sections run without a browser.
    from playwright.sync_api import sync_playwright

    chromium = shutil.which("chromium") or sys.exit("the section `viewer` needs `chromium` on PATH")
    rock_scan(bench)
    command = [str(bench.binary), "view", "rock.h5", "--no-browser", "--threads", "2", "--quiet"]
    with sync_playwright() as playwright:
        context = playwright.chromium.launch(executable_path=chromium).new_context(
            viewport={"width": 1366, "height": 768}
        )
        page = context.new_page()
        with subprocess.Popen(command, cwd=bench.folder, stdout=subprocess.PIPE, text=True) as server:
            try:
                assert server.stdout
                yield from measure(page, server.stdout.readline().strip())
            finally:
                server.kill()
