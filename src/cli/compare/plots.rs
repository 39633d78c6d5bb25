//! The objective against iterations, work and seconds, on logarithmic axes.

use std::ops::Range;
use std::path::Path;

use plotters::prelude::*;
use plotters::series::DashedLineSeries;

use super::outcome::{Comparison, Entry, share};
use crate::cli::picture::{self, Canvas, Drawn, FONT};
use crate::{Backend, Iteration, Result, Solver, Step};

type Cost = fn(&Iteration) -> f64;

const PANELS: [(&str, Cost); 3] =
    [("iterations", |at| at.k as f64), ("work (projector pairs)", |at| at.work), ("seconds", |at| at.seconds)];
const PANEL: [u32; 2] = [640, 640];
const TEXT: u32 = 24;
const LEGEND_LINE: u32 = 36;

/// A hue for each solver, from Okabe and Ito's palette. Its variants run from pale to dark.
fn colour(comparison: &Comparison, entry: &Entry) -> RGBColor {
    let solver = entry.result.report.solver;
    let hue: [f64; 3] = match solver {
        Solver::Auto | Solver::Steps => [213.0, 60.0, 0.0],
        Solver::Multilevel => [0.0, 114.0, 178.0],
        Solver::Algebraic => [0.0, 158.0, 115.0],
        Solver::Gd => [90.0; 3],
        Solver::Lbfgs => [230.0, 170.0, 0.0],
        Solver::Fbp => [204.0, 121.0, 167.0],
    };
    let relatives = comparison.entries.iter().filter(|other| other.result.report.solver == solver);
    let mut variants: Vec<&str> = relatives.map(|other| other.solver.as_str()).collect();
    variants.dedup();
    let place = variants.iter().position(|&variant| variant == entry.solver).unwrap_or(0);
    let paleness = if variants.len() > 1 { 0.65 - 1.1 * place as f64 / (variants.len() - 1) as f64 } else { 0.0 };
    let [red, green, blue] = hue.map(|part| (part + paleness * if paleness > 0.0 { 255.0 - part } else { part }) as u8);
    RGBColor(red, green, blue)
}

fn is_dashed(entry: &Entry) -> bool {
    entry.result.report.backend == Backend::Gpu
}

/// Holds the positive values with a margin, and at least one power of ten to label.
fn span(values: impl Iterator<Item = f64>) -> Range<f64> {
    let positive = values.filter(|&value| value > 0.0);
    let (low, high) = positive.fold((f64::MAX, 0.0f64), |(low, high), value| (low.min(value), high.max(value)));
    if low > high { 0.1..1.0 } else { low.min(high / 10.0) / 1.25..high * 1.25 }
}

fn plain(value: &f64) -> String {
    if (1e-3..1e5).contains(value) { format!("{}", *value as f32) } else { format!("{value:.0e}") }
}

fn panel(area: &Canvas, comparison: &Comparison, names: [&str; 2], cost: Cost, floor: f64) -> Drawn {
    // A gap that is only rounding would stretch the axis, so it is left out.
    let gap = |at: &Iteration| Some(at.objective - floor).filter(|gap| *gap > 1e-6 * floor).unwrap_or(0.0);
    let height = |at: &Iteration| share(gap(at), comparison.initial_objective - floor);
    let every = || comparison.entries.iter().flat_map(|entry| &entry.run().history);
    let mut chart = ChartBuilder::on(area)
        .margin(18)
        .x_label_area_size(70)
        .y_label_area_size(105)
        .build_cartesian_2d(span(every().map(cost)).log_scale(), span(every().map(height)).log_scale())?;
    chart
        .configure_mesh()
        .x_desc(names[0])
        .y_desc(names[1])
        .x_labels(7)
        .y_labels(14)
        .x_label_formatter(&plain)
        .y_label_formatter(&|value| format!("{value:.0e}"))
        .label_style((FONT, TEXT))
        .light_line_style(WHITE.mix(0.0))
        .bold_line_style(BLACK.mix(0.15))
        .draw()?;
    for entry in &comparison.entries {
        let visible = entry.run().history.iter().filter(|at| cost(at) > 0.0 && height(at) > 0.0);
        let (points, colour) = (visible.clone().map(|at| (cost(at), height(at))), colour(comparison, entry));
        if is_dashed(entry) {
            chart.draw_series(DashedLineSeries::new(points.clone(), 10, 12, colour.stroke_width(5)))?;
        } else {
            chart.draw_series(LineSeries::new(points.clone(), colour.stroke_width(3)))?;
        }
        let coarse = visible.filter(|at| at.step == Step::Coarse);
        chart.draw_series(coarse.map(|at| Circle::new((cost(at), height(at)), 5, colour.filled())))?;
        // A run of one point, such as FBP's, draws no line.
        let lone = points.clone().filter(|_| points.clone().nth(1).is_none());
        chart.draw_series(lone.map(|point| Cross::new(point, 7, colour.stroke_width(3))))?;
    }
    Ok(())
}

fn legend(area: &Canvas, comparison: &Comparison) -> Drawn {
    let level = |line: usize| (line as u32 * LEGEND_LINE + 34) as i32;
    let name = |line: usize, text: &str| {
        area.draw_text(text, &(FONT, TEXT).into_text_style(area), (64, level(line) - TEXT as i32 / 2))
    };
    for (line, entry) in comparison.entries.iter().enumerate() {
        let strokes: &[[i32; 2]] = if is_dashed(entry) { &[[4, 14], [24, 34], [44, 54]] } else { &[[4, 54]] };
        for &[from, to] in strokes {
            let corners = [(from, level(line) - 2), (to, level(line) + 3)];
            area.draw(&Rectangle::new(corners, colour(comparison, entry).filled()))?;
        }
        name(line, &entry.label)?;
    }
    area.draw(&Circle::new((29, level(comparison.entries.len())), 5, BLACK.filled()))?;
    Ok(name(comparison.entries.len(), "coarse step")?)
}

/// Plots (f − `floor`) / (f₀ − `floor`), which `quantity` names.
pub(super) fn draw(gate: &crate::Gate, path: &Path, comparison: &Comparison, quantity: &str, floor: f64) -> Result<()> {
    let longest = comparison.entries.iter().map(|entry| entry.label.len()).fold(12, usize::max) as u32;
    let height = PANEL[1].max((comparison.entries.len() as u32 + 2) * LEGEND_LINE);
    picture::draw(gate, path, [3 * PANEL[0] + 80 + longest * TEXT / 2, height], |canvas| {
        let (panels, side) = canvas.split_horizontally(3 * PANEL[0]);
        for (area, (name, cost)) in panels.split_evenly((1, 3)).iter().zip(PANELS) {
            panel(area, comparison, [name, quantity], cost, floor)?;
        }
        legend(&side, comparison)
    })
}
