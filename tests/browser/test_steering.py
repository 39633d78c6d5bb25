"""Looking at a scan, and steering its slice."""

import json
import re

import numpy as np
import pytest
import tifffile
from driving import Picture, enter, next_frame, number, run_copied_command, tomogrid, wait_for_stage
from playwright.sync_api import expect

SLICE, SINOGRAM, FRAME = (48, 48), (40, 48), (6, 48)
CONE = "--geometry cone --source-to-axis 80 --source-to-detector 160 --pitch 2 --unit mm"


@pytest.fixture
def cone(folder):
    """The arguments that open a small cone-beam scan."""
    tomogrid(folder, "phantom shepp-logan --size 32 --slices 16 -o head.npy")
    tomogrid(folder, f"project head.npy {CONE} --views 30 -o cone.tif")
    return f"cone.tif {CONE}"


def test_the_copied_command_gives_the_slice_that_was_steered(view, folder):
    page = view("scan.tif")
    wait_for_stage(page)
    expect(page.locator("#command")).to_have_text("tomogrid reconstruct scan.tif -o scan-result.tif")
    picture = Picture(page, "image", SLICE)
    run_copied_command(page, folder)
    automatic = tifffile.imread(folder / "scan-result.tif")
    picture.assert_shows(automatic[int(number(page, "row"))])

    for name, value in {"row": 4, "sharpness": -1.5, "center": 24.25, "tilt": 0.5, "output": "steered.npy"}.items():
        enter(page, name, value)
    page.get_by_label("Remove rings").uncheck()
    wait_for_stage(page)
    command = run_copied_command(page, folder)
    for flag in ("sharpness.-1.5", "center.24.25", "tilt.0.5", "rings.off"):
        assert re.search(f"--{flag}", command)
    steered = np.load(folder / "steered.npy")[4]
    picture.assert_shows(steered)
    assert picture.difference(automatic[4]) > 20
    assert picture.value((20, 30), "y 20, x 30") == pytest.approx(steered[20, 30], rel=1e-4)


def test_a_cone_says_its_short_cut_and_then_matches_the_command(view, folder, cone):
    page = view(cone)
    wait_for_stage(page)
    page.evaluate("""() => {
        const list = document.getElementById("short-cuts");
        const note = () => { window.said = `${window.said} ${list.textContent}`; };
        new MutationObserver(note).observe(list, { childList: true });
    }""")
    enter(page, "row", 5)
    wait_for_stage(page)
    assert "solved as a fan" in page.evaluate("window.said")
    expect(page.locator("#short-cuts li")).to_have_count(0)
    run_copied_command(page, folder)
    Picture(page, "image", (32, 32)).assert_shows(tifffile.imread(folder / "cone-result.tif")[5])


def test_a_slow_slice_keeps_its_short_cuts_until_it_is_asked_to_be_exact(view, cone):
    # The time limit makes each solve as slow as a large scan's, on any machine.
    page = view(f"{cone} --lambda 0.01 --tolerance 0 --iterations 1000000 --time-limit 0.5")
    wait_for_stage(page, "settled")
    expect(page.locator("#status")).to_contain_text("short cuts")
    expect(page.locator("#short-cuts")).to_contain_text("solved as a fan")
    page.get_by_role("button", name="Make it exact").click()
    wait_for_stage(page)
    expect(page.locator("#short-cuts li")).to_have_count(0)


def test_a_cone_that_is_solved_whole_is_never_called_exact(view, cone):
    page = view(f"{cone} --solver lbfgs --lambda 0.01 --rows 4:12")
    wait_for_stage(page, "settled")
    expect(page.locator("#short-cuts")).to_contain_text("solved as a fan")
    expect(page.locator("#exact")).to_be_hidden()
    enter(page, "row", 14)
    expect(page.locator("#row")).to_have_value("11")


@pytest.mark.parametrize("flags", ["", "--align auto"])
def test_a_steered_centre_keeps_the_axis_and_the_shifts_that_were_found(view, folder, flags):
    tomogrid(folder, "phantom bone --size 48 --slices 32 -o tall.npy")
    tomogrid(folder, "project tall.npy --views 40 --photons 1e6 -o upright.npy")
    np.save(folder / "lying.npy", np.load(folder / "upright.npy").swapaxes(1, 2))
    page = view(f"lying.npy --solver fbp {flags}")
    wait_for_stage(page)
    picture = Picture(page, "image", SLICE)
    before = picture.greys()
    enter(page, "center", number(page, "center") + 2)
    wait_for_stage(page)
    assert np.nanmax(np.abs(picture.greys() - before)) > 100
    command = run_copied_command(page, folder)
    assert "--axis horizontal" in command and "--align auto" not in command
    picture.assert_shows(tifffile.imread(folder / "lying-result.tif")[int(number(page, "row"))])


def test_the_wipe_has_fbp_on_its_left(view, folder):
    page = view("scan.tif")
    wait_for_stage(page)
    row, picture = int(number(page, "row")), Picture(page, "image", SLICE)
    tomogrid(folder, "reconstruct scan.tif -o fbp.npy --solver fbp")
    fbp, solved = np.load(folder / "fbp.npy")[row], picture.greys()
    page.keyboard.press("w")
    picture.assert_shows(fbp[:, :23], np.s_[:, :23])
    np.testing.assert_array_equal(picture.greys()[:, 25:], solved[:, 25:])
    picture.drag((24, 23.5), (24, 39.5))
    picture.assert_shows(fbp[:, :39], np.s_[:, :39])
    assert picture.value((20, 30), "FBP, y 20, x 30") == pytest.approx(fbp[20, 30], rel=1e-3)
    page.get_by_role("button", name="Compare with FBP").click()
    np.testing.assert_array_equal(picture.greys(), solved)


def test_projections_sinograms_and_the_residual(view, folder):
    page, scan = view("scan.tif --rings off --padding off"), tifffile.imread(folder / "scan.tif")
    page.get_by_role("tab", name="Projections").click()
    enter(page, "view", 7)
    frame = Picture(page, "image", FRAME)
    frame.assert_shows(scan[7])
    frame.click((1, 10))
    expect(page.locator("#row")).to_have_value("1")
    wait_for_stage(page)

    page.get_by_role("tab", name="Sinogram").click()
    rays = Picture(page, "image", SINOGRAM, is_stretched=True)
    rays.assert_shows(scan[:, 1])
    signal = number(page, "window")
    page.get_by_role("tab", name="Residual").click()
    next_frame(page)
    Picture(page, "image", SINOGRAM, is_stretched=True).greys()
    noise = number(page, "window")
    assert number(page, "level") == 0 and 0 < noise < 0.1 * signal
    enter(page, "center", number(page, "center") + 3)
    wait_for_stage(page)
    assert number(page, "window") > 2 * noise


def test_views_are_shown_in_the_order_of_their_recording(view, folder):
    tomogrid(folder, "project truth.npy --views 40 --angles -90:90 -o scan.tif")
    page, scan = view("scan.tif --angles -90:90 --rings off --padding off"), tifffile.imread(folder / "scan.tif")
    wait_for_stage(page)
    expect(page.locator("#notes")).to_contain_text("from -90° to 85.5°")
    page.get_by_role("tab", name="Sinogram").click()
    Picture(page, "image", SINOGRAM, is_stretched=True).assert_shows(scan[:, int(number(page, "row"))])
    page.get_by_role("tab", name="Projections").click()
    Picture(page, "image", FRAME).assert_shows(scan[0])


def test_a_drawn_crop_is_what_the_command_writes(view, folder):
    page = view("scan.tif")
    wait_for_stage(page)
    picture = Picture(page, "image", SLICE)
    page.keyboard.press("c")
    picture.drag((7.6, 11.6), (29.6, 39.6))
    expect(page.locator("#crop")).to_have_value("8:30,12:40")
    run_copied_command(page, folder)
    picture.assert_shows(tifffile.imread(folder / "scan-result.tif")[int(number(page, "row"))], np.s_[8:30, 12:40])
    enter(page, "crop", "0:49,0:10")
    expect(page.locator("#refusal")).to_contain_text("within 0:48,0:48")
    page.get_by_role("button", name="Reset crop").click()
    expect(page.locator("#command")).not_to_contain_text("--crop")


def test_keys_steer_and_a_reload_keeps_the_settings(view):
    page = view("scan.tif --center 23.5")
    wait_for_stage(page)
    row = int(number(page, "row"))
    for key in ("ArrowDown", "ArrowRight", "Shift+ArrowLeft", "]", "r"):
        page.keyboard.press(key)
    wait_for_stage(page)
    page.reload()
    for name, value in {"row": row + 1, "center": 21.25, "sharpness": 0.5}.items():
        expect(page.locator(f"#{name}")).to_have_value(str(value))
    expect(page.get_by_label("Remove rings")).not_to_be_checked()
    page.get_by_role("button", name="Reset sharpness").click()
    expect(page.locator("#command")).not_to_contain_text("--sharpness")
    page.keyboard.press("?")
    expect(page.get_by_role("dialog")).to_contain_text("Wipe")


def test_a_change_ends_a_solve_that_would_never_end(view):
    page = view("scan.tif --lambda 0.01 --tolerance 0 --iterations 1000000000")
    # More changes than the server has workers.
    for row in range(6):
        enter(page, "row", row)
        expect(page.locator("#status")).to_have_attribute("data-stage", "sharpening")


def test_the_page_has_every_choice_and_warning_of_the_command(view, folder):
    page = view("scan.tif --center 27")
    wait_for_stage(page)
    row = int(number(page, "row"))
    tomogrid(folder, f"reconstruct scan.tif --center 27 --rows {row}:{row + 1} -o a.npy --report a.json")
    report = json.loads((folder / "a.json").read_text())
    warnings, notes = report["warnings"], report["notes"]
    assert warnings and any("λ" in note for note in notes)
    for name, lines in (("warnings", warnings), ("notes", notes)):
        for line in lines:
            expect(page.locator(f"#{name}")).to_contain_text(line, ignore_case=True)


def test_one_sinogram_has_no_rows_to_pick(view, folder):
    np.save(folder / "one.npy", tifffile.imread(folder / "scan.tif")[:, 2])
    page = view("one.npy")
    wait_for_stage(page)
    expect(page.locator("#row")).to_be_hidden()
    run_copied_command(page, folder)
    Picture(page, "image", SLICE).assert_shows(tifffile.imread(folder / "one-result.tif"))
