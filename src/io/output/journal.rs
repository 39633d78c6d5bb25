//! The append-only record of a run: a header line, then a line per append. `docs/results.md` gives the format.

use std::collections::{BTreeMap, BTreeSet};
use std::fs::{self, File};
use std::io::{self, BufRead, BufReader, Read, Seek, SeekFrom, Write};
use std::path::{Path, PathBuf};

use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};
use serde_json::Value;

use crate::base::error::{Error, Result};
use crate::base::messages::Fault;
use crate::io::Origin;
use crate::io::locks::hold;
use crate::io::partial::{create_failed, in_use, write_failed};

pub(super) const FORMAT: u64 = 1;
const MAX_BYTES: u64 = 1 << 30;
const SEAL_BYTES: usize = r#","seal":"00000000"}"#.len() + 1;

#[derive(Serialize, Deserialize)]
pub(in crate::io) struct Header {
    pub format: u64,
    pub shape: Vec<usize>,
    pub voxel_size: Option<f64>,
    pub unit: Option<String>,
    pub identity: BTreeMap<String, Value>,
    pub choices: Value,
    /// What the result will say of itself. Release 0.1.0 wrote none.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub origin: Option<Origin>,
}

impl Header {
    /// Each setting that differs in `new`, with both values.
    pub fn changes(&self, new: &Self) -> Vec<String> {
        let [old, new] = [self, new].map(|header| {
            let mut settings = header.identity.clone();
            settings.insert("output shape".into(), header.shape.clone().into());
            settings.insert("output voxel size".into(), header.voxel_size.into());
            settings.insert("output unit".into(), header.unit.clone().into());
            settings
        });
        let show =
            |value: Option<&Value>| value.filter(|value| !value.is_null()).map_or("unset".into(), Value::to_string);
        let keys: BTreeSet<&String> = old.keys().chain(new.keys()).collect();
        let values = keys.into_iter().map(|key| (key, show(old.get(key)), show(new.get(key))));
        values
            .filter(|(_, old, new)| old != new)
            .map(|(key, old, new)| format!("{key} was {old:.200} and is now {new:.200}"))
            .collect()
    }
}

#[derive(Serialize, Deserialize)]
pub(in crate::io) struct Entry {
    pub slices: usize,
    /// Of the stored bytes of these slices.
    pub crc32: u32,
    pub record: Value,
}

/// The sound lines of a journal. Each comes with the offset at which it ends.
pub(in crate::io) struct Contents {
    pub header: (Header, u64),
    pub entries: Vec<(Entry, u64)>,
}

/// `None` if not even the header was written whole. Fails with the problem if the journal cannot be used.
pub(in crate::io) fn parse(bytes: &[u8]) -> std::result::Result<Option<Contents>, String> {
    let mut lines = bytes.split_inclusive(|&byte| byte == b'\n').scan(0, |end, line| {
        *end += line.len() as u64;
        Some((line, *end))
    });
    let Some((first, end)) = lines.next().filter(|(line, _)| line.ends_with(b"\n")) else { return Ok(None) };
    let format = serde_json::from_slice::<Value>(first).ok().and_then(|header| header["format"].as_u64());
    if let Some(format) = format.filter(|&format| format != FORMAT) {
        return Err(format!("it has format {format}, and this version reads format {FORMAT}"));
    }
    let header = unseal(first).ok_or("its first line is damaged")?;
    let entries = lines.map_while(|(line, end)| Some((unseal(line)?, end))).collect();
    Ok(Some(Contents { header: (header, end), entries }))
}

/// The header alone, without the lock.
pub(super) fn peek(path: &Path) -> Option<Header> {
    let mut line = Vec::new();
    BufReader::new(File::open(path).ok()?.take(MAX_BYTES)).read_until(b'\n', &mut line).ok()?;
    unseal(&line)
}

/// The last member of a line, and its end. It holds the checksum of all before it.
fn seal(body: &[u8]) -> String {
    format!(",\"seal\":\"{:08x}\"}}\n", crc32fast::hash(body))
}

fn unseal<T: DeserializeOwned>(line: &[u8]) -> Option<T> {
    let (body, end) = line.split_at(line.len().checked_sub(SEAL_BYTES)?);
    serde_json::from_slice(line).ok().filter(|_| end == seal(body).as_bytes())
}

/// The open file, whose lock keeps other runs off the same output. It is removed on drop if empty.
pub(super) struct Journal {
    file: File,
    path: PathBuf,
}

impl Journal {
    /// Errors name `output`, which the user knows.
    pub fn lock(path: PathBuf, output: &Path) -> Result<Self> {
        let file = hold(&path).map_err(|error| create_failed(output, error))?;
        // A journal that is gone was removed by a run that just ended.
        let file = file.filter(|_| path.exists()).ok_or_else(|| in_use(output))?;
        Ok(Self { file, path })
    }

    pub fn read(&mut self) -> Result<Option<Contents>> {
        let refuse = |problem| Error::new(Fault::JournalUnusable { path: self.path.clone(), problem });
        if self.file.metadata().is_ok_and(|metadata| metadata.len() > MAX_BYTES) {
            return Err(refuse("it is over the limit of 1 GiB".into()));
        }
        let mut bytes = Vec::new();
        self.file.read_to_end(&mut bytes).map_err(|error| refuse(format!("reading it failed ({error})")))?;
        parse(&bytes).map_err(refuse)
    }

    /// Keeps the first `length` bytes, and goes on writing from there.
    pub fn cut(&mut self, length: u64) -> Result<()> {
        let cut = self.file.set_len(length).and_then(|()| self.file.seek(SeekFrom::Start(length)));
        cut.map(drop).map_err(|error| write_failed(&self.path, error))
    }

    pub fn add(&mut self, line: &impl Serialize) -> Result<()> {
        let written = serde_json::to_vec(line).map_err(io::Error::other).and_then(|mut bytes| {
            // The seal brings its own closing brace.
            bytes.pop();
            bytes.extend(seal(&bytes).bytes());
            self.file.write_all(&bytes)
        });
        written.map_err(|error| write_failed(&self.path, error))
    }
}

impl Drop for Journal {
    fn drop(&mut self) {
        if self.file.metadata().is_ok_and(|metadata| metadata.len() == 0) {
            let _ = fs::remove_file(&self.path);
        }
        // Closing would not release the lock while a child process that is starting still shares the file.
        let _ = self.file.unlock();
    }
}
