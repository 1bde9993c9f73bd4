//! Reads a whole file into one allocation, which the library then takes over without a copy.

use std::fs::File;
use std::io::{self, ErrorKind, Read, Seek, SeekFrom};
use std::os::fd::AsFd;
use std::os::unix::fs::FileTypeExt;
use std::path::Path;

use bytes::Bytes;

use crate::limits;
use crate::report::{Context, Result};

/// The most that is read from a pipe or a device, which may have no end.
const MAX_UNSIZED: u64 = limits::DEFAULT_MAX_SIZE;

/// The content of `path`, or of standard input for `-`.
pub fn load(path: &Path) -> Result<Bytes> {
    if super::is_standard(path) {
        let stdin = io::stdin().as_fd().try_clone_to_owned();
        stdin.and_then(|stdin| read_all(stdin.into())).cannot("read", "standard input")
    } else {
        File::open(path).and_then(read_all).cannot("read", path.display())
    }
}

fn read_all(mut file: File) -> io::Result<Bytes> {
    let size = known_size(&mut file)?;
    let (limit, what) = match size {
        Some(_) => (limits::MAX_FILE_SIZE, "a file"),
        None => (MAX_UNSIZED, "a pipe or a device"),
    };
    let too_large = || {
        let gibibytes = limit >> 30;
        io::Error::other(format!("it is over the limit of {gibibytes} GiB for {what}"))
    };
    let expected = size.unwrap_or(0);
    if expected > limit {
        return Err(too_large());
    }
    let mut data = Vec::new();
    data.try_reserve_exact(expected.try_into().unwrap_or(usize::MAX))
        .map_err(|_| ErrorKind::OutOfMemory)?;
    if file.take(limit + 1).read_to_end(&mut data)? as u64 > limit {
        return Err(too_large());
    }
    data.shrink_to_fit();
    Ok(data.into())
}

fn known_size(file: &mut File) -> io::Result<Option<u64>> {
    let metadata = file.metadata()?;
    if metadata.file_type().is_block_device() {
        let size = file.seek(SeekFrom::End(0))?;
        file.rewind()?;
        return Ok(Some(size));
    }
    Ok(metadata.is_file().then_some(metadata.len()))
}
