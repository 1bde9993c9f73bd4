//! Versions that keep coming, on one link.

pub(crate) mod stairs;
