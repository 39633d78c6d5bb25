// How the rays of a parallel view cross the grid. Bins, lines and positions count from their middles, which halves the
// rounding. The host supplies this, because WGSL's sine and cosine may be coarse.
struct Walk {
    origin: f32,
    per_bin: f32,
    per_line: f32,
    // The length of a ray between two lines; negative if the lines are columns.
    length: f32,
}

// Both directions use this one expression, so they round alike.
fn crossing(walk: Walk, bin: f32, line: f32) -> f32 {
    return fma(line, walk.per_line, fma(bin, walk.per_bin, walk.origin));
}
