// The network that makes one step's maps of the measures of each cell.

struct Maps {
    header: Header,
    rho: f32,
    first_measure: u32,
    first_cell: u32,
}

alias Params = Maps;

// On 1/ρ².
@group(0) @binding(1) var<storage, read_write> factors: array<f32>;
// The step's length, and the pulls towards FBP by the sharp, the flat and the round difference.
@group(0) @binding(2) var<storage, read_write> cells: array<vec4f>;
// A map for each ratio, and then the noise's level.
@group(0) @binding(3) var<storage, read> measures: array<f32>;
// The range of each ratio's logarithm, and the two layers. Each of those has a row for each input, and then the bias.
@group(0) @binding(4) var<storage, read> network: array<f32>;

const RATIOS: u32 = 5u;
const HIDDEN: u32 = 16u;
const FIRST_LAYER: u32 = 2u * RATIOS;
const SECOND_LAYER: u32 = FIRST_LAYER + (RATIOS + 1u) * HIDDEN;

fn four_from(first: u32) -> vec4f {
    return vec4f(network[first], network[first + 1u], network[first + 2u], network[first + 3u]);
}

fn element(index: u32, at: u32) {
    let count = params.header.out.count;
    let first = params.first_measure + index;
    var inputs: array<f32, RATIOS>;
    for (var kind = 0u; kind < RATIOS; kind++) {
        let low = network[2u * kind];
        inputs[kind] = clamp(2.0 * (log(measures[first + kind * count]) - low) / (network[2u * kind + 1u] - low) - 1.0, -1.0, 1.0);
    }
    var exponent = network[SECOND_LAYER + 5u * HIDDEN];
    var sums = four_from(SECOND_LAYER + 5u * HIDDEN + 1u);
    for (var unit = 0u; unit < HIDDEN; unit++) {
        var sum = network[FIRST_LAYER + RATIOS * HIDDEN + unit];
        for (var kind = 0u; kind < RATIOS; kind++) {
            sum += inputs[kind] * network[FIRST_LAYER + kind * HIDDEN + unit];
        }
        let hidden = sum / (1.0 + abs(sum));
        exponent += hidden * network[SECOND_LAYER + 5u * unit];
        sums += hidden * four_from(SECOND_LAYER + 5u * unit + 1u);
    }
    let scale = params.rho / (measures[first + RATIOS * count] * exp(exponent));
    factors[at] = scale * scale;
    cells[params.first_cell + index] = vec4f(params.rho * exp(sums.x), sums.yzw);
}
