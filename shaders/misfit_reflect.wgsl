// The data side of a primal–dual step. With u the proximal point of t times the data term at z + t·p, it writes the
// residual (2·projected − relaxed) − (2u − z), and moves z towards u and `relaxed` towards `projected`,
// `relaxation` of the way.

struct MisfitReflect {
    header: Header,
    term: u32,
    floor: f32,
    longest_step: f32,
    step_per_weight: f32,
    relaxation: f32,
}

alias Params = MisfitReflect;

@group(0) @binding(1) var<storage, read_write> residual: array<f32>;
@group(0) @binding(2) var<storage, read_write> z: array<f32>;
@group(0) @binding(3) var<storage, read_write> relaxed: array<f32>;
@group(0) @binding(4) var<storage, read> data: array<f32>;
@group(0) @binding(5) var<storage, read> weights: array<f32>;
@group(0) @binding(6) var<storage, read> multiplier: array<f32>;
@group(0) @binding(7) var<storage, read> projected: array<f32>;

// The u with u + t·h′(u) = v.
fn proximal(v: f32, t: f32, b: f32) -> f32 {
    if params.term == L2 || t == 0.0 {
        return v + t * (b - v) / (1.0 + t);
    }
    let lowest = params.floor;
    let at_lowest = evaluate(lowest, b);
    let excess = v - lowest - t * at_lowest.y;
    if excess <= 0.0 {
        return lowest + excess / (1.0 + t * at_lowest.z);
    }
    if params.term != KL {
        let root = sqrt((v - t) * (v - t) + 4.0 * t * b);
        return select(2.0 * t * b / (root - (v - t)), 0.5 * (v - t + root), v > t);
    }
    // u/t is Wright's omega function of x. Newton's method rises to it from these lower bounds.
    let x = v / t + log(b) - log(t);
    var u = max(t * select(1.0 / (1.0 + exp(-max(x, -80.0))), x - log(max(x, 1.0)), x > 1.0), lowest);
    for (var k = 0; k < 4; k++) {
        u -= (u - v + t * log_ratio(u, b, u - b)) * (u / (u + t));
    }
    return u;
}

fn element(index: u32, at: u32) {
    var t = params.longest_step;
    if t * weights[at] > params.step_per_weight {
        t = params.step_per_weight / weights[at];
    }
    let u = proximal(z[at] + t * multiplier[at], t * weights[at], data[at]);
    let moves = vec2f(projected[at] - relaxed[at], u - z[at]);
    residual[at] = (projected[at] - u) + (moves.x - moves.y);
    relaxed[at] += params.relaxation * moves.x;
    z[at] += params.relaxation * moves.y;
}
