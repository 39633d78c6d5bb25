//! What a solve yields.

use crate::base::choices::Stop;
use crate::base::history::{Iteration, Noise};

pub(crate) struct Solution<V = Vec<f32>> {
    pub image: V,
    pub stop: Stop,
    pub history: Vec<Iteration>,
    /// How often it diverged and began again.
    pub restarts: usize,
    /// For each slice, if the image is guarded.
    pub noise: Vec<Noise>,
}

impl<V> Solution<V> {
    pub fn new(image: V, stop: Stop, history: Vec<Iteration>) -> Self {
        Self { image, stop, history, restarts: 0, noise: Vec::new() }
    }
}
