//! The files of one array, as `zarrs` asks for them.
//!
//! The library's own store needs a path in UTF-8, allocates whatever length a damaged index claims, reads each line of a
//! chunk by itself, and waits for the disk after each chunk that it writes.

use std::fs;
use std::io;
use std::path::Path;

use zarrs::storage::byte_range::{ByteRange, ByteRangeIterator};
use zarrs::storage::{
    Bytes, MaybeBytesIterator, OffsetBytesIterator, ReadableStorageTraits, StorageError, StoreKey, StorePrefix,
    WritableStorageTraits,
};

use super::bounds;
use super::source::Source;

pub(super) struct Store {
    pub source: Source,
    /// Whether every chunk was written, as in our results. Else one that is absent stands for the fill value.
    pub is_whole: bool,
}

pub(super) fn write_file(path: &Path, bytes: &[u8]) -> io::Result<()> {
    path.parent().map_or(Ok(()), fs::create_dir_all)?;
    fs::write(path, bytes)
}

fn unreadable(key: &StoreKey, cause: impl std::fmt::Display) -> StorageError {
    StorageError::Other(format!("{key}: {cause}"))
}

impl Store {
    fn fetch(&self, key: &StoreKey, range: ByteRange) -> Result<Option<Bytes>, StorageError> {
        match self.source.get(key.as_str(), range).map_err(|error| unreadable(key, error))? {
            None if self.is_whole => Err(unreadable(key, "it is missing")),
            bytes => Ok(bytes.map(Bytes::from)),
        }
    }
}

impl ReadableStorageTraits for Store {
    fn get_partial_many<'a>(
        &'a self,
        key: &StoreKey,
        ranges: ByteRangeIterator<'a>,
    ) -> Result<MaybeBytesIterator<'a>, StorageError> {
        let ranges = Vec::from_iter(ranges);
        let ends = |range: &ByteRange| {
            matches!(range, ByteRange::FromStart(_, Some(_))).then(|| bounds(*range, u64::MAX).ok())?
        };
        let Some(parts) = ranges.iter().map(ends).collect::<Option<Vec<_>>>() else {
            let each: Option<Vec<_>> =
                ranges.into_iter().map(|range| self.fetch(key, range)).collect::<Result<_, _>>()?;
            return Ok(each.map(|each| Box::new(each.into_iter().map(Ok)) as _));
        };
        // The parts are the lines of one plane, so one read of them all is cheapest.
        let first = parts.iter().map(|part| part[0]).min().unwrap_or(0);
        let last = parts.iter().map(|part| part[1]).max().unwrap_or(0);
        let Some(span) = self.fetch(key, ByteRange::FromStart(first, Some(last - first)))? else { return Ok(None) };
        let part = move |[start, end]: [u64; 2]| Ok(span.slice((start - first) as usize..(end - first) as usize));
        Ok(Some(Box::new(parts.into_iter().map(part))))
    }

    fn size_key(&self, key: &StoreKey) -> Result<Option<u64>, StorageError> {
        Ok(self.fetch(key, ByteRange::FromStart(0, None))?.map(|bytes| bytes.len() as u64))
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
        Ok(write_file(&self.source.name().join(key.as_str()), &value)?)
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
