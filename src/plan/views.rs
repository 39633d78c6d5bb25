//! Plans for some of the views: those that pass a tile of a helix, and those of one volume in a time series.

use std::borrow::Cow;
use std::ops::Range;

use super::{Plan, Tiling};
use crate::calibrate::Calibration;
use crate::correct::Recipe;
use crate::geometry::Trajectory;
use crate::scan::Selection;

impl Plan {
    fn along(&self, trajectory: &Trajectory, selection: Selection, recipe: Recipe) -> Self {
        let mut plan = Self { selection, recipe, sample_views: None, ..self.clone() };
        let tiled = if let Tiling::Cone(volume) = &mut plan.tiling { Some(&mut **volume) } else { None };
        let volumes = tiled.into_iter().chain(&mut plan.slabs).map(|volume| &mut volume.geometry);
        for own in volumes.chain([&mut plan.geometry]).map(|geometry| &mut geometry.trajectory) {
            *own = Trajectory { beam: own.beam, ..trajectory.clone() };
        }
        plan
    }

    /// For reading these of its views, or all.
    pub fn of_views(&self, views: Option<Range<usize>>) -> Cow<'_, Self> {
        let Some(views) = views.map(Vec::from_iter) else { return Cow::Borrowed(self) };
        let trajectory = self.geometry.trajectory.select(views.iter().copied());
        Cow::Owned(self.along(
            &trajectory,
            self.selection.of_views(&views),
            self.recipe.of_views(&views, &trajectory.angles),
        ))
    }

    /// For reading its sample.
    pub fn sampled(&self) -> Cow<'_, Self> {
        self.of_views(self.sample_views.clone())
    }

    /// The same plan for another volume of a time series.
    pub fn for_volume(&self, Calibration { geometry, selection, recipe, .. }: &Calibration) -> Self {
        self.along(&geometry.trajectory, selection.clone(), Recipe { tilt: self.recipe.tilt, ..recipe.clone() })
    }
}
