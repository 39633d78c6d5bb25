//! The operator A and its transpose, for callers.

use std::any::Any;
use std::sync::{Arc, Mutex};

use crate::backend::{Kernels, Resident};
use crate::base::array::Array;
use crate::base::choices::{Backend, Order};
use crate::base::error::{Error, Result};
use crate::base::messages::Fault;
use crate::base::observer::{Log, Observer, lock};
use crate::engine::{Engine, Task};
use crate::geometry::{Geometry, count};
use crate::model::noise::with_photon_noise;
use crate::settings::angles;
use crate::settings::course::{Course, require_vectors_for};
use crate::settings::layout::{Layout, Panel, Wanted};
use crate::settings::options::Options;
use crate::settings::stated::Stated;

/// The most values in one array that is made in memory.
const MOST_VALUES: f64 = (1u64 << 33) as f64;

/// The detector of a simulated scan. What is `None` follows from the image and the angles.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct Detector {
    /// The number of views. A list of angles gives it.
    pub views: Option<usize>,
    /// The number of bins. Default: the image's width.
    pub bins: Option<usize>,
    /// The number of detector rows. Default: the number of slices.
    pub rows: Option<usize>,
}

/// The forward projection A and its exact transpose, by Joseph's model unless `projector` asks for the other. It also uses
/// the options of the scan, the machine, and `order`.
pub struct Projector {
    /// Of one slice of a stack, or of a whole cone.
    geometry: Geometry,
    voxel_length: f64,
    /// With the process that it belongs to.
    engine: Mutex<(u32, Arc<Engine>)>,
    order: Order,
    has_unit: bool,
    image_shape: Vec<usize>,
    data_shape: Vec<usize>,
    /// The backend's [`Workspace`], kept from call to call.
    workspace: Mutex<Option<Box<dyn Any + Send>>>,
}

impl Projector {
    /// The projector for images or volumes of this shape.
    pub fn for_image(shape: &[usize], detector: Detector, options: &Options, observer: &dyn Observer) -> Result<Self> {
        let (slices, plane) = match *shape {
            [rows, columns] => (None, [rows, columns]),
            [slices, rows, columns] => (Some(slices), [rows, columns]),
            _ => return Err(Error::input(format!("found an image of shape {shape:?}; give two or three axes"))),
        };
        let detector = Detector { bins: detector.bins.or(Some(plane[1])), rows: detector.rows.or(slices), ..detector };
        if options.is_volume() && slices.is_none() {
            Stated::new(options, options)?;
            return Fault::ConeWithoutRows { what: "the array".into() }.raise();
        }
        if !options.is_volume() && detector.rows.unwrap_or(1) != slices.unwrap_or(1) {
            return Fault::RowsWithoutCone.raise();
        }
        require_size(shape)?;
        let detector = Detector { rows: slices.and(detector.rows), ..detector };
        Self::new(Wanted { slices, plane: Some(plane) }, detector, options, observer)
    }

    /// The detector's bins must be known, and its rows unless it is for one image.
    fn new(wanted: Wanted, detector: Detector, given: &Options, observer: &dyn Observer) -> Result<Self> {
        let options = &*Stated::new(given, given)?;
        let log = Log::new(observer);
        detector.views.map_or(Ok(()), |views| require_vectors_for(views, options))?;
        let listed = angles::listed_angles(options, None)?;
        let views = match (detector.views, listed.as_ref().map(|listed| listed.values.len())) {
            (Some(views), Some(angles)) if views != angles => {
                return Err(Error::input(format!(
                    "there are {views} views but {angles} angles; give one angle per view"
                )));
            }
            (Some(views), _) | (None, Some(views)) => views,
            (None, None) => {
                return Fault::ViewsMissing.raise();
            }
        };
        let (bins, height) = (detector.bins.unwrap_or(0), detector.rows.unwrap_or(1));
        let data_shape = match (detector.rows, options.order) {
            (None, _) => vec![views, bins],
            (Some(rows), Order::Projections) => vec![views, rows, bins],
            (Some(rows), Order::Sinograms) => vec![rows, views, bins],
        };
        require_size(&data_shape)?;
        let panel = Panel {
            bins,
            height,
            rows: 0..height,
            columns: 0..bins,
            center_row: options.center_row,
            pitch: options.pitch,
        };
        let (angles, findings) = angles::radians(options, listed, views)?;
        findings.into_iter().for_each(|finding| log.tell(finding));
        let course = Course::new(options, &angles)?;
        let layout =
            Layout::new(&Options { bin: 1, ..options.clone() }, options.center, wanted, panel, (angles, &course))?;
        let [slices, rows, columns] = layout.geometry.grid;
        let slices = detector.rows.map(|each| if options.is_volume() { slices } else { each });
        let image_shape = Vec::from_iter(slices.into_iter().chain([rows, columns]));
        require_size(&image_shape)?;
        Ok(Self {
            geometry: layout.geometry,
            voxel_length: layout.voxel_length,
            engine: Mutex::new((
                std::process::id(),
                Engine::open(options, crate::plan::Budget::new(options.memory_limit).spare(), &log)?.into(),
            )),
            order: options.order,
            has_unit: options.pitch.or(options.voxel_size).is_some(),
            image_shape,
            data_shape,
            workspace: Mutex::default(),
        })
    }

    /// A job's own, for these shapes of the image and of the data, whose views come first.
    pub(super) fn of_job(
        geometry: Geometry,
        voxel_length: f64,
        [image, data]: [Vec<usize>; 2],
        engine: Engine,
    ) -> Self {
        Self {
            geometry,
            voxel_length,
            engine: Mutex::new((std::process::id(), engine.into())),
            order: Order::Projections,
            has_unit: true,
            image_shape: image,
            data_shape: data,
            workspace: Mutex::default(),
        }
    }

    /// A forked process has neither its parent's threads nor its GPU, and cannot even let go of them. It gets the CPU.
    fn engine(&self) -> Result<Arc<Engine>> {
        let mut engine = lock(&self.engine);
        if engine.0 != std::process::id() {
            let options = Options { backend: Backend::Cpu, threads: Some(engine.1.threads()), ..Options::default() };
            let own = (std::process::id(), Engine::open(&options, 0, &Log::new(&()))?.into());
            std::mem::forget((std::mem::replace(&mut *engine, own), lock(&self.workspace).take()));
        }
        Ok(Arc::clone(&engine.1))
    }

    /// The projector for data of this shape. The image is `options.size` wide, or as wide as the detector.
    pub fn for_data(shape: &[usize], options: &Options, observer: &dyn Observer) -> Result<Self> {
        let (views, rows, bins) = match (shape, options.order) {
            (&[views, bins], _) => (views, None, bins),
            (&[views, rows, bins], Order::Projections) | (&[rows, views, bins], Order::Sinograms) => {
                (views, Some(rows), bins)
            }
            _ => return Err(Error::input(format!("found data of shape {shape:?}; give two or three axes"))),
        };
        let size = options.size.unwrap_or(bins);
        let detector = Detector { views: Some(views), bins: Some(bins), rows };
        if !options.is_circle() && rows.is_some() {
            let plane = (options.size.is_some() || options.voxel_size.is_none()).then_some([size; 2]);
            return Self::new(Wanted { slices: options.slices, plane }, detector, options, observer);
        }
        let image: Vec<usize> = rows
            .map(|rows| options.slices.unwrap_or(rows))
            .into_iter()
            .chain([options.thickness.unwrap_or(size), size])
            .collect();
        Self::for_image(&image, detector, options, observer)
    }

    /// The shape that [`Projector::forward`] takes.
    pub fn image_shape(&self) -> &[usize] {
        &self.image_shape
    }

    /// The shape that [`Projector::forward`] gives.
    pub fn data_shape(&self) -> &[usize] {
        &self.data_shape
    }

    /// A·image.
    pub fn forward(&self, image: &Array) -> Result<Array> {
        check("image", image, &self.image_shape)?;
        let mut data = self.apply(true, image.values())?;
        if let (&[views, rows, bins], Order::Projections) = (&self.data_shape[..], self.order) {
            data = swap_outer_axes(&data, [rows, views, bins]);
        }
        Array::new(&self.data_shape, data)
    }

    /// A·image as a detector would measure it with `photons` per ray in air: −ln(n/`photons`), where n is Poisson with
    /// the mean `photons`·exp(−A·image). Without a pitch, an object too thick for any photon gets the noise of a thin one.
    pub fn measure(&self, image: &Array, photons: f64, seed: u64, observer: &dyn Observer) -> Result<Array> {
        with_photon_noise(self.forward(image)?, photons, seed, self.has_unit, &Log::new(observer))
    }

    /// Aᵀ·data, unfiltered.
    pub fn back(&self, data: &Array) -> Result<Array> {
        check("data", data, &self.data_shape)?;
        let image = match (&self.data_shape[..], self.order) {
            (&[views, rows, bins], Order::Projections) => {
                self.apply(false, &swap_outer_axes(data.values(), [views, rows, bins]))
            }
            _ => self.apply(false, data.values()),
        };
        Array::new(&self.image_shape, image?)
    }

    fn apply(&self, forward: bool, input: &[f32]) -> Result<Vec<f32>> {
        let Self { geometry, voxel_length, .. } = self;
        let output = self.engine()?.run(
            Apply { geometry, forward, input, scale: *voxel_length as f32, workspace: &mut lock(&self.workspace) },
            &Log::new(&()),
        )?;
        if all_finite(&output) {
            Ok(output)
        } else {
            Err(Error::input("the projection overflows f32; scale the values down"))
        }
    }
}

impl Drop for Projector {
    fn drop(&mut self) {
        let engine = lock(&self.engine);
        if engine.0 != std::process::id() {
            std::mem::forget((Arc::clone(&engine.1), lock(&self.workspace).take()));
        }
    }
}

fn require_size(shape: &[usize]) -> Result<()> {
    if shape.contains(&0) || shape.iter().map(|&axis| axis as f64).product::<f64>() > MOST_VALUES {
        return Fault::ArrayTooLarge { shape: shape.into() }.raise();
    }
    Ok(())
}

fn all_finite(values: &[f32]) -> bool {
    // No early exit, so that it vectorises.
    values.iter().fold(true, |finite, value| finite & value.is_finite())
}

fn check(what: &str, array: &Array, shape: &[usize]) -> Result<()> {
    if array.shape() != shape {
        return Err(Error::input(format!(
            "the {what} has shape {:?}, but this projector takes {shape:?}",
            array.shape()
        )));
    }
    if !all_finite(array.values()) {
        return Err(Error::input(format!("the {what} holds NaN or infinite values; replace them first")));
    }
    Ok(())
}

fn swap_outer_axes(values: &[f32], [outer, inner, width]: [usize; 3]) -> Vec<f32> {
    let mut swapped = Vec::with_capacity(values.len());
    for line in (0..inner).flat_map(|j| (0..outer).map(move |i| i * inner + j)) {
        swapped.extend_from_slice(&values[line * width..][..width]);
    }
    swapped
}

/// Projects each slice of a stack in turn, or a cone's volume at once.
struct Apply<'a> {
    geometry: &'a Geometry,
    forward: bool,
    input: &'a [f32],
    scale: f32,
    workspace: &'a mut Option<Box<dyn Any + Send>>,
}

struct Workspace<B: Kernels> {
    projector: B::Projector,
    image: B::Buffer,
    data: B::Buffer,
}

impl Task for Apply<'_> {
    type Output = Vec<f32>;

    fn run<B: Resident>(&mut self, backend: &B) -> Result<Vec<f32>> {
        let (grid, data_shape) = (self.geometry.grid, self.geometry.data_shape());
        let mut workspace = match self.workspace.take().and_then(|kept| kept.downcast::<Workspace<B>>().ok()) {
            Some(kept) => kept,
            None => Box::new(Workspace {
                projector: backend.projector(self.geometry)?,
                image: backend.zeros(grid)?,
                data: backend.zeros(data_shape)?,
            }),
        };
        let Workspace { projector, image, data } = &mut *workspace;
        let (source, target, shape) = if self.forward { (image, data, grid) } else { (data, image, data_shape) };
        let mut output = Vec::new();
        for slice in self.input.chunks(count(shape)) {
            backend.write(source, slice);
            (if self.forward { B::forward } else { B::back })(backend, projector, source, target);
            if self.scale != 1.0 {
                backend.combine(target, self.scale, &[]);
            }
            let values = backend.download(target)?;
            if output.is_empty() { output = values } else { output.extend(values) }
        }
        *self.workspace = Some(workspace);
        Ok(output)
    }
}
