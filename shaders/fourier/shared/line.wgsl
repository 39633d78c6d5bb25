// A view's line through the image's spectrum. Places there count 2048 to a sample. Both spectra start at the frequency −1.

struct Line {
    step: vec2f,
    samples: u32,
    view: u32,
    // From sample to sample: the change of phase, of which 2³² make a turn, and of the angle in Joseph's blur.
    turn: u32,
    blur: f32,
    // −1 if the samples are conjugated.
    sense: f32,
    scale: f32,
}

const PLACES: i32 = 2048;

// Both directions use this one expression, so they round alike.
fn place_of(line: Line, sample: u32) -> vec2i {
    return vec2i(round(f32(sample) * line.step));
}

// A sample's phase and blur. Each but the first also stands for its negative frequency.
fn factor_of(line: Line, sample: u32) -> vec2f {
    let angle = f32(sample) * line.blur;
    let s = angle * angle;
    let sinc_squared = 1.0 + s * (-1.0 / 3.0 + s * (2.0 / 45.0 + s * (-1.0 / 315.0 + s * (2.0 / 14175.0 - s * 2.0 / 467775.0))));
    return select(2.0, 1.0, sample == 0u) * line.scale * sinc_squared * phasor(f32((sample * line.turn) >> 8u) / 16777216.0);
}
