// The learned penalty at one voxel. It reads `rho`, `axes`, `isotropy` and the table `filters`, and calls the kernel's
// `fetch`. It has no loops over arrays, which some drivers would keep in memory.

// Values for each of three orders, or places, across slices. A single slice has only the first.
// Within a matrix, columns go with rows of the image.
struct Block {
    a: mat3x3f,
    b: mat3x3f,
    c: mat3x3f,
}

// Its columns are the vectors whose outer products make the structure tensor.
alias Vectors = mat4x3f;

// The sum, the difference and the second difference.
fn filtered(v: vec3f) -> vec3f {
    return vec3f((v.x + v.z) + v.y, v.z - v.x, (v.x + v.z) - 2.0 * v.y);
}

fn line_responses(second: bool, start: u32, columns: vec3u) -> vec3f {
    let at = start + columns;
    return filtered(vec3f(fetch(second, at.x), fetch(second, at.y), fetch(second, at.z)) / params.rho);
}

// Beyond its edge the image repeats its last voxel.
fn around(place: u32, length: u32) -> vec3u {
    return vec3u(max(place, 1u) - 1u, place, min(place + 1u, length - 1u));
}

fn slice_responses(second: bool, voxel: vec3u) -> mat3x3f {
    let part = params.header.out;
    let columns = around(voxel.x, part.shape.x);
    let rows = around(voxel.y, part.shape.y);
    let a = line_responses(second, address(part, vec3u(0u, rows.x, voxel.z)), columns);
    let b = line_responses(second, address(part, vec3u(0u, rows.y, voxel.z)), columns);
    let c = line_responses(second, address(part, vec3u(0u, rows.z, voxel.z)), columns);
    return mat3x3f((a + c) + b, c - a, (a + c) - 2.0 * b);
}

// Of the kernel's first image, or its `second`.
fn responses(second: bool, voxel: vec3u) -> Block {
    let b = slice_responses(second, voxel);
    if params.axes == 2u {
        return Block(b, mat3x3f(), mat3x3f());
    }
    let slices = around(voxel.z, params.header.out.shape.z);
    let a = slice_responses(second, vec3u(voxel.xy, slices.x));
    let c = slice_responses(second, vec3u(voxel.xy, slices.z));
    return Block((a + c) + b, c - a, (a + c) - 2.0 * b);
}

// Weighted responses of the filters from `first` on: the sum of those that are even along a row, and the odd one.
fn line_mixed(c: vec3f, first: u32) -> mat2x3f {
    return mat2x3f(filters[first].xyz * c.x + filters[first + 2u].xyz * c.z, filters[first + 1u].xyz * c.y);
}

// The same for a slice: even, odd along a row, odd along a column, and odd along both.
fn slice_mixed(c: mat3x3f, first: u32) -> mat4x3f {
    let even = line_mixed(c[0], first) + line_mixed(c[2], first + 6u);
    let odd = line_mixed(c[1], first + 3u);
    return mat4x3f(even[0], even[1], odd[0], odd[1]);
}

// The first vector is like the gradient, and the others like its derivatives along each axis.
fn vectors_of(c: Block) -> Vectors {
    var even = slice_mixed(c.a, 0u);
    var odd = mat4x3f();
    if params.axes == 3u {
        even += slice_mixed(c.c, 18u);
        odd = slice_mixed(c.b, 9u);
    }
    return Vectors(
        vec3f(even[1].x, even[2].y, odd[0].z),
        vec3f(even[0].x, even[3].y, odd[1].z),
        vec3f(even[3].x, even[0].y, odd[2].z),
        vec3f(odd[1].x, odd[2].y, even[0].z),
    );
}

fn line_squares(a: vec3f, b: vec3f, first: u32) -> f32 {
    return dot(vec3f(filters[first].w, filters[first + 1u].w, filters[first + 2u].w) * a, b);
}

fn slice_squares(a: mat3x3f, b: mat3x3f, first: u32) -> f32 {
    return line_squares(a[0], b[0], first) + line_squares(a[1], b[1], first + 3u) + line_squares(a[2], b[2], first + 6u);
}

// Σ q·a·b.
fn squares(a: Block, b: Block) -> f32 {
    var sum = slice_squares(a.a, b.a, 0u);
    if params.axes == 3u {
        sum += slice_squares(a.b, b.b, 9u) + slice_squares(a.c, b.c, 18u);
    }
    return sum;
}

fn diagonal(values: vec3f) -> mat3x3f {
    return mat3x3f(values.x, 0.0, 0.0, 0.0, values.y, 0.0, 0.0, 0.0, values.z);
}

// Adds `shift`, and the isotropic share of the trace, along every direction.
fn lifted(tensor: mat3x3f, shift: f32) -> mat3x3f {
    let spanned = vec3f(1.0, 1.0, f32(params.axes - 2u));
    let trace = dot(vec3f(tensor[0].x, tensor[1].y, tensor[2].z), spanned);
    return tensor + diagonal(shift + params.isotropy * trace * spanned);
}

// The matrix that takes each vector to the penalty's derivative by it. By elimination, since cofactors would cancel at
// a strong edge.
fn compliance(vectors: Vectors) -> mat3x3f {
    let g = lifted(vectors * transpose(vectors), 1.0);
    let l = -g[0].yz / g[0].x;
    let rest = g[1].yz + l * g[0].y;
    let l21 = -rest.y / rest.x;
    let pivots = vec3f(g[0].x, rest.x, g[2].z + l.y * g[0].z + l21 * rest.y);
    let upper = mat3x3f(1.0, 0.0, 0.0, l.x, 1.0, 0.0, l.y + l.x * l21, l21, 1.0);
    return lifted(upper * diagonal(1.0 / pivots) * transpose(upper), 0.0);
}

struct Pivots {
    before: mat3x3f,
    after: mat3x3f,
    difference: mat3x3f,
    logarithm: f32,
}

// The first row and column go, and the others move up.
fn reduced(m: mat3x3f, second: vec3f, third: vec3f) -> mat3x3f {
    return mat3x3f(vec3f((m[1] - second).yz, 0.0), vec3f((m[2] - third).yz, 0.0), vec3f());
}

fn eliminated(p: Pivots) -> Pivots {
    let old = p.before[0];
    let now = p.after[0];
    let change = p.difference[0];
    let s = change.x / (now.x + old.x);
    let q = s * s;
    let series = 2.0 * s * (1.0 + q * (1.0 / 3.0 + q * (1.0 / 5.0 + q * (1.0 / 7.0 + q / 9.0))));
    let left = old / old.x;
    let right = now / now.x;
    let rest = change - right * change.x;
    return Pivots(
        reduced(p.before, left * old.y, left * old.z),
        reduced(p.after, now * right.y, now * right.z),
        reduced(p.difference, change * right.y + left * rest.y, change * right.z + left * rest.z),
        p.logarithm + select(series, log(now.x) - log(old.x), abs(s) > 0.2),
    );
}

// log(det `after` / det `before`). Their difference is eliminated along with them, so a small one keeps its digits.
fn log_ratio(before: mat3x3f, after: mat3x3f, difference: mat3x3f) -> f32 {
    return eliminated(eliminated(eliminated(Pivots(before, after, difference, 0.0)))).logarithm;
}
