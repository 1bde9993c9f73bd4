//! Files that need not be written, because the target has them under names that it is about to lose.

use std::collections::HashMap;
use std::path::PathBuf;

use super::status::Status;
use crate::tree::Time;

/// So many files of the right size and time are compared with a wanted one.
const MOST_TRIES: usize = 4;

/// A file that is to be deleted.
pub(super) struct Donor {
    /// From the root.
    pub path: PathBuf,
    pub status: Status,
}

/// By size, and by time where the sender has times.
#[derive(Default)]
pub(super) struct Donors(HashMap<(u64, Option<Time>), Vec<Donor>>);

impl Donors {
    pub fn add(&mut self, donor: Donor, has_times: bool) {
        let key = (donor.status.size, has_times.then_some(donor.status.modified));
        self.0.entry(key).or_default().push(donor);
    }

    /// Puts them in the order of their paths, in which a renamed directory asks for them.
    pub fn sort(&mut self) {
        self.0.values_mut().for_each(|donors| donors.sort_by(|a, b| b.path.cmp(&a.path)));
    }

    /// Takes out a donor of this `size` and `time` that `suits`.
    pub fn take<E>(
        &mut self,
        size: u64,
        time: Option<Time>,
        mut suits: impl FnMut(&Donor) -> Result<bool, E>,
    ) -> Result<Option<Donor>, E> {
        let Some(donors) = self.0.get_mut(&(size, time)) else { return Ok(None) };
        for place in (0..donors.len()).rev().take(MOST_TRIES) {
            if suits(&donors[place])? {
                return Ok(Some(donors.remove(place)));
            }
        }
        Ok(None)
    }
}
