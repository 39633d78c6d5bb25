"""Four unlike balls, which no turn takes into their mirror image, keep their hand."""

import mrcfile
import numpy as np
import pytest
from scipy import ndimage

import tomogrid

# x, y, z in a right-handed frame, and the density.
BALLS = np.array([(-12, -5, -10, 4), (12, -3, -8, 3), (-6, -4, 12, 2), (2, 9, 2, 1)], float)
SIDE, RADIUS = 48, 4.5


def hand(places):
    return np.sign(np.linalg.det(places[1:] - places[0]))


def places_in(volume):
    """As column, row and slice, the densest first."""
    smooth, places = ndimage.gaussian_filter(volume, 2), []
    for _ in BALLS:
        places.append(np.array(np.unravel_index(smooth.argmax(), smooth.shape)))
        smooth[np.linalg.norm(np.indices(smooth.shape).T - places[-1], axis=-1).T < 11] = 0
    return np.array(places)[:, ::-1]


def frames(degrees, camera, nearness=0.0):
    """The rays run along y. A camera that is not turned has x along its rows and z down its columns."""
    u, v = np.meshgrid(*2 * [np.arange(SIDE) - (SIDE - 1) / 2])
    sin, cos = np.sin(np.radians(camera)), np.cos(np.radians(camera))
    pixels = np.stack([u * cos + v * sin, 0 * u, v * cos - u * sin], -1)
    ways = pixels * nearness + [0, 1, 0]
    ways /= np.linalg.norm(ways, axis=-1, keepdims=True)

    def chord(angle, x, y, z, density):
        to = [x * np.cos(angle) + y * np.sin(angle), y * np.cos(angle) - x * np.sin(angle), z] - pixels
        return density * np.sqrt(np.maximum(RADIUS**2 - (np.cross(to, ways) ** 2).sum(-1), 0))

    return np.array([sum(chord(angle, *ball) for ball in BALLS) for angle in np.radians(degrees)], np.float32) / 50


def tilt_series(camera, name="a.mrc", title=None):
    tilts = np.linspace(-60, 60, 41)
    with mrcfile.new(name, frames(tilts, camera), overwrite=True) as file:
        file.add_label(f"    Tilt axis angle = {camera if title is None else title:.1f}, binning = 1  spot = 8")
    np.savetxt("a.rawtlt", tilts)
    return name


@pytest.mark.parametrize("options", [{}, {"align": "off", "center": "middle"}], ids=["found", "stated"])
@pytest.mark.parametrize("camera", [90, -90, 180, 8, 82, -101, 173])
def test_a_tilt_series_is_turned_as_its_title_says(camera, options):
    upright = tomogrid.reconstruct(tilt_series(0), solver="fbp")
    volume = tomogrid.reconstruct(tilt_series(camera), solver="fbp", **options)
    # Rows run against y.
    assert hand(places_in(volume)) == hand(places_in(upright)) == -hand(BALLS[:, :3])
    volume, upright = (ndimage.gaussian_filter(each, 1) for each in (volume, upright))
    apart = min(np.linalg.norm(np.rot90(volume, turns, (1, 2)) - upright) for turns in (0, 2))
    assert apart < 0.15 * np.linalg.norm(upright)


def test_an_aligned_series_is_not_turned_again():
    upright = tomogrid.reconstruct(tilt_series(0), solver="fbp")
    assert np.array_equal(tomogrid.reconstruct(tilt_series(0, "a_ali.mrc", title=85), solver="fbp"), upright)


def test_saved_shifts_repeat_a_turned_series():
    tomogrid.reconstruct_to_file(tilt_series(86), "first.npy", solver="fbp", align="auto")
    again = tomogrid.reconstruct("a.mrc", solver="fbp", align="first.shifts.txt")
    assert np.allclose(again, np.load("first.npy"), atol=1e-4)


@pytest.mark.parametrize("suffix", ["tif", "h5", "mrc", "nrrd", "ome.zarr", "npy"])
def test_a_cone_on_its_side_keeps_its_hand_in_every_result(suffix):
    degrees = np.arange(60) * 6.0
    cone = {"geometry": "cone", "source_to_axis": 100, "source_to_detector": 100, "solver": "fbp"}
    scan = frames(degrees, 90, 0.01)
    tomogrid.reconstruct_to_file(scan, f"a.{suffix}", np.radians(degrees), axis="horizontal", **cone)
    assert hand(places_in(tomogrid.read_scan(f"a.{suffix}").data)) == -hand(BALLS[:, :3])
