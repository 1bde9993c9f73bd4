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
        let version = Version::new(options.serial, Digest::of(&file));
        let (frames, patch_share) = frames(&options, &version.digest)?;
        let describe = |mix: Mix, shingles: u32, merges: u64| -> Result<_, LimitError> {
            let lanes = lanes(mix, Cargo::Evaluations { shingling, shingles }, merges, &frames)?;
            let manifest = Manifest { size, version, channel: options.channel.clone(), lanes };
            Ok((manifest.to_bytes(|message| signature(&options, message)), manifest))
        };

        // The mix depends on the manifest's length, which a draft with ample figures tells.
        let draft =
            Load { size, shingling, manifest: 1, patches: frames.len() as u64, patch_share };
        let (most, merges) = (*shingling.count_range(size).end() as u32, size.min(1 << 14));
        let longest =
            describe(Mix::new(&draft, options.packet_size)?.with_merges(merges), most, merges)?
                .0
                .len();
        let mix = Mix::new(&Load { manifest: longest as u64, ..draft }, options.packet_size)?;

        let (mut content, (shingles, merges, evaluations)) = parallel::join(
            || mix.content.map(|geometry| encoder(file.clone(), geometry)),
            || {
                let shingles = shingling.shingles(&file, &version.digest);
                (
                    shingles.len() as u32,
                    shingling.merge_indices(&shingles),
                    reconcile::Encoder::new(&shingles),
                )
            },
        );
        drop(file);

        let mix = mix.with_merges(merges.len() as u64);
        let (mut bytes, manifest) = describe(mix, shingles, merges.len() as u64)?;
        bytes.resize(bytes.len().next_multiple_of(mix.manifest.into()), 0);
        let label = Label::new(options.packet_size, &options.channel, &bytes, mix.manifest);
        let (mut evaluations, mut frames) = (Some(evaluations), frames.iter());
        let mut source = |cargo| match cargo {
            Cargo::Evaluations { .. } => evaluations.take().map(Source::Evaluations),
            Cargo::Merges(geometry) => {
                Some(Source::Symbols(encoder(merges.clone().into(), geometry)))
            }
            Cargo::Content(geometry) => {
                content.take().map(|encoder| Source::Symbols(encoder.at_width_of(geometry)))
            }
            Cargo::Patch(patch) => {
                Some(Source::Symbols(encoder(frames.next()?.bytes.clone(), patch.geometry)))
            }
            Cargo::Unknown(_) => None,
        };
        Ok(Self {
            info: StreamInfo::new(label, &manifest, signature(&options, &[]).is_some()),
            label,
            key: TagKey::new(options.key.as_ref()),
            manifest: encoder(bytes.into(), label.manifest_geometry()?),
            lanes: manifest
                .lanes
                .iter()
                .filter_map(|lane| Some((lane.width.into(), source(lane.cargo)?)))
                .collect(),
            sequence: options.start.unwrap_or_else(|| RandomState::new().hash_one(()) as u32),
            packet: vec![0; options.packet_size.get()],
        })
    }

    /// The next packet. Send it as one datagram, or back to back with the others.
    pub fn next_packet(&mut self) -> &[u8] {
        let sequence = self.sequence;
        self.sequence = sequence.wrapping_add(1);
        let (symbol, mut rest) = self.label.write(sequence, &mut self.packet);
        self.manifest.write(sequence, symbol).expect("in memory");
        for (width, source) in &mut self.lanes {
            let lane;
            (lane, rest) = rest.split_at_mut(*width);
            match source {
                Source::Symbols(encoder) => encoder.write(sequence, lane).expect("in memory"),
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

fn encoder(data: Bytes, geometry: Geometry) -> fountain::Encoder {
    fountain::Encoder::new(&data, geometry, &Default::default(), &|_| {}).expect("in memory")
}

fn lanes(
    mix: Mix,
    evaluations: Cargo,
    merges: u64,
    frames: &[Frame],
) -> Result<Vec<Lane>, LimitError> {
    let mut lanes = vec![Lane { width: mix.evaluations, cargo: evaluations }];
    if merges > 0 {
        lanes.push(Lane {
            width: mix.merges,
            cargo: Cargo::Merges(Geometry::plain(merges, mix.merges)?),
        });
    }
    if let Some(geometry) = mix.content {
        lanes.push(Lane { width: geometry.width() as u16, cargo: Cargo::Content(geometry) });
    }
    for &Frame { ref bytes, check, base } in frames {
        let geometry = Geometry::plain(bytes.len() as u64, mix.patch)?;
        lanes.push(Lane {
            width: mix.patch,
            cargo: Cargo::Patch(PatchLane { geometry, check, base }),
        });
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
