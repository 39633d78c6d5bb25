"""Looking at a result."""

import re

import numpy as np
import pytest
from driving import Picture, enter, next_frame, number, tomogrid, wait_for_images
from playwright.sync_api import expect

RECONSTRUCT = "reconstruct scan.tif --solver fbp --pitch 0.02 --unit mm --crop 4:44,0:48"

MEASURE_BAR = """(canvas) => {
    const { data } = canvas.getContext("2d").getImageData(18, canvas.height - 20, 160, 1);
    return data.filter((_, at) => at % 4 === 0).findIndex((red) => red < 128);
}"""


@pytest.fixture
def volume(folder):
    """The values of `result.tif`."""
    for name in ("result.tif", "result.npy"):
        tomogrid(folder, f"{RECONSTRUCT} -o {name}")
    return np.load(folder / "result.npy")


def cuts(page):
    return [Picture(page, name, shape) for name, shape in (("cut-z", (40, 48)), ("cut-y", (6, 48)), ("cut-x", (6, 40)))]


def test_a_click_in_one_cut_moves_the_others(view, volume):
    page = view("result.tif")
    across, front, side = cuts(page)
    across.click((12, 33))
    side.click((1, 12))
    assert [number(page, name) for name in "zyx"] == [1, 12, 33]
    across.assert_shows(volume[1])
    front.assert_shows(volume[:, 12])
    side.assert_shows(volume[:, :, 33])
    assert front.value((4, 9), "z 4, y 12, x 9") == pytest.approx(volume[4, 12, 9], rel=1e-4)
    expect(page.locator("#readout")).to_contain_text("per mm")
    page.keyboard.press("ArrowDown")
    front.assert_shows(volume[:, 13])


def test_window_and_level(view, volume):
    page = view("result.tif")
    across = cuts(page)[0]
    before, automatic = across.greys(), number(page, "window")
    enter(page, "level", round(float(volume.mean()), 2))
    enter(page, "window", round(automatic / 3, 2))
    across.assert_shows(volume[3])
    assert np.nanmax(np.abs(across.greys() - before)) > 50

    level, box = number(page, "level"), page.locator("#histogram").bounding_box()
    page.mouse.move(box["x"] + box["width"] - 25, box["y"] + 20)
    page.mouse.down()
    page.mouse.move(box["x"] + box["width"] - 5, box["y"] + 20)
    page.mouse.up()
    across.assert_shows(volume[3])
    assert number(page, "level") > level
    page.keyboard.press("a")
    np.testing.assert_array_equal(across.greys(), before)


def test_zoom_and_pan_keep_the_values_and_the_scale_bar_true(view, volume):
    page = view("result.tif")
    across = cuts(page)[0]

    def voxel_on_screen():
        wait_for_images(page)
        length, unit = re.search(r"([\d.]+) (mm|µm)$", across.canvas.get_attribute("aria-label")).groups()
        return across.canvas.evaluate(MEASURE_BAR) / (float(length) / {"mm": 0.02, "µm": 20}[unit])

    assert voxel_on_screen() == pytest.approx(across.scale[1], rel=0.02)
    across.hover((10, 10))
    for _ in range(2):
        page.keyboard.press("+")
    assert voxel_on_screen() == pytest.approx(2 * across.scale[1], rel=0.02)
    assert across.value((14, 18), "z 3, y 12, x 14") == pytest.approx(volume[3, 12, 14], rel=1e-4)
    across.drag((14, 18), (8, 6))
    assert across.value((10, 10), "z 3, y 13, x 16") == pytest.approx(volume[3, 13, 16], rel=1e-4)
    page.mouse.wheel(0, -300)
    next_frame(page)
    assert voxel_on_screen() == pytest.approx(4 * across.scale[1], rel=0.02)
    page.get_by_role("button", name="Fit").click()
    across.assert_shows(volume[3])


@pytest.mark.parametrize(
    ("name", "dtype"), [("a.h5", "u16"), ("a.mrc", "u8"), ("a.nrrd", "f32"), ("a.ome.zarr", "u8"), ("a/", "u16")]
)
def test_every_format_shows_attenuation(view, folder, volume, name, dtype):
    tomogrid(folder, f"{RECONSTRUCT} --dtype {dtype} -o {name}")
    page = view(name)
    step = float(np.ptp(volume)) / {"u8": 255, "u16": 65535, "f32": np.inf}[dtype]
    places = (((11, 30), (3, 11, 30)), ((1, 30), (1, 20, 30)), ((5, 11), (5, 11, 24)))
    for cut, (pixel, (z, y, x)) in zip(cuts(page), places, strict=True):
        assert cut.value(pixel, f"z {z}, y {y}, x {x}") == pytest.approx(volume[z, y, x], rel=1e-4, abs=step)
    expect(page.locator("#volume-facts")).to_contain_text("Voxels of 0.02 mm")


def test_a_volume_far_larger_than_the_memory(view, folder):
    # 256 GiB, nearly all of it a hole in the file.
    huge = np.lib.format.open_memmap(folder / "huge.npy", "w+", np.float32, (4096,) * 3)
    huge[2048, 1024:1536, 1024:1536] = 7
    huge.flush()
    page = view("huge.npy")
    across = Picture(page, "cut-z", (4096, 4096))
    assert across.value((1300, 1300), r"z 2048, y 1\d+, x 1\d+") == 7
    assert across.value((3300, 3300), r"z 2048, y 3\d+, x 3\d+") == 0
    (folder / "huge.npy").unlink()


def test_a_file_that_does_not_say_what_it_is_opens_either_way(view, folder):
    page = view("truth.npy")
    Picture(page, "cut-z", (48, 48)).assert_shows(np.load(folder / "truth.npy")[3])
    page.get_by_role("button", name="Open as a scan").click()
    expect(page.locator("#notes")).to_contain_text("6 views of 48 × 48")
    page.get_by_role("button", name="Open as a volume").click()
    expect(page.locator("#cut-x")).to_be_visible()
