//! The sender's tuning: the size of chunks and symbols, and each lane's share of a packet.
//!
//! All of it travels in the stream, so none of it is part of the format. It uses whole numbers
//! only, because two senders add up only where they choose exactly alike.
//!
//! A percentage beside a constant is the change in packets heard, as a geometric mean over the
//! benchmark's pairs of files but the two slowest. Up to 2% is the luck of the smallest updates.

use super::layers::Sizes;
use crate::format::Format;
use crate::fountain::{Geometry, MAX_ROWS};
use crate::limits::{self, LimitError};
use crate::reconcile::Evaluation;
use crate::shingle::{Cutting, Fingerprint, Shingling};
use crate::wire::{Envelope, USUAL_BLOCKS};

/// A share of something, as a fraction.
#[derive(Clone, Copy)]
pub(super) struct Share(pub(super) u64, pub(super) u64);

impl Share {
    pub(super) const fn of(self, whole: u64) -> u64 {
        whole * self.0 / self.1
    }
}

/// The room in a packet of the default size, at which the constants below were measured.
const USUAL_ROOM: u64 = 1176;
const EVALUATION: u64 = Evaluation::SIZE as u64;

/// Chunks of about 128 bytes cost the fewest bytes: 48 costs 1% more, and 96 costs 11%.
const BEST_REACH: u64 = 64;
/// Chunks grow with the file to keep their number near this, which bounds the algebra's time.
const MOST_CHUNKS: u64 = 400_000;
/// The bytes of evaluations that a changed chunk costs: two of them, and a little for its
/// neighbours. Its content costs about its size. 28 costs 17% more, and 50 costs 2%.
const EVALUATIONS_PER_CHUNK: u64 = 38;
/// However large chunks are, evaluations keep this share, since deletions cost no content.
const LEAST_EVALUATIONS: Share = Share(1, 12);

/// One landmark for this many bytes of the shingle path: four in a usual packet, or 1.4% of it.
/// Twice as many cost the pairs that wait for content up to 2.4% more.
const PATH_PER_LANDMARK: u64 = 288;
/// In a narrower path, even one landmark would take more than 4%.
const LEAST_PATH_FOR_LANDMARKS: u64 = 96;
/// Content of fewer packets than this is heard whole before landmarks could tell anything.
const LEAST_PACKETS_FOR_LANDMARKS: u64 = 8;

/// The manifest's width, in [`balanced`] widths. It brings a usual manifest in three packets. Half
/// of it costs 5% more, and nearly twice it costs updates of some hundred packets up to 2.4%.
const MANIFEST: Share = Share(11, 4);
/// The least width of the manifest, and of the content.
const NARROWEST: u64 = 4;
/// A file of one or two packets should not wait for its manifest, which may then take this share.
const HURRIED_MANIFEST: Share = Share(1, 8);
/// About the content's share of a packet, for telling how many packets a file takes.
const USUAL_CONTENT: Share = Share(2, 3);

/// The least width of the merges, where there are any.
const LEAST_MERGES: u64 = 2;
/// The merges' width in [`balanced`] widths, and the most of the path that they may take. 3 costs
/// 3% more. 1 saves 1%, but only while the receiver's guess at the merges is right.
const MERGES: (Share, Share) = (Share(7, 4), Share(1, 12));
/// The same for byte shingles, where the merges are most of what a close receiver must hear.
const BYTE_MERGES: (Share, Share) = (Share(8, 1), Share(1, 3));
/// What is set aside for the merges where symbols are too large to give one up later. It is more
/// beside patch lanes, where receivers without a file have better ways than the content.
const MERGES_RESERVE: [Share; 2] = [Share(1, 32), Share(1, 16)];
/// What the evaluations keep of their width, where the merges need room.
const KEPT_EVALUATIONS: Share = Share(2, 3);
/// Content keeps this much of the air that the shingle path has, so that an empty-handed receiver
/// pays at most 1.45 times the file.
const LEAST_CONTENT: Share = Share(693, 1000);
/// What packed content keeps of its width.
const KEPT_PACKED: Share = Share(7, 8);

/// Loss is cheap only while each packet serves most of the blocks, so there are at most this many
/// blocks for each symbol in a packet, until they are as long as RaptorQ allows.
const BLOCKS_PER_SYMBOL: Share = Share(3, 2);
/// Blocks have at least this many times the root of the size in rows. Shorter ones are quicker to
/// plan, but a receiver waits for the block with the most holes: 2 costs the larger updates up to 4%
/// more, and 12 saves them up to 2%.
const ROWS_PER_ROOT: u64 = 5;

/// The reach for a file with this much `data`. Once chunks have grown to 4 kB, their size and their
/// number both grow with the root of the data, so that memory does too.
pub(super) fn reach(format: Format, data: u64) -> u64 {
    let (linear, knee) = (data / (2 * MOST_CHUNKS), Cutting::widest_reach(Format::V1));
    linear.min((linear * knee).isqrt()).clamp(BEST_REACH, Cutting::widest_reach(format))
}

/// How closely symbols must fill their lane.
#[derive(Clone, Copy)]
enum Fit {
    /// The merges have no room yet, and may use some padding.
    Loose,
    Tight,
}

/// What is to be sent.
#[derive(Clone, Copy)]
pub(super) struct Load {
    /// The bytes that a receiver with no file lacks.
    pub(super) content: u64,
    pub(super) packed: Option<Sizes>,
    pub(super) shingling: Shingling,
    pub(super) landmarks: bool,
    /// The length of the merge indices.
    pub(super) merges: u64,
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
    pub(super) landmarks: u16,
    pub(super) merges: u16,
    pub(super) content: Option<Geometry>,
    /// The base and the lengths, where the content is packed.
    pub(super) below: Option<[Geometry; 2]>,
    pub(super) patch: u16,
    envelope: Envelope,
    /// The part of a packet that the shingle path has.
    path: u64,
}

impl Mix {
    pub(super) fn new(load: &Load, envelope: Envelope) -> Result<Self, LimitError> {
        let mix = Self::basic(load, envelope)?.with_merges(load.merges);
        match (load.shingling, landmarks(load, envelope.room() as u64, mix.path)) {
            (Shingling::Chunks(cutting), width @ 1..) => mix.with_landmarks(width, load, cutting),
            _ => Ok(mix.with_spare_evaluations().with_spare_merges(load.merges)),
        }
    }

    /// The mix without merges and landmarks.
    fn basic(load: &Load, envelope: Envelope) -> Result<Self, LimitError> {
        let (size, room) = (envelope.size.get() as u64, envelope.room() as u64);
        let quick = load.packed.map_or(0, |sizes| sizes.manifest_width(load.manifest, room));
        let quick = snug(load.manifest, quick.clamp(1, u8::MAX.into())) as u8;
        let manifest = manifest_width(load.manifest, load.content, room).max(quick);
        let least_path = EVALUATION + LEAST_MERGES + NARROWEST;
        let least = size - room + u64::from(manifest) + least_path + load.patches;
        limits::check("for these lanes, the packet size", size, least..=65_000)?;
        let lanes = room - u64::from(manifest);
        let fair = lanes * load.patch_share / (100 + load.patches * load.patch_share);
        let patch = fair.min((lanes - least_path) / load.patches.max(1)).max(1);
        let path = lanes - patch * load.patches;

        let (evaluations, content, below) = match load.shingling {
            Shingling::Chunks(cutting) => {
                let chunk = EVALUATIONS_PER_CHUNK + cutting.mean_chunk() as u64;
                let plain = Share(EVALUATIONS_PER_CHUNK, chunk);
                let share = load.packed.map_or(plain, Sizes::evaluations).of(path);
                // Beside patch lanes there are so few evaluations that rounding down would tell.
                let rounding = if load.patches > 0 { EVALUATION / 2 } else { 0 };
                let count = (share.max(LEAST_EVALUATIONS.of(path)) + rounding) / EVALUATION;
                let evaluations = count.max(1) * EVALUATION;
                let symbol = load.packed.map_or(cutting.reach() as u64, Sizes::symbol);
                let large_symbols = symbol > MERGES.1.of(path);
                let reserve = MERGES_RESERVE[usize::from(load.patches > 0)].of(path);
                let merges = if large_symbols { reserve } else { 0 }.max(LEAST_MERGES);
                let width = path - evaluations - merges;
                let (content, below) = layers(load, cutting, (width, Fit::Loose), envelope)?;
                (evaluations, Some(content), below)
            }
            Shingling::Bytes(_) => ((path - LEAST_MERGES) / EVALUATION * EVALUATION, None, None),
        };
        let [evaluations, patch] = [evaluations, patch].map(|width| width as u16);
        Ok(Self {
            manifest,
            evaluations,
            landmarks: 0,
            merges: 0,
            content,
            below,
            patch,
            envelope,
            path,
        })
    }

    /// Makes room for merge indices of `len` bytes, by whole symbols and evaluations.
    fn with_merges(mut self, len: u64) -> Self {
        let room = self.envelope.room() as u64;
        let (share, most) = if self.content.is_some() { MERGES } else { BYTE_MERGES };
        let wanted = share.of(balanced(len, self.path * self.path / room)).min(most.of(self.path));
        let wanted = snug(len, wanted.max(LEAST_MERGES));
        let air = self.path * self.envelope.size.get() as u64;
        let least_content = match self.content.filter(|_| self.below.is_some()) {
            Some(packed) => KEPT_PACKED.of(packed.width() as u64),
            None => LEAST_CONTENT.of(air) / (room - u64::from(self.manifest)),
        } as usize;
        let least_evaluations = KEPT_EVALUATIONS.of(self.evaluations.into()).max(EVALUATION);
        while self.free() < wanted {
            let short = (wanted - self.free()) as usize;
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
        Self { merges: self.free().min(wanted) as u16, ..self }
    }

    fn with_spare_evaluations(mut self) -> Self {
        let spare = self.free() - u64::from(self.merges);
        self.evaluations += (spare / EVALUATION * EVALUATION) as u16;
        self
    }

    /// What would be padding brings merges of `len` bytes sooner.
    fn with_spare_merges(self, len: u64) -> Self {
        Self { merges: self.free().min(len) as u16, ..self }
    }

    /// Takes the landmarks' room from the padding, and the rest from the content, which has so much
    /// that it feels the loss least. One evaluation less would cost small updates 7%.
    fn with_landmarks(
        mut self,
        width: u64,
        load: &Load,
        cutting: Cutting,
    ) -> Result<Self, LimitError> {
        let rest = self.path - u64::from(self.evaluations + self.merges) - width;
        let (content, below) = layers(load, cutting, (rest, Fit::Tight), self.envelope)?;
        (self.landmarks, self.content, self.below) = (width as u16, Some(content), below);
        Ok(self.with_spare_merges(load.merges))
    }

    /// What the other lanes of the shingle path leave for the merges.
    fn free(&self) -> u64 {
        let layers = self.below.into_iter().flatten().chain(self.content);
        let content = layers.map(Geometry::width).sum::<usize>() as u64;
        self.path - u64::from(self.evaluations + self.landmarks) - content
    }
}

/// The width of a manifest of `len` bytes, beside `cargo` bytes that are needed whole.
pub(super) fn manifest_width(len: u64, cargo: u64, room: u64) -> u8 {
    let packets = cargo.div_ceil(USUAL_CONTENT.of(room)).max(1);
    let hurry = len.div_ceil(packets).min(HURRIED_MANIFEST.of(room));
    let width = MANIFEST.of(balanced(len, room)).max(hurry).max(NARROWEST);
    snug(len, width.clamp(len.div_ceil(u8::MAX.into()), u8::MAX.into())) as u8
}

fn landmarks(load: &Load, room: u64, path: u64) -> u64 {
    let useful = load.landmarks
        && path >= LEAST_PATH_FOR_LANDMARKS
        && load.content >= LEAST_PACKETS_FOR_LANDMARKS * room;
    let count = ((path + PATH_PER_LANDMARK / 2) / PATH_PER_LANDMARK).max(1);
    if useful { count * Fingerprint::SIZE as u64 } else { 0 }
}

/// The content's last or only layer, and those below it, in a lane of some width and fit.
fn layers(
    load: &Load,
    cutting: Cutting,
    (width, fit): (u64, Fit),
    envelope: Envelope,
) -> Result<(Geometry, Option<[Geometry; 2]>), LimitError> {
    let Some(sizes) = load.packed else {
        return Ok((plain(load.content, cutting, (width, fit), envelope)?, None));
    };
    sizes.layers(load.content, width).map(|[base, lengths, last]| (last, Some([base, lengths])))
}

/// Symbols of about half a chunk, which fill the lane's `width` as nearly as may be.
fn plain(
    len: u64,
    cutting: Cutting,
    (width, fit): (u64, Fit),
    envelope: Envelope,
) -> Result<Geometry, LimitError> {
    /// Up to this many more symbols are tried, for a count that leaves less padding.
    const MORE: Share = Share(1, 4);
    /// In a loose fit, padding below one part in this many is as good as none.
    const NEGLIGIBLE: u64 = 64;
    let reach = cutting.reach() as u64;
    let (ideal, parts) = match fit {
        Fit::Loose => ((width / reach).max(1), NEGLIGIBLE),
        Fit::Tight => (((width + reach / 2) / reach).max(1), width),
    };
    let counts = ideal..=ideal + MORE.of(ideal);
    let count = counts.min_by_key(|&count| width % count * parts / width).unwrap_or(ideal);
    let symbol = width / count;
    if envelope.format == Format::V1 {
        let most = symbol * MAX_ROWS * USUAL_BLOCKS;
        limits::check("in format 1 and at this packet size, the size in bytes", len, 0..=most)?;
    }
    let blocks = BLOCKS_PER_SYMBOL.of(count).min(USUAL_BLOCKS);
    let rows = (ROWS_PER_ROOT * len.isqrt()).max(len.div_ceil(symbol * blocks));
    Geometry::with_rows(len, (symbol * count) as u16, symbol as u16, rows)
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
