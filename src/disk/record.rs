//! A version remembered across restarts, in a two-line text file beside the file it belongs to.

use std::fs::File;
use std::io::{self, ErrorKind, Read};
use std::path::{Path, PathBuf};

use super::{Replacement, beside};
use crate::identity::{Serial, Version};
use crate::report::{Context, Error, Result};

const MAX_SIZE: u64 = 4096;

pub struct Record {
    path: PathBuf,
    part: PathBuf,
}

impl Record {
    /// The newest version that a receiver has applied to `out`.
    pub fn applied_to(out: &Path) -> Self {
        Self::new(out, "applied")
    }

    /// The last version of `file` that a watching sender has sent.
    pub fn sent_from(file: &Path) -> Self {
        Self::new(file, "sent")
    }

    fn new(file: &Path, role: &str) -> Self {
        Self { path: beside(file, role), part: beside(file, &format!("{role}-part")) }
    }

    pub fn path(&self) -> &Path {
        &self.path
    }

    /// None where nothing has been recorded. A damaged record is an error, because taking it
    /// for none would allow a rollback.
    pub fn read(&self) -> Result<Option<Version>> {
        let mut text = Vec::new();
        match File::open(&self.path).and_then(|file| file.take(MAX_SIZE).read_to_end(&mut text)) {
            Err(error) if error.kind() == ErrorKind::NotFound => return Ok(None),
            other => other.cannot("read", self.path.display())?,
        };
        parse(&String::from_utf8_lossy(&text)).map(Some).ok_or_else(|| {
            Error::failed(format!(
                "{} is damaged; remove it to forget the newest serial",
                self.path.display()
            ))
        })
    }

    pub fn write(&self, version: &Version) -> Result<()> {
        let text = format!("serial {}\ndigest {}\n", version.serial.0, version.digest);
        let write = |mut replacement: Replacement| {
            replacement.write(text.as_bytes())?;
            replacement.commit()
        };
        self.begin().and_then(write).cannot("write", self.path.display())
    }

    /// Clears away what a kill in the middle of `write` has left.
    pub fn tidy(&self) -> Result<()> {
        if self.part.exists() {
            self.begin().cannot("write", self.path.display())?;
        }
        Ok(())
    }

    fn begin(&self) -> io::Result<Replacement> {
        Replacement::begin_through(self.part.clone(), &self.path, true)
    }
}

fn parse(text: &str) -> Option<Version> {
    let words: Vec<&str> = text.split_whitespace().collect();
    let ["serial", serial, "digest", digest, ..] = words[..] else {
        return None;
    };
    let serial = Serial(serial.parse().ok()?);
    Some(Version::new(serial, digest.parse().ok()?))
}
