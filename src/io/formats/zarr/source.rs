//! Where the files of a Zarr lie: in a folder, or on a server.

use std::fs;
use std::io::{self, Read, Seek, SeekFrom};
use std::path::PathBuf;

use zarrs::storage::byte_range::ByteRange;

use super::bounds;

#[derive(Clone)]
pub(super) enum Source {
    Folder(PathBuf),
    /// With what precedes each key there.
    #[cfg(feature = "remote")]
    Server(std::sync::Arc<super::remote::Server>, String),
}

impl Source {
    /// What messages call it.
    pub fn name(&self) -> PathBuf {
        match self {
            Self::Folder(folder) => folder.clone(),
            #[cfg(feature = "remote")]
            Self::Server(server, prefix) => format!("{}/{prefix}", server.name).trim_end_matches('/').into(),
        }
    }

    pub fn is_remote(&self) -> bool {
        !matches!(self, Self::Folder(_))
    }

    pub fn inner(&self, name: &str) -> Self {
        match self {
            Self::Folder(folder) => Self::Folder(folder.join(name)),
            #[cfg(feature = "remote")]
            Self::Server(server, prefix) => Self::Server(server.clone(), format!("{prefix}{name}/")),
        }
    }

    /// `None` only if the file was never written. A link that leads nowhere is an error.
    pub fn get(&self, key: &str, range: ByteRange) -> io::Result<Option<Vec<u8>>> {
        #[cfg_attr(not(feature = "remote"), allow(clippy::infallible_destructuring_match))]
        let folder = match self {
            Self::Folder(folder) => folder,
            #[cfg(feature = "remote")]
            Self::Server(server, prefix) => return server.get(&format!("{prefix}{key}"), range),
        };
        let path = folder.join(key);
        let [start, end] = match fs::metadata(&path) {
            Ok(found) if found.is_file() => bounds(range, found.len())?,
            Ok(_) => return Err(io::Error::other("it is not a file")),
            Err(error) if error.kind() == io::ErrorKind::NotFound && !path.is_symlink() && folder.is_dir() => {
                return Ok(None);
            }
            Err(error) => return Err(error),
        };
        let (mut bytes, mut file) = (Vec::new(), fs::File::open(path)?);
        bytes.try_reserve_exact((end - start) as usize)?;
        file.seek(SeekFrom::Start(start))?;
        if file.take(end - start).read_to_end(&mut bytes)? as u64 != end - start {
            return Err(io::ErrorKind::UnexpectedEof.into());
        }
        Ok(Some(bytes))
    }
}
