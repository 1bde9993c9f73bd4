//! The bytes on the link: packets, and the manifest that says what is in them.
//!
//! `docs/format.md` specifies both. Whatever is parsed here has been checked against every limit.

mod info;
mod manifest;
mod packet;

pub use info::{LaneInfo, LaneKind, StreamInfo};
pub(crate) use manifest::{BaseId, Cargo, FrameCheck, Lane, Manifest, PatchLane, Signature};
pub use packet::PacketSize;
pub(crate) use packet::{
    Fault, Label, MAGIC, OVERHEAD, PREFIX, Packet, TagKey, channel_hint, framed_size,
};
