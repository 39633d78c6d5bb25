// One step with momentum towards the proximal point, from the gradient that was sent.

struct Descend {
    header: Header,
    bounds: vec2f,
    step: f32,
    momentum: f32,
    axes: u32,
}

alias Params = Descend;

@group(0) @binding(1) var<storage, read_write> ahead: array<f32>;
@group(0) @binding(2) var<storage, read_write> image: array<f32>;
@group(0) @binding(3) var<storage, read> sent_back: array<f32>;
@group(0) @binding(4) var<storage, read> sent_own: array<f32>;
@group(0) @binding(5) var<storage, read> sent_on: array<f32>;
@group(0) @binding(6) var<storage, read> prox_input: array<f32>;

fn element(index: u32, at: u32) {
    let slope = params.step * (ahead[at] - prox_input[at]) + received(index, at);
    let next = clamp(ahead[at] - slope, params.bounds.x, params.bounds.y);
    ahead[at] = next + params.momentum * (next - image[at]);
    image[at] = next;
}
