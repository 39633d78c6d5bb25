import dataclasses
import json
from pathlib import Path

import numpy as np
import pytest

import tomogrid

FAN = {"geometry": "fan", "source_to_axis": 200, "source_to_detector": 300}


def save(flags):
    Path("settings.json").write_text(json.dumps({"format": 1, "settings": flags}))
    return Path("settings.json")


def test_a_report_or_a_result_repeats_its_job_and_keywords_win(data, angles):
    report = tomogrid.reconstruct_to_file(data, "first.h5", angles, report="report.json", size=40, sharpness=1)
    first = tomogrid.reconstruct(data, angles, size=40, sharpness=1)
    for file in ("report.json", Path("first.h5")):
        assert np.array_equal(tomogrid.reconstruct(data, settings=file), first)
        image, other = tomogrid.reconstruct(data, settings=file, size=44, sharpness=2, return_report=True)
        assert image.shape == (44, 44) and other["lambda"] == report["lambda"] / 2


def test_arrays_win_over_stored_angles_and_flats(data, angles):
    counts, flat = 900 * np.exp(-data / 10), np.full(48, 900)
    stored = save({"angles": "0:90", "endpoint": True, "flat": "gone.tif", "solver": "fbp"})
    expected = tomogrid.reconstruct(counts, angles, flat=flat, solver="fbp")
    assert np.array_equal(tomogrid.reconstruct(counts, angles, flat=flat, settings=stored), expected)


def test_stored_settings_win_over_what_a_scan_holds():
    data = tomogrid.project(tomogrid.phantom("bone", 32), views=40, **FAN)
    scan = tomogrid.Scan(data, np.linspace(0, 1, 40), pitch=3)
    stored = save({**FAN, "angles": "0:360", "pitch": 1, "solver": "fbp"})
    expected = tomogrid.reconstruct(data, solver="fbp", pitch=1, **FAN)
    assert np.array_equal(tomogrid.reconstruct(scan, settings=stored), expected)
    fan = dataclasses.replace(scan, angles=None, pitch=1, **FAN)
    assert np.array_equal(tomogrid.reconstruct(fan, settings=save({"solver": "fbp", "geometry": "auto"})), expected)


@pytest.mark.parametrize(
    ("options", "kind", "words"),
    [
        ({"settings": "absent.json"}, ValueError, "absent.json"),
        ({"settings": __file__}, ValueError, "holds no settings"),
        ({"settings": {"size": 8}}, TypeError, "path of a report"),
        ({"settings": "any.json", "preset": "paper-kl"}, ValueError, "leave one out"),
    ],
)
def test_wrong_settings_name_their_cause(data, options, kind, words):
    with pytest.raises(kind, match=words):
        tomogrid.reconstruct(tomogrid.Scan(data), **options)
