//! What the steps of a calibration have settled so far.

use crate::base::choices::{InputKind, Switch};
use crate::base::error::Result;
use crate::geometry::middle;
use crate::scan::{Description, Views};
use crate::settings::course::Refined;
use crate::settings::layout::Layout;
use crate::settings::options::{Center, Options, Slant, Tilt};

#[derive(Clone)]
pub(crate) struct Known<'a> {
    pub scan: &'a Description,
    /// For the settings that no step settles.
    pub options: &'a Options,
    pub views: Views,
    /// What the stored values are, and what the reader gives if that was settled before they were filtered.
    pub input_kind: InputKind,
    pub filtered_kind: Option<InputKind>,
    pub refined: Refined,
    pub rings: Switch,
    pub center: Center,
    pub center_row: Option<f64>,
    pub tilt: Tilt,
    pub slant: Slant,
    /// For each frame, the columns and the rows by which the reader moves it.
    pub shifts: Option<Vec<[f64; 2]>>,
    /// The energy and the distance, once the phase is retrieved.
    pub retrieval: Option<[f64; 2]>,
    /// See [`Sinogram::hidden_noise`](crate::correct::Sinogram::hidden_noise).
    pub hidden_noise: Option<f32>,
}

impl<'a> Known<'a> {
    pub fn new(scan: &'a Description) -> Self {
        let options = &*scan.header.options;
        Self {
            scan,
            options,
            views: scan.views.clone(),
            input_kind: options.input_kind,
            filtered_kind: None,
            refined: Refined::default(),
            // Off an orbit, what stands still on the detector may well be the object.
            rings: if scan.views.course.is_orbit() { options.rings } else { Switch::Off },
            center: options.center,
            center_row: options.center_row,
            tilt: options.tilt,
            slant: options.slant,
            shifts: None,
            retrieval: None,
            hidden_noise: None,
        }
    }

    pub fn layout(&self) -> Result<Layout> {
        self.scan.layout(&self.views, self.center, self.center_row)
    }

    /// What the reader's values are, unless that is still open.
    pub fn kind(&self) -> InputKind {
        self.filtered_kind.unwrap_or(self.input_kind)
    }

    /// With every correction off, as in the presets, the geometry is not judged either.
    pub fn takes_scan_as_it_comes(&self) -> bool {
        [self.rings, self.options.weights, self.options.padding] == [Switch::Off; 3]
    }

    /// Whether an alignment has placed the axis, so that it need not be doubted.
    pub fn is_aligned(&self) -> bool {
        (self.shifts.is_some() || self.slant.degrees().is_some())
            && self.center != Center::Auto
            && self.tilt != Tilt::Auto
    }

    /// The detector row, before binning, on which the axis's bin is stated.
    pub fn pivot_row(&self) -> f64 {
        self.center_row.unwrap_or(middle(self.scan.height))
    }

    /// The first row of the slice that faces a cone's source. Only that one is a true fan.
    pub fn facing_row(&self) -> Option<usize> {
        let Description { height, rows_per_slice: step, .. } = *self.scan;
        let row = self.center_row.unwrap_or(height as f64 / 2.0) as usize;
        self.options.is_volume().then(|| (row / step).min(height / step - 1) * step)
    }
}
