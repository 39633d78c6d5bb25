//! What can end a call. Each text names the cause and the remedy.

use std::ops::Range;
use std::path::PathBuf;

use super::phrases::{Bytes, Economy, GpuTrouble, ScratchTrouble, alternatives, short};
use crate::base::choices::{BeamShape, Order};

/// Whose fault an [`Error`](crate::Error) is.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum ErrorKind {
    /// A wrong call or bad input. The command line exits with 2.
    Input,
    /// The GPU is missing, too small or was lost. The command line exits with 1.
    Device,
    /// Any other failure, such as a full disk. The command line exits with 1.
    Failure,
    /// The caller asked to stop. The command line exits with 130.
    Interrupted,
    /// The result was written, but [`crate::Output::strict`] is set and tomogrid doubts it. The command line exits with 3.
    Doubtful,
}

messages! {
    /// The cause of an error. A reader words a flaw in its own format itself, as `BadInput`.
    Fault in ErrorKind {
        Input {
            BadInput { text: String } => ("{text}"),

            // Options
            Unreadable { option: String, text: String, expected: String } => ("‹--{option}› {text}: {expected}"),
            OutOfRange { option: &'static str, value: f64, range: [f64; 2] } =>
                ("‹--{option} {value}›: give a number from {} to {}", short(range[0]), short(range[1])),
            DistancesWithoutSource => ("‹--source-to-axis› and ‹--source-to-detector› need ‹--geometry fan› or ‹--geometry cone›"),
            DistanceMissing { beam: BeamShape, option: &'static str } => ("‹--geometry {beam}› needs ‹--{option}›"),
            DetectorBeforeAxis { axis: f64, detector: f64 } =>
                ("‹--source-to-detector {detector}› puts the detector before the axis at {axis}; measure it from the source"),
            ConeOptionsWithoutCone =>
                ("‹--slices› and ‹--center-row› need ‹--geometry cone› or a trajectory other than a circle; otherwise each detector row is a slice, and ‹--rows› picks some"),
            SlantWithoutCone => ("‹--slant› needs ‹--geometry cone›; leave it out"),
            BoundsCrossed { min: f64, max: f64 } => ("‹--min {min}› is above ‹--max {max}›; lower ‹--min›, or give ‹--min none›"),
            NoRows { rows: Range<usize> } =>
                ("‹--rows {0}:{1}› holds no row; the end is left out, so row {0} is {0}:{2}", rows.start, rows.end, rows.start.saturating_add(1)),
            EndpointOfList => ("‹--endpoint› applies to a range of angles, not to a list; leave it out"),
            ResidualOfFbp => ("‹--residual› shows what a result leaves out that FBP has; leave out it, or ‹--solver fbp›"),
            DeviceWithCpu => ("‹--device› picks a GPU; leave out ‹--backend cpu›"),
            FourierCone => ("‹--projector fourier› serves parallel and fan beams on a circle; leave it out for a cone"),
            OnlyParallel { option: &'static str } => ("‹--{option}› serves parallel beams; leave it out for a fan or a cone"),
            OnlyCircle { option: &'static str } => ("‹--{option}› serves circular scans; leave it out for a helix, laminography or vectors"),
            FanOffCircle => ("a fan stays on its circle; give ‹--geometry cone› for a helix, laminography or vectors"),
            NoSuchAdapter { wanted: String, names: Vec<String> } =>
                ("‹--device {wanted}›: no adapter has that index, or that in its name; choose from: {}", names.join(", ")),

            // Geometry
            AnglesAllEqual { views: usize, angle: f64 } => ("all {views} views have the angle {angle}; give their angles with ‹--angles›"),
            AngleCount { scan: String, views: usize, angles: usize } =>
                ("{scan} has {views} views, but there are {angles} angles; give one angle per view, or a range such as ‹--angles 0:180›"),
            AnglesFitRows { scan: String, views: usize, angles: usize, order: Order } =>
                ("{scan} has {views} views, but there are {angles} angles; they fit its other axis, so try ‹--order {order}›"),
            AnglesFitBins { scan: String, views: usize, angles: usize } =>
                ("{scan} has {views} views, but there are {angles} angles; they fit its other axis, so transpose it to [view, bin]"),
            AnglesRepeatEnds { scan: String, views: usize, angles: usize, ends: [f64; 2] } =>
                ("{scan} has {views} views, but there are {angles} angles; the list repeats its first and last angle, perhaps for flats and \
                  darks. Remove those lines, or if the views are equally spaced give ‹--angles {}:{}› ‹--endpoint›", ends[0], ends[1]),
            StoredAnglesUnusable { problem: String } => ("{problem}, or give the angles with ‹--angles›"),
            StoredBeamUnusable { problem: String } => ("{problem}, or give ‹--geometry› and the distances"),
            BeamOfAnotherScan { scan: String, beam: BeamShape } =>
                ("the settings are of a {beam} scan whose file gave its distances, and {scan} gives none; add ‹--geometry›, ‹--source-to-axis›, \
                  ‹--source-to-detector› and ‹--pitch›"),
            PlanOfAnotherScan { scan: String } => ("the plan was made for another scan than {scan}, or its files have changed; plan it again"),
            NoSuchTile { tile: usize, tiles: usize } => ("‹--tile {tile}›: the plan has {tiles} tiles; give one from 0 to {}", tiles - 1),
            ConeNotSplit =>
                ("a cone is split only with ‹--solver auto› or ‹--solver fbp›, with ‹--data-term l2›, and without ‹--slices› or ‹--voxel-size›; \
                  reconstruct it in one job"),
            InitNotSplit => ("a job with ‹--init› cannot be split by rows; reconstruct it in one job"),
            TilesNeedFolder { path: PathBuf } => ("{}: tiles are written as one TIFF for each slice, so you must name a folder; for another format, reconstruct it in one job", path.display()),
            OwnPriorSolver => ("a prior of your own needs ‹--solver gd›, ‹--solver lbfgs› or ‹--solver multilevel›"),
            VoxelSizeOff { voxel: f64, natural: f64 } =>
                ("‹--voxel-size {voxel}› is more than 16 times off the {natural} that a pixel sees; give both in one unit"),
            TooWide { most: usize } => ("the limit is {most} bins or voxels across; use ‹--bin› or ‹--size›"),
            CenterOffDetector { bin: f64, columns: Range<usize> } =>
                ("‹--center {bin}› lies off the detector; give a bin from {} to {}", columns.start, columns.end - 1),
            SourceInside { axis: f64, corner: f64 } =>
                ("‹--source-to-axis {axis}› puts the source inside the volume, whose corners are {corner:.4} from the axis; give it in the \
                  unit of ‹--pitch›, or lower ‹--size›"),
            TooTall { slices: usize } => ("the volume would have {slices} slices; check ‹--slices›, and give ‹--helix› in the unit of ‹--pitch›"),
            TurnsUnknown { option: &'static str } => ("‹--{option}› needs the angles of all the turns; give them, as in ‹--angles 0:1080›"),
            HeightCount { views: usize, heights: usize } => ("there are {views} views, but {heights} heights; give ‹--helix› one for each view, or a pitch"),
            VectorCount { views: usize, vectors: usize } =>
                ("there are {views} views, but vectors for {vectors}, so view {} is the first without its match; give ‹--vectors› twelve numbers for each view",
                 views.min(vectors)),
            BadVectors { view: usize, problem: &'static str } => ("‹--vectors›: view {view}, counting from 0, {problem}; correct its twelve numbers"),
            SourceInsideAt { view: usize } =>
                ("‹--vectors›: the source of view {view}, counting from 0, lies inside the volume; correct it, or lower ‹--size› or ‹--slices›"),
            VectorsWithoutBeam => ("‹--vectors› need ‹--geometry cone› if they start with the source, or ‹--geometry parallel› if with the rays' direction"),
            BesideVectors { option: &'static str } => ("‹--vectors› already say what ‹--{option}› does; leave one of them out"),
            NoFbp { option: &'static str } =>
                ("‹--{option}› needs FBP, and so views that go round the z axis with the detector's rows along their way; leave it out"),
            CourseUnstated { path: PathBuf, kind: &'static str, evidence: String, option: &'static str } =>
                ("{}: the scan is {kind} ({evidence}), and tomogrid cannot read how it moved; give ‹--{option}›, or ‹--vectors›", path.display()),
            HeightsWithoutPitch => ("the sample climbs from view to view, but the size of a pixel is unknown; give ‹--pitch› and ‹--unit›"),
            SplitTooLong { split: usize, views: usize } => ("‹--split {split}›: the scan has only {views} views in use for that; lower it"),
            SeriesNotShared => ("a time series is not divided into tiles; run it in one job, or plan each of its volumes with ‹--view-range›"),
            SlicesOffVolume { rows: Range<usize>, slices: usize } =>
                ("‹--rows {}:{}›: on this trajectory they count the volume's slices before binning; stay within 0:{slices}", rows.start, rows.end),
            ConeWithoutRows { what: String } => ("{what} has no third axis, which a cone, a helix, laminography and vectors need; for one row of a cone, use ‹--geometry fan›"),

            // Simulating
            ViewsMissing => ("the number of views is missing; give ‹--views›, or a list of ‹--angles›"),
            RowsWithoutCone => ("only a cone beam can have more or fewer detector rows than slices; leave out ‹--detector-rows›"),
            ArrayTooLarge { shape: Vec<usize> } => ("an array of shape {shape:?} is empty or over 32 GiB; check ‹--views›, ‹--bins› and ‹--size›"),
            PhantomSize { size: usize, slices: usize } => ("‹--size {size}› with {slices} slices: give between 1 and 2³² voxels"),

            // The scan
            DatasetWithoutHdf5 { path: PathBuf, name: String } =>
                ("{}: only HDF5 files have named datasets; leave out ‹--dataset {name}›", path.display()),
            NoSuchDataset { path: PathBuf, name: String, others: String } =>
                ("{}: there is no {name}; choose with ‹--dataset› from {others}", path.display()),
            SeveralScans { path: PathBuf, names: String } => ("{}: it holds several scans; choose with ‹--dataset› from {names}", path.display()),
            UnsupportedScan { path: PathBuf, kind: String, evidence: String } =>
                ("{}: the scan is {kind} ({evidence}), which tomogrid cannot reconstruct; use the maker's program", path.display()),
            NeedsFrames { option: &'static str, least: usize } =>
                ("‹--{option}› needs at least {least} views, of at least {least} rows and bins; leave it out"),
            ShiftCount { scan: String, views: usize, shifts: usize } =>
                ("{scan} has {views} views, but there are {shifts} shifts; give ‹--align› one for each view"),
            ShiftTooLarge { view: usize, shift: [f64; 2] } =>
                ("the shift {shift:?} would move view {view} off the detector; correct it, or give ‹--align off›"),
            RowsOffDetector { scan: String, rows: Range<usize>, height: usize } =>
                ("‹--rows {}:{}›: {scan} has {height} rows; stay within 0:{height}", rows.start, rows.end),
            SpanOffScan { option: &'static str, span: Range<usize>, count: usize, of: &'static str } =>
                ("‹--{option} {}:{}›: the scan has {count} {of}; give some of 0:{count}, with the end left out", span.start, span.end),
            BinTooLarge { bin: usize, length: usize, of: &'static str } => ("‹--bin {bin}› is more than the {length} {of}; lower it"),
            BinAboveRows { bin: usize, enough: Range<usize> } =>
                ("‹--bin {bin}› merges more rows than ‹--rows› holds, which counts them unbinned; try ‹--rows {}:{}›", enough.start, enough.end),
            FieldShape { kind: &'static str, field: [usize; 2], views: [usize; 2] } =>
                ("the {kind} fields are {} × {}, but the projections are {} × {}; check ‹--{kind}›", field[0], field[1], views[0], views[1]),
            EdgesNotCounts { level: f32 } => ("the detector's edges read {level}, which is no count; try ‹--input-kind attenuation›"),
            NoUsableRay => ("no ray is usable: all are NaN, or no brighter than the dark; check ‹--input-kind›, ‹--flat› and ‹--dark›"),
            InitShape { found: Vec<usize>, wanted: Vec<usize> } => ("‹--init› has the shape {found:?}, but the result has {wanted:?}"),
            InitNotFinite => ("‹--init› holds NaN or infinite values; replace them first"),

            // Phase retrieval
            PhaseNeeds { option: &'static str } => ("‹--phase› needs ‹--{option}›, which the scan does not record"),
            WithoutPhase => ("‹--energy› and ‹--distance› serve phase retrieval; add ‹--phase›, the material's δ/β"),
            UnknownUnit { unit: String } => ("‹--phase› needs a known unit of length, and ‹--unit {unit}› is none; give m, cm, mm, um or nm"),
            PhaseTooWide { pixels: f64 } =>
                ("‹--phase› would blur over {pixels:.0} pixels, more than the detector has; give ‹--distance› in the unit of ‹--pitch›"),

            // Memory and disk
            NoScratch { trouble: ScratchTrouble } => ("{trouble}; give another folder with ‹--scratch›"),
            JobTooLarge { needed: Bytes, limit: Bytes, economies: Vec<Economy> } =>
                ("the job needs {needed} of memory, but the limit is {limit}; give ‹--memory-limit {needed}›{}", alternatives(economies)),
            RowTooLarge { limit: Bytes, view_step: f64 } => ("one slice's data do not fit in {limit} of memory; try ‹--view-step {view_step}›"),
            ScanTooLarge { needed: Bytes, limit: Bytes } => ("reading needs {needed} of memory, but the limit is {limit}; use ‹--rows›"),

            // Results
            IsInput { path: PathBuf } => ("{} is an input, and would be overwritten; choose another name", path.display()),
            NamedTwice { path: PathBuf } => ("{} is given for two outputs, and would be overwritten; choose another name", path.display()),
            NotOurs { path: PathBuf } =>
                ("{} exists, and is not such a file as tomogrid would write there; choose another name, or replace it with ‹--force›", path.display()),
            WrittenElsewhere { path: PathBuf, elsewhere: PathBuf } =>
                ("{} appeared while the job ran or is open in another program, and was left alone; what was to go there is in {}", path.display(), elsewhere.display()),
            Unfinished { path: PathBuf } =>
                ("{}: an earlier run left it unfinished; add ‹--resume› to carry on, or ‹--force› to start again", path.display()),
            HoldsSlices { path: PathBuf } =>
                ("{}: it already holds slices; add ‹--resume› to keep them, or ‹--force› to replace them", path.display()),
            HoldsOtherJob { path: PathBuf, other: Range<usize>, own: Range<usize> } =>
                ("{}: it holds a job on the slices {}:{}, and this one is on {}:{}; resume with the same rows, or use ‹--force› to replace it",
                 path.display(), other.start, other.end, own.start, own.end),
            HoldsOtherSlice { path: PathBuf, slice: usize, own: Range<usize> } =>
                ("{}: it holds slice {slice}, which is not among this job's {}:{}; use ‹--force› to remove it", path.display(), own.start, own.end),
            HoldsZarr { path: PathBuf } => ("{}: it already holds a Zarr; replace all of it with ‹--force›", path.display()),
            RangeOfSharedFolder { path: PathBuf } =>
                ("{}: jobs on other rows may share this folder, and all need one range; give ‹--range A:B›", path.display()),
            RangeEmpty { low: f64, high: f64 } => ("‹--range {low}:{high}› is empty; give the lower value first"),
            CropOffImage { size: [usize; 2] } =>
                ("‹--crop› must name some of the image's rows 0:{} and columns 0:{}", size[0], size[1]),
            JobChanged { path: PathBuf, changes: Vec<String> } =>
                ("{}: cannot resume, as {}; restore that, or use ‹--force› instead of ‹--resume› to start again", path.display(), changes.join(", ")),
            JournalUnusable { path: PathBuf, problem: String } =>
                ("{}: cannot resume, as {problem}; use ‹--force› instead of ‹--resume› to start again", path.display()),
        }
        Device {
            Gpu { trouble: GpuTrouble } => ("{trouble}; {}, or use ‹--backend cpu›", trouble.remedy()),
        }
        Failure {
            Failed { text: String } => ("{text}"),
            ScratchFailed { folder: PathBuf, cause: String } =>
                ("the scratch file in {} failed ({cause}); make room, or give another folder with ‹--scratch›", folder.display()),
            NoThreads { cause: String } => ("cannot start the threads ({cause}); lower ‹--threads›"),
            OutOfMemory { values: usize } => ("out of memory for {values} values; lower ‹--size›, raise ‹--bin›, or free some memory"),
            Diverged => ("the solve diverged or overflowed; check the scale of the data, ‹--lambda›, ‹--rho› and the bounds"),
        }
        Doubtful {
            SomeDoubted { text: String } => ("{text}"),
            Doubted { doubts: usize } =>
                ("the result is written, but ‹--strict› refuses it: {doubts} of the warnings put it in doubt, and the report lists them"),
        }
        Interrupted {
            Interrupted => ("interrupted"),
        }
    }
}

impl Fault {
    /// The text, when finished slices have outlived the fault.
    pub fn spelled_keeping(&self, slices: usize, spelling: super::spelling::Spelling) -> String {
        spelling.apply(&format!("{}. {slices} slices are kept; ‹--resume› finishes the rest", self.marked()))
    }
}
