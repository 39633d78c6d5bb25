//! A comparison as Markdown.

use super::outcome::{Comparison, Entry};
use crate::{Iteration, Step};

/// One row for each run, with columns that line up in a terminal too.
fn table(comparison: &Comparison, header: Vec<String>, cells: impl Fn(&Entry) -> Vec<String>) -> String {
    let labelled = |label: &str, cells: Vec<String>| [vec![label.to_owned()], cells].concat();
    let mut rows = vec![labelled("Run", header)];
    rows.extend(comparison.entries.iter().map(|entry| labelled(&entry.label, cells(entry))));
    let width = |column: usize| rows.iter().map(|row| row[column].chars().count()).max().unwrap_or(0);
    let widths: Vec<usize> = (0..rows[0].len()).map(width).collect();
    rows.insert(1, widths.iter().map(|&width| "-".repeat(width)).collect());
    let line = |row: &Vec<String>| {
        let cells: Vec<String> = row.iter().zip(&widths).map(|(cell, width)| format!("{cell:width$}")).collect();
        format!("| {} |\n", cells.join(" | "))
    };
    rows.iter().map(line).collect()
}

fn ends(comparison: &Comparison) -> String {
    let header = ["Stop", "Iterations", "Coarse steps", "Work", "Seconds", "f/f₀", "Image from the best"];
    table(comparison, header.map(String::from).into(), |entry| {
        let (last, coarse) = (entry.last(), entry.run().history.iter().filter(|at| at.step == Step::Coarse));
        let latest = coarse.clone().next_back().map_or(String::new(), |at| format!(", until k = {}", at.k));
        vec![
            entry.run().stop.to_string(),
            last.k.to_string(),
            format!("{}{latest}", coarse.count()),
            format!("{:.1}", last.work),
            format!("{:.3}", last.seconds),
            format!("{:.3e}", comparison.relative(last)),
            format!("{:.2} %", 100.0 * entry.distance_from(comparison.best())),
        ]
    })
}

/// The relative objective of the last iterate whose `cost` is within each budget.
fn within_budgets(comparison: &Comparison, name: &str, budgets: &[usize], cost: fn(&Iteration) -> f64) -> String {
    table(comparison, budgets.iter().map(|budget| format!("{name} {budget}")).collect(), |entry| {
        let cell = |&budget: &usize| {
            let reached = entry.run().history.iter().rfind(|at| cost(at) <= budget as f64);
            reached.map_or("–".into(), |at| format!("{:.2e}", comparison.relative(at)))
        };
        budgets.iter().map(cell).collect()
    })
}

pub(super) fn markdown(comparison: &Comparison, shown: &[usize]) -> String {
    let mut parts = vec![
        ends(comparison),
        "f/f₀ after k iterations:\n".into(),
        within_budgets(comparison, "k =", shown, |at| at.k as f64),
        "f/f₀ within an amount of work, in projector pairs:\n".into(),
        within_budgets(comparison, "work", shown, |at| at.work),
    ];
    parts.extend(comparison.disagreements().iter().map(|apart| {
        let (solver, image, objective) = (apart.solver, apart.image, apart.objective);
        format!(
            "{solver}: the GPU's image is {image:.1e} from the CPU's and its objective {objective:.1e}, relatively.\n"
        )
    }));
    let mut devices: Vec<&str> = comparison.entries.iter().map(|entry| entry.result.report.device.as_str()).collect();
    devices.sort_unstable();
    devices.dedup();
    parts.push(format!("Run on {}.\n", devices.join(" and ")));
    parts.join("\n")
}
