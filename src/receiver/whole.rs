//! A lane whose data is needed whole: the merges, a patch, or the content for the empty-handed.

use crate::fountain::{Geometry, Heard, Repair};
use crate::storage::read_all;

pub(super) struct Spoilt;

pub(super) struct WholeLane {
    pub(super) heard: Heard,
    pub(super) repair: Repair,
}

impl WholeLane {
    pub(super) fn new(geometry: Geometry) -> Self {
        Self { heard: Heard::new(geometry, &Default::default()), repair: Repair::whole(geometry) }
    }

    pub(super) fn packets_left(&self) -> u64 {
        self.repair.packets_left(&self.heard)
    }

    /// The data, once enough was heard. After any answer but `None` the lane starts afresh, in case
    /// the data turns out to be forged.
    pub(super) fn solve(&mut self) -> Option<Result<Vec<u8>, Spoilt>> {
        let outcome = self.repair.solve(&self.heard, None).transpose()?;
        self.clear();
        Some(outcome.and_then(|filled| Ok(read_all(&*filled.staged)?.into())).map_err(|_| Spoilt))
    }

    pub(super) fn clear(&mut self) {
        *self = Self::new(self.heard.geometry());
    }
}
