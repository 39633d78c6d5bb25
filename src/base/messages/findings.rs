//! What a job tells its caller as it goes.

use std::ops::Range;
use std::path::PathBuf;

use super::phrases::{
    Bytes, Cause, GpuTrouble, Place, ScratchTrouble, Share, air_levels, frame_runs, masked, range_flags, saturated,
    turn_name, unit_name,
};
use crate::base::choices::{AngleUnit, BeamShape, Coupling, DataTerm, Guard, InputKind, Regularizer};
use crate::base::masked::Masked;

#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Severity {
    /// A correction that the data asked for.
    Change,
    /// A guess or a choice.
    Note,
    /// One that few readers need.
    Detail,
    /// Something that may harm the result.
    Warning,
    /// A reason not to trust the result. It is a warning too.
    Doubt,
}

messages! {
    /// A reader words what it finds in its own format itself, as `FileNote` or `FileWarning`.
    Finding in Severity {
        Change {
            DirectionFound => ("opposite rays show that the turn runs the other way: negating the file's angles (‹--angles›)"),
            ShiftsFromFile { most: f64 } => ("moving each view by the file's own shift, of up to {most:.1} pixels (‹--align›)"),
            ShiftsReversed { along: &'static str } =>
                ("the file's shifts along the {along} would double the motion that the data show, so they get the other sign (‹--align›)"),
            Aligned { most: f64, typical: f64, center: f64, degrees: f64 } =>
                ("aligned the views: they move by {typical:.1} pixels, and by {most:.1} at most. The axis is then at bin {center:.2}, and \
                  tilts by {degrees} degrees (‹--align›)"),
            LevelInVacuum { level: f32 } => ("reading the values as linear, with the level {level} in vacuum (‹--input-kind›, ‹--air›)"),
            AnglesFound { end: f64, endpoint: bool } =>
                ("no angles were given: the data fit 0 to {end} degrees{} ({})",
                 if *endpoint { " inclusive, so the last view is at the end" } else { "" }, range_flags(0.0, *end, *endpoint)),
            AirLevel { air: f32 } => ("the level in air is {air:.3}, not 1, judging by the detector's edges (‹--air›)"),
            AirVaries { levels: [f32; 2], beams: [f32; 2] } =>
                ("the level in air is {}: corrected, judging by the scan itself (‹--air›)", air_levels(levels, beams)),
            TiltFound { degrees: f64 } => ("found that the axis tilts by {degrees} degrees: turning the projections upright (‹--tilt›)"),
            HardeningFound { factor: f32 } =>
                ("the beam hardens, so the thickest rays see {:.0} % less than thin ones: straightening the values, and keeping their mean (‹--beam-hardening›)",
                 100.0 - 100.0 / factor),
            MetalFound { rays: usize } => ("{rays} rays cross metal: reconstructing the body without them, and putting the metal back (‹--metal›)"),
            BurstsFound { end: f64, size: usize } =>
                ("no angles were given: the data fit {size} frames at each angle, from 0 to {end} degrees (‹--angles›)"),
            OrderFound => ("the first axis holds detector rows, and not views: reading the stack as sinograms (‹--order›)"),
            SinogramTurned => ("the sinogram has a column for each view: transposing it (‹--axis›)"),
            FlatsAmongViews { frames: Vec<usize> } =>
                ("taking {}, which show no object, for flats; the views are counted without them (‹--flat›, ‹--view-range›)", frame_runs(frames, 1)),
            SlitsFound { columns: Range<usize> } =>
                ("the detector's edges lie in shadow: using only ‹--columns {}:{}›", columns.start, columns.end),
            MotionFound { sideways: f64, upwards: f64 } =>
                ("the sample or the source moved: shifting the views back by up to {sideways:.1} columns and {upwards:.1} rows (‹--align›)"),
            SlantFound { degrees: [f64; 2] } =>
                ("found that the detector is turned out of its plane: correcting it with ‹--slant {}:{}›", degrees[0], degrees[1]),
            RowFound { row: f64 } => ("found that the source faces row {row:.1}, and not the middle one (‹--center-row›)"),
            ClimbRefined { factor: f64, pitch: Option<f64> } =>
                ("the data show that the scan climbs {}{} (‹--helix›, ‹--align›)",
                 if *factor == -1.0 { "the other way".into() } else { format!("{factor:.4} times as far as stated") },
                 pitch.map_or(String::new(), |pitch| format!(": taking the pitch {pitch}"))),
            DepressionRefined { degrees: f64 } => ("the data show that the rays point {degrees} degrees below the plane of rotation (‹--laminography›, ‹--align›)"),
            TurnReversed => ("the data show that the turn runs the other way: negating the angles (‹--angles›, ‹--align›)"),
            GainsFound { size: f32 } => ("the pixels' gains differ by {:.1} %: evening them out, judging by the scan itself (‹--rings›)", 100.0 * size),
            PatternMoved { pixels: f32 } => ("the beam's pattern lies {pixels:.1} pixels from where the flats have it: moving it back (‹--rings›)"),
            SpotsFound => ("some spots contradict all other views: leaving their rays out (‹--rings›)"),
            OffsetAxis { size: usize } => ("a whole turn about an offset axis measures a wide field, so the image has {size} voxels across (‹--size›)"),
        }
        Detail {
            AxisFromFile => ("the file says that the axis lies along the rows: turning the frames (‹--axis›)"),
            TiltFromFile { degrees: f64 } => ("the file tilts the axis by {degrees:.2} degrees (‹--tilt›)"),
            RowFromFile { row: f32 } => ("the file puts the source across from row {row} (‹--center-row›)"),
            HistoriesCut => ("to stay within ‹--memory-limit›, the report has only the first and the last iteration of a long solve"),
            LastViewRepeats => ("the last view repeats the first, and is left out"),
            NoDarks => ("there are no darks: assuming that they are zero (‹--dark›)"),
            Upright => ("found no tilt of the axis (‹--tilt›)"),
            TallerThanImage { solved: usize, kept: usize } =>
                ("the object may go on above or below: solving {solved} slices and keeping {kept} (‹--padding›)"),
            StepsChosen => ("the views are dense, so FBP's image is cleaned by steps that follow its noise (‹--sharpness›, ‹--solver›)"),
            PenaltyChosen { kind: Regularizer } => ("chose the {kind} penalty (‹--regularizer›)"),
            WeightChosen { lambda: f32, rho: f64 } => ("chose λ = {lambda:?} by cross-validation, and ρ = {rho:?} (‹--sharpness›)"),
            ToRepeat { kind: Regularizer, coupling: Coupling, guard: Guard } =>
                ("to give this λ yourself without the choosing, add ‹--regularizer {kind}›, ‹--couple-slices {coupling}› and ‹--guard {guard}›"),
            Coupled { slices: usize } => ("the penalty reaches across slices, so they are solved {slices} at a time, or fewer (‹--couple-slices›)"),
            RowsUnrelated => ("neighbouring rows look unrelated, so each slice is solved alone (‹--couple-slices›)"),
            FewMasked { rays: Masked } => ("{}", masked(rays)),
            FourierChosen => ("with so many views, projecting through the spectrum is quicker (‹--projector›)"),
            SlabFillsField { solved: usize, kept: usize } =>
                ("the slab goes on past the detector's edges: solving {solved} voxels across and keeping {kept} (‹--padding›)"),
            CountsEvident => ("reading the values as counts (‹--input-kind›)"),
            NoMotion => ("found no drift or jitter (‹--align›)"),
        }
        Note {
            FileNote { text: String } => ("{text}"),
            OtherScan => ("the settings may be another scan's: keeping what was chosen for it, and measuring the rest again"),
            StrengthCarried { kind: Regularizer, lambda: f32, rho: f64 } =>
                ("kept the {kind} penalty and its strength relative to the noise: λ = {lambda:?}, and ρ = {rho:?} (‹--sharpness›)"),
            PitchFromFile { pitch: f64, unit: String } => ("the file gives the pitch as {pitch} {unit}, so results are per {unit} (‹--pitch›)"),
            BeamFromFile { format: &'static str, shape: BeamShape, to_axis: f32, to_detector: f32, unit: String } =>
                ("{format} scan: a {shape} beam, with the axis {to_axis} and the detector {to_detector} {unit} from the source \
                  (‹--geometry›, ‹--source-to-axis›, ‹--source-to-detector›)"),
            ClimbFromFile { travel: f64, unit: String } => ("the sample climbs by {travel:.3} {unit}: making one tall volume (‹--helix›)"),
            TiltedFromFile { degrees: f64 } => ("the file tips the axis by {degrees} degrees towards the source (‹--laminography›)"),
            VectorsFromFile => ("the orbit is not a circle: taking each view's places as the file has them (‹--vectors›)"),
            MissingCone { degrees: f64 } =>
                ("oblique rays do not measure faces that lie within {degrees:.0} degrees of level, so layers blur into one another unless the penalty closes them"),
            WeightGuessed { lambda: f32, rho: f64 } => ("chose λ = {lambda:?} and ρ = {rho:?} from the noise (‹--sharpness›)"),
            ShiftsSaved { path: PathBuf } => ("saved the shifts in {}, which ‹--align› can reuse", path.display()),
            LevelUnknown { kind: InputKind } =>
                ("reading the values as {kind}. The sample fills the field, so each view's mean counts as 0, and the image shows only \
                  contrast (‹--input-kind›, ‹--air›)"),
            AnglesAssumed { end: f64 } => ("no angles were given: assuming 0:{end} degrees (‹--angles›)"),
            AngleUnitGuessed { span: f64, unit: AngleUnit } => ("the angles span {span:.2}: reading them as {} (‹--angle-unit›)", unit_name(unit)),
            InputKindGuessed { kind: InputKind } => ("reading the values as {kind} (‹--input-kind›)"),
            NoFlats { air: f32 } => ("there are no flats: taking {air}, from the detector's edges, as the level in air (‹--flat›, ‹--air›)"),
            CenterFound { bin: f64 } => ("found the rotation axis at bin {bin:.2} (‹--center›)"),
            CuppingLeft { share: f64, strength: f64 } =>
                ("uniform regions are about {:.0} % darker in their middle, which the views cannot tell from a real gradient, so it stays; if the beam \
                  hardens, give ‹--beam-hardening {strength}›", 100.0 * share),
            Paging { bytes: Bytes, folder: PathBuf } =>
                ("memory is short, so a slab keeps up to {bytes} in scratch files in {}, which is slower (‹--memory-limit›, ‹--scratch›)", folder.display()),
            WiderThanImage { solved: usize, kept: usize } =>
                ("the object is wider than the image: solving {solved} voxels across and keeping {kept} (‹--padding›); ‹--size {solved}› holds it"),
            SharpnessUnused => ("λ is given, so ‹--sharpness› does nothing; it applies to ‹--lambda auto›"),
            BoundDropped => ("the data ask for negative values, so the image gets no lower bound (‹--min›)"),
            BoundDroppedFor { solves: Share } => ("the data ask for negative values, so {solves} got no lower bound (‹--min›)"),
            NoRoomForFourier { needed: Bytes } => ("projecting by Joseph's model, which is slower: ‹--projector fourier› needs ‹--memory-limit {needed}›"),
            CardWithoutAdapter => ("this machine has an NVIDIA card that Vulkan does not show. In a container, set NVIDIA_DRIVER_CAPABILITIES=all, and install libvulkan1, libegl1 and libxext6"),
            SharingGpus { count: usize } => ("{count} GPUs share the job (‹--device›)"),
            CpuIsFaster { name: String } => ("the CPU ran a piece of this job faster than {name}, and takes it all (‹--backend›)"),
            ThinnerSlabs { needed: Bytes, room: Bytes } =>
                ("the usual slabs need {needed} and the GPU has {room}, so they are thinner (‹--device-memory›)"),
            PhaseRetrieved { energy: f64, distance: f64, unit: String, pixels: f64 } =>
                ("retrieving the phase for {} keV and {} {unit}: the filter's length is {pixels:.1} pixels (‹--energy›, ‹--distance›)", *energy as f32, *distance as f32),
            Unpacking { bytes: Bytes, folder: PathBuf } => ("unpacking {bytes} of the scan into a scratch file in {} (‹--scratch›)", folder.display()),
            Resuming { slices: usize } => ("resuming after {slices} finished slices"),
            DensityAssumed { thickest: f64 } => ("no ‹--pitch›: the noise is that of an object whose thickest ray has the line integral {thickest}"),
        }
        Warning {
            FileWarning { text: String } => ("{text}"),
            AngleUnitOverruled { span: f64, stated: AngleUnit, likely: AngleUnit } =>
                ("the file says {}, but the angles span {span:.2}: reading them as {} (‹--angle-unit›)", unit_name(stated), unit_name(likely)),
            BadFlats { frames: Vec<usize>, of: usize } =>
                ("left out of the {of} flats, as the beam was off or something was in it: {} (counting from 0)", frame_runs(frames, 1)),
            BadDarks { frames: Vec<usize>, of: usize } =>
                ("left out of the {of} darks, as unlike the rest, most likely from stray light: {} (counting from 0)", frame_runs(frames, 1)),
            Saturated { ceiling: f32, shares: [f64; 2] } => ("{}, but only just, which does little harm", saturated(*ceiling, shares)),
            TiltTooSteep { degrees: f64 } =>
                ("the file tilts the axis by {degrees:.1} degrees, and no more than 20 can be corrected; rotate the frames first"),
            AxisHorizontal => ("the rotation axis seems to lie along the rows: turning the frames (‹--axis›)"),
            RowsAreSlices => ("the scan is helical or stacked, so ‹--rows› counts the slices of its tall volume, and not the detector's rows"),
            Undetermined { slices: Vec<usize> } =>
                ("the rays do not determine {}, which not every direction sees (‹--slices›)", frame_runs(slices, 1).replacen("frame", "slice", 1)),
            ViewsLeftOver { views: usize } => ("the last {views} views make no whole volume, and are left out (‹--split›)"),
            FlatsEmpty => ("the file's flats hold nothing, so they and its darks are not used (‹--flat›)"),
            AlreadyNormalised => ("the values are far below the file's flats, as if normalised already, so its flats and darks are not used (‹--input-kind›)"),
            ThicknessUnknown => ("the sample fills the field, and is taken to be as deep as it is wide; ‹--thickness› gives a better image sooner"),
            SlabAskew { middle: f64 } => ("‹--thickness› is measured along the beam at 0 degrees, but the angles lie around {middle:.0}; check ‹--angles›"),
            FieldsUnused => ("the values are read as attenuation, so the flats and darks are not used"),
            WiderThanDetector { solved: usize, kept: usize, field: Option<usize> } =>
                ("the object is wider than the detector: solving {solved} voxels across and keeping {kept}; values may be offset (‹--padding›){}",
                 field.map_or(String::new(), |field| format!("; ‹--size {field}› holds the measured field"))),
            NegativeData { share: f64, term: DataTerm } =>
                ("{:.1} % of the data are negative; ‹--data-term {term}› raises them to just above 0", 100.0 * share),
            Masked { rays: Masked } => ("{}", masked(rays)),
            ViewsLost { frames: Vec<usize>, step: usize } =>
                ("the beam was lost or blocked, or the scan stood still, in {}, counting from 0: those views are left out", frame_runs(frames, *step)),
            EarlierSetAside { slices: usize, path: PathBuf } =>
                ("an earlier method began this job, so its {slices} finished slices are set aside in {}, and the job starts again", path.display()),
            NoRoomToCouple { needed: Bytes } =>
                ("each slice is solved alone, which is noisier: solving them together needs ‹--memory-limit {needed}› (‹--couple-slices›)"),
            MillimetresAssumed => ("no ‹--unit› was given: for ‹--phase›, taking ‹--pitch› and ‹--distance› to be in mm"),
            Clipped { voxels: u64, share: f64 } => ("{voxels} values, or {:.2} %, lie outside ‹--range›, and were clipped", 100.0 * share),
            SpecksClipped { voxels: u64, low: f32, high: f32 } =>
                ("{voxels} values far beyond the sample's were clipped, so that it keeps its grey levels; the range is {low} to {high} (‹--range›)"),
            OldFileKept { path: PathBuf, copy: PathBuf } =>
                ("{} may not be tomogrid's own, so it is kept as {}", path.display(), copy.display()),
            RangeUnused => ("‹--range› applies to ‹--dtype u16› and ‹--dtype u8›, and to a PNG; floats are stored as they are"),
            DtypeUnused => ("‹--dtype› applies to files; a result in memory holds floats"),
            StepsUnused => ("‹--solver steps› takes no objective and no limits, and no cone that is solved whole, so an objective is minimised instead"),
            FilterUnused => ("‹--filter› applies to ‹--solver fbp› alone; this solver smooths by ‹--sharpness›"),
            PhaseTooNarrow => ("‹--phase› does next to nothing with so short a filter; check the units of ‹--distance› and ‹--energy›"),
            UnpackingAgain { trouble: ScratchTrouble } =>
                ("{trouble}, so the scan is unpacked again for every few rows, which is slow; give another folder with ‹--scratch›"),
            DirectionReversed { first: f64, last: f64 } =>
                ("opposite rays show a turn in the other direction: negating the angles, so that the views run from {first} to {last} degrees (‹--angles›)"),
            PagedOnCpu => ("some slabs do not fit in memory, and those run on the CPU; raise ‹--memory-limit› to use the GPU"),
            GpuLeft { trouble: GpuTrouble } => ("going on without one of the GPUs: {trouble}"),
            MovingToCpu { trouble: GpuTrouble } => ("moving to the CPU: {trouble}"),
            Restarted { solves: Share } => ("{solves} diverged, and began again with shorter steps"),
            ImageSoFar { path: PathBuf } => ("the image so far is in {}, which ‹--init› can start from", path.display()),
            Opaque { thickest: f64 } => ("the thickest ray, at {thickest:.1}, lets no photons through; raise ‹--photons› or lower ‹--pitch›"),
        }
        Doubt {
            DoubtOfPlan { text: String } => ("{text}"),
            InputIsResult { scan: String } => ("{scan} is a result of tomogrid, and not a scan; `tomogrid view` shows it"),
            InputKindUnsure { kind: InputKind } =>
                ("unsure whether the values are counts or attenuation: reading them as {kind}; give ‹--input-kind›, and ‹--columns› if slits darken the edges"),
            Overexposed { ceiling: f32, shares: [f64; 2] } =>
                ("{}: thin parts are lost and values are off; scan again with a shorter exposure", saturated(*ceiling, shares)),
            AxisDoubted => ("the rotation axis seems to lie along the rows, but ‹--center› was taken for a column; give ‹--axis›"),
            AlignmentUnsettled { pixels: f64 } =>
                ("the alignment has not settled: the views still moved by {pixels:.1} pixels at its end; check ‹--axis› and ‹--thickness›"),
            DirectionUnsure => ("unsure of the rotation direction, which neither the file nor the data settle; if edges are doubled, negate ‹--angles›"),
            ClimbUnsure => ("unsure which way the scan climbs, which neither the file nor the data settle; check that the volume's parts follow on one another"),
            TurnsDisagree { share: f64, views: usize } =>
                ("the sample changes or moves: its turns differ by {:.0} %, and are averaged; for a time series, give ‹--split {views}›", 100.0 * share),
            MixedFolder { path: PathBuf, setting: &'static str } =>
                ("{} also holds slices from another {setting}, so it is not one volume; choose another folder", path.display()),
            CenterUnsure { bin: f64 } =>
                ("unsure of the rotation axis: taking bin {bin:.2}; check it with `tomogrid sweep center`, or give ‹--center›"),
            CenterContradicted { given: f64, found: f64 } =>
                ("the data put the rotation axis at bin {found:.2}, not at {given:.2}; try ‹--center {found:.2}›"),
            TiltUnsure { degrees: f64 } => ("unsure whether the axis tilts: left as it is; try ‹--tilt {degrees}›, and compare the end slices"),
            TiltCutsRows => ("as the axis tilts, these slices run off the detector's end, and some of their rays are guessed; ‹--rows› nearer the middle are whole"),
            NoRoomForTilt { needed: Bytes } => ("the tilt is not corrected after all, as that needs ‹--memory-limit {needed}›"),
            MostlyNegative =>
                ("the data are mostly negative, so an image without negative values fits the data badly; check their sign (‹--input-kind›)"),
            BrighterThanAir =>
                ("most rays are brighter than what was taken for air, so the values are offset; give the true level with ‹--air›"),
            PoorFit { share: f64, place: Place, cause: Cause } =>
                ("the image fits the data badly{place}, with a misfit of {:.0} %; {}", 100.0 * share, cause.advice()),
            NeedsNegative { share: f64, place: Place, cause: Cause } =>
                ("an image without negative values fits the data badly{place}, by {:.0} % of its contrast; {}", 100.0 * share, cause.advice()),
            StructureLost { share: f64, place: Place, cause: Cause } =>
                ("the image lacks structure that FBP shows{place}, by {:.0} % of its contrast; {}", 100.0 * share, cause.advice()),
            OutOfIterations { solves: Share } => ("{solves} reached ‹--iterations› before converging; raise it for a more exact result"),
            OutOfTime { solves: Share } => ("{solves} reached ‹--time-limit› before converging; raise it for a more exact result"),
            Stalled { solves: Share } =>
                ("{solves} stalled before converging, as the line search found no lower point; ‹--solver auto› needs no line search"),
            AnglesContradicted { start: f64, end: f64, endpoint: bool } =>
                ("the data contradict the angles: opposite rays show {}; give {}", turn_name(end - start), range_flags(*start, *end, *endpoint)),
            AnglesReversed { first: f64, last: f64 } =>
                ("unsure of the rotation direction: opposite rays fit the other one better; try to negate ‹--angles›, so that the views run \
                  from {first} to {last} degrees"),
            AngleUnitUnlikely { span: f64, likely: AngleUnit, given: AngleUnit } =>
                ("the angles span {span:.2}, which looks like {}, but they are read as {}; if that is wrong, change ‹--angle-unit›",
                 unit_name(likely), unit_name(given)),
        }
    }
}
