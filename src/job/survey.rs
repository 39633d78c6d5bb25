//! Looks at a few rows, and decides how the whole scan is to be read. The rows do not depend on `--rows`, so jobs that
//! each take some of the slices agree.

use super::source::Source;
use crate::base::choices::{BeamShape, DataTerm, InputKind, Switch};
use crate::base::error::Result;
use crate::base::messages::{Fault, Finding};
use crate::base::observer::Log;
use crate::model::geometry::Geometry;
use crate::prepare::{
    Correction, Overhang, Padding, RawRow, Recipe, Sinogram, air_level, dim_air, find_center, looks_like_intensity,
};
use crate::settings::layout::Layout;
use crate::settings::options::{Center, Options};
use crate::settings::resolved::Facts;

const SAMPLES: usize = 5;

pub(super) struct Survey {
    pub facts: Facts,
    pub recipe: Recipe,
    /// As laid out, with the axis where it was found.
    pub geometry: Geometry,
    pub overhang: Overhang,
    /// The first detector row of the sample with the most in it.
    pub richest_row: usize,
    /// Of the rows that were read. It tells scans apart that have no files.
    pub checksum: u32,
}

/// What the values are, and the level in air unless they are line integrals already.
fn choose_air(
    source: &Source,
    samples: &[Vec<RawRow>],
    options: &Options,
    log: &Log,
) -> Result<(InputKind, Option<f32>)> {
    let (bins, has_fields) = (source.bins, source.has_flats() || source.has_darks());
    let normalised = samples.iter().flat_map(|rows| rows[0].normalised(bins)).collect::<Vec<_>>();
    let views = normalised.chunks(bins).step_by(normalised.len().div_ceil(1 << 19));
    let intensities: Vec<f32> = views.flatten().copied().collect();
    let (at_edges, mut kind) = (air_level(&intensities, bins), options.input_kind);
    if kind == InputKind::Auto {
        kind = match (has_fields, looks_like_intensity(&intensities, bins)) {
            (false, false) => InputKind::Attenuation,
            (false, true) if at_edges < 2.0 => InputKind::Transmission,
            _ => InputKind::Counts,
        };
        log.tell(Finding::InputKindGuessed { kind });
    }
    if kind == InputKind::Attenuation {
        if has_fields {
            log.tell(Finding::FieldsUnused);
        }
        return Ok((kind, None));
    }
    if source.has_flats() && !source.has_darks() {
        log.tell(Finding::NoDarks);
    }
    let air = if let Some(air) = options.air {
        air as f32
    } else if source.has_flats() || kind == InputKind::Transmission {
        dim_air(&intensities, bins).inspect(|&air| log.tell(Finding::AirLevel { air })).unwrap_or(1.0)
    } else if at_edges > 0.0 {
        log.tell(Finding::NoFlats { air: at_edges });
        at_edges
    } else {
        return Fault::EdgesNotCounts { level: at_edges }.raise();
    };
    Ok((kind, Some(air)))
}

fn choose_center(samples: &[Sinogram], layout: &Layout, log: &Log) -> f64 {
    let geometry = &layout.geometry;
    let contained = samples.iter().all(|sample| Padding::needed(sample, geometry.center).is_none());
    let fan = geometry.beam.map(|beam| beam.source_to_detector / geometry.pitch);
    let found = find_center(samples, &geometry.angles, fan, contained);
    let bin = layout.unbinned(found.bin);
    log.tell(if found.sure { Finding::CenterFound { bin } } else { Finding::CenterUnsure { bin } });
    found.bin
}

pub(super) fn survey(source: &mut Source, layout: &Layout, options: &Options, log: &Log) -> Result<Survey> {
    let (step, cone) = (source.rows_per_slice, options.geometry == BeamShape::Cone);
    let available = source.height / step;
    let mut rows: Vec<usize> = (0..SAMPLES).map(|index| available * (2 * index + 1) / (2 * SAMPLES) * step).collect();
    rows.dedup();
    // Only the row that faces the source is a true fan.
    let facing = (options.center_row.unwrap_or(source.height as f64 / 2.0) as usize / step).min(available - 1) * step;
    if cone && !rows.contains(&facing) {
        rows.push(facing);
    }
    let raw = rows.iter().map(|&row| source.read(row..row + step)).collect::<Result<Vec<_>>>()?;
    let (input_kind, air) = choose_air(source, &raw, options, log)?;
    let weighted = air.is_some() && options.weights == Switch::Auto && options.data_term == DataTerm::L2;
    let rings = options.rings == Switch::Auto;
    let correction = Correction { bins: source.bins, binning: options.bin, air, mask_defects: rings, weighted };

    let mut samples: Vec<(usize, Sinogram)> =
        rows.into_iter().zip(raw.into_iter().map(|rows| correction.apply(&rows))).collect();
    samples.sort_by(|a, b| b.1.signal().total_cmp(&a.1.signal()));
    if samples.iter().all(|(_, sample)| sample.masked == sample.values.len()) && samples.len() == available {
        return Fault::NoUsableRay.raise();
    }
    let strongest = samples[0].1.signal();
    let preferred =
        samples.iter().position(|(row, sample)| cone && *row == facing && sample.signal() >= 0.1 * strongest);
    samples.swap(0, preferred.unwrap_or(0));
    let richest_row = samples[0].0;
    let samples: Vec<Sinogram> =
        samples.into_iter().map(|sample| sample.1).filter(|sample| sample.signal() >= 0.05 * strongest).collect();

    let mut geometry = layout.geometry.clone();
    if options.center == Center::Auto && strongest > 0.0 {
        geometry.center = choose_center(&samples[..if cone { 1 } else { samples.len() }], layout, log);
    }
    let mut overhang = Overhang::default();
    if options.padding == Switch::Auto {
        let ends = [source.rows.start, source.rows.start + (geometry.detector_rows - 1) * step];
        let ends = ends.into_iter().filter(|_| cone).map(|row| Ok(correction.apply(&source.read(row..row + step)?)));
        overhang = Overhang::find(&geometry, &samples, &ends.collect::<Result<Vec<_>>>()?);
    }
    let (center, air) = (layout.unbinned(geometry.center), options.air.or(air.map(f64::from)));
    let rings_about = rings.then_some(geometry.center);
    Ok(Survey {
        facts: Facts { pitch: source.pitch, unit: source.unit.clone(), input_kind, air, center },
        recipe: Recipe { correction, rows_per_slice: step, rings_about, padding: overhang.padding },
        geometry,
        overhang,
        richest_row,
        checksum: source.checksum,
    })
}
