//! What the page can ask for.

use std::collections::BTreeMap;
use std::path::{Path, PathBuf};
use std::sync::{Arc, Mutex};

use serde::Deserialize;

use super::board::{Board, Controls, Guess, Kind, ScanState};
use super::lock;
use super::preview::Preview;
use super::result::Shown;
use super::whole::Whole;
use crate::preview::{Region, Source, Volume};
use crate::{Error, Gate, Options, Output, Result, Spelling, words};

/// The groups of flags that say how a scan is read, and those of other groups that doubts offer.
const GUESSED: [&str; 2] = ["Scan", "Data"];
const ALSO_GUESSED: [&str; 5] = ["size", "slices", "thickness", "min", "max"];

pub(super) enum Answer {
    Done,
    Values(Vec<f32>),
    /// Nothing was done, as it would have replaced something.
    InTheWay(&'static str),
}

#[derive(Deserialize)]
pub(super) struct Wanted {
    name: String,
    #[serde(default)]
    axis: usize,
    #[serde(default)]
    index: usize,
    /// The volume of a time series.
    #[serde(default)]
    time: usize,
    region: Region,
}

/// What the user has said of whatever is in the way.
#[derive(Clone, Copy, Deserialize, PartialEq)]
#[serde(rename_all = "lowercase")]
enum Leave {
    None,
    Replace,
    Resume,
}

#[derive(Deserialize)]
pub(super) struct Order {
    controls: Controls,
    path: PathBuf,
    leave: Leave,
}

pub(super) struct Session {
    pub board: &'static Board,
    pub whole: Whole,
    pub shown: Shown,
    /// What the command line named.
    named: PathBuf,
    /// The scan and how it is read, and its preview once it is open.
    reading: Mutex<(Source, Option<Arc<Preview>>)>,
    /// The name that is suggested for the result.
    output: String,
}

/// As a shell would take it.
fn with_home(path: &Path) -> PathBuf {
    path.strip_prefix("~").ok().zip(std::env::home_dir()).map_or_else(|| path.into(), |(rest, home)| home.join(rest))
}

fn guesses(options: &Options) -> BTreeMap<String, Guess> {
    let given = options.differences();
    let flags =
        Options::FLAGS.iter().filter(|flag| GUESSED.contains(&flag.group) || ALSO_GUESSED.contains(&flag.field));
    BTreeMap::from_iter(flags.map(|flag| {
        let name = flag.field.replace('_', "-");
        let given = given.get(&name).map(|value| value.as_str().map_or_else(|| value.to_string(), String::from));
        (name, Guess { takes: flag.placeholder, help: flag.help.trim(), given: given.unwrap_or_default() })
    }))
}

impl Session {
    /// It lasts as long as the process.
    pub fn start(input: PathBuf, output: String, given: Options) -> &'static Self {
        let folder = std::env::current_dir().unwrap_or_default();
        let board = &*Box::leak(Box::new(Board::new(input.to_string_lossy().into(), folder.to_string_lossy().into())));
        let is_plain = given.changed_flags().keys().all(|name| name == "dataset");
        let shown = Shown::new(board, given.clone());
        let reading = Mutex::new((Source { input: input.clone(), options: given }, None));
        let session: &Self =
            Box::leak(Box::new(Self { board, whole: Whole::default(), shown, named: input, reading, output }));
        std::thread::spawn(move || {
            match session
                .shown
                .open(&session.named)
                .ok()
                .filter(|volume| volume.is_recorded || (volume.is_likely && is_plain))
            {
                Some(volume) => session.shown.show(Ok(volume), None, Some(Kind::Volume)),
                None => session.read(session.source()),
            }
        });
        session
    }

    fn source(&self) -> Source {
        lock(&self.reading).0.clone()
    }

    /// Takes the input for a volume, or for a scan. A result leads to the scan that it was made from.
    pub fn open(&self, kind: Kind) -> Result<Answer> {
        let is_result = self.shown.volume().is_ok_and(|volume| volume.is_recorded && volume.path() == self.named);
        match kind {
            Kind::Volume => self.shown.show(self.shown.open(&self.named), None, Some(kind)),
            Kind::Scan if self.board.look(|state| state.scan.is_some()) => {
                self.board.change(|state| state.kind = Some(kind))
            }
            Kind::Scan if is_result => {
                let Source { input, options } = self.shown.source()?;
                self.read(Source { input, options: options.as_given()? });
            }
            Kind::Scan => self.read(self.source()),
        }
        Ok(Answer::Done)
    }

    /// Reads the scan again with these flags. An empty one is left to tomogrid.
    pub fn reread(&'static self, flags: BTreeMap<String, String>) -> Result<Answer> {
        if self.whole.is_running() {
            return Err(Error::input("a volume is being reconstructed; wait for it, or cancel it"));
        }
        let mut source = self.source();
        let known = guesses(&source.options);
        for (name, text) in &flags {
            match text.trim() {
                _ if !known.contains_key(name) => return Err(Error::input(format!("--{name} cannot be changed here"))),
                "" => source.options.reset(name)?,
                text => source.options.set(name, &with_home(text.as_ref()).to_string_lossy())?,
            }
        }
        source.options.check_each()?;
        std::thread::spawn(move || self.read(source));
        Ok(Answer::Done)
    }

    /// Opens the scan in place of its last reading, from which the row, the sharpness and the output are kept.
    fn read(&self, source: Source) {
        let (mut reading, mut serial, mut last) = (lock(&self.reading), 0, None);
        std::mem::replace(&mut *reading, (source.clone(), None)).1.inspect(|preview| preview.close());
        self.board.change(|state| {
            (serial, last) = (state.serial, state.controls.clone());
            state.scan = Some(ScanState { serial, guesses: guesses(&source.options), ..ScanState::default() });
            (state.kind, state.preview, state.command, state.run) = (Some(Kind::Scan), None, None, None);
        });
        drop(reading);
        let outcome = Preview::open(&source.input, &source.options, self.board, serial).and_then(|preview| {
            let (outline, mut reading) = (preview.previewer.outline(), lock(&self.reading));
            if !self.board.is_reading(serial) {
                preview.close();
                return Ok(outline);
            }
            reading.1 = Some(preview);
            drop(reading);
            let crop = source.options.by_flag().remove("crop").and_then(|crop| crop.as_str().map(String::from));
            let mut controls = Controls {
                adjustments: outline.automatic,
                crop: crop.unwrap_or_default(),
                output: self.output.clone(),
            };
            if let Some(Controls { adjustments, output, .. }) = last {
                (controls.output, controls.adjustments.sharpness) = (output, adjustments.sharpness);
                controls.adjustments.row = outline.row_near(adjustments.row);
            }
            self.steer(controls).map(|_| outline)
        });
        self.board.change_scan(serial, |scan| match outcome {
            Ok(outline) => scan.facts = Some(outline),
            Err(error) => scan.error = Some(error.spelled(Spelling::Marked)),
        });
    }

    pub fn scan(&self) -> Result<Arc<Preview>> {
        lock(&self.reading).1.clone().ok_or_else(|| Error::input("the scan is not open"))
    }

    fn options(&self, controls: &Controls) -> Result<Options> {
        let mut options = self.scan()?.previewer.options(controls.adjustments)?;
        options.set("crop", if controls.crop.is_empty() { "auto" } else { &controls.crop })?;
        Ok(options)
    }

    fn command(&self, options: &Options, output: &str) -> Result<String> {
        // A path must not pass for a flag.
        let path = |path: &str| if path.starts_with('-') { format!("./{path}") } else { path.into() };
        let Source { input, options: given } = self.source();
        let [input, result] = [input, with_home(output.as_ref())].map(|file| path(&file.to_string_lossy()));
        let start = ["tomogrid".into(), "reconstruct".into(), input, "-o".into(), result];
        let mut flags = options.differences();
        // No flag says how strong another scan's penalty was.
        if let Some(file) = options.file().filter(|_| options.carry_a_penalty()) {
            let all = options.by_flag();
            flags.extend(
                given.given_flags().into_keys().filter_map(|name| Some((name.clone(), all.get(&name)?.clone()))),
            );
            flags.insert("settings".into(), path(&file.to_string_lossy()).into());
        }
        let words = [&start[..], &words(&flags)].concat();
        shlex::try_join(words.iter().map(String::as_str)).map_err(|error| Error::input(format!("{output}: {error}")))
    }

    pub fn steer(&self, controls: Controls) -> Result<Answer> {
        let command = self.command(&self.options(&controls)?, &controls.output)?;
        self.scan()?.want(controls.adjustments);
        self.board.change(|state| {
            state.command = Some(command);
            state.controls = Some(controls);
        });
        Ok(Answer::Done)
    }

    pub fn image(
        &self,
        Wanted { name, axis, index, time, region }: Wanted,
        is_wanted: &dyn Fn() -> bool,
    ) -> Result<Vec<f32>> {
        let of_scan = |name: &str| region.of(&*self.scan()?.image(name, index)?, time);
        let cut = |volume: Arc<Volume>| volume.cut(time, axis, index, region, is_wanted);
        let less = |fbp: Vec<f32>, own: Vec<f32>| Vec::from_iter(fbp.iter().zip(own).map(|(fbp, own)| fbp - own));
        match &*name {
            "volume" => {
                self.shown.refresh();
                cut(self.shown.volume()?)
            }
            "volume-fbp" => cut(self.shown.fbp()?),
            "volume-removed" => Ok(less(cut(self.shown.fbp()?)?, cut(self.shown.volume()?)?)),
            "removed" => Ok(less(of_scan("fbp")?, of_scan("slice")?)),
            name => of_scan(name),
        }
    }

    fn gate(&self, path: &Path, force: bool) -> Result<Gate<'static>> {
        if path.as_os_str().is_empty() {
            return Err(Error::input("give the file a name"));
        }
        let gate = Gate::new(self.scan()?.previewer.inputs(), force, &());
        gate.check_names([path]).map(|()| gate)
    }

    pub fn save(&self, Order { controls, path, leave }: Order) -> Result<Answer> {
        let path = with_home(&path);
        let gate = self.gate(&path, leave == Leave::Replace)?;
        if path.extension().is_none_or(|extension| !extension.eq_ignore_ascii_case("json")) {
            return Err(Error::input(format!("{}: end the name of the settings in .json", path.display())));
        }
        if path.symlink_metadata().is_ok() && leave != Leave::Replace {
            return Ok(Answer::InTheWay("exists"));
        }
        let text = self.scan()?.previewer.settings_file(&self.options(&controls)?, controls.adjustments);
        gate.write(&path, text.as_bytes()).map(|()| Answer::Done)
    }

    pub fn run(&'static self, Order { controls, path, leave }: Order) -> Result<Answer> {
        let path = with_home(&path);
        self.gate(&path, false)?;
        let (options, mut output) = (self.options(&controls)?, Output::new(&path));
        let is_taken = output.is_taken();
        let is_begun = output.is_begun();
        match leave {
            Leave::None | Leave::Resume if is_begun && !output.is_begun_with(&options) => {
                return Ok(Answer::InTheWay("other"));
            }
            Leave::None if is_begun => return Ok(Answer::InTheWay(if is_taken { "both" } else { "unfinished" })),
            Leave::None | Leave::Resume if is_taken && !is_begun => return Ok(Answer::InTheWay("exists")),
            _ => (output.force, output.resume) = (leave == Leave::Replace, leave == Leave::Resume),
        }
        let is_picture = path.extension().is_some_and(|extension| extension.eq_ignore_ascii_case("png"));
        let source = Source { options, ..self.source() };
        let job = (source.input.clone(), source.options.clone(), output);
        let show = move || {
            if !is_picture {
                self.shown.show(Volume::open(&path, None), Some(source), None);
            }
        };
        self.whole.start(job, self.board, self.scan()?, show).map(|()| Answer::Done)
    }
}
