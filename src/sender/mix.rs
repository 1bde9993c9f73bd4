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
/// The least width of the merges, where there are any.
const MERGES: u64 = 2;
/// Content keeps this many thousandths of the air that the shingle path has, so that an
/// empty-handed receiver pays at most 1.45 times the file.
const LEAST_CONTENT: u64 = 693;

/// Chunks of about 128 bytes cost the fewest bytes. They grow with the file, to bound their number.
pub(super) fn reach(size: u64) -> Result<Reach, LimitError> {
    Reach::new((size / (2 * 400_000)).clamp(64, Reach::MAX))
}

/// What is to be sent, as far as it is known before the file is cut into shingles.
pub(super) struct Load {
    pub(super) size: u64,
    pub(super) shingling: Shingling,
    /// The most bytes that the manifest can have.
    pub(super) manifest: u64,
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
    /// The room in a packet, and the part of it that the shingle path has.
    room: u64,
    path: u64,
}

impl Mix {
    /// The mix for a file without merges.
    pub(super) fn new(load: &Load, packet_size: PacketSize) -> Result<Self, LimitError> {
        let room = (packet_size.get() - OVERHEAD) as u64;
        // A file of one or two packets should not wait for its manifest.
        let hurry = load.manifest.div_ceil(load.size.div_ceil(room * 2 / 3).max(1)).min(room / 8);
        let width = (balanced(load.manifest, room) * 11 / 4).max(hurry).max(4);
        let manifest = snug(load.manifest, width.clamp(load.manifest.div_ceil(255), 255));

        let least_path = EVALUATION + MERGES + 4;
        let least = OVERHEAD as u64 + manifest + least_path + load.patches;
        limits::check(
            "for these lanes, the packet size",
            packet_size.get() as u64,
            least..=65_000,
        )?;
        let lanes = room - manifest;
        let fair = lanes * load.patch_share / (100 + load.patches * load.patch_share);
        let patch = fair.min((lanes - least_path) / load.patches.max(1)).max(1);
        let path = lanes - patch * load.patches;

        let (evaluations, content) = match load.shingling {
            Shingling::Chunks(reach) => {
                // A changed chunk costs two evaluations, and a little more than its size in content.
                let share = (path * 38 / (38 + reach.mean_chunk() as u64)).max(path / 12);
                // Beside patch lanes there are so few evaluations that rounding down would tell, and
                // receivers without a file have better ways than the content.
                let (rounding, reserve) =
                    if load.patches > 0 { (EVALUATION / 2, path / 16) } else { (0, path / 32) };
                let evaluations = ((share + rounding) / EVALUATION).max(1) * EVALUATION;
                // Where symbols are too large to give one up later, the merges' room is set aside now.
                let merges = if reach.get() as u64 > path / 12 { reserve } else { 0 };
                (
                    evaluations,
                    Some(content(load.size, reach, path - evaluations - merges.max(MERGES))?),
                )
            }
            Shingling::Bytes(_) => ((path - MERGES) / EVALUATION * EVALUATION, None),
        };
        let [evaluations, patch] = [evaluations, patch].map(|width| width as u16);
        Ok(Self { manifest: manifest as u8, evaluations, merges: 0, content, patch, room, path })
    }

    /// Makes room for merge indices of `len` bytes. The content's symbols and blocks stay as they
    /// are, so that it can be encoded before the merges are known.
    pub(super) fn with_merges(mut self, len: u64) -> Self {
        let fair = balanced(len, self.path * self.path / self.room);
        let wanted = match self.content {
            Some(_) => (fair * 7 / 4).min(self.path / 12),
            None => (fair * 8).min(self.path / 3),
        };
        let wanted = snug(len, wanted.max(MERGES));
        let free = |mix: &Self| {
            mix.path - u64::from(mix.evaluations) - mix.content.map_or(0, Geometry::width) as u64
        };
        let lanes = self.room - u64::from(self.manifest);
        let least_content =
            (self.path * (self.room + OVERHEAD as u64) * LEAST_CONTENT / lanes / 1000) as usize;
        let least_evaluations = (u64::from(self.evaluations) * 2 / 3).max(EVALUATION);
        while free(&self) < wanted {
            let short = (wanted - free(&self)) as usize;
            let narrower = self
                .content
                .filter(|content| 2 * short > content.symbol())
                .and_then(Geometry::narrower);
            // Giving up an evaluation must not slow its lane by more than the merges are slowed now.
            let evaluations = u64::from(self.evaluations);
            let worth_one = evaluations >= least_evaluations + EVALUATION
                && short as u64 * evaluations > wanted * EVALUATION;
            match narrower.filter(|content| content.width() >= least_content) {
                Some(content) => self.content = Some(content),
                None if worth_one => self.evaluations -= EVALUATION as u16,
                None => break,
            }
        }
        self.evaluations += (free(&self).saturating_sub(wanted) / EVALUATION * EVALUATION) as u16;
        Self { merges: free(&self).min(len) as u16, ..self }
    }
}

/// Symbols of about half a chunk, which fill the lane's `width` as nearly as may be.
fn content(size: u64, reach: Reach, width: u64) -> Result<Geometry, LimitError> {
    let ideal = (width / reach.get() as u64).max(1);
    let counts = ideal..=ideal + ideal / 4;
    let count = counts.min_by_key(|&count| width % count * 64 / width).unwrap_or(ideal);
    let symbol = (width / count) as u16;
    // Every receiver waits for one block to be planned, which speaks for short ones. But loss is
    // cheap only while each packet serves most of the blocks.
    let rows = (5 * size.isqrt()).max(size.div_ceil(u64::from(symbol) * (count * 3 / 2)));
    Geometry::with_rows(size, symbol * count as u16, symbol, rows)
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
