// Where a fan's rays lie among the parallel ones. Angles count 2³² to a turn, so that they wrap by themselves.

// A bin of the fan, as it lies in the first half turn or, mirrored, in the second.
struct Bin {
    weights: vec4f,
    // The first of its four parallel bins.
    first: u32,
    // The angle from the central ray.
    turn: u32,
}

// The half turn, the first of four parallel views, and their weights.
struct Among {
    half: u32,
    first: u32,
    weights: vec4f,
}

fn among(angle: u32, half_turn: u32) -> Among {
    let place = f32(angle & 0x7fffffffu) * (f32(half_turn) / 2147483648.0);
    let first = min(u32(place), half_turn - 1u);
    let t = place - f32(first);
    // Keys's cubic.
    let weights = ((vec4f(-0.5, 1.5, -1.5, 0.5) * t + vec4f(1.0, -2.5, 2.0, -0.5)) * t + vec4f(-0.5, 0.0, 0.5, 0.0)) * t;
    return Among(angle >> 31u, first, weights + vec4f(0.0, 1.0, 0.0, 0.0));
}
