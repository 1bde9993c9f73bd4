//! The sender: a file in, packets out, without end.
//!
//! A packet follows from the file, the options and its sequence number alone.

mod mix;
mod options;

use std::hash::{BuildHasher, RandomState};

use bytes::Bytes;

pub use options::{SendError, SendOptions};

use crate::fountain::{self, Geometry};
use crate::limits::{self, LimitError, MAX_BYTE_SHINGLED, MAX_FILE_SIZE};
use crate::reconcile::{self, Evaluation};
use crate::shingle::Shingling;
use crate::wire::{BaseId, Cargo, FrameCheck, Label, Lane, Manifest, PatchLane, TagKey};
use crate::{Alphabet, Digest, StreamInfo, Version, parallel};
use mix::{Load, Mix};

/// Makes the endless stream for one file. It does no I/O, and its memory does not grow with use.
pub struct Sender {
    info: StreamInfo,
    label: Label,
    key: TagKey,
    manifest: fountain::Encoder,
    lanes: Vec<(usize, Source)>,
    sequence: u32,
    packet: Vec<u8>,
}

enum Source {
    Evaluations(reconcile::Encoder),
    Symbols(fountain::Encoder),
}

/// A zstd frame for a patch lane.
struct Frame {
    bytes: Bytes,
    check: FrameCheck,
    base: Option<BaseId>,
}

impl Sender {
    /// Prepares the stream for `file`. This takes time about linear in the file, and at its peak
    /// twice the file's size in further memory.
    ///
    /// # Errors
    ///
    /// If the file is beyond a [limit](crate::limits), the packets are too small for the lanes, or
    /// a patch was made for another file.
    pub fn new(file: impl Into<Bytes>, options: SendOptions) -> Result<Self, SendError> {
        let file: Bytes = file.into();
        let size = limits::check("the file's size in bytes", file.len() as u64, 0..=MAX_FILE_SIZE)?;
        let shingling = match options.alphabet {
            Alphabet::Chunks => Shingling::Chunks(mix::reach(size)?),
            Alphabet::Bytes(length) => {
                limits::check("for byte shingles, the file's size", size, 0..=MAX_BYTE_SHINGLED)?;
                Shingling::Bytes(length)
            }
        };
        let digest = Digest::of(&file);
        let (frames, patch_share) = frames(&options, &digest)?;
        let shingles = shingling.shingles(&file, &digest);
        let merges = shingling.merge_indices(&shingles);

        let evaluations = Cargo::Evaluations { shingling, shingles: shingles.len() as u32 };
        let version = Version::new(options.serial, digest);
        let describe = |load: &Load| -> Result<_, LimitError> {
            let mix = Mix::new(load, options.packet_size)?;
            let (lanes, data): (_, Vec<_>) =
                lanes(mix, evaluations, &merges, &file, &frames)?.into_iter().unzip();
            let manifest = Manifest { size, version, channel: options.channel.clone(), lanes };
            Ok((mix, manifest.to_bytes(|message| signature(&options, message)), manifest, data))
        };
        // The mix depends on the manifest's length, which a first draft tells.
        let (patches, merges) = (frames.len() as u64, merges.len() as u64);
        let draft = Load { size, shingling, manifest: 1, merges, patches, patch_share };
        let load = Load { manifest: describe(&draft)?.1.len() as u64, ..draft };
        let (mix, mut bytes, manifest, data) = describe(&load)?;
        bytes.resize(bytes.len().next_multiple_of(mix.manifest.into()), 0);
        let label = Label::new(options.packet_size, &options.channel, &bytes, mix.manifest);

        let lanes = parallel::map(manifest.lanes.iter().zip(data), |(lane, data)| {
            let source = match data {
                Some((data, geometry)) => Source::Symbols(fountain::Encoder::new(data, geometry)),
                None => Source::Evaluations(reconcile::Encoder::new(&shingles)),
            };
            (lane.width.into(), source)
        });
        Ok(Self {
            info: StreamInfo::new(label, &manifest, signature(&options, &[]).is_some()),
            label,
            key: TagKey::new(options.key.as_ref()),
            manifest: fountain::Encoder::new(&bytes, label.manifest_geometry()?),
            lanes,
            sequence: options.start.unwrap_or_else(|| RandomState::new().hash_one(()) as u32),
            packet: vec![0; options.packet_size.get()],
        })
    }

    /// The next packet. Send it as one datagram, or back to back with the others.
    pub fn next_packet(&mut self) -> &[u8] {
        let sequence = self.sequence;
        self.sequence = sequence.wrapping_add(1);
        let (symbol, mut rest) = self.label.write(sequence, &mut self.packet);
        self.manifest.write(sequence, symbol);
        for (width, source) in &mut self.lanes {
            let lane;
            (lane, rest) = rest.split_at_mut(*width);
            match source {
                Source::Symbols(encoder) => encoder.write(sequence, lane),
                Source::Evaluations(encoder) => {
                    let slots = lane.as_chunks_mut::<{ Evaluation::SIZE }>().0;
                    let first = u64::from(sequence) * slots.len() as u64;
                    for (index, slot) in (first..).zip(slots) {
                        *slot = encoder.evaluation(index).to_bytes();
                    }
                }
            }
        }
        self.key.seal(&mut self.packet);
        &self.packet
    }

    /// What the stream carries.
    pub fn info(&self) -> &StreamInfo {
        &self.info
    }
}

impl std::fmt::Debug for Sender {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.debug_struct("Sender").field("info", &self.info).finish_non_exhaustive()
    }
}

/// The data of a RaptorQ lane.
type Coded<'a> = Option<(&'a [u8], Geometry)>;

fn lanes<'a>(
    mix: Mix,
    evaluations: Cargo,
    merges: &'a [u8],
    file: &'a [u8],
    frames: &'a [Frame],
) -> Result<Vec<(Lane, Coded<'a>)>, LimitError> {
    let mut lanes = vec![(Lane { width: mix.evaluations, cargo: evaluations }, None)];
    let mut add = |cargo, data, geometry: Geometry| {
        lanes.push((Lane { width: geometry.width() as u16, cargo }, Some((data, geometry))));
    };
    if !merges.is_empty() {
        let geometry = Geometry::plain(merges.len() as u64, mix.merges)?;
        add(Cargo::Merges(geometry), merges, geometry);
    }
    if let Some(geometry) = mix.content {
        add(Cargo::Content(geometry), file, geometry);
    }
    for Frame { bytes, check, base } in frames {
        let geometry = Geometry::plain(bytes.len() as u64, mix.patch)?;
        add(Cargo::Patch(PatchLane { geometry, check: *check, base: *base }), bytes, geometry);
    }
    Ok(lanes)
}

/// One frame for each distinct base, and the share of each.
#[cfg(feature = "zstd")]
fn frames(options: &SendOptions, digest: &Digest) -> Result<(Vec<Frame>, u64), SendError> {
    let mut frames: Vec<Frame> = Vec::new();
    for patch in &options.patches {
        if patch.target != *digest {
            return Err(SendError::ForeignPatch);
        }
        let base = patch.base.as_ref().map(BaseId::of);
        if frames.iter().all(|frame| frame.base != base) {
            frames.push(Frame {
                bytes: patch.frame.clone(),
                check: FrameCheck::of(&patch.frame),
                base,
            });
        }
    }
    limits::check("the number of patches", frames.len(), 0..=limits::MAX_PATCHES)?;
    Ok((frames, limits::check("the patch share", options.patch_share, 1..=u16::MAX)?.into()))
}

#[cfg(not(feature = "zstd"))]
fn frames(_: &SendOptions, _: &Digest) -> Result<(Vec<Frame>, u64), SendError> {
    Ok((Vec::new(), 0))
}

#[cfg(feature = "sign")]
fn signature(options: &SendOptions, message: &[u8]) -> Option<[u8; 64]> {
    options.signing_key.as_ref().map(|key| key.sign(message))
}

#[cfg(not(feature = "sign"))]
fn signature(_: &SendOptions, _: &[u8]) -> Option<[u8; 64]> {
    None
}
