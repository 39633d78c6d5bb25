//! Every setting, in one table that also gives the flags, their help and the report's `settings`.

mod borrowed;
mod check;
mod stored;
mod trajectory;
mod values;

use std::ops::Range;
use std::path::PathBuf;

pub(crate) use borrowed::{Borrowed, StoredPenalty};
pub(crate) use stored::Stored;
pub use stored::words;
pub use trajectory::{Helix, Vectors};
use values::Value;
pub use values::{Align, Angles, BeamHardening, Center, LowerBound, Slant, Tilt};

use crate::base::choices::*;
use crate::base::error::{Error, Result};
use crate::base::messages::Fault;

/// Settings by the names of their flags.
pub type Flags = std::collections::BTreeMap<String, serde_json::Value>;

/// One setting, as the command line shows it.
#[derive(Clone, Copy, Debug)]
#[non_exhaustive]
pub struct Flag {
    /// The heading under which it stands.
    pub group: &'static str,
    /// The field of [`Options`]. The flag has hyphens for its underscores.
    pub field: &'static str,
    /// What it takes. It is empty for a switch.
    pub placeholder: &'static str,
    /// What it does.
    pub help: &'static str,
}

/// The word that stands for `None`.
fn unset_word(placeholder: &str) -> &'static str {
    if placeholder.starts_with("none") { "none" } else { "auto" }
}

macro_rules! options {
    ($($group:literal { $($(#[doc = $help:literal])+ $field:ident: $type:ty = $default:expr, $placeholder:literal;)* })*) => {
        /// The settings of a job. Each field is the flag of the same name, and `None` leaves the choice to tomogrid.
        #[derive(Clone, Debug, PartialEq)]
        #[non_exhaustive]
        pub struct Options {
            $($($(#[doc = $help])+ pub $field: $type,)*)*
            pub(crate) borrowed: Borrowed,
        }

        impl Default for Options {
            fn default() -> Self {
                Self { $($($field: $default,)*)* borrowed: Borrowed::default() }
            }
        }

        impl Options {
            /// Every setting.
            pub const FLAGS: &[Flag] = &[$($(
                Flag { group: $group, field: stringify!($field), placeholder: $placeholder, help: concat!($($help),+) },
            )*)*];

            /// Sets the flag `name`, spelled with hyphens or underscores, from its text on the command line.
            pub fn set(&mut self, name: &str, text: &str) -> Result<()> {
                let parsed = match name.replace('-', "_").as_str() {
                    $($(stringify!($field) => Value::parse(text, unset_word($placeholder)).map(|value| self.$field = value),)*)*
                    _ => return Err(unknown(name)),
                };
                parsed.or_else(|expected| Fault::Unreadable { option: name.replace('_', "-"), text: text.into(), expected }.raise())
            }

            /// Gives the flag `name` its default again.
            pub fn reset(&mut self, name: &str) -> Result<()> {
                match name.replace('-', "_").as_str() {
                    $($(stringify!($field) => self.$field = $default,)*)*
                    _ => return Err(unknown(name)),
                }
                Ok(())
            }

            /// The settings by flag. Those left to tomogrid are left out.
            pub fn by_flag(&self) -> Flags {
                let all = [$($((stringify!($field), self.$field.json(), unset_word($placeholder)),)*)*];
                let set = all.into_iter().filter(|(_, value, unset)| !value.is_null() || *unset == "none");
                set.map(|(name, value, unset)| (name.replace('_', "-"), if value.is_null() { unset.into() } else { value })).collect()
            }
        }
    };
}

fn unknown(name: &str) -> Error {
    let known: Vec<&str> = Options::FLAGS.iter().map(|flag| flag.field).collect();
    Error::input(format!("there is no option `{name}`; the options are: {}", known.join(", ")))
}

options! {
    "Scan" {
        /// The view angles: a range, whose end is left out, or a list in a file. Default: the scan's own, else 0:180, or 0:360 for a fan or a cone
        angles: Option<Angles> = None, "START:END|FILE";
        /// The last view lies at the end of the range
        endpoint: bool = false, "";
        /// The unit of the angles. Default: judged from their range
        angle_unit: Option<AngleUnit> = None, "deg|rad";
        /// The bin on which the rotation axis falls
        center: Center = Center::Auto, "auto|middle|BIN";
        /// The shape of the beam. auto is the scan's own, with its distances, and else parallel
        geometry: BeamShape = BeamShape::Auto, "auto|parallel|fan|cone";
        /// Fan and cone: from the source to the rotation axis, in the unit of the pitch
        source_to_axis: Option<f64> = None, "L";
        /// Fan and cone: from the source to the detector
        source_to_detector: Option<f64> = None, "L";
        /// Cone: the detector row that faces the source. Default: the middle one, unless the data prove another
        center_row: Option<f64> = None, "ROW";
        /// The source and the detector rise by this length as the angle grows by 360 degrees. Default: the scan's own heights
        helix: Option<Helix> = None, "PITCH";
        /// The rays point this far below the plane of rotation, and the detector faces them. Default: the scan's own, else 0
        laminography: Option<f64> = None, "DEG";
        /// Any trajectory: twelve numbers for each view in ASTRA's order, as text or NPY. They replace the angles, the distances and the pitch
        vectors: Option<Vectors> = None, "FILE";
        /// The distance between detector pixels. Results are then attenuation per its unit of length
        pitch: Option<f64> = None, "L";
        /// The name of that unit, such as mm, for the result's header
        unit: Option<String> = None, "NAME";
        /// The edge of a voxel, in the same unit. Default: that of a detector pixel at the axis
        voxel_size: Option<f64> = None, "L";
    }
    "Data" {
        /// What the values are
        input_kind: InputKind = InputKind::Auto, "auto|counts|transmission|attenuation|linear";
        /// Flat fields, in place of the scan's own: a file, a folder, a pattern or one number. Repeat the flag for several, or join them as in PATH
        flat: Option<PathBuf> = None, "PATH";
        /// Dark fields, likewise
        dark: Option<PathBuf> = None, "PATH";
        /// The HDF5 dataset that holds the projections
        dataset: Option<String> = None, "NAME";
        /// The first axis of a stack: views or detector rows
        order: Order = Order::Projections, "projections|sinograms";
        /// Where the rotation axis lies in the frames. If it is horizontal they are transposed, and rows and bins change places
        axis: AxisDirection = AxisDirection::Auto, "auto|vertical|horizontal";
        /// Move each view. stored takes the scan's own shifts, and else corrects the drift and jitter that the data prove. auto always matches the views to each other
        align: Align = Align::Stored, "stored|off|auto|FILE";
        /// Only these detector rows, B left out. Of a cone, the slices across from them, and on other trajectories than a circle the volume's slices
        rows: Option<Range<usize>> = None, "A:B";
        /// Only these detector columns, B left out. The center still counts them all. Default: those between any slits
        columns: Option<Range<usize>> = None, "A:B";
        /// Only these views, B left out. The angles are still those of them all
        view_range: Option<Range<usize>> = None, "A:B";
        /// Only every K-th view
        view_step: usize = 1, "K";
        /// A time series: one volume for every N views, with one calibration and one strength
        split: Option<usize> = None, "N";
        /// Merge K × K detector pixels
        bin: usize = 1, "K";
        /// The intensity in air, after any flat is divided out, or the level of linear values. Default: judged from the detector's edges
        air: Option<f64> = None, "auto|X";
        /// Remove the stripes that become rings, and mask faulty pixels
        rings: Switch = Switch::Auto, "auto|off";
        /// Weight rays by their counts
        weights: Switch = Switch::Auto, "auto|off";
        /// Solve on a larger grid if the object is wider than the detector or the image
        padding: Switch = Switch::Auto, "auto|off";
        /// How far the axis tilts in the detector's plane; positive if it moves to higher bins as the rows rise. The center then holds for the middle row
        tilt: Tilt = Tilt::Auto, "auto|off|DEG";
        /// Cone: the degrees by which the detector is turned out of its plane; positive if its higher bins, and its higher rows, are further from the source
        slant: Slant = Slant::Auto, "auto|off|DEG:DEG";
        /// Against cupping. auto fits a curve where the views prove that the beam hardens, and X turns each line integral p into p + X·p²
        beam_hardening: BeamHardening = BeamHardening::Auto, "auto|off|X";
        /// Where metal streaks the body, reconstruct the body without its rays, and put the metal back
        metal: Switch = Switch::Auto, "auto|off";
        /// Retrieve the phase by Paganin's method, for a material with this ratio
        phase: Option<f64> = None, "DELTA_OVER_BETA";
        /// Phase: the energy of the photons. Default: the scan's own
        energy: Option<f64> = None, "KEV";
        /// Phase: from the sample to the detector, in the unit of the pitch. Default: the scan's own
        distance: Option<f64> = None, "L";
    }
    "Problem" {
        /// The width and height of the image. Default: the number of bins, or the field that an offset axis measures
        size: Option<usize> = None, "N";
        /// A slab: the image is only this many voxels deep, along the beam at the angle 0
        thickness: Option<usize> = None, "N";
        /// Cone, helix, laminography and vectors: the number of slices. Default: the number of detector rows, or the measured field
        slices: Option<usize> = None, "Z";
        /// How projections are compared with the data
        data_term: DataTerm = DataTerm::L2, "l2|kl|poisson";
        /// The penalty: learned filters, or Pseudo-Huber on the image's differences. auto lets the data choose between learned and isotropic
        regularizer: Regularizer = Regularizer::Auto, "auto|learned|isotropic|anisotropic|none";
        /// Whether the penalty reaches across the slices of a parallel or fan stack. auto does so for the auto and learned penalties, if the rows are related
        couple_slices: Coupling = Coupling::Auto, "auto|on|off";
        /// The weight of the penalty. Name the regularizer too, or the data still have to choose it
        lambda: Option<f64> = None, "auto|X";
        /// Above 0 the default smooths less, and below 0 more. Each unit halves an automatic lambda
        sharpness: f64 = 0.0, "S";
        /// The size of difference up to which the penalty is about quadratic
        rho: Option<f64> = None, "auto|X";
        /// The least value of the result. auto is 0 where the data allow it, and else none
        min: LowerBound = LowerBound::Auto, "auto|none|X";
        /// The greatest value of the result
        max: Option<f64> = None, "none|X";
    }
    "Solver" {
        /// How the objective is minimised. auto takes steps from FBP if the views are dense and no objective is stated
        solver: Solver = Solver::Auto, "auto|steps|multilevel|algebraic|gd|lbfgs|fbp";
        /// Put back what the data show beyond chance. auto does so unless an objective or a solver is stated
        guard: Guard = Guard::Auto, "auto|on|off";
        /// How the image is projected. auto reconstructs with the quicker one, and else is joseph
        projector: ProjectorModel = ProjectorModel::Auto, "auto|joseph|fourier";
        /// The filter of fbp
        filter: Filter = Filter::Ramp, "ramp|shepp-logan|cosine|hann";
        /// The most iterations
        iterations: usize = 1000, "K";
        /// Stop at about this relative distance from the minimiser; 0 never stops early
        tolerance: f64 = 0.01, "T";
        /// The most seconds for each slice or volume
        time_limit: Option<f64> = None, "S";
        /// The number of grids. Default: down to about 32 voxels across
        levels: Option<usize> = None, "L";
        /// Multilevel: the share of the gradient that must survive restriction. Default: the paper's 0.47, or 0.33 in a volume
        kappa: Option<f64> = None, "X";
        /// Multilevel without bounds: the least restricted gradient for a coarse step
        epsilon: f64 = 1e-3, "X";
        /// Multilevel: whether coarse objectives are scaled to match the fine one
        coarse_model: CoarseModel = CoarseModel::Scaled, "scaled|paper";
        /// An image to start from, of the result's shape
        init: Option<PathBuf> = None, "FILE";
    }
    "Result" {
        /// Set the values outside the measured circle to zero
        mask: bool = false, "";
        /// Keep only these rows and columns of each slice, Y1 and X1 left out
        crop: Option<[Range<usize>; 2]> = None, "Y0:Y1,X0:X1";
        /// The type of the numbers in the file
        dtype: Dtype = Dtype::F32, "f32|u16|u8";
        /// The values that become 0 and the largest integer, or black and white in a PNG. Default: the volume's least and greatest, without dense specks
        range: Option<[f64; 2]> = None, "auto|A:B";
    }
    "Machine" {
        /// Where the kernels run. auto takes a hardware GPU, unless the CPU proves faster
        backend: Backend = Backend::Auto, "auto|cpu|gpu";
        /// The GPU with this index in `tomogrid devices`, or with this in its name
        device: Option<String> = None, "NAME";
        /// The most GPU memory to use for arrays, such as 6G. Default: what the GPU will give
        device_memory: Option<u64> = None, "SIZE";
        /// The number of CPU threads. Default: one per core
        threads: Option<usize> = None, "N";
        /// The most memory to use, such as 500M or 8G. Default: 70 % of what is free
        memory_limit: Option<u64> = None, "SIZE";
        /// Where large temporary files go if memory is short. Default: beside the output, or without one the system's temporary folder
        scratch: Option<PathBuf> = None, "DIR";
    }
}

impl Options {
    /// For a scan whose file does not state its beam.
    pub(crate) fn with_known_beam(&self) -> Self {
        Self {
            geometry: if self.geometry == BeamShape::Auto { BeamShape::Parallel } else { self.geometry },
            ..self.clone()
        }
    }

    pub(crate) fn insists_on_gpu(&self) -> bool {
        self.backend == Backend::Gpu || self.device.is_some()
    }

    /// With every correction off, as in the presets, the geometry is not judged either.
    pub(crate) fn takes_scan_as_it_comes(&self) -> bool {
        [self.rings, self.weights, self.padding] == [Switch::Off; 3]
    }

    /// Whether they name any part of an objective, and so ask for its minimiser.
    pub(crate) fn states_objective(&self) -> bool {
        self.lambda.or(self.rho).is_some() || self.regularizer != Regularizer::Auto || self.data_term != DataTerm::L2
    }

    /// FBP of the same corrected data, on the same grid.
    pub fn for_fbp(&self) -> Self {
        let Self { data_term, regularizer, lambda, rho, min, max, guard, init, .. } = Self::default();
        Self { solver: Solver::Fbp, data_term, regularizer, lambda, rho, min, max, guard, init, ..self.clone() }
    }

    /// Whether they say how to iterate.
    pub(crate) fn steers_iterations(&self) -> bool {
        let usual = Self::default();
        (self.iterations, self.tolerance) != (usual.iterations, usual.tolerance)
            || self.time_limit.is_some()
            || self.init.is_some()
    }

    /// Whether this solve can take a cone's volume slab by slab.
    pub(crate) fn allows_slabs(&self) -> bool {
        let is_default = self.solver.is_default() && self.data_term == DataTerm::L2;
        (is_default || self.solver == Solver::Fbp) && self.init.is_none()
    }

    /// One of the paper's problems, exactly, with the paper's solver.
    pub fn preset(preset: Preset) -> Self {
        let paper = Self {
            center: Center::Middle,
            axis: AxisDirection::Vertical,
            input_kind: InputKind::Attenuation,
            rings: Switch::Off,
            weights: Switch::Off,
            padding: Switch::Off,
            solver: Solver::Multilevel,
            projector: ProjectorModel::Joseph,
            coarse_model: CoarseModel::Paper,
            tolerance: 0.0,
            iterations: 200,
            ..Self::default()
        };
        match preset {
            Preset::PaperHuber => Self {
                regularizer: Regularizer::Anisotropic,
                lambda: Some(0.1),
                rho: Some(0.01),
                min: LowerBound::None,
                ..paper
            },
            Preset::PaperKl => {
                Self { data_term: DataTerm::Kl, regularizer: Regularizer::None, min: LowerBound::Value(1e-6), ..paper }
            }
        }
    }
}
