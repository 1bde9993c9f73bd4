//! Serials that rise with each new version, across restarts too.
//!
//! The clock does that by itself. A record beside the file covers a clock that is set back, and
//! keeps the serial of a version that has not changed.

use std::path::Path;
use std::time::{SystemTime, UNIX_EPOCH};

use crate::disk::Record;
use crate::identity::{Digest, Serial, Version};
use crate::report::{Error, Notes, Result};

/// The milliseconds since 1970.
pub fn now() -> Serial {
    Serial(SystemTime::now().duration_since(UNIX_EPOCH).map_or(0, |time| time.as_millis() as u64))
}

pub struct Serials {
    record: Record,
    last: Option<Version>,
    /// The least serial to use, where the user counts versions in place of the clock.
    floor: Option<Serial>,
}

impl Serials {
    pub fn new(file: &Path, floor: Option<Serial>) -> Result<Self> {
        let record = Record::sent_from(file);
        Ok(Self { last: record.read()?, record, floor })
    }

    /// The serial for the version with this digest.
    pub fn assign(&mut self, digest: Digest, notes: &Notes) -> Result<Serial> {
        let serial = match self.last {
            Some(last) if last.digest == digest => last.serial.max(self.floor.unwrap_or_default()),
            Some(last) => {
                let next = last
                    .serial
                    .0
                    .checked_add(1)
                    .ok_or_else(|| Error::failed("the serial can rise no further"))?;
                Serial(next).max(self.floor.unwrap_or_else(now))
            }
            None => self.floor.unwrap_or_else(now),
        };
        let version = Version::new(serial, digest);
        if self.last.replace(version) != Some(version)
            && let Err(failure) = self.record.write(&version)
        {
            let basis = if self.floor.is_some() { "--serial" } else { "the clock" };
            notes.say(format_args!("{failure}; after a restart, serials rest on {basis} alone"));
        }
        Ok(serial)
    }
}
