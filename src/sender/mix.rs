//! The sender's tuning: the size of chunks and symbols, and each lane's share of a packet.
//!
//! All of it travels in the stream, so none of it is part of the format. It uses whole numbers
//! only, because two senders add up only where they choose exactly alike.

use crate::fountain::Geometry;
use crate::limits::{self, LimitError};
use crate::reconcile::Evaluation;
use crate::shingle::{Reach, Shingling};
use crate::wire::{OVERHEAD, PacketSize};

/// The room in a packet of the default size, at which the constants below were measured.
const USUAL_ROOM: u64 = 1176;
const EVALUATION: u64 = Evaluation::SIZE as u64;

/// Chunks of about 128 bytes cost the fewest bytes. They grow with the file, to bound their number.
pub(super) fn reach(size: u64) -> Result<Reach, LimitError> {
    Reach::new((size / (2 * 384 * 1024)).clamp(64, Reach::MAX))
}

/// What is to be sent. Sizes are in bytes.
pub(super) struct Load {
    pub(super) size: u64,
    pub(super) shingling: Shingling,
    pub(super) manifest: u64,
    pub(super) merges: u64,
    pub(super) patches: u64,
    /// Each patch lane's share, in percent of the shingle path's.
    pub(super) patch_share: u64,
}

/// The bytes that each lane has in every packet.
#[derive(Clone, Copy)]
pub(super) struct Mix {
    pub(super) manifest: u8,
    pub(super) evaluations: u16,
    pub(super) merges: u16,
    pub(super) content: Option<Geometry>,
    pub(super) patch: u16,
}

impl Mix {
    pub(super) fn new(load: &Load, packet_size: PacketSize) -> Result<Self, LimitError> {
        let room = (packet_size.get() - OVERHEAD) as u64;
        // A file of one or two packets should not wait for its manifest.
        let hurry = load.manifest.div_ceil(load.size.div_ceil(room * 2 / 3).max(1));
        let width = (balanced(load.manifest, room) * 5).div_ceil(2).max(hurry.min(room / 8));
        let manifest = snug(load.manifest, width.clamp(load.manifest.div_ceil(255), 255));

        // The shingle path needs an evaluation, and a little for content and for merges.
        let least = EVALUATION + 6;
        let needed = OVERHEAD as u64 + manifest + least + load.patches;
        limits::check(
            "for these lanes, the packet size",
            packet_size.get() as u64,
            needed..=65_000,
        )?;
        let lanes = room - manifest;
        let fair = lanes * load.patch_share / (100 + load.patches * load.patch_share);
        let patch = fair.min((lanes - least) / load.patches.max(1)).max(1);
        let path = lanes - patch * load.patches;

        let (evaluations, merges, content) = match load.shingling {
            Shingling::Chunks(reach) => {
                let (evaluations, merges) = chunk_widths(load, reach, path, room);
                (evaluations, merges, Some(content(load.size, reach, path - evaluations - merges)?))
            }
            Shingling::Bytes(_) => {
                let merges =
                    (8 * balanced(load.merges, room)).min(load.merges).min((path - EVALUATION) / 2);
                let evaluations = (path - merges) / EVALUATION * EVALUATION;
                (evaluations, (path - evaluations).min(load.merges), None)
            }
        };
        let [evaluations, merges, patch] = [evaluations, merges, patch].map(|width| width as u16);
        Ok(Self { manifest: manifest as u8, evaluations, merges, content, patch })
    }
}

/// The widths of the evaluations and of the merges, out of the `path` bytes of the shingle path.
fn chunk_widths(load: &Load, reach: Reach, path: u64, room: u64) -> (u64, u64) {
    // Content keeps this much, so that an empty-handed receiver pays at most 1.45 times the file.
    let spare = path * 27 / 100;
    let wanted = (3 * balanced(load.merges, path * path / room)).div_ceil(2);
    let merges = snug(load.merges, wanted.min(spare / 3).max(1));
    // A changed chunk costs two evaluations, and a little more than its size in content.
    let share = (path - merges) * 36 / (36 + reach.mean_chunk() as u64);
    let share = share.max(path / 12).min(spare - merges.min(spare));
    let count =
        ((share + EVALUATION / 2) / EVALUATION).min((spare - merges.min(spare)) / EVALUATION);
    (count.max(1) * EVALUATION, merges)
}

/// Symbols of about half a chunk, which fill the lane's `width` as nearly as may be.
fn content(size: u64, reach: Reach, width: u64) -> Result<Geometry, LimitError> {
    let ideal = (width / reach.get() as u64).max(1);
    let counts = ideal - ideal / 8..=ideal + ideal / 4 + u64::from(ideal > 3);
    let count = counts
        .min_by_key(|&count| (width % count * 128 / width, count.abs_diff(ideal)))
        .unwrap_or(ideal);
    let symbol = (width / count) as u16;
    // Tall blocks share out holes more evenly, but every receiver waits for one to be planned.
    Geometry::with_rows(size, symbol * count as u16, symbol, 10 * size.isqrt())
}

/// Every receiver must hear all of the manifest and the merges. A width that grows with the root of
/// their size balances that wait against the air taken from the other lanes.
fn balanced(len: u64, room: u64) -> u64 {
    (len * room / USUAL_ROOM).isqrt() + 1
}

/// The least width that carries `len` bytes in as few packets as `width` does.
fn snug(len: u64, width: u64) -> u64 {
    len.div_ceil(len.div_ceil(width).max(1))
}
