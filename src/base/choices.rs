//! The settings that are one of a few words. The same words serve flags, reports and Python.

use crate::base::error::Error;

macro_rules! choices {
    ($($(#[$doc:meta])* $name:ident { $($(#[$variant_doc:meta])* $variant:ident = $word:literal,)* })*) => {$(
        $(#[$doc])*
        #[derive(Clone, Copy, Debug, PartialEq, Eq, serde::Serialize, serde::Deserialize)]
        #[non_exhaustive]
        pub enum $name {
            $($(#[$variant_doc])* #[serde(rename = $word)] $variant,)*
        }

        impl std::fmt::Display for $name {
            fn fmt(&self, formatter: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
                formatter.pad(match self { $(Self::$variant => $word,)* })
            }
        }

        impl std::str::FromStr for $name {
            type Err = Error;

            fn from_str(word: &str) -> Result<Self, Error> {
                match word {
                    $($word => Ok(Self::$variant),)*
                    _ => Err(Error::input(format!("expected one of: {}", [$($word),*].join(", ")))),
                }
            }
        }
    )*};
}

choices! {
    /// How the projections Ay are compared with the data b.
    DataTerm {
        /// ½‖Ay − b‖².
        L2 = "l2",
        /// KL(Ay, b), the paper's.
        Kl = "kl",
        /// KL(b, Ay), the Poisson likelihood.
        Poisson = "poisson",
    }

    /// The penalty.
    Regularizer {
        /// Pseudo-Huber, on the length of the gradient.
        Isotropic = "isotropic",
        /// Pseudo-Huber, on each axis apart.
        Anisotropic = "anisotropic",
        /// No penalty.
        None = "none",
        /// `Learned` or `Isotropic`, whichever suits the data. `Isotropic` if λ, ρ or a solver is given.
        Auto = "auto",
        /// On the responses of a bank of learned filters.
        Learned = "learned",
    }

    /// Whether the penalty reaches across the slices of a parallel or fan stack.
    Coupling {
        /// With the `auto` and `learned` penalties, if the rows are related and the memory allows.
        Auto = "auto",
        /// Always.
        On = "on",
        /// Never.
        Off = "off",
    }

    /// How the objective is minimised.
    Solver {
        /// The fastest method that tomogrid has.
        Auto = "auto",
        /// Eight trained steps from FBP, which `Auto` takes where the views are dense. They minimise no objective.
        Steps = "steps",
        /// The paper's Algorithm 1, with Nash's coarse model.
        Multilevel = "multilevel",
        /// The same algorithm with the algebraic coarse model, R∇²f(y)P.
        Algebraic = "algebraic",
        /// Gradient descent, projected if there are bounds.
        Gd = "gd",
        /// L-BFGS, or L-BFGS-B if there are bounds.
        Lbfgs = "lbfgs",
        /// Filtered back projection, which minimises nothing.
        Fbp = "fbp",
    }

    /// Whether what the data show beyond chance is put back into the image.
    Guard {
        /// Unless an objective or a solver is stated.
        Auto = "auto",
        /// Always, but for FBP.
        On = "on",
        /// Never. The default then minimises an objective that it chooses.
        Off = "off",
    }

    /// How an image is projected.
    ProjectorModel {
        /// For a reconstruction, whichever is quicker. For a [`Projector`](crate::Projector), Joseph's.
        Auto = "auto",
        /// Linear interpolation along each ray.
        Joseph = "joseph",
        /// Through the image's spectrum, for parallel and fan beams.
        Fourier = "fourier",
    }

    /// The filter of FBP and FDK, from the sharpest to the smoothest.
    Filter {
        /// The plain ramp.
        Ramp = "ramp",
        /// The ramp times a sinc.
        SheppLogan = "shepp-logan",
        /// The ramp times a quarter of a cosine's period.
        Cosine = "cosine",
        /// The ramp times the square of that.
        Hann = "hann",
    }

    /// How the multilevel solver's coarse objectives are scaled.
    CoarseModel {
        /// So that they approximate the fine objective.
        Scaled = "scaled",
        /// With the same weights on every level, as in the paper.
        Paper = "paper",
    }

    /// Where the kernels run.
    Backend {
        /// A hardware GPU if there is one, else the CPU.
        Auto = "auto",
        /// The CPU.
        Cpu = "cpu",
        /// Any adapter, a software one too.
        Gpu = "gpu",
    }

    /// One of the paper's two problems.
    Preset {
        /// Least squares with an anisotropic penalty, unbounded.
        PaperHuber = "paper-huber",
        /// KL with a lower bound, unregularised.
        PaperKl = "paper-kl",
    }

    /// The shape of the beam.
    BeamShape {
        /// Parallel rays. Each detector row is a slice of its own.
        Parallel = "parallel",
        /// A point source in the plane of each slice, and a flat detector.
        Fan = "fan",
        /// A point source on a circle, and a flat detector. The whole volume is one problem.
        Cone = "cone",
        /// As the scan's file says, and else parallel.
        Auto = "auto",
    }

    /// Where the rotation axis lies in the frames.
    AxisDirection {
        /// Judged from a few frames.
        Auto = "auto",
        /// Along the columns.
        Vertical = "vertical",
        /// Along the rows. The frames are transposed, so rows and bins change places.
        Horizontal = "horizontal",
    }

    /// What the values in a scan are.
    InputKind {
        /// Guessed from the values.
        Auto = "auto",
        /// Detector counts.
        Counts = "counts",
        /// Counts divided by the flat field.
        Transmission = "transmission",
        /// Line integrals.
        Attenuation = "attenuation",
        /// Line integrals on top of an unknown level, as in dark-field or normalised electron images.
        Linear = "linear",
    }

    /// The axis order of a stack.
    Order {
        /// `[view, detector row, bin]`.
        Projections = "projections",
        /// `[detector row, view, bin]`.
        Sinograms = "sinograms",
    }

    /// Whether a step of the preprocessing may run.
    Switch {
        /// Where the data call for it.
        Auto = "auto",
        /// Never.
        Off = "off",
    }

    /// The type of the numbers in a result's file.
    Dtype {
        /// The values themselves.
        F32 = "f32",
        /// Integers from 0 to 65535.
        U16 = "u16",
        /// Integers from 0 to 255.
        U8 = "u8",
    }

    /// The unit of angles.
    AngleUnit {
        /// Degrees.
        Degrees = "deg",
        /// Radians.
        Radians = "rad",
    }

    /// A built-in test object.
    Phantom {
        /// The head of Shepp and Logan, with raised contrast.
        SheppLogan = "shepp-logan",
        /// Thin trabeculae inside a cortical shell.
        Bone = "bone",
    }

    /// What an iteration did.
    Step {
        /// Nothing: this is the starting point.
        Start = "start",
        /// A step on the full grid.
        Fine = "fine",
        /// A step from a coarser grid.
        Coarse = "coarse",
    }

    /// Why a solve ended.
    Stop {
        /// It met the tolerance, or stands at a minimiser as nearly as f32 can tell.
        Converged = "converged",
        /// It reached the cap on iterations.
        Iterations = "iterations",
        /// It reached the time limit.
        Time = "time",
        /// The caller asked it to.
        Interrupted = "interrupted",
        /// Its line search found no lower point, although the slope is not zero or is not a number.
        Stalled = "stalled",
    }
}

impl Solver {
    /// Whether it is the default, or what that has chosen.
    pub(crate) fn is_default(self) -> bool {
        matches!(self, Self::Auto | Self::Steps)
    }
}
