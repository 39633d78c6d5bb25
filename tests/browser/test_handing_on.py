"""Saving the settings, and running the whole volume."""

import re

import numpy as np
import tifffile
from driving import Picture, enter, number, run_copied_command, tomogrid, wait_for_stage
from playwright.sync_api import expect


def press(page, name):
    page.get_by_role("button", name=name, exact=True).click()


def save(page, name):
    press(page, "Save settings")
    page.locator("#settings-path").fill(name)
    press(page, "Save")


def test_saved_settings_give_the_slice_on_the_page(view, folder):
    page = view("scan.tif")
    enter(page, "sharpness", -2)
    enter(page, "center", 24)
    wait_for_stage(page)
    save(page, "mine.json")
    expect(page.locator("#outcome")).to_have_text("Saved mine.json.")
    tomogrid(folder, "reconstruct scan.tif --settings mine.json -o again.npy")
    Picture(page, "image", (48, 48)).assert_shows(np.load(folder / "again.npy")[int(number(page, "row"))])

    page = view("scan.tif --settings mine.json")
    expect(page.locator("#sharpness")).to_have_value("-2")
    expect(page.locator("#center")).to_have_value("24")


def test_a_run_writes_what_the_command_does_and_shows_it(view, folder):
    page = view("scan.tif")
    enter(page, "sharpness", 1)
    press(page, "Run")
    expect(page.locator("#outcome")).to_contain_text("Wrote scan-result.tif")
    written = tifffile.imread(folder / "scan-result.tif")
    enter(page, "output", "pasted.npy")
    run_copied_command(page, folder)
    np.testing.assert_array_equal(written, np.load(folder / "pasted.npy"))
    press(page, "Show the result")
    Picture(page, "cut-z", (48, 48)).assert_shows(written[3])


def test_nothing_is_replaced_unasked(view, folder):
    page, scan = view("scan.tif"), (folder / "scan.tif").read_bytes()
    for name, act in (("scan-result.tif", lambda: press(page, "Run")), ("old.json", lambda: save(page, "old.json"))):
        (folder / name).write_bytes(b"precious")
        # Enter takes the harmless answer.
        for refuse in ("Escape", "Enter"):
            act()
            expect(page.locator("#question")).to_contain_text(f"{name} exists already")
            expect(page.locator("#question")).to_be_visible()
            page.keyboard.press(refuse)
            expect(page.locator("#question")).to_be_hidden()
        act()
        expect(page.locator("#question")).to_be_visible()
        assert (folder / name).read_bytes() == b"precious"
        press(page, "Replace")
        expect(page.locator("#outcome")).to_contain_text(re.compile(f"(Wrote|Saved) {name}"))
        assert (folder / name).read_bytes() != b"precious"

    enter(page, "output", "./scan.tif")
    press(page, "Run")
    expect(page.locator("#outcome.error")).to_contain_text("scan.tif")
    assert (folder / "scan.tif").read_bytes() == scan


def test_a_run_shows_progress_and_can_be_cancelled_and_resumed(view, folder):
    np.save(folder / "tall.npy", np.tile(tifffile.imread(folder / "scan.tif"), (1, 500, 1)))
    # The time limit makes the run last for minutes on any machine.
    page = view("tall.npy --lambda 0.01 --tolerance 0 --iterations 1000000 --time-limit 0.1 --threads 2")
    press(page, "Run")
    expect(page.locator("#outcome")).to_contain_text(re.compile(r"^About \d+ min left, [1-9]\d* of 3000 slices"))
    expect(page.get_by_role("progressbar")).to_be_visible()
    press(page, "Cancel")
    expect(page.locator("#outcome")).to_have_text("Cancelled. Run it again to resume.")
    assert not (folder / "tall-result.tif").exists()
    journal = folder / ".tall-result.tif.journal"
    before = journal.read_text()

    press(page, "Run")
    press(page, "Resume")
    expect(page.locator("#outcome")).to_contain_text(re.compile(r"^About \d+ min left, [1-9]\d* of 3000 slices"))
    press(page, "Cancel")
    expect(page.locator("#outcome")).to_contain_text("Cancelled")
    assert before.count("\n") > 1 and journal.read_text().startswith(before)

    enter(page, "sharpness", 1)
    press(page, "Run")
    expect(page.locator("#question-text")).to_contain_text("other settings")
    expect(page.locator("#resume")).to_be_hidden()


def test_a_file_that_appears_during_a_run_is_left_alone(view, folder):
    page = view("scan.tif --lambda 0.01 --tolerance 0 --iterations 1000000 --time-limit 0.5 --threads 2")
    press(page, "Run")
    expect(page.locator("#outcome")).to_contain_text("of 6 slices")
    (folder / "scan-result.tif").write_text("someone's notes")
    expect(page.locator("#outcome")).to_contain_text("was left alone")
    assert (folder / "scan-result.tif").read_text() == "someone's notes"


def test_a_run_that_fails_says_why(view):
    page = view("scan.tif")
    enter(page, "output", "volume.docx")
    press(page, "Run")
    expect(page.locator("#outcome.error")).to_contain_text(".tif")
    enter(page, "output", "volume.nrrd")
    press(page, "Run")
    expect(page.locator("#outcome:not(.error)")).to_contain_text("Wrote volume.nrrd")
