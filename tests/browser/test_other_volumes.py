"""Volumes of any shape and from any program, and files that change or break while they are open."""

import re

import nrrd
import numpy as np
import pytest
import tifffile
from driving import Picture, enter, next_frame, number, tomogrid, type_in, wait_for_images
from playwright.sync_api import expect

RECONSTRUCT = "reconstruct scan.tif --solver fbp"


def noise(*shape):
    return np.random.default_rng(0).random(shape, np.float32)


@pytest.mark.parametrize(
    ("shape", "window"),
    [
        ((16, 835, 835), (1366, 680)),
        ((700, 30, 30), (1920, 1000)),
        ((3, 2100, 2100), (900, 700)),
        ((1, 500, 500), (1280, 720)),
    ],
)
def test_the_page_goes_idle_and_typing_stays(view, page, folder, shape, window):
    np.save(folder / "slab.npy", noise(*shape))
    page.set_viewport_size({"width": window[0], "height": window[1]})
    requests = []
    page.on("request", lambda request: request.url.endswith("/image") and requests.append(request))
    view("slab.npy")
    wait_for_images(page)
    type_in(page, "level", "0.12")
    # An endless loop asks ten times a second.
    for _ in range(20):
        count = len(requests)
        page.wait_for_timeout(700)
        if len(requests) == count:
            break
    assert len(requests) == count < 20
    assert page.locator("#level").input_value() == "0.12"


def save_for_imagej(path, values):
    fields = {"axes": "ZYX", "spacing": 8, "unit": "\\u00B5m", "cf": 0, "c0": -100, "c1": 0.5}
    tifffile.imwrite(path, (2 * (values + 100)).astype(np.uint16), imagej=True, resolution=(0.5, 0.5), metadata=fields)


def save_as_ome(path, values):
    sizes = {"PhysicalSizeX": 2, "PhysicalSizeY": 2, "PhysicalSizeZ": 0.008, "PhysicalSizeZUnit": "mm"}
    tifffile.imwrite(path, values, ome=True, metadata={"axes": "ZYX", **sizes})


def save_as_nrrd(path, values):
    header = {"space dimension": 3, "space directions": np.diag([2.0, 2, 8]), "space units": ["um"] * 3}
    nrrd.write(str(path), values, header, index_order="C")


@pytest.mark.parametrize(
    ("name", "save"), [("a.tif", save_for_imagej), ("a.ome.tif", save_as_ome), ("a.nrrd", save_as_nrrd)]
)
def test_oblong_voxels_are_drawn_and_measured_truly(view, folder, name, save):
    save(folder / name, values := np.round(100 * noise(10, 40, 40)))
    page = view(name)
    expect(page.locator("#other-kind")).to_be_visible()
    if page.locator("#other-kind").inner_text() == "Open as a volume":
        page.locator("#other-kind").click()
    expect(page.locator("#volume-facts")).to_contain_text(re.compile("Voxels of 8 × 2 × 2 [µu]m"))
    front = Picture(page, "cut-y", (10, 40), edges=(4, 1))
    assert front.value((1, 30), "z 1, y 20, x 30") == values[1, 20, 30]
    page.keyboard.press("m")
    # Three slices down and sixteen columns across are 24 and 32 µm.
    front.drag((1, 4), (4, 20))
    length = re.search(r"line of ([\d.]+) µm", front.canvas.get_attribute("aria-label"))
    assert float(length[1]) == pytest.approx(40, abs=0.5)


def test_bare_slices_of_integers_open_as_a_volume_and_views_as_a_scan(view, folder):
    tomogrid(folder, "phantom bone --size 48 --slices 48 -o cube.npy")
    tomogrid(folder, "project cube.npy --views 48 --photons 2e4 -o views.npy")
    for name, shown in (("cube", "#cuts"), ("views", "#scan")):
        values = np.load(folder / f"{name}.npy")
        tifffile.imwrite(folder / f"{name}.tif", (250 * values.clip(0) / values.max()).astype(np.uint8))
        expect(view(f"{name}.tif").locator(shown)).to_be_visible()


@pytest.mark.parametrize("output", ["a.tif", "a.ome.zarr --dtype u16"])
def test_a_reload_shows_a_result_that_was_made_again_at_the_same_place(view, folder, output):
    tomogrid(folder, f"{RECONSTRUCT} -o {output}")
    page = view(output.split()[0])
    enter(page, "z", 1)
    before = Picture(page, "cut-z", (48, 48)).value((20, 30), "z 1, y 20, x 30")
    tomogrid(folder, f"{RECONSTRUCT} --pitch 0.1 --force -o {output}")
    page.mouse.move(5, 5)
    page.reload()
    expect(page.locator("#volume-facts")).to_contain_text("Voxels of 0.1")
    assert Picture(page, "cut-z", (48, 48)).value((20, 30), "z 1, y 20, x 30") == pytest.approx(10 * before, rel=2e-3)


def test_a_missing_slice_or_chunk_is_named(view, folder):
    for output in ("slices/", "a.ome.zarr"):
        tomogrid(folder, f"{RECONSTRUCT} -o {output}")
    sorted((folder / "slices").glob("*.tif"))[2].unlink()
    expect(view("slices").locator("#volume-warnings")).to_contain_text(re.compile("missing|gap|skip"))
    next(path for path in (folder / "a.ome.zarr/0").rglob("[0-9]*") if path.is_file()).unlink()
    expect(view("a.ome.zarr").locator("#cut-error")).to_contain_text("missing")


def test_a_cut_that_fails_does_not_show_the_last_one(view):
    page = view("truth.npy")
    across = Picture(page, "cut-z", (48, 48))
    assert np.nanmax(across.greys()) > 200
    page.route("**/image", lambda route: route.fulfill(status=500, body="the disk is gone"))
    enter(page, "z", 1)
    expect(page.locator("#cut-error")).to_contain_text("disk is gone")
    assert np.nanmax(across.greys()) == 0


def test_a_pan_outlasts_the_pointer_and_a_zoom_holds_the_crosshair(view):
    page = view("truth.npy")
    across, front = Picture(page, "cut-z", (48, 48)), Picture(page, "cut-y", (6, 48))

    def place(pixel):
        across.value(pixel, r"z 3, y \d+, x \d+")
        return page.locator("#readout").inner_text().split(":")[0]

    across.click((5, 40))
    page.mouse.move(5, 5)
    for _ in range(4):
        page.keyboard.press("+")
    assert place((5, 40)) == "z 3, y 5, x 40"
    across.drag((30, 10), (10, 30))
    front.hover((3, 24))
    assert place((5, 40)) == "z 3, y 10, x 35"


def test_arrow_keys_take_small_steps_the_same_way_everywhere(view):
    page = view("truth.npy")
    wait_for_images(page)
    level, window = number(page, "level"), number(page, "window")
    page.locator("#level").press("ArrowUp")
    next_frame(page)
    assert 0 < number(page, "level") - level < 0.05 * window
    page.locator("#y-slider").click(position={"x": 50, "y": 8})
    row = number(page, "y")
    page.keyboard.press("ArrowDown")
    assert [number(page, "y"), number(page, "z")] == [row + 1, 3]


def test_the_crosshair_shows_over_white_and_only_a_volumes_keys_are_listed(view, folder):
    values = np.ones((9, 48, 48), np.float32)
    values[:, :8] = 0
    np.save(folder / "white.npy", values)
    page = view("white.npy")
    wait_for_images(page)
    darkest = """(canvas) => Math.min(...canvas.getContext("2d")
        .getImageData(canvas.width / 2 - 20, canvas.height / 2 + 60, 40, 1).data.filter((_, at) => at % 4 === 1))"""
    assert page.locator("#cut-z").evaluate(darkest) < 150
    page.keyboard.press("?")
    expect(page.get_by_text("Automatic window and level")).to_be_visible()
    expect(page.get_by_text("Remove rings, or leave them")).to_be_hidden()


def test_junk_is_explained_in_words(view, folder):
    (folder / "junk.bin").write_bytes(bytes(range(128, 256)))
    message = view("junk.bin").locator("#message-text")
    expect(message).to_contain_text("no format that tomogrid reads")
    assert "\\x" not in message.inner_text()
