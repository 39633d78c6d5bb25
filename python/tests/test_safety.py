import os
import subprocess
import sys
from pathlib import Path

import h5py
import mrcfile
import numpy as np
import pytest
import scipy.io

import tomogrid

FAN = {"distanceSourceOrigin": 80.0, "distanceSourceDetector": 160.0, "pixelSizePost": 0.2}


def test_a_users_file_is_replaced_only_by_force(data):
    with h5py.File("raw.h5", "w") as file:
        file["exchange/data"] = data
    tomogrid.reconstruct_to_file(data, "labelled.h5", solver="fbp")
    with h5py.File("labelled.h5", "a") as file:
        file["labels"] = np.ones(3)
    for name in ("raw.h5", "labelled.h5"):
        before = Path(name).read_bytes()
        with pytest.raises(ValueError, match="force=True"):
            tomogrid.reconstruct_to_file(data, name, solver="fbp")
        assert Path(name).read_bytes() == before
        tomogrid.reconstruct_to_file(data, name, solver="fbp", force=True)


def test_a_scan_in_memory_never_gets_the_facts_of_another():
    truth = tomogrid.phantom("bone", 48)
    first, second = (
        tomogrid.Scan(tomogrid.project(truth, angles, center=center), angles, pitch=pitch)
        for angles, center, pitch in [(np.arange(60) * np.pi / 60, 23.5, 1), (np.arange(50) * np.pi / 50, 25, 2)]
    )
    tomogrid.reconstruct_to_file(first, "first.tif", solver="fbp", filter="hann")
    expected = tomogrid.reconstruct(second, solver="fbp", filter="hann")
    assert np.array_equal(tomogrid.reconstruct(second, settings="first.tif"), expected)


def test_stored_angles_that_cannot_be_used_are_refused_by_name(data):
    degrees = np.linspace(0, 170, len(data))
    broken = np.where(np.arange(len(data)) == 3, np.nan, degrees)
    with mrcfile.new("series.mrc") as file:
        file.set_data(np.repeat(data[:, None], 2, 1))
    np.savetxt("series.tlt", np.r_[degrees, 175])
    scipy.io.savemat("scan.mat", {"CtData": {"sinogram": data, "parameters": {"angles": broken, **FAN}}})
    with h5py.File("scan.h5", "w") as file:
        file["exchange/data"], file["exchange/theta"] = data[:, None], broken
    for scan, cause in [("series.mrc", "series.tlt"), ("scan.mat", "angle 4 is NaN"), ("scan.h5", "angle 4 is NaN")]:
        with pytest.raises(ValueError, match=cause):
            tomogrid.reconstruct(scan, solver="fbp")
        assert tomogrid.info(scan, np.radians(degrees))["views"] == len(data)


@pytest.mark.parametrize("is_compressed", [False, True])
def test_a_matlab_file_larger_than_the_memory_limit_is_read_within_it(is_compressed):
    scan = {"sinogram": np.zeros((512, 120, 400)), "parameters": {"angles": np.arange(120) * 3.0, **FAN}}
    scipy.io.savemat("scan.mat", {"CtData": scan}, do_compression=is_compressed)
    # A child's peak starts from its parent's, so a small process starts it.
    measure = "import os, sys; print(os.wait4(os.spawnv(os.P_NOWAIT, sys.argv[1], sys.argv[1:]), 0)[2].ru_maxrss)"
    line = "reconstruct scan.mat --solver fbp --rows 200:202 --size 128 -o a.tif --backend cpu --memory-limit 150M"
    command = [sys.executable, "-c", measure, Path(sys.executable).with_name("tomogrid"), *line.split()]
    peak = int(subprocess.run(command, capture_output=True, check=True).stdout)
    assert os.path.exists("a.tif") and peak * (1 if sys.platform == "darwin" else 1024) < 150 << 20
