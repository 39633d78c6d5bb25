//! A fan's rays, interpolated from a dense set of parallel ones. The data and their weights stay as they were measured.

use crate::geometry::{Beam, Geometry};

/// Keys's cubic: for each power of the share of the way from the second sample to the third, from the third power down,
/// its part in the weights of four samples.
pub(crate) const KEYS: [[f32; 4]; 4] =
    [[-0.5, 1.5, -1.5, 0.5], [1.0, -2.5, 2.0, -0.5], [-0.5, 0.0, 0.5, 0.0], [0.0, 1.0, 0.0, 0.0]];

/// Four neighbouring parallel bins, and their weights.
#[derive(Clone, Copy)]
pub(crate) struct Taps {
    pub first: usize,
    pub weights: [f32; 4],
}

pub(crate) struct Rebinning {
    /// From one view before the half turn to two after it.
    pub parallel: Geometry,
    /// The angle that each bin's ray adds to its view's. They fall.
    pub turns: Vec<f64>,
    /// For each bin, in an even half turn and, mirrored, in an odd one.
    pub taps: [Vec<Taps>; 2],
}

impl Rebinning {
    pub fn new(geometry: &Geometry, beam: Beam) -> Self {
        let parallel = geometry.rebinned(beam);
        let turns: Vec<f64> = (0..geometry.bins).map(|bin| -beam.tangent(geometry, bin as f64).atan()).collect();
        let taps = |side: f64, turn: f64| {
            let place =
                parallel.trajectory.center - side * beam.source_to_axis * turn.sin() / parallel.trajectory.pitch;
            let weight =
                |tap: usize| KEYS.iter().fold(0.0, |sum: f32, terms| sum.mul_add(place.fract() as f32, terms[tap]));
            Taps { first: place as usize - 1, weights: std::array::from_fn(weight) }
        };
        let taps = [1.0, -1.0].map(|side| turns.iter().map(|&turn| taps(side, turn)).collect());
        Self { parallel, turns, taps }
    }

    /// The parallel views in half a turn.
    pub fn half_turn(&self) -> usize {
        self.parallel.views() - 3
    }
}
