"""Correcting guesses, and the evidence for an image."""

import re

import numpy as np
import pytest
import tifffile
from driving import Picture, enter, number, run_copied_command, tomogrid, wait_for_images, wait_for_stage
from playwright.sync_api import expect

CONE = "--geometry cone --source-to-axis 200 --source-to-detector 200"


def test_a_guess_is_corrected_where_it_is_shown(view, folder):
    tomogrid(folder, "project truth.npy --views 40 --angles 0:150 --photons 2e4 -o arc.npy")
    page = view("arc.npy")
    wait_for_stage(page)
    enter(page, "row", 1)
    page.locator("#guesses").get_by_text("Angles").click()
    page.get_by_role("button", name="All flags").click()
    page.locator("[name=geometry]").fill("cone")
    page.keyboard.press("Enter")
    expect(page.locator("#reading")).to_be_hidden()
    # A cone needs its distances, so the scan does not open. The page offers the way back.
    page.get_by_role("button", name="Change how it is read").click()
    page.locator("[name=geometry]").fill("")
    page.locator("[name=angles]").fill("0:150")
    page.locator("[name=bin]").fill("half")
    page.keyboard.press("Enter")
    expect(page.locator("#reading-refusal")).to_contain_text("--bin")
    page.locator("[name=bin]").fill("")
    page.keyboard.press("Enter")
    expect(page.locator("#guesses")).to_contain_text("0° to 146.3°")
    wait_for_stage(page)
    assert number(page, "row") == 1
    assert "--angles 0:150" in run_copied_command(page, folder)
    Picture(page, "image", (48, 48)).assert_shows(tifffile.imread(folder / "arc-result.tif")[1])


def test_a_doubt_offers_its_remedy_as_a_button(view, folder):
    tomogrid(folder, "project truth.npy --views 90 --angles 0:360 --photons 1e5 -o turn.npy")
    page = view("turn.npy --angles 0:180")
    page.locator("#warnings").get_by_role("button", name=re.compile("--angles 0:360")).first.click()
    expect(page.locator("#command")).to_contain_text("--angles 0:360")
    wait_for_stage(page)
    expect(page.locator("#warning-section")).to_be_hidden()


def test_binned_rows_pair_up_as_in_the_command(view, folder):
    page = view("scan.tif --rows 1:5 --bin 2")
    wait_for_stage(page)
    page.keyboard.press("ArrowDown")
    wait_for_stage(page)
    assert number(page, "row") == 3
    run_copied_command(page, folder)
    Picture(page, "image", (24, 24)).assert_shows(tifffile.imread(folder / "scan-result.tif")[1])


def test_the_sinogram_has_no_padding_and_the_plots_find_a_bad_view(view, folder):
    tomogrid(folder, "project truth.npy --views 40 -o wide.npy")
    narrow = np.load(folder / "wide.npy")[:, :, 10:38]
    narrow[17] += np.random.default_rng(0).normal(0, 0.02 * narrow.max(), narrow[17].shape)
    np.save(folder / "narrow.npy", narrow)
    page = view("narrow.npy --input-kind attenuation --rings off --center middle")
    wait_for_stage(page)
    page.keyboard.press("3")
    Picture(page, "image", (40, 28), is_stretched=True).assert_shows(narrow[:, int(number(page, "row"))])
    page.keyboard.press("2")
    expect(page.locator("#plots")).to_have_attribute("aria-label", re.compile("View 17 fits worst"))


def test_what_was_removed_from_a_slice(view):
    page = view("scan.tif")
    wait_for_stage(page)
    slice_ = Picture(page, "image", (48, 48))
    own = slice_.value((20, 10), "y 20, x 10")
    page.keyboard.press("w")
    fbp = slice_.value((20, 10), "FBP, y 20, x 10")
    page.keyboard.press("d")
    assert slice_.value((20, 10), "Removed, y 20, x 10") == pytest.approx(fbp - own, rel=0.02)


def test_a_result_is_compared_with_fbp_in_all_three_cuts_and_leads_to_its_scan(view, folder):
    for line in ("--dtype u16 -o result.tif", "-o result.npy", "--solver fbp -o fbp.npy"):
        tomogrid(folder, f"reconstruct scan.tif --pitch 0.5 {line}")
    result, fbp, files = np.load(folder / "result.npy"), np.load(folder / "fbp.npy"), set(folder.iterdir())
    (folder / "elsewhere").mkdir()
    page = view("../result.tif", "elsewhere")
    page.get_by_role("button", name="Compare with FBP").click()
    wait_for_images(page)
    places = (("z", (48, 48), (3, 20, 9)), ("y", (6, 48), (1, 24, 9)), ("x", (6, 48), (1, 9, 24)))
    for name, image in (("FBP", fbp), ("Removed", fbp - result)):
        for axis, (cut, shape, voxel) in enumerate(places):
            value = Picture(page, f"cut-{cut}", shape).value(
                np.delete(voxel, axis), "{}, z {}, y {}, x {}".format(name, *voxel)
            )
            assert value == pytest.approx(image[voxel], abs=1e-3 * float(result.max()))
        page.keyboard.press("d")
    assert set(folder.iterdir()) == files | {folder / "elsewhere"}
    page.get_by_role("button", name="Open its scan").click()
    wait_for_stage(page)
    expect(page.locator("#command")).to_have_text(
        re.compile(r"reconstruct \.\./scan.tif -o \S+ --dtype u16 --pitch 0.5$")
    )


def test_another_scan_of_the_same_name_is_not_taken_for_a_results_own(view, folder):
    tomogrid(folder, "reconstruct scan.tif -o result.tif")
    tomogrid(folder, "project truth.npy --views 40 --photons 1e3 -o scan.tif")
    page = view("result.tif")
    page.get_by_role("button", name="Compare with FBP").click()
    expect(page.locator("#cut-error")).to_contain_text("has changed")


def test_a_helix_is_steered_by_its_slices(view, folder):
    helix = f"{CONE} --helix 8 --angles 0:1080"
    tomogrid(folder, "phantom bone --size 32 --slices 24 -o tall.npy")
    tomogrid(folder, f"project tall.npy --views 120 --detector-rows 10 {helix} -o helix.npy")
    page = view(f"helix.npy {helix}")
    wait_for_stage(page)
    enter(page, "row", 14)
    wait_for_stage(page)
    run_copied_command(page, folder)
    volume = tifffile.imread(folder / "helix-result.tif")
    Picture(page, "image", volume.shape[1:]).assert_shows(volume[14])


def test_a_time_series_has_a_slider_for_time(view, folder):
    tomogrid(folder, "project truth.npy --views 80 --angles 0:720 -o turns.npy")
    turns = np.load(folder / "turns.npy")
    turns[40:] *= 0.5
    np.save(folder / "turns.npy", turns)
    page = view("turns.npy --angles 0:720 --split 40")
    wait_for_stage(page)
    page.get_by_role("button", name="Run").click()
    expect(page.locator("#outcome")).to_contain_text("Wrote")
    series = tifffile.imread(folder / "turns-result.tif")
    enter(page, "time", 1)
    Picture(page, "image", (48, 48)).assert_shows(series[1, int(number(page, "row"))])
    page.keyboard.press("5")
    Picture(page, "cut-z", (48, 48)).assert_shows(series[1, 3])


def test_a_run_in_a_folder_of_frames_leaves_them_alone(view, folder):
    (folder / "frames").mkdir()
    for index, frame in enumerate(tifffile.imread(folder / "scan.tif")):
        tifffile.imwrite(folder / f"frames/p{index:03}.tif", frame)
    page = view(".", "frames")
    page.get_by_role("button", name="Run").click()
    expect(page.locator("#outcome")).to_contain_text("Wrote ../frames-result.tif")
    assert len(list((folder / "frames").iterdir())) == 40


def test_small_things_do_not_outlive_their_cause(view, folder, monkeypatch):
    monkeypatch.setenv("HOME", str(folder.parent))
    page = view("scan.tif")
    page.get_by_role("button", name="Copy command").click()
    expect(page.locator("#outcome")).to_contain_text("Copied")
    enter(page, "output", "~/home.tif")
    expect(page.locator("#outcome")).to_be_hidden()
    enter(page, "crop", "0:99,0:9")
    expect(page.locator("#refusal")).to_contain_text("0:99,0:9")
    expect(page.locator("#crop")).to_have_value("")
    page.get_by_role("button", name="Run").click()
    expect(page.locator("#outcome")).to_contain_text("Wrote")
    assert (folder.parent / "home.tif").exists()
