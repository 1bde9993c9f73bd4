//! An earlier version of what is sent, which some receivers are known to hold.

use std::sync::Arc;

use crate::storage::Source;

/// An earlier version, for [`SendOptions::tune_from`](super::SendOptions::tune_from).
#[derive(Clone)]
pub struct Previous(#[expect(dead_code)] Arc<dyn Source>);

impl Previous {
    /// The version with these bytes. They are read once, while a sender is prepared.
    pub fn new(source: Arc<dyn Source>) -> Self {
        Self(source)
    }
}

impl std::fmt::Debug for Previous {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.debug_struct("Previous").finish_non_exhaustive()
    }
}

// Options that hold one may cross `catch_unwind`, as they could before. It is only ever read.
impl std::panic::UnwindSafe for Previous {}
impl std::panic::RefUnwindSafe for Previous {}
