import os
import signal
import threading
import time
from pathlib import Path

import numpy as np
import pytest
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


def test_what_cannot_be_split_is_refused(client, scan):
    with pytest.raises(TypeError, match="path"):
        tomogrid.dask.reconstruct(np.load(scan), "out", client=client)
    with pytest.raises(ValueError, match="cone"):
        tomogrid.dask.reconstruct(scan, "out", client=client, geometry="cone", solver="lbfgs")
    tomogrid.dask.reconstruct(scan, "out", client=client, rows=(0, 3))
    with pytest.raises(ValueError, match="holds an input"):
        tomogrid.dask.reconstruct("out", "out", client=client, force=True)
