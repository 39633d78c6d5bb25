//! The files of one array, as `zarrs` asks for them.
//!
//! The library's own store needs a path in UTF-8, allocates whatever length a damaged index claims, reads each line of a
//! chunk by itself, and waits for the disk after each chunk that it writes.

use std::fs;
use std::io::{self, Read, Seek, SeekFrom};
use std::path::{Path, PathBuf};

use zarrs::storage::byte_range::{ByteRange, ByteRangeIterator};
use zarrs::storage::{
    Bytes, MaybeBytesIterator, OffsetBytesIterator, ReadableStorageTraits, StorageError, StoreKey, StorePrefix,
    WritableStorageTraits,
};

pub(super) struct Store(pub PathBuf);

pub(super) fn write_file(path: &Path, bytes: &[u8]) -> io::Result<()> {
    path.parent().map_or(Ok(()), fs::create_dir_all)?;
    fs::write(path, bytes)
}

/// The start and the end of a range, if it lies within a file of this size.
fn bounds(range: ByteRange, size: u64) -> Option<[u64; 2]> {
    let [start, end] = match range {
        ByteRange::FromStart(start, None) => [start, size],
        ByteRange::FromStart(start, Some(length)) => [start, start.checked_add(length)?],
        ByteRange::Suffix(length) => [size.checked_sub(length)?, size],
    };
    (start <= end && end <= size).then_some([start, end])
}

fn read_span(path: &Path, start: u64, end: u64) -> io::Result<Bytes> {
    let mut bytes = Vec::new();
    bytes.try_reserve_exact((end - start) as usize)?;
    let mut file = fs::File::open(path)?;
    file.seek(SeekFrom::Start(start))?;
    if file.take(end - start).read_to_end(&mut bytes)? as u64 != end - start {
        return Err(io::ErrorKind::UnexpectedEof.into());
    }
    Ok(bytes.into())
}

fn unreadable(key: &StoreKey, cause: impl std::fmt::Display) -> StorageError {
    StorageError::Other(format!("{key}: {cause}"))
}

impl ReadableStorageTraits for Store {
    fn get_partial_many<'a>(
        &'a self,
        key: &StoreKey,
        ranges: ByteRangeIterator<'a>,
    ) -> Result<MaybeBytesIterator<'a>, StorageError> {
        let Some(size) = self.size_key(key)? else { return Ok(None) };
        let parts: Option<Vec<_>> = ranges.map(|range| bounds(range, size)).collect();
        let parts = parts.ok_or_else(|| unreadable(key, format!("it has only {size} bytes")))?;
        // The parts are the lines of one plane, so one read of them all is cheapest.
        let first = parts.iter().map(|part| part[0]).min().unwrap_or(0);
        let last = parts.iter().map(|part| part[1]).max().unwrap_or(0);
        let span = read_span(&self.0.join(key.as_str()), first, last).map_err(|error| unreadable(key, error))?;
        let part = move |[start, end]: [u64; 2]| Ok(span.slice((start - first) as usize..(end - first) as usize));
        Ok(Some(Box::new(parts.into_iter().map(part))))
    }

    /// Only a chunk that was never written stands for the fill value. A link that leads nowhere does not.
    fn size_key(&self, key: &StoreKey) -> Result<Option<u64>, StorageError> {
        let path = self.0.join(key.as_str());
        match fs::metadata(&path) {
            Ok(found) if found.is_file() => Ok(Some(found.len())),
            Ok(_) => Err(unreadable(key, "it is not a file")),
            Err(error) if error.kind() == io::ErrorKind::NotFound && !path.is_symlink() && self.0.is_dir() => Ok(None),
            Err(error) => Err(unreadable(key, error)),
        }
    }

    fn supports_get_partial(&self) -> bool {
        true
    }
}

fn written_once() -> Result<(), StorageError> {
    Err(StorageError::Unsupported("a chunk is written once and whole".into()))
}

impl WritableStorageTraits for Store {
    fn set(&self, key: &StoreKey, value: Bytes) -> Result<(), StorageError> {
        Ok(write_file(&self.0.join(key.as_str()), &value)?)
    }

    fn set_partial_many(&self, _: &StoreKey, _: OffsetBytesIterator) -> Result<(), StorageError> {
        written_once()
    }

    fn erase(&self, _: &StoreKey) -> Result<(), StorageError> {
        written_once()
    }

    fn erase_prefix(&self, _: &StorePrefix) -> Result<(), StorageError> {
        written_once()
    }

    fn supports_set_partial(&self) -> bool {
        false
    }
}
