"""Prints the instructions per voxel-view in the projectors' inner loops, as Mesa compiles them for AMD's navi21.

It needs Linux and Mesa's Vulkan drivers, but no GPU. Every instruction counts: scalar ones, loads and waits too.
"""

import os
import re
import subprocess
import sys
from pathlib import Path

ROOT = Path(__file__).resolve().parent.parent

# Each shader, the voxels or steps that a thread serves, and the turns of its nested loops in one view, outermost first.
# With voxels of the rays' spacing, at most two bins reach a column of voxels, and one entry holds the rays for a voxel.
KERNELS = {
    "Parallel or fan, forward": ("plane_forward", 8, [1]),
    "Parallel, back": ("parallel_back", 8, [1]),
    "Fan, back": ("fan_back", 4, [1, 2]),
    "Cone, forward": ("cone_forward", 4, [1]),
    "Cone, back": ("cone_back", 16, [1, 2, 2]),
    "FDK": ("feldkamp", 8, [1]),
}


def source(name: str) -> str:
    """The shader with the snippets that its declaration in Rust lists."""
    declared = "".join(path.read_text() for path in (ROOT / "src/backend/gpu/joseph").glob("*.rs"))
    snippets = re.findall(r'"([^"]+)"', declared.split(f'= "joseph/{name}"')[1].split("{")[0])
    files = ["shared/common", *snippets, f"joseph/{name}"]
    return "".join((ROOT / f"shaders/{file}.wgsl").read_text() for file in files)


def assembly(name: str) -> str:
    driver = next(Path("/usr/share/vulkan/icd.d").glob("radeon_icd*.json"), None)
    if driver is None:
        sys.exit("Mesa's driver for AMD's cards is missing; install mesa-vulkan-drivers")
    radv = {"VK_ICD_FILENAMES": str(driver), "RADV_FORCE_FAMILY": "navi21", "RADV_DEBUG": "shaders,shaderstats,nocache"}
    command = sys.argv[1:] or ["cargo", "run", "--quiet", "--release", "--example", "compile_shader"]
    environment = {**os.environ, **radv, "NODEVICE_SELECT": "1"}
    done = subprocess.run(command, cwd=ROOT, env=environment, input=source(name), capture_output=True, text=True)
    if done.returncode or "disasm:" not in done.stderr:
        sys.exit(f"{name} did not compile:\n{done.stderr[-2000:]}")
    return done.stderr.rsplit("disasm:", 1)[1]


def loops(text: str) -> list[range]:
    """The instructions of each loop, in the order of their starts. A loop ends at its last branch back."""
    labels: dict[str, int] = {}
    ends: dict[int, int] = {}
    count = 0
    for line in text.split("s_endpgm")[0].splitlines():
        if label := re.match(r"(BB\d+):", line):
            labels[label[1]] = count
        elif re.match(r"\s+[a-z]", line):
            count += 1
            if (branch := re.search(r"branch\w* (BB\d+)", line)) and branch[1] in labels:
                ends[labels[branch[1]]] = count
    return [range(start, end) for start, end in sorted(ends.items())]


def main() -> None:
    print("| Kernel | Instructions per voxel-view | Vector registers |\n|---|---|---|")
    for title, (name, served, turns) in KERNELS.items():
        text = assembly(name)
        found = loops(text)
        outer = max(found, key=len)
        nest = [len(loop) for loop in found if loop.start in outer]
        own = [length - inner for length, inner in zip(nest, [*nest[1:], 0], strict=True)]
        count = sum(length * times for length, times in zip(own, turns, strict=True)) / served
        print(f"| {title} | {count:.1f} | {re.findall(r'^VGPRs: ([0-9]+)', text, re.MULTILINE)[0]} |")


if __name__ == "__main__":
    main()
