// The data term h(z) of one ray. `term` picks it, and below `floor` the logarithmic ones continue as parabolas.

const L2: u32 = 0u;
const KL: u32 = 1u;

// log(a / b), given a − b. WGSL's log may be too coarse near 1, where a series takes over.
fn log_ratio(a: f32, b: f32, difference: f32) -> f32 {
    let s = difference / (a + b);
    if abs(s) > 0.2 {
        return log(a) - log(b);
    }
    let q = s * s;
    return 2.0 * s * (1.0 + q * (1.0 / 3.0 + q * (1.0 / 5.0 + q * (1.0 / 7.0 + q / 9.0))));
}

// h, h′ and h″.
fn evaluate(z: f32, b: f32) -> vec3f {
    if params.term == L2 {
        return vec3f(0.5 * (z - b) * (z - b), z - b, 1.0);
    }
    let above = max(z, params.floor);
    let excess = above - b;
    let logarithm = log_ratio(above, b, excess);
    var h = vec3f(above * logarithm - excess, logarithm, 1.0 / above);
    if params.term != KL {
        h = vec3f(excess - b * logarithm, excess / above, b / above / above);
    }
    let below = z - above;
    return vec3f(h.x + below * (h.y + 0.5 * below * h.z), h.y + below * h.z, h.z);
}
