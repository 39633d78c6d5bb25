//! Looks at a few rows, and decides how the whole scan is to be read. The rows do not depend on `--rows`, so jobs that
//! each take some of the slices agree.

use super::plan::{Overhang, Plan};
use super::source::Source;
use crate::base::choices::{BeamShape, DataTerm, InputKind, Switch};
use crate::base::error::{Error, Result};
use crate::base::observer::Log;
use crate::prepare::{Correction, Padding, RawRow, Sinogram, air_level, dim_air, find_center, looks_like_intensity};
use crate::settings::layout::Layout;
use crate::settings::options::{Center, Options};

const SAMPLES: usize = 5;

/// How values become line integrals: `None` if they are already, else the level in air.
fn choose_air(source: &Source, samples: &[Vec<RawRow>], options: &mut Options, log: &Log) -> Result<Option<f32>> {
    let (bins, has_fields) = (source.bins, source.has_flats() || source.has_darks());
    let normalised = samples.iter().flat_map(|rows| rows[0].normalised(bins)).collect::<Vec<_>>();
    let views = normalised.chunks(bins).step_by(normalised.len().div_ceil(1 << 19));
    let intensities: Vec<f32> = views.flatten().copied().collect();
    let at_edges = air_level(&intensities, bins);
    if options.input_kind == InputKind::Auto {
        options.input_kind = match (has_fields, looks_like_intensity(&intensities, bins)) {
            (false, false) => InputKind::Attenuation,
            (false, true) if at_edges < 2.0 => InputKind::Transmission,
            _ => InputKind::Counts,
        };
        log.note(format!("reading the values as {} (--input-kind)", options.input_kind));
    }
    if options.input_kind == InputKind::Attenuation {
        if has_fields {
            log.warn("the values are read as attenuation, so the flats and darks are not used");
        }
        return Ok(None);
    }
    if source.has_flats() && !source.has_darks() {
        log.note("there are no darks: assuming that they are zero (--dark)");
    }
    if let Some(air) = options.air {
        return Ok(Some(air as f32));
    }
    let air = if source.has_flats() || options.input_kind == InputKind::Transmission {
        let air = dim_air(&intensities, bins);
        air.inspect(|air| {
            log.note(format!("the level in air is {air:.3}, not 1, judging by the detector's edges (--air)"))
        });
        air.unwrap_or(1.0)
    } else if at_edges > 0.0 {
        log.note(format!(
            "there are no flats: taking {at_edges}, from the detector's edges, as the level in air (--flat, --air)"
        ));
        at_edges
    } else {
        return Err(Error::input(format!(
            "the detector's edges read {at_edges}, which is no count; try --input-kind attenuation"
        )));
    };
    options.air = Some(air.into());
    Ok(Some(air))
}

fn choose_center(samples: &[Sinogram], layout: &mut Layout, log: &Log) {
    let geometry = &layout.geometry;
    let contained = samples.iter().all(|sample| Padding::needed(sample, geometry.center).is_none());
    let found = find_center(
        samples,
        &geometry.angles,
        geometry.beam.map(|beam| beam.source_to_detector / geometry.pitch),
        contained,
    );
    layout.geometry.center = found.bin;
    let bin = layout.unbinned_center();
    if found.sure {
        log.note(format!("found the rotation axis at bin {bin:.2} (--center)"));
    } else {
        log.warn(format!(
            "unsure of the rotation axis: taking bin {bin:.2}; check it with `tomogrid sweep center`, or give --center"
        ));
    }
}

/// The plan, and the first detector row of the sample with the most in it.
pub(super) fn survey(
    source: &mut Source,
    mut layout: Layout,
    mut options: Options,
    log: &Log,
) -> Result<(Plan, usize)> {
    let available = source.height / source.rows_per_slice;
    let mut rows: Vec<usize> =
        (0..SAMPLES).map(|index| available * (2 * index + 1) / (2 * SAMPLES) * source.rows_per_slice).collect();
    rows.dedup();
    let cone = options.geometry == BeamShape::Cone;
    // Only the row that faces the source is a true fan.
    let facing = (options.center_row.unwrap_or(source.height as f64 / 2.0) as usize / source.rows_per_slice)
        .min(available - 1)
        * source.rows_per_slice;
    if cone && !rows.contains(&facing) {
        rows.push(facing);
    }
    let raw = rows.iter().map(|&row| source.read(row..row + source.rows_per_slice)).collect::<Result<Vec<_>>>()?;
    let air = choose_air(source, &raw, &mut options, log)?;
    let weighted = air.is_some() && options.weights == Switch::Auto && options.data_term == DataTerm::L2;
    let mask_defects = options.rings == Switch::Auto;
    let correction = Correction { bins: source.bins, binning: options.bin, air, mask_defects, weighted };

    let mut samples: Vec<(usize, Sinogram)> =
        rows.into_iter().zip(raw.into_iter().map(|rows| correction.apply(&rows))).collect();
    samples.sort_by(|a, b| b.1.signal().total_cmp(&a.1.signal()));
    if samples.iter().all(|(_, sample)| sample.masked == sample.values.len()) && samples.len() == available {
        return Err(Error::input(
            "no ray is usable: all are NaN, or no brighter than the dark; check --input-kind, --flat and --dark",
        ));
    }
    let strongest = samples[0].1.signal();
    let preferred =
        samples.iter().position(|(row, sample)| cone && *row == facing && sample.signal() >= 0.1 * strongest);
    samples.swap(0, preferred.unwrap_or(0));
    let richest = samples[0].0;
    let samples: Vec<Sinogram> =
        samples.into_iter().map(|sample| sample.1).filter(|sample| sample.signal() >= 0.05 * strongest).collect();
    if options.center == Center::Auto && strongest > 0.0 {
        choose_center(&samples[..if cone { 1 } else { samples.len() }], &mut layout, log);
    }
    options.center = Center::Bin(layout.unbinned_center());

    let center = layout.geometry.center;
    let wanted =
        samples.iter().filter(|_| options.padding == Switch::Auto).filter_map(|sample| Padding::needed(sample, center));
    let padding = wanted.max_by(|a, b| a.radius.total_cmp(&b.radius));
    let reach = padding.map(|padding| padding.radius).or_else(|| {
        let outside = samples.iter().any(|sample| layout.misses_object(sample));
        (outside && options.padding == Switch::Auto)
            .then(|| (center + 0.5).max(layout.geometry.bins as f64 - 0.5 - center))
    });
    let mut tall = false;
    if cone && options.padding == Switch::Auto {
        let (geometry, step) = (&layout.geometry, source.rows_per_slice);
        tall = (geometry.grid[0] as f64) < 0.9 * geometry.detector_rows as f64 * geometry.ray_spacing();
        for row in [source.rows.start, source.rows.start + (geometry.detector_rows - 1) * step] {
            let edge = correction.apply(&source.read(row..row + step)?);
            tall |= edge.peak() > 0.05 * samples[0].peak() + 3.0 * edge.noise();
        }
    }
    let plan = Plan::new(options, layout, correction, source.rows_per_slice, Overhang { padding, reach, tall });
    if plan.layout.geometry.grid[0] > plan.slices {
        log.note(format!(
            "the object may go on above or below: solving {} slices and keeping {} (--padding)",
            plan.layout.geometry.grid[0], plan.slices
        ));
    }
    let (solved, kept) = (plan.layout.geometry.grid[2], plan.size);
    if padding.is_some() {
        log.warn(format!("the object is wider than the detector: solving {solved} voxels across and keeping {kept}; values may be offset (--padding)"));
    } else if solved > kept {
        log.note(format!(
            "the object is wider than the image: solving {solved} voxels across and keeping {kept} (--padding)"
        ));
    }
    Ok((plan, richest))
}
