"""A full-size beamline scan, in units of one NUFFT pair by ducc0; the fast path's accuracy; and compressed files."""

import json
from collections.abc import Callable, Iterator

import ducc0
import h5py
import numpy as np
from algotom.rec.reconstruction import dfi_reconstruction

from .real import blurred
from .rock import DARK, OFFSET, RADIUS, Rock
from .tools import Bench, Row, half_turn, reweighted, seconds, take_turns, warm_seconds
from .volumes import MATERIALS, Case, fine_material, radii, scan_of

SIZE, VIEWS, ROWS = 2048, 1800, 32
ONE_THREAD = "--threads 1 --backend cpu"


def yardstick() -> Callable[[], float]:
    """Times a planned pair in single precision, to 1e-3, on half of each view's spectrum."""
    radial, angles = np.linspace(0, np.pi, SIZE // 2 + 1), half_turn(VIEWS)
    points = np.stack([np.outer(way(angles), radial).ravel() for way in (np.cos, np.sin)], 1).astype(np.float32)
    plan = ducc0.nufft.plan(nu2u=False, coord=points, grid_shape=(SIZE, SIZE), epsilon=1e-3, nthreads=1)
    image = np.ones((SIZE, SIZE), np.complex64)

    def pair() -> None:
        plan.nu2u(points=plan.u2nu(grid=image, forward=True), forward=False)

    return lambda: float(np.median([warm_seconds(pair) for _ in range(3)]))


def rock_scan(bench: Bench) -> Rock:
    rock = Rock(SIZE, ROWS)
    if not (bench.folder / "rock.h5").exists():
        rock.write(bench.folder / "rock.part", np.degrees(half_turn(VIEWS)))
        (bench.folder / "rock.part").rename(bench.folder / "rock.h5")
    return rock


def full_size(bench: Bench) -> Iterator[Row]:
    rock, pair = rock_scan(bench), yardstick()

    def command(flags: str, output: str) -> tuple[float, int, float]:
        """Its seconds, its peak memory, and what `info` expected."""
        (bench.folder / output).unlink(missing_ok=True)
        peaks: list[int] = []
        taken = seconds(lambda: peaks.append(bench.peak_bytes(f"reconstruct rock.h5 -o {output} {flags}")))
        return taken, peaks[0], json.loads(bench.tomogrid(f"info rock.h5 --json {flags}").stdout)["seconds"]

    def row(title: str, flags: str, output: str, slices: int) -> tuple[Row, float]:
        before, (taken, peak, expected), after = pair(), command(f"{ONE_THREAD} {flags}", output), pair()
        unit = (before + after) / 2
        detail = f"{taken:.1f} s, {peak / 2**30:.1f} GB; `info` said {expected:.0f} s; a pair took {unit:.2f} s"
        return (title, f"{taken / slices / unit:.3g}", detail), taken

    default, alone = row("The default, a slice", "", "rock.npy", ROWS)
    yield default
    fbp, fbp_alone = row("FBP, a slice", "--solver fbp", "rock-fbp.npy", ROWS)
    yield fbp
    yield row("A first look: one row, with `--couple-slices off`", "--rows 16:17 --couple-slices off", "row.npy", 1)[0]

    image = bench.save("slice.npy", rock.truth(ROWS // 2))
    with h5py.File(bench.folder / "rock.h5") as file:
        counts, flat = (file[f"exchange/{name}"][:, ROWS // 2] - DARK for name in ("data", "data_white"))
    sinogram, center = np.asarray(counts / flat.mean(0), np.float32), (SIZE - 1) / 2 + OFFSET
    fan = f"geometry=fan source-to-axis={3 * SIZE} source-to-detector={4 * SIZE}"

    def ours(settings: str) -> Callable[[], float]:
        return lambda: sum(bench.speed(f"pair {image} {VIEWS} backend=cpu threads=1 {settings}"))

    sides = {
        "Our Fourier pair": ours("projector=fourier"),
        "Joseph's pair": ours("projector=joseph"),
        "Our Fourier pair for a fan": ours(f"projector=fourier {fan}"),
        "Joseph's pair for a fan": ours(f"projector=joseph {fan}"),
        "algotom's direct Fourier reconstruction, from memory": lambda: seconds(
            lambda: dfi_reconstruction(sinogram, center, half_turn(VIEWS), ncore=1)
        ),
    }
    unit, *times = take_turns(pair, *sides.values())
    for title, taken in zip(sides, times, strict=True):
        yield title, f"{taken / unit:.3g}", f"{taken:.3g} s; a pair took {unit:.2f} s"

    for title, flags, one in (("The default", "", alone), ("FBP", "--solver fbp", fbp_alone)):
        two = command(f"--threads 2 --backend cpu {flags}", "other.npy")[0]
        yield f"{title}: two threads against one", f"{one / two:.2f}×", f"{two:.1f} s"

    truth, inside, middle = bench.load(image), radii(SIZE) < RADIUS * SIZE, slice(ROWS // 2 - 8, ROWS // 2 + 9)
    result, plain = (np.load(bench.folder / name, mmap_mode="r")[middle] for name in ("rock.npy", "rock-fbp.npy"))
    widths = (0.6, 0.8, 1.0, 1.3)
    errors = [np.mean((each[8] - truth)[inside] ** 2) for each in (result, *(blurred(plain, w) for w in widths))]
    best = 1 + int(np.argmin(errors[1:]))
    lead = f"{10 * np.log10(errors[best] / errors[0]):+.1f} dB"
    yield "The default's middle slice, above blurred FBP", lead, f"best blur {widths[best - 1]}"


def fast_path(bench: Bench) -> Iterator[Row]:
    """The PSNR of the minimiser with the Fourier pair, less that of a long solve of its objective with Joseph's."""
    even = np.arange(128) / 128
    scans = {
        "128 views, 3 % noise": (180 * even, 0.03),
        "128 views, 0.5 % noise": (180 * even, 0.005),
        "64 views, 0.5 % noise": (180 * even[::2], 0.005),
        "32 views, 0.5 % noise": (180 * even[::4], 0.005),
        "128 views over 120°, 1 % noise": (120 * even, 0.01),
        "128 views at random angles, 1 % noise": (np.sort(np.random.default_rng(0).uniform(0, 180, 128)), 0.01),
    }
    for title, (degrees, noise) in scans.items():
        np.savetxt(bench.folder / "angles.txt", degrees)
        angles, leads, work = "angles=angles.txt angle-unit=deg", [], []
        for name, truth, fine in filter(None, map(fine_material, MATERIALS)):
            case = Case(name, len(degrees), noise, truth, scan_of(bench, fine, len(degrees), noise, settings=angles))
            report = bench.reconstruct(
                bench.save("case.npy", case.data), f"{angles} backend=cpu projector=fourier guard=off"
            )
            fast, settings = case.psnr(bench.load("result.npy")), f"{angles} {reweighted(report, 1)} projector=joseph"
            steps = 50 if report["runs"][0]["history"][-1]["step"] == "coarse" else 200
            leads.append(fast - case.psnr(case.reconstruct(bench, f"{settings} tolerance=0 iterations={steps}")))
            work.append(report["runs"][0]["history"][-1]["work"])
        if leads:
            each = ", ".join(f"{lead:+.2f}" for lead in leads)
            yield title, f"{min(leads):+.2f} dB", f"{each}; {min(work):.0f} to {max(work):.0f} pairs"


def compressed(bench: Bench) -> Iterator[Row]:
    line = 2e4 * np.exp(-Rock(512, 1).sinogram(0, np.degrees(half_turn(200))))
    times, peaks = [], []
    for rows in (200, 2000):
        with h5py.File(bench.folder / "packed.h5", "w") as file:
            shape = (len(line), rows, 512)
            data = file.create_dataset("exchange/data", shape, "u2", chunks=(1, rows, 512), compression=1)
            for view, mean in enumerate(line):
                data[view] = np.random.default_rng(view).poisson(mean, shape[1:])
        job = (
            f"reconstruct packed.h5 -o result.npy --solver fbp --size 64 --padding off {ONE_THREAD} --memory-limit 150M"
        )
        times.append(seconds(lambda job=job: peaks.append(bench.peak_bytes(job))))  # type: ignore[misc]
    detail = f"{times[0]:.1f}, {times[1]:.1f} s; peaks of {peaks[0] / 2**20:.0f}M and {peaks[1] / 2**20:.0f}M"
    yield "2000 rows of gzip against 200, under `--memory-limit 150M`: time", f"{times[1] / times[0]:.1f}×", detail
