"""Runs tomogrid and ASTRA."""

import json
import subprocess
import sys
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

import astra
import numpy as np
from numpy.typing import NDArray

Image = NDArray[np.float32]
Angles = NDArray[np.float64]
Row = tuple[str, str, str]
History = list[dict[str, float]]

# A process inherits its parent's peak memory, so a small one starts the one that is measured.
PEAK_MEMORY = (
    "import resource, subprocess, sys; subprocess.run(sys.argv[1:], check=True);"
    "print(resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss * (1 if sys.platform == 'darwin' else 1024))"
)


def seconds(call: Callable[[], object]) -> float:
    started = time.perf_counter()
    call()
    return time.perf_counter() - started


def warm_seconds(call: Callable[[], object]) -> float:
    call()
    return seconds(call)


def take_turns(*sides: Callable[[], float], rounds: int = 3) -> list[float]:
    """The median seconds of each side. A shared machine's speed drifts, so the sides alternate."""
    return [float(median) for median in np.median([[side() for side in sides] for _ in range(rounds)], axis=0)]


def half_turn(views: int) -> Angles:
    return np.linspace(0, np.pi, views, endpoint=False)


def astra_operator(size: int, angles: Angles) -> Any:
    geometry = astra.create_proj_geom("parallel", 1.0, size, angles)
    return astra.OpTomo(astra.create_projector("linear", geometry, astra.create_vol_geom(size, size)))


def flags(settings: str) -> str:
    """`a=1 b=2` as command-line flags."""
    return " ".join(f"--{setting}" for setting in settings.split())


def reweighted(report: dict[str, Any], factor: float) -> str:
    """The settings for a report's penalty, with a multiple of its λ."""
    settings = report["settings"]
    kind = "learned" if report["solver"] == "steps" else settings["regularizer"]
    weights = f"rho={report['rho']} lambda={factor * report['lambda']}"
    return f"regularizer={kind} couple-slices={settings['couple-slices']} {weights}"


class Bench:
    """A scratch folder, in which minimisers are kept from run to run."""

    def __init__(self, patience: float) -> None:
        self.patience = patience
        self.binary = Path("target/release/tomogrid").resolve()
        built = map(json.loads, Path("target/peers/speed.json").read_text().splitlines())
        self.helper = next(item["executable"] for item in built if item.get("target", {}).get("name") == "speed")
        self.folder = Path("target/peers/scratch").resolve()
        self.folder.mkdir(exist_ok=True)

    def run(self, *command: str) -> subprocess.CompletedProcess[str]:
        done = subprocess.run(command, cwd=self.folder, capture_output=True, text=True, check=False)
        if done.returncode:
            sys.exit(f"{' '.join(command)} failed:\n{done.stderr}")
        return done

    def tomogrid(self, line: str) -> subprocess.CompletedProcess[str]:
        # The scratch folder's names are used again, also by NumPy.
        return self.run(str(self.binary), *line.split(), *(["--force"] if " -o " in line else []))

    def speed(self, line: str) -> list[float]:
        return list(json.loads(self.run(self.helper, *line.split()).stdout))

    def peak_bytes(self, line: str) -> int:
        return int(self.run(sys.executable, "-S", "-c", PEAK_MEMORY, str(self.binary), *line.split()).stdout)

    def load(self, name: str) -> Image:
        return np.asarray(np.load(self.folder / name), dtype=np.float32)

    def save(self, name: str, values: NDArray[Any]) -> str:
        np.save(self.folder / name, values.astype(np.float32))
        return name

    def phantom(self, kind: str, size: int, slices: int = 1) -> str:
        name = f"{kind}-{size}-{slices}.npy"
        if not (self.folder / name).exists():
            self.tomogrid(f"phantom {kind} --size {size} {f'--slices {slices}' if slices > 1 else ''} -o {name}")
        return name

    def scan(self, name: str, image: str, settings: str, noise: float = 0.0) -> str:
        """Projects, and adds Gaussian noise as a share of the largest datum."""
        self.tomogrid(f"project {image} {flags(settings)} -o {name}.npy")
        data = self.load(f"{name}.npy")
        return self.save(f"{name}.npy", data + noise * data.max() * np.random.default_rng(0).normal(size=data.shape))

    def measured(self, name: str, kind: str, size: int, settings: str, noise: float) -> str:
        """As `scan`, but from a phantom twice as fine, so that the data do not come from the solver's own model."""
        fine = self.load(self.scan(name, self.phantom(kind, 2 * size), settings))
        data = fine.reshape(-1, size, 2).mean(2) / 2
        return self.save(f"{name}.npy", data + noise * data.max() * np.random.default_rng(0).normal(size=data.shape))

    def reconstruct(self, scan: str, settings: str, output: str = "result.npy") -> dict[str, Any]:
        self.tomogrid(f"reconstruct {scan} {flags(settings)} -o {output} --report report.json")
        return dict(json.loads((self.folder / "report.json").read_text()))

    def history(self, scan: str, settings: str) -> History:
        return list(self.reconstruct(scan, settings)["runs"][0]["history"])
