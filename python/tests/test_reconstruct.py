import json
import logging
import re
import signal
import threading

import numpy as np
import pytest

import tomogrid

ENDLESS = {"iterations": 10**9, "tolerance": 0, "lambda_": 1.0}


@pytest.mark.parametrize(
    ("options", "flags"),
    [
        ({}, ""),
        ({"preset": "paper-huber", "iterations": 5}, "--preset paper-huber --iterations 5"),
        (
            {"lambda_": 2.5, "min": None, "rings": False, "view_step": 2},
            "--lambda 2.5 --min none --rings off --view-step 2",
        ),
        ({"lambda": np.float32(0.5), "backend": "gpu", "size": np.int64(40)}, "--lambda 0.5 --backend gpu --size 40"),
    ],
)
def test_python_and_the_command_give_the_same_array(data, angles, command, options, flags):
    np.save("scan.npy", data)
    np.save("angles.npy", angles)
    command(f"reconstruct scan.npy --angles angles.npy -o image.npy --report report.json {flags}")
    image, report = tomogrid.reconstruct(data, angles, return_report=True, **options)
    assert image.dtype == np.float32 and np.array_equal(image, np.load("image.npy"))
    with open("report.json") as file:
        assert report["lambda"] == json.load(file)["lambda"]


def test_the_options_are_the_flags(command):
    flags = set(re.findall(r"^ {6}--([\w-]+)", command("info --help"), re.M)) - {"angles", "json"}
    assert flags == {name.rstrip("_").replace("_", "-") for name in tomogrid.Options.__annotations__}


def test_dtype_and_layout_do_not_matter(data, angles):
    whole = np.round(np.abs(data) * 8)
    expected = tomogrid.reconstruct(whole, angles, lambda_=1)
    unaligned = np.frombuffer(b"\0" + whole.tobytes(), np.float32, offset=1).reshape(whole.shape)
    variants = [whole.astype(dtype) for dtype in (np.uint8, ">i2", np.int64, np.float16, ">f8", np.longdouble)]
    variants += [
        np.asfortranarray(whole),
        whole[::-1].copy()[::-1],
        whole.repeat(2, 1)[:, ::2],
        whole.tolist(),
        unaligned,
    ]
    for variant in variants:
        assert np.array_equal(tomogrid.reconstruct(variant, list(angles), lambda_=1), expected)


def test_a_masked_ray_is_ignored(data, angles):
    spoilt, missing = np.ma.array(data.copy()), data.copy()
    spoilt[3, 20], missing[3, 20] = 1e6, np.nan
    spoilt[3, 20] = np.ma.masked
    with pytest.warns(tomogrid.ScanWarning, match="masked") as caught:
        assert np.array_equal(tomogrid.reconstruct(spoilt, angles), tomogrid.reconstruct(missing, angles))
    assert caught[0].filename == __file__


def test_counts_with_flats_and_darks_give_the_object(angles, caplog):
    truth = tomogrid.phantom("shepp-logan", 48, slices=3) / 10
    flat, dark = np.full((3, 48), 5100.0) + np.arange(48), np.full((2, 3, 48), 100)
    counts = 100 + (flat - 100) * np.exp(-tomogrid.project(truth, angles, center=25))
    with caplog.at_level(logging.INFO, "tomogrid"):
        volume = tomogrid.reconstruct(counts, angles, flat=flat, dark=dark, rows=slice(1, 3))
    assert np.linalg.norm(volume - truth[1:]) < 0.15 * np.linalg.norm(truth[1:])
    assert "rotation axis" in caplog.text
    assert tomogrid.find_center(counts, angles, flat=flat, dark=dark) == pytest.approx(25, abs=0.2)


def test_the_callback_gets_every_iterate_on_the_calling_thread(data, angles):
    seen = []
    image, report = tomogrid.reconstruct(
        data, angles, return_report=True, callback=lambda iterate: seen.append((iterate, threading.get_ident()))
    )
    history = report["runs"][0]["history"]
    assert [(it.k, it.objective) for it, _ in seen] == [(row["k"], row["objective"]) for row in history]
    assert np.array_equal(seen[-1][0].image, image) and not np.array_equal(seen[0][0].image, image)
    assert {thread for _, thread in seen} == {threading.get_ident()}


def test_an_exception_in_the_callback_stops_the_job(data, angles):
    with pytest.raises(ZeroDivisionError):
        tomogrid.reconstruct(data, angles, callback=lambda iterate: 1 / (3 - iterate.k), **ENDLESS)


def test_other_threads_run_and_ctrl_c_stops_an_endless_job(data, angles):
    # A shell's background job starts with the signal ignored.
    signal.signal(signal.SIGINT, signal.default_int_handler)
    # The timer needs the GIL, so this never ends if the job holds it.
    threading.Timer(0.3, signal.raise_signal, [signal.SIGINT]).start()
    with pytest.raises(KeyboardInterrupt):
        tomogrid.reconstruct(data, angles, **{**ENDLESS, "time_limit": 60})


def test_a_job_can_start_from_an_array_and_stream_to_a_file(data, angles):
    start = tomogrid.phantom("bone", 48)
    assert np.array_equal(tomogrid.reconstruct(data, angles, init=start, iterations=0, tolerance=0), start)
    report = tomogrid.reconstruct_to_file(data, "image.tif", angles)
    assert report["runs"][0]["stop"] == "converged"
    assert np.array_equal(tomogrid.read_scan("image.tif").data, tomogrid.reconstruct(data, angles))


@pytest.mark.parametrize(
    ("change", "kind", "words"),
    [
        ({"data": np.ones(5)}, ValueError, r"shape \(5,\)"),
        ({"data": np.ones((2, 2, 2, 2))}, ValueError, "two or three axes"),
        ({"data": np.ones((30, 0))}, ValueError, "empty"),
        ({"data": np.ones((30, 8), complex)}, TypeError, "complex128"),
        ({"data": np.full((30, 8), np.nan)}, ValueError, "NaN"),
        ({"data": "absent.h5"}, FileNotFoundError, "absent.h5"),
        ({"angles": np.arange(29) / 10}, ValueError, "30 views, but there are 29 angles"),
        ({"angles": [np.nan] * 30}, ValueError, "angle 0 is NaN"),
        ({"angles": np.ones((30, 2))}, ValueError, r"angles has the shape \(30, 2\)"),
        ({"flat": np.ones((2, 7))}, ValueError, "flat"),
        ({"iteratons": 3}, TypeError, "`iteratons`; did you mean `iterations`"),
        ({"iterations": -3}, ValueError, "iterations -3"),
        ({"solver": "sirt"}, ValueError, "expected one of: auto"),
        ({"preset": "paper"}, ValueError, "preset"),
        ({"rows": 3}, ValueError, "rows=3"),
        ({"device": "no such adapter"}, (RuntimeError, ValueError), "no such adapter"),
    ],
)
def test_a_wrong_call_names_its_cause(data, angles, change, kind, words):
    with pytest.raises(kind, match=words):
        tomogrid.reconstruct(**{"data": data, "angles": angles, **change})


def test_degrees_by_mistake_get_a_warning(data, angles):
    with pytest.warns(tomogrid.ScanWarning, match="looks like degrees"):
        tomogrid.info(data, np.degrees(angles), center="middle")


def test_messages_use_the_names_of_the_keywords(data, angles):
    with pytest.raises(ValueError, match=r'^geometry="fan" needs `source_to_axis`$'):
        tomogrid.reconstruct(data, angles, geometry="fan")
    with pytest.warns(tomogrid.ScanWarning, match="change `angle_unit`"):
        tomogrid.info(data, np.degrees(angles), center="middle")


def test_strict_raises_on_a_doubt_and_keeps_the_image(data, angles):
    assert tomogrid.reconstruct(data, angles, strict=True, min="auto").min() == 0
    with pytest.warns(tomogrid.ScanWarning), pytest.raises(tomogrid.DoubtfulResultError, match="`lambda_`") as caught:
        tomogrid.reconstruct(data, angles, strict=True, lambda_=1e4)
    assert caught.value.image.ndim == data.ndim and len(caught.value.report["doubts"]) == 1
