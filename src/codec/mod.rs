//! Codecs: how the distinct chunks of a string become the bytes of the content lane.

pub(crate) mod packed;
