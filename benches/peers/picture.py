"""The README's first picture: a real tooth from a quarter of its views, and a real bone from a simulated scan."""

import os
from collections.abc import Iterator

import numpy as np
from PIL import Image as Pillow
from PIL import ImageDraw, ImageFont

from .real import blurred
from .tools import Bench, Image, Row
from .volumes import cases

PATH = "docs/images/beside-fbp.png"
SIDE, GAP, TITLE = 300, 4, 24


def tile(values: Image, top: float) -> Pillow.Image:
    grey = Pillow.fromarray((255 * np.clip(values / top, 0, 1)).astype(np.uint8))
    return grey.resize((SIDE, SIDE * len(values) // values.shape[1]), Pillow.Resampling.NEAREST)


def beside_fbp(bench: Bench) -> Iterator[Row]:
    if not (folder := os.environ.get("TOMOGRID_TEST_DATA")):
        return

    def tooth(settings: str) -> Image:
        bench.reconstruct(os.path.abspath(f"{folder}/tooth/tooth.h5"), settings)
        return bench.load("result.npy")

    few, bone = tooth("view-step=4 solver=fbp"), next(cases(bench))
    teeth = [few, blurred(few, 1.5), tooth("view-step=4"), tooth("solver=fbp")]
    bones = [bone.reconstruct(bench, "solver=fbp"), bone.blurred_fbp(bench), bone.reconstruct(bench, ""), bone.truth]
    titles = ("FBP", "FBP with the best blur", "tomogrid, no flags", "All views, and the truth")
    sheet = Pillow.new("L", (4 * SIDE + 3 * GAP, TITLE + 2 * (SIDE + GAP) + SIDE // 8), 255)
    for column, (title, slices, volume) in enumerate(zip(titles, teeth, bones, strict=True)):
        left = column * (SIDE + GAP)
        ImageDraw.Draw(sheet).text((left + 2, 2), title, fill=0, font=ImageFont.load_default(17))
        tiles = tile(slices[0, 175:475, 175:475], 0.0095), tile(volume[8], 1.1), tile(volume[:, 64], 1.1)
        for row, picture in enumerate(tiles):
            sheet.paste(picture, (left, TITLE + row * (SIDE + GAP)))
    sheet.save(PATH, optimize=True)
    yield "The picture beside FBP", PATH, ""
