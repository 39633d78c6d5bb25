//! Fan beams: the matched pair, and the interpolation of filtered back projection.

use fearless_simd::dispatch;

use super::comb::{Comb, Windows};
use super::simd::*;
use super::{Cpu, sheared};
use crate::base::error::Result;
use crate::geometry::{Beam, Geometry, middle};

const LINES_AT_ONCE: usize = 16;

pub(crate) struct Projector {
    geometry: Geometry,
    beam: Beam,
    pair: sheared::Projector,
}

impl Projector {
    pub(super) fn new(geometry: &Geometry, beam: Beam) -> Result<Self> {
        let paths = (0..geometry.views()).flat_map(|view| beam.paths(geometry, view));
        let pair = sheared::Projector::new([geometry.grid[1], geometry.grid[2]], paths)?;
        Ok(Self { geometry: geometry.clone(), beam, pair })
    }

    pub(super) fn forward(&mut self, cpu: Cpu, image: &[f32], data: &mut [f32]) {
        self.pair.forward(cpu, image, data);
    }

    /// Aᵀ if `transposed`, else the weighted interpolation of filtered back projection.
    pub(super) fn back(&mut self, cpu: Cpu, data: &[f32], image: &mut [f32], transposed: bool) {
        if transposed {
            return self.pair.back(cpu, data, image);
        }
        let (geometry, columns) = (&self.geometry, self.geometry.grid[2]);
        let as_comb = |(view, values): (usize, &[f32])| {
            let comb = Comb::new(geometry.bins, 1.0, self.beam.footprint(geometry, view), cpu.lanes());
            let mut table = vec![0.0; comb.size() + WIDEST];
            comb.fill(&mut table, values);
            (comb, table)
        };
        let views: Vec<_> = data.chunks(geometry.bins).enumerate().map(as_comb).collect();
        cpu.split([image], columns, LINES_AT_ONCE, &|first, [rows]| {
            rows.fill(0.0);
            for ((comb, table), angle) in views.iter().zip(geometry.trajectory.angles.iter()) {
                dispatch!(cpu.level, simd => self.interpolate(simd, (*comb, table), *angle, first, rows));
            }
        });
    }

    /// Adds one view to some rows. The lanes are neighbouring pixels.
    #[inline(always)]
    fn interpolate<S: Simd>(&self, simd: S, (comb, table): (Comb, &[f32]), angle: f64, first: usize, out: &mut [f32]) {
        let ([_, rows, columns], Beam { source_to_axis, source_to_detector, .. }) = (self.geometry.grid, self.beam);
        let (values, teeth, (sin, cos)) = (comb.table(table), comb.teeth as f64, angle.sin_cos());
        let (gain, center) = (
            source_to_detector / self.geometry.trajectory.pitch / teeth,
            (self.geometry.trajectory.center / teeth) as f32,
        );
        let (numbers, edge, mut windows) = (lane_numbers(simd), middle(columns) as f32, Windows::new());
        let (per_column, group) = ([-sin as f32, (gain * cos) as f32], lanes::<S>() * lanes::<S>());
        for (row, out) in (first..).zip(out.chunks_mut(columns)) {
            let y = middle(rows) - row as f64;
            let (depth, across) = ((source_to_axis + y * cos) as f32, (gain * y * sin) as f32);
            // The lane that falls on the lowest bin.
            let leading = if y + source_to_axis * cos > 0.0 { 0 } else { lanes::<S>() - 1 };
            for (start, out) in (0..).step_by(group).zip(out.chunks_mut(group)) {
                let x = numbers.mul_add(lanes::<S>() as f32, (start + leading) as f32 - edge).min(edge);
                let least = x.mul_add(per_column[1], across) / x.mul_add(per_column[0], depth);
                windows.place::<S>(0, least + center, comb.lead_and_length());
                for (index, at) in (0..out.len()).step_by(lanes::<S>()).enumerate() {
                    let x = (numbers + ((start + at) as f32 - edge)).min(edge);
                    let depth = x.mul_add(per_column[0], depth);
                    let beyond = x.mul_add(per_column[1], across) / depth - least.as_slice()[index];
                    let nearness = splat(simd, source_to_axis as f32) / depth;
                    let [value] = windows.spots(simd, [index, 1], beyond).interpolate(
                        comb.teeth,
                        #[inline(always)]
                        |start, tooth| values.window(simd, start, tooth),
                    );
                    store_some::<S>(value.mul_add(nearness * nearness, load_or(simd, out, at, 0.0)), out, at);
                }
            }
        }
    }
}
