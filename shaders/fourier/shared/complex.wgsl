fn times(a: vec2f, b: vec2f) -> vec2f {
    return a.x * b + a.y * vec2f(-b.y, b.x);
}

fn conjugate(a: vec2f) -> vec2f {
    return vec2f(a.x, -a.y);
}

// e^(2πi·turns), for `turns` from 0 to 1. WGSL's own sine may be off by 2⁻¹¹.
fn phasor(turns: f32) -> vec2f {
    let quarters = round(4.0 * turns);
    let x = 6.283185307 * (turns - 0.25 * quarters);
    let s = x * x;
    let near = vec2f(
        1.0 + s * (-1.0 / 2.0 + s * (1.0 / 24.0 + s * (-1.0 / 720.0 + s / 40320.0))),
        x * (1.0 + s * (-1.0 / 6.0 + s * (1.0 / 120.0 + s * (-1.0 / 5040.0 + s / 362880.0)))),
    );
    let turned = select(near, vec2f(-near.y, near.x), (u32(quarters) & 1u) != 0u);
    return select(turned, -turned, (u32(quarters) & 2u) != 0u);
}
