//! What the page can ask for.

use std::path::{Path, PathBuf};
use std::sync::{Arc, Once, OnceLock};

use serde::Deserialize;

use super::board::{Board, Controls, Kind, ScanState, VolumeState};
use super::preview::Preview;
use super::whole::Whole;
use crate::preview::{Region, Volume};
use crate::{Error, Gate, Options, Output, Result, words};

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
    pub board: Board,
    pub whole: Whole,
    input: PathBuf,
    given: Options,
    opening: Once,
    scan: OnceLock<&'static Preview>,
    /// The name that is suggested for the result.
    output: String,
}

impl Session {
    /// It lasts as long as the process.
    pub fn start(input: PathBuf, output: String, given: Options) -> &'static Self {
        let folder = std::env::current_dir().unwrap_or_default();
        let board = Board::new(input.to_string_lossy().into(), folder.to_string_lossy().into());
        let session =
            Self { board, whole: Whole::default(), input, given, opening: Once::new(), scan: OnceLock::new(), output };
        let session: &Self = Box::leak(Box::new(session));
        std::thread::spawn(move || {
            let is_plain = session.given.changed_flags().keys().all(|name| name == "dataset");
            let volume = Volume::open(&session.input, session.given.dataset.as_deref());
            match volume.ok().filter(|volume| volume.is_recorded || (volume.is_likely && is_plain)) {
                Some(volume) => session.show_volume(Ok(volume), Some(Kind::Volume)),
                None => drop(session.open(Kind::Scan)),
            }
        });
        session
    }

    fn show_volume(&self, volume: Result<Volume>, kind: Option<Kind>) {
        self.board.change(|state| {
            let error = volume.as_ref().err().map(Error::to_string);
            state.volume = Some(VolumeState { serial: state.serial, facts: volume.ok().map(Arc::new), error });
            state.kind = kind.or(state.kind);
        });
    }

    /// Takes the input for a scan, or for a volume.
    pub fn open(&'static self, kind: Kind) -> Answer {
        if let Kind::Volume = kind {
            self.show_volume(Volume::open(&self.input, self.given.dataset.as_deref()), Some(kind));
            return Answer::Done;
        }
        self.board.change(|state| state.kind = Some(kind));
        self.opening.call_once(|| {
            self.board.change(|state| state.scan = Some(ScanState::default()));
            let outcome = Preview::open(&self.input, &self.given, &self.board).and_then(|preview| {
                let outline = self.scan.get_or_init(|| preview).previewer.outline();
                let crop = self.given.by_flag().remove("crop").and_then(|crop| crop.as_str().map(String::from));
                let output = self.output.clone();
                self.steer(Controls { adjustments: outline.automatic, crop: crop.unwrap_or_default(), output })
                    .map(|_| outline)
            });
            self.board.change_scan(|scan| match outcome {
                Ok(outline) => scan.facts = Some(outline),
                Err(error) => scan.error = Some(error.to_string()),
            });
        });
        Answer::Done
    }

    pub fn scan(&self) -> Result<&'static Preview> {
        self.scan.get().copied().ok_or_else(|| Error::input("the scan is not open"))
    }

    fn options(&self, controls: &Controls) -> Result<Options> {
        let mut options = self.scan()?.previewer.options(controls.adjustments)?;
        options.set("crop", if controls.crop.is_empty() { "auto" } else { &controls.crop })?;
        Ok(options)
    }

    fn command(&self, options: &Options, output: &str) -> Result<String> {
        // A path must not pass for a flag.
        let path = |path: &str| if path.starts_with('-') { format!("./{path}") } else { path.into() };
        let start =
            ["tomogrid".into(), "reconstruct".into(), path(&self.input.to_string_lossy()), "-o".into(), path(output)];
        let mut flags = options.differences();
        // No flag says how strong another scan's penalty was.
        if let Some(file) = options.file().filter(|_| options.carry_a_penalty()) {
            let all = options.by_flag();
            flags.extend(
                self.given.given_flags().into_keys().filter_map(|name| Some((name.clone(), all.get(&name)?.clone()))),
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
        Wanted { name, axis, index, region }: Wanted,
        is_wanted: &dyn Fn() -> bool,
    ) -> Result<Vec<f32>> {
        if name != "volume" {
            return region.of(&*self.scan()?.image(&name, index)?);
        }
        let volume = self.board.volume().ok_or_else(|| Error::input("no volume is open"))?;
        volume.cut(axis, index, region, is_wanted)
    }

    fn gate(&self, path: &Path, force: bool) -> Result<Gate<'static>> {
        if path.as_os_str().is_empty() {
            return Err(Error::input("give the file a name"));
        }
        let gate = Gate::new(self.scan()?.previewer.inputs(), force, &());
        gate.check_names([path]).map(|()| gate)
    }

    pub fn save(&self, Order { controls, path, leave }: Order) -> Result<Answer> {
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
        self.gate(&path, false)?;
        let (options, mut output) = (self.options(&controls)?, Output::new(&path));
        let is_taken = output.is_taken();
        let is_begun = output.is_begun();
        match leave {
            Leave::None if is_begun => return Ok(Answer::InTheWay(if is_taken { "both" } else { "unfinished" })),
            Leave::None | Leave::Resume if is_taken && !is_begun => return Ok(Answer::InTheWay("exists")),
            _ => (output.force, output.resume) = (leave == Leave::Replace, leave == Leave::Resume),
        }
        let is_picture = path.extension().is_some_and(|extension| extension.eq_ignore_ascii_case("png"));
        let show = move || {
            if !is_picture {
                self.show_volume(Volume::open(&path, None), None);
            }
        };
        self.whole.start((self.input.clone(), options, output), &self.board, self.scan()?, show).map(|()| Answer::Done)
    }
}
