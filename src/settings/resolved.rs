//! The settings of a job, with nothing left to decide.

use std::ops::Range;

use serde::{Deserialize, Serialize};

use super::angles::Reading;
use super::course::Refined;
use super::options::{Align, BeamHardening, Borrowed, Center, LowerBound, Options, Slant, Tilt};
use super::stated::Stated;
use crate::base::choices::{
    AxisDirection, CoarseModel, Coupling, DataTerm, Guard, InputKind, Order, ProjectorModel, Regularizer, Solver,
    Switch,
};
use crate::geometry::{Geometry, Shape};
use crate::io::Strength;

/// The paper's κ, for two dimensions. There ‖R∇f‖ is at most half of ‖∇f‖.
const PAPER_KAPPA: f64 = 0.47;
/// The coarsest grid is at least this wide, which gives six levels at the paper's 1024².
const COARSEST: usize = 32;

/// What the scan settles, where the options leave it open.
#[derive(Clone)]
pub(crate) struct Facts {
    pub order: Order,
    pub axis: AxisDirection,
    /// The detector columns in use, unless all are.
    pub columns: Option<Range<usize>>,
    pub input_kind: InputKind,
    pub air: Option<f64>,
    pub rings: Switch,
    /// How the angles are read, if that goes beyond the options.
    pub reading: Option<Reading>,
    pub refined: Refined,
    /// For each frame, the columns and the rows by which it is moved.
    pub shifts: Option<Vec<[f64; 2]>>,
    /// The energy and the distance of a phase retrieval.
    pub retrieval: Option<[f64; 2]>,
    /// The bin of the axis, before binning.
    pub center: f64,
    /// The row that faces a cone's source, unless it is the middle one.
    pub center_row: Option<f64>,
    /// The axis's tilt and the detector's slant in degrees, where they are corrected.
    pub tilt: Option<f64>,
    pub slant: Option<[f64; 2]>,
    /// Never `Auto`.
    pub hardening: BeamHardening,
}

/// The choices that take solves to make. They are made when a job first needs them, and kept in its journal.
#[derive(Clone, Copy, Default, Serialize, Deserialize)]
pub(crate) struct Choices {
    pub lambda: Option<f64>,
    pub rho: Option<f64>,
    /// Whether the data rule out the automatic lower bound.
    #[serde(default)]
    pub unbounded: bool,
    /// What `--regularizer auto` stands for.
    #[serde(default)]
    pub regularizer: Option<Regularizer>,
    /// Whether the slices of a stack are solved together. `None` while that is open, and where it means nothing.
    #[serde(default)]
    pub coupled: Option<bool>,
    /// Whether the steps from FBP are taken. λ and ρ then serve only a cone's narrow grids, and previews.
    #[serde(default)]
    pub by_steps: bool,
    /// Of an automatic λ, for other scans.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub strength: Option<Strength>,
}

impl Choices {
    pub fn is_coupled(self) -> bool {
        self.coupled == Some(true)
    }
}

#[derive(Clone)]
pub(crate) struct Settings {
    /// For the record, and for the options that have no automatic value.
    pub given: Stated,
    pub facts: Facts,
    /// The result of one solve.
    pub kept: Shape,
    pub data_term: DataTerm,
    /// `Auto` only if the data are to choose.
    pub regularizer: Regularizer,
    /// The same.
    pub coupling: Coupling,
    /// Whether the lower bound goes where the data rule it out. A logarithm always needs it.
    pub may_drop_bound: bool,
    /// Never `Steps`, which the choices settle.
    pub solver: Solver,
    pub is_guarded: bool,
    pub projector: ProjectorModel,
    pub levels: usize,
    pub kappa: f64,
    pub coarse_model: CoarseModel,
}

impl Settings {
    /// `solved` is the geometry of one solve.
    pub fn resolve(given: Stated, facts: Facts, kept: Shape, solved: &Geometry) -> Self {
        let is_volume = given.solver.is_default() && given.is_volume();
        let (coarsen, coarsest): (fn(&Geometry) -> Option<Geometry>, _) =
            if is_volume { (Geometry::coarsen_across, COARSEST / 2) } else { (Geometry::coarsen, COARSEST) };
        let coarser: Vec<Geometry> = std::iter::successors(coarsen(solved), coarsen).collect();
        let wide = coarser.iter().take_while(|coarse| coarse.grid[1].max(coarse.grid[2]) >= coarsest).count();
        let regularizer = given.regularizer;
        let is_moot = regularizer == Regularizer::None || given.solver == Solver::Fbp || given.lambda == Some(0.0);
        let coupling = match (given.couple_slices, regularizer) {
            _ if is_moot || given.is_volume() => Coupling::Off,
            (Coupling::Auto, Regularizer::Isotropic | Regularizer::Anisotropic) => Coupling::Off,
            (given, _) => given,
        };
        Self {
            facts,
            kept,
            data_term: given.data_term,
            regularizer,
            coupling,
            may_drop_bound: given.min == LowerBound::Auto && given.data_term == DataTerm::L2,
            solver: if given.solver.is_default() { Solver::Auto } else { given.solver },
            is_guarded: match given.guard {
                // It needs FBP.
                _ if !solved.trajectory.is_orbit() => false,
                Guard::Auto => given.solver.is_default() && !given.states_objective(),
                guard => guard == Guard::On && given.solver != Solver::Fbp,
            },
            projector: if solved.model.fourier { ProjectorModel::Fourier } else { ProjectorModel::Joseph },
            levels: given.levels.unwrap_or(1 + wide.max(1)).min(1 + coarser.len()),
            // Restriction keeps at most 1/√2 of a gradient's norm per axis.
            kappa: given.kappa.unwrap_or(PAPER_KAPPA * 0.5f64.powf(solved.halved_axes() as f64 / 2.0 - 1.0)),
            coarse_model: given.coarse_model,
            given,
        }
    }

    /// The choices, as far as the options make them.
    pub fn given_choices(&self) -> Choices {
        let coupled = (self.coupling == Coupling::On).then_some(true);
        let strength = self.given.stored_penalty().and_then(|penalty| penalty.strength);
        Choices { lambda: self.given.lambda, rho: self.given.rho, coupled, strength, ..Choices::default() }
    }

    /// Whether the steps from FBP are asked for, or `None` if the scan is to decide. The steps know no noise that a phase
    /// retrieval has blurred, and a series that began with a minimiser keeps it.
    pub fn wants_steps(&self) -> Option<bool> {
        let given = &self.given;
        match given.solver {
            _ if given.states_objective() || given.steers_iterations() => Some(false),
            Solver::Auto if self.is_guarded && self.facts.retrieval.is_none() && given.stored_penalty().is_none() => {
                None
            }
            solver => Some(solver == Solver::Steps),
        }
    }

    /// Whether the solver minimises anything with a penalty.
    pub fn is_penalised(&self) -> bool {
        self.regularizer != Regularizer::None && self.solver != Solver::Fbp
    }

    pub fn regularizer(&self, choices: Choices) -> Regularizer {
        choices.regularizer.unwrap_or(self.regularizer)
    }

    /// In the user's units.
    pub fn bounds(&self, choices: Choices) -> [Option<f64>; 2] {
        [self.given.min.value().filter(|_| !choices.unbounded), self.given.max]
    }

    /// The options that repeat the job.
    pub fn options(&self, choices: Choices) -> Options {
        let Choices { lambda, rho, unbounded, coupled, by_steps, .. } = choices;
        let Facts {
            order,
            axis,
            columns,
            input_kind,
            air,
            rings,
            reading,
            refined,
            shifts,
            retrieval,
            center,
            center_row,
            tilt,
            slant,
            hardening,
        } = self.facts.clone();
        let given = reading.map_or_else(|| Options::clone(&self.given), |reading| reading.spelled_out(&self.given));
        let [energy, distance] = retrieval.map_or([given.energy, given.distance], |both| both.map(Some));
        self.given.recorded(Options {
            order,
            axis,
            columns,
            center_row,
            slant: slant.map_or(Slant::Off, Slant::Degrees),
            rings,
            align: shifts.map_or(Align::Off, Align::List),
            energy,
            distance,
            input_kind,
            air,
            center: Center::Bin(center),
            tilt: tilt.map_or(Tilt::Off, Tilt::Degrees),
            beam_hardening: hardening,
            size: Some(self.kept[2]),
            slices: self.given.is_volume().then_some(self.kept[0]),
            projector: self.projector,
            levels: Some(self.levels),
            kappa: Some(self.kappa),
            solver: if by_steps { Solver::Steps } else { self.solver },
            guard: if self.is_guarded { Guard::On } else { Guard::Off },
            regularizer: if by_steps { Regularizer::Auto } else { self.regularizer(choices) },
            couple_slices: coupled.map_or(self.given.couple_slices, |on| if on { Coupling::On } else { Coupling::Off }),
            lambda: lambda.filter(|_| !by_steps),
            rho: rho.filter(|_| !by_steps),
            min: if unbounded { LowerBound::None } else { given.min },
            borrowed: Borrowed::default(),
            ..refined.applied(given)
        })
    }
}
