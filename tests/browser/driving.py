"""Runs the command, and works the page as a user would."""

import os
import re
import shlex
import subprocess
import sys
from pathlib import Path

import numpy as np
from playwright.sync_api import expect

TOMOGRID = Path(os.environ.get("TOMOGRID") or Path(sys.executable).with_name("tomogrid")).absolute()
# Around an image that fits its canvas, in CSS pixels.
MARGIN = 12

READ_PIXELS = """(canvas, places) => {
    const { data, width } = canvas.getContext("2d").getImageData(0, 0, canvas.width, canvas.height);
    return places.map(([y, x]) => [...data.subarray(4 * (y * width + x)).subarray(0, 3)]);
}"""


def tomogrid(folder, line):
    done = subprocess.run([TOMOGRID, *shlex.split(line)], cwd=folder, capture_output=True, text=True, timeout=120)
    assert done.returncode == 0, done.stderr
    return done


def next_frame(page):
    """The page draws once a frame, so this waits for whatever it has been told so far."""
    page.evaluate("new Promise((resolve) => requestAnimationFrame(() => requestAnimationFrame(resolve)))")


def type_in(page, name, value):
    """Key by key, since Firefox does not take a filled field for a changed one."""
    page.locator(f"#{name}").select_text()
    page.keyboard.type(str(value))


def enter(page, name, value):
    type_in(page, name, value)
    page.keyboard.press("Enter")
    next_frame(page)


def number(page, name):
    return float(page.locator(f"#{name}").input_value())


def wait_for_stage(page, stage="exact"):
    next_frame(page)
    expect(page.locator(f"#status[data-stage={stage}][aria-busy=false]")).to_be_visible()
    wait_for_images(page)


def wait_for_images(page):
    next_frame(page)
    expect(page.locator("main [aria-busy=false]:visible")).to_be_visible()


def run_copied_command(page, folder):
    """Through a shell, as it would be pasted."""
    page.get_by_role("button", name="Copy command").click()
    expect(page.locator("#outcome")).to_contain_text("Copied")
    command = page.locator("#command").text_content()
    # Firefox lets no script read the clipboard unasked.
    if page.context.browser.browser_type.name == "chromium":
        assert page.evaluate("navigator.clipboard.readText()") == command
    line = f'tomogrid() {{ "$0" "$@"; }}; {command}'
    done = subprocess.run(["sh", "-c", line, TOMOGRID], cwd=folder, capture_output=True, text=True, timeout=120)
    assert done.returncode == 0, done.stderr
    return command


class Picture:
    """An image of a known shape that fits its canvas."""

    def __init__(self, page, name, shape, is_stretched=False, edges=(1, 1)):
        self.page, self.canvas, self.shape = page, page.locator(f"#{name}"), np.array(shape)
        expect(self.canvas).to_be_visible()
        box = self.canvas.bounding_box()
        self.corner, self.extent = np.array([box["y"], box["x"]]), np.round([box["height"], box["width"]])
        fits = (self.extent - 2 * MARGIN) / self.shape / edges
        self.scale = fits if is_stretched else fits.min() * np.array(edges)

    def _place(self, pixels):
        return (np.asarray(pixels) + 0.5 - self.shape / 2) * self.scale + self.extent / 2

    def hover(self, pixel):
        y, x = self.corner + self._place(pixel)
        self.page.mouse.move(x, y)
        next_frame(self.page)

    def click(self, pixel):
        self.drag(pixel, pixel)

    def drag(self, start, end):
        self.hover(start)
        self.page.mouse.down()
        self.hover(end)
        self.page.mouse.up()
        next_frame(self.page)

    def value(self, pixel, place):
        """What the page says of a pixel, which it must call `place`."""
        self.hover(pixel)
        expect(self.page.locator("#readout")).to_contain_text(re.compile(f"^{place}: "))
        return float(self.page.locator("#readout").inner_text().split(": ")[1].split()[0])

    def greys(self):
        """The screen's grey in the middle of each pixel. It is NaN under the scale bar, labels and coloured lines."""
        wait_for_images(self.page)
        places = self._place(np.indices(self.shape).reshape(2, -1).T).astype(int)
        colours = np.array(self.canvas.evaluate(READ_PIXELS, places.tolist()), float)
        is_under_bar = (places[:, 0] > self.extent[0] - 50) & (places[:, 1] < 165)
        is_covered = is_under_bar | (places[:, 0] < 42) | (np.ptp(colours, axis=1) > 0)
        return np.where(is_covered, np.nan, colours[:, 0]).reshape(self.shape)

    def difference(self, image, part=np.s_[:]):
        """The most grey levels by which a part of the screen differs from `image` in the page's window."""
        greys, level, window = self.greys()[part], number(self.page, "level"), number(self.page, "window")
        assert np.isnan(greys).mean() < 0.3 and np.nanstd(greys) > 10
        return np.nanmax(np.abs(greys - np.clip(255 * ((image - level) / window + 0.5), 0, 255)))

    def assert_shows(self, image, part=np.s_[:]):
        # Half a level is rounding, and the page gives its window to four figures.
        assert self.difference(image, part) < 1
