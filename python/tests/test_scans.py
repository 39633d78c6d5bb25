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
    geometry = {"geometry": "fan", "source_to_axis": 410.66, "source_to_detector": 553.74, "pitch": 0.2, "bin": 2}
    scan, acrylic = (stored["sinogram"], np.radians(stored["parameters"]["angles"])), 0.0325
    with pytest.warns(tomogrid.ScanWarning, match="unsure of the rotation axis"):
        image, fbp = (tomogrid.reconstruct(*scan, solver=solver, **geometry) for solver in ("auto", "fbp"))

    # The disc is 70 mm across, and its holes lie within 27 mm of its middle.
    voxel, middle = 0.4 * 410.66 / 553.74, np.reshape(scipy.ndimage.center_of_mass(image), (2, 1, 1))
    radius = voxel * np.hypot(*(np.indices(image.shape) - middle))
    rim, air = (radius > 27) & (radius < 33), radius > 37
    assert np.median(image[rim]) == pytest.approx(acrylic, rel=0.1)
    assert np.abs(image - acrylic)[rim].mean() < 0.5 * np.abs(fbp - acrylic)[rim].mean()
    assert np.abs(image[air]).mean() < 0.5 * np.abs(fbp[air]).mean()

    # An arc of 60° shows the holes as dips, not at their full depth. Neighbours merge into three groups.
    depth = scipy.ndimage.grey_closing(scipy.ndimage.gaussian_filter(image, 1 / voxel), size=int(16 / voxel)) - image
    areas = np.bincount(scipy.ndimage.label((depth > 0.2 * acrylic) & (radius < 30))[0].ravel())[1:] * voxel**2
    assert np.sum(areas > 40) >= 3


def test_a_helical_nxtomo_gives_one_tall_volume_whichever_way_its_stage_counts():
    truth, angles = tomogrid.phantom("shepp-logan", 40, slices=56) / 10, np.radians(np.arange(360) * 6.0)
    data = tomogrid.project(truth, angles, helix=12, detector_rows=16, photons=1e4)
    # One objective for both, so that only the geometry differs.
    objective = {"regularizer": "isotropic", "lambda_": 0.05, "weights": "off"}
    circle = tomogrid.reconstruct(tomogrid.project(truth, angles[:60], photons=1e4), angles[:60], **objective)
    for sense in (1, -1):
        with h5py.File("scan.nx", "w") as file:
            file["entry/instrument/detector/data"] = np.concatenate([np.ones((1, 16, 40)), np.exp(-data)]) * 4000
            file["entry/instrument/detector/image_key"] = [1] + [0] * 360
            climb = sense * 0.12 * angles / (2 * np.pi)
            for name, values, unit in (("rotation_angle", angles, "rad"), ("y_translation", 3 + climb, "mm")):
                file.create_dataset(f"entry/sample/{name}", data=np.r_[0, values]).attrs["units"] = unit
            file.create_dataset("entry/sample/x_pixel_size", data=10.0).attrs["units"] = "um"
        volume = tomogrid.reconstruct("scan.nx", slices=56, strict=True, **objective)
        assert np.linalg.norm(10 * volume - truth) < 1.5 * np.linalg.norm(circle - truth)
    assert np.array_equal(tomogrid.reconstruct(tomogrid.read_scan("scan.nx"), slices=56, **objective), volume)


def test_vectors_and_time_series_are_arrays():
    truth, turns = tomogrid.phantom("shepp-logan", 24, slices=4), np.linspace(0, 2 * np.pi, 40, endpoint=False)
    sin, cos, zero = np.sin(turns), np.cos(turns), 0 * turns
    vectors = np.column_stack([-sin, cos, zero, zero, zero, zero, cos, sin, zero, zero, zero, zero + 1])
    data = tomogrid.Projector(truth.shape, vectors=vectors, geometry="parallel").forward(truth)
    assert np.allclose(data, tomogrid.project(truth, turns), atol=1e-3)
    assert tomogrid.reconstruct(data, turns, split=20, solver="fbp").shape == (2, 4, 24, 24)
    vectors[7, 3] = np.nan
    with pytest.raises(ValueError, match="view 7"):
        tomogrid.project(truth, vectors=vectors, geometry="parallel")


def test_nxtomos_propagation_distance_wins_over_the_detectors():
    data = np.exp(-tomogrid.project(tomogrid.phantom("shepp-logan", 24, slices=8), views=20) / 10)
    with h5py.File("scan.nx", "w") as file:
        file["entry/instrument/detector/data"] = np.concatenate([np.ones((1, 8, 24)), data]) * 4000
        file["entry/instrument/detector/image_key"] = [1] + [0] * 20
        for name, value in {"instrument/detector/distance": 1200, "sample/propagation_distance": 12}.items():
            file.create_dataset(f"entry/{name}", data=float(value)).attrs["units"] = "mm"
    options = {"solver": "fbp", "phase": 10, "energy": 30, "pitch": 0.001, "unit": "mm", "return_report": True}
    assert float(tomogrid.reconstruct("scan.nx", **options)[1]["settings"]["distance"]) == pytest.approx(12)
