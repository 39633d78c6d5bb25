//! The finished runs of a comparison, and `compare.json`.

use serde_json::json;

use crate::{Array, Backend, Iteration, Reconstruction, Run};

const FORMAT: u32 = 1;

pub(super) struct Entry {
    /// The solver's description, and the backend if there are several.
    pub label: String,
    pub solver: String,
    pub result: Reconstruction,
    /// The middle slice at each shown iteration that the run reached.
    pub iterates: Vec<Array>,
}

impl Entry {
    pub fn run(&self) -> &Run {
        &self.result.report.runs[0]
    }

    pub fn last(&self) -> &Iteration {
        &self.run().history[self.run().history.len() - 1]
    }

    /// ‖y − y′‖ / ‖y′‖ for the two results.
    pub fn distance_from(&self, other: &Self) -> f64 {
        let pairs = self.result.image.values().iter().zip(other.result.image.values());
        let (apart, size) = pairs.fold((0.0, 0.0), |(apart, size), (&a, &b)| {
            (apart + f64::from(a - b).powi(2), size + f64::from(b).powi(2))
        });
        share(apart, size).sqrt()
    }
}

/// An empty scan has the objective 0 and the image 0, which must not become NaN.
pub(super) fn share(part: f64, whole: f64) -> f64 {
    if whole > 0.0 { part / whole } else { f64::from(part != 0.0) }
}

/// How far one solver's GPU result is from its CPU result, relative to the latter.
#[derive(serde::Serialize)]
pub(super) struct Disagreement<'a> {
    pub solver: &'a str,
    pub image: f64,
    pub objective: f64,
}

pub(super) struct Comparison {
    /// f₀, at the starting point that all the runs share.
    pub initial_objective: f64,
    pub entries: Vec<Entry>,
}

impl Comparison {
    /// The run that ends with the lowest objective. There must be a run.
    pub fn best(&self) -> &Entry {
        let lower = |a: &&Entry, b: &&Entry| a.last().objective.total_cmp(&b.last().objective);
        self.entries.iter().min_by(lower).expect("there is a run")
    }

    pub fn least_objective(&self) -> f64 {
        self.entries.iter().flat_map(|entry| &entry.run().history).fold(f64::MAX, |least, at| least.min(at.objective))
    }

    pub fn relative(&self, iteration: &Iteration) -> f64 {
        share(iteration.objective, self.initial_objective)
    }

    pub fn disagreements(&self) -> Vec<Disagreement<'_>> {
        let on = |backend| self.entries.iter().filter(move |entry| entry.result.report.backend == backend);
        let pairs =
            on(Backend::Cpu).filter_map(|cpu| Some((cpu, on(Backend::Gpu).find(|gpu| gpu.solver == cpu.solver)?)));
        pairs
            .map(|(cpu, gpu)| Disagreement {
                solver: &cpu.solver,
                image: gpu.distance_from(cpu),
                objective: share((gpu.last().objective - cpu.last().objective).abs(), cpu.last().objective),
            })
            .collect()
    }

    pub fn to_json(&self) -> String {
        let run = |entry: &Entry| {
            json!({
                "solver": entry.solver,
                "backend": entry.result.report.backend,
                "relative_objective": self.relative(entry.last()),
                "distance_from_best": entry.distance_from(self.best()),
                "report": entry.result.report,
            })
        };
        let whole = json!({
            "format": FORMAT,
            "version": env!("CARGO_PKG_VERSION"),
            "initial_objective": self.initial_objective,
            "runs": self.entries.iter().map(run).collect::<Vec<_>>(),
            "gpu_from_cpu": self.disagreements(),
        });
        format!("{whole}\n")
    }
}
