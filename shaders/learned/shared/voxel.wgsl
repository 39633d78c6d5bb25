// The learned penalty at one voxel. It reads `rho`, `isotropy` and the table `filters`.
// `axes` is always passed as a literal, so that the compiler drops what a single slice lacks.

alias Responses = array<f32, 27>;
// Its columns are the vectors whose outer products make the structure tensor.
alias Vectors = mat4x3f;

fn filter_count(axes: u32) -> u32 {
    return select(9u, 27u, axes == 3u);
}

fn digits(number: u32) -> vec3u {
    return vec3u(number % 3u, number / 3u % 3u, number / 9u);
}

// Where a tap of the filters lies. Beyond its edge the image repeats its last voxel.
fn tap_address(voxel: vec3u, tap: u32, axes: u32) -> u32 {
    let shifted = voxel + digits(tap) + vec3u(0u, 0u, 3u - axes);
    return address(params.header.out, clamp(shifted, vec3u(1u), params.header.out.shape) - 1u);
}

// The sum, the difference and the second difference along each axis in turn; or the transpose of that.
fn filtered(values: Responses, axes: u32, back: bool) -> Responses {
    var v = values;
    var stride = 1u;
    for (var axis = 0u; axis < axes; axis++) {
        for (var k = 0u; k < filter_count(axes) / 3u; k++) {
            let first = k / stride * 3u * stride + k % stride;
            let a = v[first];
            let b = v[first + stride];
            let c = v[first + 2u * stride];
            v[first] = select((a + c) + b, (a + c) - b, back);
            v[first + stride] = select(c - a, a - 2.0 * c, back);
            v[first + 2u * stride] = select((a + c) - 2.0 * b, (a + c) + b, back);
        }
        stride *= 3u;
    }
    return v;
}

// The vector to whose component `axis` a filter adds, or 4 if there is none.
fn vector_of(number: u32, axis: u32) -> u32 {
    let odd = dot(digits(number) % 2u, vec3u(1u, 2u, 4u)) ^ (1u << axis);
    return select(4u, min(odd, 3u), countOneBits(odd) <= 1u);
}

fn vectors_of(responses: Responses, axes: u32) -> Vectors {
    var c = responses;
    var vectors = Vectors();
    for (var number = 1u; number < filter_count(axes); number++) {
        for (var axis = 0u; axis < axes; axis++) {
            let vector = vector_of(number, axis);
            if vector < 4u {
                vectors[vector][axis] += filters[number][axis] * c[number];
            }
        }
    }
    return vectors;
}

// Σ q·a·b.
fn squares(left: Responses, right: Responses, axes: u32) -> f32 {
    var a = left;
    var b = right;
    var sum = 0.0;
    for (var number = 1u; number < filter_count(axes); number++) {
        sum += filters[number].w * a[number] * b[number];
    }
    return sum;
}

fn diagonal(values: vec3f) -> mat3x3f {
    return mat3x3f(values.x, 0.0, 0.0, 0.0, values.y, 0.0, 0.0, 0.0, values.z);
}

// Adds `shift`, and the isotropic share of the trace, along every direction.
fn lifted(tensor: mat3x3f, shift: f32, axes: u32) -> mat3x3f {
    let spanned = vec3f(1.0, 1.0, f32(axes - 2u));
    let trace = dot(vec3f(tensor[0].x, tensor[1].y, tensor[2].z), spanned);
    return tensor + diagonal(shift + params.isotropy * trace * spanned);
}

// The matrix that takes each vector to the penalty's derivative by it. By elimination, since cofactors would cancel at
// a strong edge.
fn compliance(vectors: Vectors, axes: u32) -> mat3x3f {
    let g = lifted(vectors * transpose(vectors), 1.0, axes);
    let l = -g[0].yz / g[0].x;
    let rest = g[1].yz + l * g[0].y;
    let l21 = -rest.y / rest.x;
    let pivots = vec3f(g[0].x, rest.x, g[2].z + l.y * g[0].z + l21 * rest.y);
    let upper = mat3x3f(1.0, 0.0, 0.0, l.x, 1.0, 0.0, l.y + l.x * l21, l21, 1.0);
    return lifted(upper * diagonal(1.0 / pivots) * transpose(upper), 0.0, axes);
}

// log(det `last` / det `first`). Their difference is eliminated along with them, so a small one keeps its digits.
fn log_ratio(first: mat3x3f, last: mat3x3f, change: mat3x3f, axes: u32) -> f32 {
    var before = first;
    var after = last;
    var difference = change;
    var sum = 0.0;
    for (var k = 0u; k < axes; k++) {
        let s = difference[k][k] / (after[k][k] + before[k][k]);
        let q = s * s;
        let series = 2.0 * s * (1.0 + q * (1.0 / 3.0 + q * (1.0 / 5.0 + q * (1.0 / 7.0 + q / 9.0))));
        sum += select(series, log(after[k][k]) - log(before[k][k]), abs(s) > 0.2);
        let left = before[k] / before[k][k];
        let right = after[k] / after[k][k];
        for (var j = k + 1u; j < axes; j++) {
            difference[j] -= difference[k] * right[j] + left * (difference[k][j] - right[j] * difference[k][k]);
            before[j] -= left * before[k][j];
            after[j] -= after[k] * right[j];
        }
    }
    return sum;
}
