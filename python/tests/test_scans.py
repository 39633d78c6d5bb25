import h5py
import numpy as np
import pytest
import scipy.io
import scipy.ndimage

import tomogrid


def test_a_scan_is_read_as_h5py_wrote_it(angles):
    truth = tomogrid.phantom("shepp-logan", 32, slices=6) / 10
    counts = (4000 * np.exp(-tomogrid.project(truth, angles))).astype(np.uint16)
    with h5py.File("scan.h5", "w") as file:
        file["exchange/data"], file["exchange/theta"] = counts, np.degrees(angles)
        file["exchange/data_white"] = np.full((2, 6, 32), 4000, np.uint16)
    scan = tomogrid.read_scan("scan.h5", rows=(2, 5))
    assert np.array_equal(scan.data, counts[:, 2:5]) and np.allclose(scan.angles, angles)
    assert scan.flat.shape == (2, 3, 32) and scan.dark is None
    assert np.array_equal(
        tomogrid.reconstruct(tomogrid.read_scan("scan.h5"), flat=None), tomogrid.reconstruct("scan.h5")
    )


def test_the_limited_angle_fan_scan_gives_a_disc_with_holes(real_scans):
    stored = scipy.io.loadmat(next(real_scans.glob("fan-60deg/*.mat")), simplify_cells=True)["CtDataLimited"]
    geometry = {"geometry": "fan", "source_to_axis": 410.66, "source_to_detector": 553.74, "pitch": 0.2}
    scan = (stored["sinogram"], np.radians(stored["parameters"]["angles"]))
    image = tomogrid.reconstruct(*scan, **geometry)
    fbp = tomogrid.reconstruct(*scan, solver="fbp", **geometry)

    solid = image > 0.0325 / 2
    disc = scipy.ndimage.binary_fill_holes(solid)
    assert np.median(image[solid]) == pytest.approx(0.0325, rel=0.1)
    assert 2 * np.sqrt(disc.sum() / np.pi) * 0.2 * 410.66 / 553.74 == pytest.approx(70, rel=0.1)
    assert np.sum(np.bincount(scipy.ndimage.label(disc & ~solid)[0].ravel())[1:] > 200) >= 4

    # The object is acrylic or air, so values in between are errors.
    def impurity(values):
        return np.minimum(np.abs(values), np.abs(values - 0.0325)).mean()

    assert impurity(image) < 0.5 * impurity(fbp)
