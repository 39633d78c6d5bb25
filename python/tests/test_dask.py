import os
import signal
import threading
import time
from pathlib import Path

import numpy as np
import pytest
import tifffile
from distributed import Client

import tomogrid
import tomogrid.dask


@pytest.fixture(scope="module")
def client():
    with Client(n_workers=2, threads_per_worker=1, dashboard_address=None) as client:
        yield client


@pytest.fixture
def scan():
    volume = tomogrid.phantom("bone", 96, slices=24)
    np.save("scan.npy", tomogrid.project(volume, views=40, bins=104, center=50, photons=1e5))
    return "scan.npy"


def slices(folder):
    return {path.name: path.read_bytes() for path in Path(folder).glob("*.tif")}


@pytest.mark.parametrize("options", [{}, {"rows": (4, 17), "bin": 2, "sharpness": 1}])
def test_a_cluster_writes_the_same_bytes_as_one_process(client, scan, options):
    alone = tomogrid.reconstruct_to_file(scan, "alone/", **options)
    shared = tomogrid.dask.reconstruct(scan, "shared", client=client, **options)
    assert len(slices("alone")) == len(alone["runs"]) > 5 and slices("shared") == slices("alone")
    assert [run["rows"] for run in shared["runs"]] == [run["rows"] for run in alone["runs"]]
    assert (shared["lambda"], shared["center"]) == (alone["lambda"], alone["center"])


def test_a_helix_is_shared_along_its_trajectory(client):
    helix = {"angles": "0:3600", "helix": 14}
    np.save(
        "helix.npy", tomogrid.project(tomogrid.phantom("bone", 32, slices=150), views=480, detector_rows=16, **helix)
    )
    alone = tomogrid.reconstruct_to_file("helix.npy", "alone/", solver="fbp", **helix)
    tomogrid.dask.reconstruct("helix.npy", "shared", client=client, solver="fbp", **helix)
    assert len(alone["runs"]) > 1 and slices("shared") == slices("alone")


def test_it_survives_a_killed_worker(client, scan):
    slow = {"iterations": 150, "tolerance": 0}
    tomogrid.reconstruct_to_file(scan, "alone/", **slow)
    victim, written_at_the_kill = next(iter(client.run(os.getpid).values())), []

    def kill_midway():
        while len(list(Path("shared").glob("slice_*.tif"))) < 3:
            time.sleep(0.002)
        os.kill(victim, signal.SIGKILL)
        written_at_the_kill.append(len(slices("shared")))

    threading.Thread(target=kill_midway, daemon=True).start()
    tomogrid.dask.reconstruct(scan, "shared", client=client, slices_per_task=6, **slow)
    assert written_at_the_kill[0] < 24 and slices("shared") == slices("alone")


def test_a_used_folder_needs_resume_or_force(client, scan):
    tomogrid.dask.reconstruct(scan, "out", client=client, slices_per_task=8)
    whole = slices("out")
    with pytest.raises(ValueError, match="resume=True"):
        tomogrid.dask.reconstruct(scan, "out", client=client)
    os.remove("out/slice_00011.tif")
    tomogrid.dask.reconstruct(scan, "out", client=client, slices_per_task=8, resume=True)
    assert slices("out") == whole
    with pytest.raises(ValueError, match="lambda"):
        tomogrid.dask.reconstruct(scan, "out", client=client, slices_per_task=8, resume=True, sharpness=1)
    tomogrid.dask.reconstruct(scan, "out", client=client, force=True, bin=2)
    assert len(slices("out")) == 12


def test_a_task_takes_a_slab_unless_the_workers_have_no_room_for_one(client, monkeypatch):
    np.save("tall.npy", tomogrid.project(tomogrid.phantom("bone", 128, slices=60), views=12))
    quick = {"iterations": 3, "tolerance": 0}
    tomogrid.reconstruct_to_file("tall.npy", "alone/", **quick)
    report = tomogrid.dask.reconstruct("tall.npy", "shared", client=client, **quick)
    assert report["settings"]["couple-slices"] == "on" and slices("shared") == slices("alone")
    assert len(list(Path("shared").glob(".*.journal"))) == 3

    with monkeypatch.context() as small, pytest.warns(tomogrid.ScanWarning, match="solved alone"):
        small.setattr(tomogrid.dask, "_room_per_task", lambda client: 1 << 20)
        report = tomogrid.dask.reconstruct("tall.npy", "tight", client=client, **quick)
    whole = slices("tight")
    os.remove("tight/slice_00011.tif")
    tomogrid.dask.reconstruct("tall.npy", "tight", client=client, resume=True, **quick)
    assert report["settings"]["couple-slices"] == "off" and slices("tight") == whole


@pytest.mark.parametrize("solver", ["auto", "fbp"])
def test_a_cone_is_split_into_its_slabs(client, solver):
    cone = {"geometry": "cone", "source_to_axis": 300, "source_to_detector": 300}
    np.save("cone.npy", tomogrid.project(tomogrid.phantom("shepp-logan", 32, slices=136), views=40, **cone))
    options = {**cone, "solver": solver, "tilt": 0.5, "beam_hardening": 0.001, "iterations": 4, "tolerance": 0}
    alone = tomogrid.reconstruct_to_file("cone.npy", "alone/", **options)
    shared = tomogrid.dask.reconstruct("cone.npy", "shared", client=client, **options)
    assert len(slices("alone")) == 136 and slices("shared") == slices("alone")
    assert [run["rows"] for run in shared["runs"]] == [run["rows"] for run in alone["runs"]] == [[0, 68], [68, 136]]


def write_frames(pattern, frames):
    Path(pattern).parent.mkdir(exist_ok=True)
    for index, frame in enumerate(frames):
        tifffile.imwrite(pattern.format(index + 1), np.round(frame).astype(np.uint16))


@pytest.mark.parametrize("sense", [1, -1])
def test_a_scanners_folder_needs_no_options(client, sense):
    cone = {"geometry": "cone", "source_to_axis": 30, "source_to_detector": 120, "pitch": 0.8}
    truth = tomogrid.phantom("shepp-logan", 48, slices=32) / 2
    data = tomogrid.project(truth, sense * np.radians(np.arange(60) * 6), **cone)
    write_frames("nikon/rock_{:04}.tif", 50000 * np.exp(-data))
    keys = "SrcToObject=30 SrcToDetector=120 DetectorPixelSizeX=0.8 DetectorPixelSizeY=0.8 WhiteLevel=50000"
    Path("nikon/rock.xtekct").write_text(f"[XTekCT] Name=rock Projections=60 AngularStep=6 {keys}".replace(" ", "\n"))
    alone = tomogrid.reconstruct_to_file("nikon", "alone/")
    shared = tomogrid.dask.reconstruct("nikon", "shared", client=client)
    assert slices("shared") == slices("alone") and shared["warnings"] == alone["warnings"]
    assert tomogrid.info("shared")["voxel_size"] == pytest.approx(0.2)
    assert np.linalg.norm(tomogrid.read_scan("shared").data - truth) < 0.3 * np.linalg.norm(truth)


def test_flats_and_darks_among_the_frames_reach_every_task(client):
    truth, flat = tomogrid.phantom("shepp-logan", 48, slices=6) / 10, np.full((6, 48), 9000.0) + 50 * np.arange(48)
    write_frames("mixed/tomo_{:03}.tif", 400 + flat * np.exp(-tomogrid.project(truth, views=40)))
    write_frames("mixed/flat_{:03}.tif", [400 + flat] * 3)
    write_frames("mixed/dark_{:03}.tif", np.full((2, 6, 48), 400))
    tomogrid.reconstruct_to_file("mixed", "alone/")
    tomogrid.dask.reconstruct("mixed", "shared", client=client, slices_per_task=3)
    assert slices("shared") == slices("alone")
    assert np.linalg.norm(tomogrid.read_scan("shared").data - truth) < 0.15 * np.linalg.norm(truth)


def test_a_single_sinogram_is_binned_along_its_row(client, data):
    np.save("sinogram.npy", data)
    tomogrid.dask.reconstruct("sinogram.npy", "shared", client=client, bin=2)
    (written,) = Path("shared").glob("*.tif")
    assert np.array_equal(tifffile.imread(written), tomogrid.reconstruct(data, bin=2))


def test_integers_get_one_range_for_the_whole_volume(client, scan):
    options = {"solver": "fbp", "dtype": np.uint8, "mask": True, "crop": np.s_[8:90, :70]}
    alone = tomogrid.reconstruct_to_file(scan, "alone/", **options)
    shared = tomogrid.dask.reconstruct(scan, "shared", client=client, slices_per_task=8, **options)
    assert slices("shared") == slices("alone") and shared["settings"]["range"] == alone["settings"]["range"]
    os.remove("shared/slice_00011.tif")
    tomogrid.dask.reconstruct(scan, "shared", client=client, slices_per_task=8, resume=True, **options)
    assert slices("shared") == slices("alone")
    with pytest.raises(ValueError, match="all need one range"):
        tomogrid.dask.reconstruct(scan, "part", client=client, rows=(0, 8), **options)


def test_stored_settings_reach_every_task(client, scan):
    tomogrid.reconstruct_to_file(scan, "alone/", report="report.json", bin=2, sharpness=1, dtype="u16")
    tomogrid.dask.reconstruct(scan, "shared", client=client, slices_per_task=6, settings="report.json")
    assert len(slices("alone")) == 12 and slices("shared") == slices("alone")

    cone = {"geometry": "cone", "source_to_axis": 300, "source_to_detector": 300, "solver": "fbp"}
    tomogrid.reconstruct_to_file(scan, "whole/", **cone)
    tomogrid.dask.reconstruct(scan, "split", client=client, slices_per_task=12, settings="whole")
    assert np.allclose(tomogrid.read_scan("split").data, tomogrid.read_scan("whole").data, atol=1e-5)
    tomogrid.reconstruct_to_file(scan, "thin.tif", slices=6, **cone)
    with pytest.raises(ValueError, match="cone"):
        tomogrid.dask.reconstruct(scan, "thin", client=client, settings="thin.tif")


@pytest.mark.parametrize("name", ["out.tif", "out.h5", "out.HDF5", "out.mrc", "out.nrrd", "out.ome.zarr", "out.zarr/"])
def test_the_name_of_another_format_is_refused(client, scan, name):
    with pytest.raises(ValueError, match="must name a folder; for another format"):
        tomogrid.dask.reconstruct(scan, name, client=client)
    assert not Path(name).exists()


def test_what_cannot_be_split_is_refused(client, scan):
    with pytest.raises(TypeError, match="path"):
        tomogrid.dask.reconstruct(np.load(scan), "out", client=client)
    cone = {"geometry": "cone", "source_to_axis": 300, "source_to_detector": 300}
    with pytest.raises(ValueError, match="cone.*split"):
        tomogrid.dask.reconstruct(scan, "out", client=client, solver="lbfgs", **cone)
    tomogrid.dask.reconstruct(scan, "out", client=client, rows=(0, 3))
    with pytest.raises(ValueError, match="is an input"):
        tomogrid.dask.reconstruct("out", "out", client=client, force=True)
