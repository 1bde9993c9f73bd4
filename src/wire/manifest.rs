//! The manifest: the file's size and digest, then records for the lanes and the optional fields.
//!
//! Its length does not depend on the widths of the lanes, which are chosen knowing that length.

use crate::fountain::Geometry;
use crate::limits::{MAX_BYTE_SHINGLED, MAX_FILE_SIZE, MAX_PATCHES};
use crate::reconcile::Evaluation;
use crate::shingle::{Reach, Shingling};
use crate::{Channel, Digest, Serial, ShingleLength, Version};

const PADDING: u8 = 0;
const CHUNK_EVALUATIONS: u8 = 1;
const BYTE_EVALUATIONS: u8 = 2;
const MERGES: u8 = 3;
const CONTENT: u8 = 4;
const PATCH: u8 = 5;
/// Records below this are lanes.
const CHANNEL: u8 = 64;
const SERIAL: u8 = 65;
const SIGNATURE: u8 = 66;

const MAX_LANES: usize = 64;

#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) struct Manifest {
    pub(crate) size: u64,
    pub(crate) version: Version,
    pub(crate) channel: Channel,
    /// In the order in which they lie in every packet.
    pub(crate) lanes: Vec<Lane>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Lane {
    /// Its bytes in every packet.
    pub(crate) width: u16,
    pub(crate) cargo: Cargo,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Cargo {
    Evaluations { shingling: Shingling, shingles: u32 },
    Merges(Geometry),
    Content(Geometry),
    Patch(PatchLane),
    Unknown(u8),
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct PatchLane {
    pub(crate) geometry: Geometry,
    pub(crate) check: FrameCheck,
    /// `None` for the empty base, which everybody has.
    pub(crate) base: Option<BaseId>,
}

/// The start of a zstd frame's hash. It tells forged symbols from a bad frame, and keeps apart two
/// senders whose compressors differ.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct FrameCheck(pub(crate) [u8; 4]);

/// The first half of a base's digest.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct BaseId(pub(crate) [u8; 16]);

#[cfg(feature = "zstd")]
impl FrameCheck {
    pub(crate) fn of(frame: &[u8]) -> Self {
        Self(Digest::of(frame).as_bytes().as_chunks().0[0])
    }
}

#[cfg(feature = "zstd")]
impl BaseId {
    pub(crate) fn of(base: &Digest) -> Self {
        Self(base.as_bytes().as_chunks().0[0])
    }
}

/// A signature, and the bytes that it covers.
#[cfg_attr(not(feature = "sign"), expect(dead_code, reason = "only its presence is reported"))]
pub(crate) struct Signature {
    pub(crate) message: Vec<u8>,
    pub(crate) bytes: [u8; 64],
}

impl Manifest {
    /// The bytes, with a signature if `sign` makes one for what comes before it.
    pub(crate) fn to_bytes(&self, sign: impl FnOnce(&[u8]) -> Option<[u8; 64]>) -> Vec<u8> {
        let mut bytes = [&varint(self.size), &self.version.digest.as_bytes()[..]].concat();
        for lane in &self.lanes {
            let (tag, body) = lane.cargo.record();
            record(&mut bytes, tag, &[&lane.width.to_le_bytes(), &body[..]].concat());
        }
        if self.channel != Channel::default() {
            record(&mut bytes, CHANNEL, self.channel.as_str().as_bytes());
        }
        if self.version.serial != Serial::default() {
            record(&mut bytes, SERIAL, &self.version.serial.0.to_le_bytes());
        }
        if let Some(signature) = sign(&bytes) {
            record(&mut bytes, SIGNATURE, &signature);
        }
        bytes
    }

    /// `None` if the bytes are malformed, or their lanes do not fit `room` bytes of a packet.
    pub(crate) fn parse(bytes: &[u8], room: usize) -> Option<(Self, Option<Signature>)> {
        let mut rest = Reader(bytes);
        let size = rest.varint().filter(|&size| size <= MAX_FILE_SIZE)?;
        let version = Version::new(Serial::default(), Digest::from_bytes(rest.array()?));
        let mut manifest = Self { size, version, channel: Channel::default(), lanes: Vec::new() };
        let mut signature = None;
        while rest.0.first().is_some_and(|&tag| tag != PADDING) && signature.is_none() {
            let before = &bytes[..bytes.len() - rest.0.len()];
            let ([tag], len) = (rest.array()?, rest.varint()?);
            let mut body = Reader(rest.take(len.try_into().ok()?)?);
            match tag {
                ..CHANNEL => manifest.lanes.push(Lane::parse(tag, body, size)?),
                CHANNEL => manifest.channel = str::from_utf8(body.0).ok()?.parse().ok()?,
                SERIAL => manifest.version.serial = Serial(u64::from_le_bytes(body.array()?)),
                SIGNATURE => {
                    signature = Some(Signature { message: before.to_vec(), bytes: body.array()? })
                }
                _ => {}
            }
        }
        // Nothing may follow the signature, which would not cover it.
        let padded = rest.0.iter().all(|&byte| byte == PADDING);
        (padded && manifest.lanes_fit(room)).then_some((manifest, signature))
    }

    fn lanes_fit(&self, room: usize) -> bool {
        let tags: Vec<u8> = self.lanes.iter().map(|lane| lane.cargo.record().0).collect();
        let count = |wanted: u8| tags.iter().filter(|&&tag| tag == wanted).count();
        self.lanes.len() <= MAX_LANES
            && self.lanes.iter().map(|lane| usize::from(lane.width)).sum::<usize>() <= room
            && count(CHUNK_EVALUATIONS) + count(BYTE_EVALUATIONS) <= 1
            && count(MERGES) <= 1
            && count(CONTENT) <= 1
            && count(PATCH) <= MAX_PATCHES
            && count(BYTE_EVALUATIONS) + count(CONTENT) + count(PATCH) > 0
    }
}

impl Lane {
    fn parse(tag: u8, mut body: Reader, size: u64) -> Option<Self> {
        let width = u16::from_le_bytes(body.array()?);
        let cargo = match tag {
            CHUNK_EVALUATIONS | BYTE_EVALUATIONS if usize::from(width) < Evaluation::SIZE => {
                return None;
            }
            CHUNK_EVALUATIONS => {
                let shingling = Shingling::Chunks(Reach::new(body.varint()?).ok()?);
                let shingles =
                    body.varint().filter(|count| shingling.count_range(size).contains(count))?;
                Cargo::Evaluations {
                    shingling,
                    shingles: shingles.try_into().ok().filter(|&n| n < u32::MAX / 2)?,
                }
            }
            BYTE_EVALUATIONS if size > MAX_BYTE_SHINGLED => return None,
            BYTE_EVALUATIONS => {
                let length = ShingleLength::new(body.varint()?.try_into().ok()?).ok()?;
                Cargo::Evaluations {
                    shingling: Shingling::Bytes(length),
                    shingles: size as u32 + 1,
                }
            }
            MERGES => Cargo::Merges(Geometry::plain(body.varint()?, width).ok()?),
            CONTENT => {
                let [symbol, blocks] = [body.array()?, body.array()?].map(u16::from_le_bytes);
                Cargo::Content(
                    Geometry::new(size, width, symbol, blocks.into())
                        .ok()
                        .filter(|_| blocks <= 4096)?,
                )
            }
            PATCH => {
                // Even for data that does not compress, a frame is hardly larger than the file.
                let len = body.varint().filter(|&len| len <= size + size / 128 + 1024)?;
                let (geometry, check) =
                    (Geometry::plain(len, width).ok()?, FrameCheck(body.array()?));
                let base = if body.0.is_empty() { None } else { Some(BaseId(body.array()?)) };
                Cargo::Patch(PatchLane { geometry, check, base })
            }
            _ => Cargo::Unknown(tag),
        };
        Some(Self { width, cargo })
    }
}

impl Cargo {
    /// The tag, and what follows the width in the body.
    fn record(self) -> (u8, Vec<u8>) {
        match self {
            Self::Evaluations { shingling: Shingling::Chunks(reach), shingles } => {
                (CHUNK_EVALUATIONS, [varint(reach.get() as u64), varint(shingles.into())].concat())
            }
            Self::Evaluations { shingling: Shingling::Bytes(length), .. } => {
                (BYTE_EVALUATIONS, varint(length.get() as u64))
            }
            Self::Merges(geometry) => (MERGES, varint(geometry.len())),
            Self::Content(geometry) => (
                CONTENT,
                [geometry.symbol(), geometry.blocks()].map(|n| (n as u16).to_le_bytes()).concat(),
            ),
            Self::Patch(PatchLane { geometry, check, base }) => {
                let base = base.as_ref().map_or(&[][..], |base| &base.0);
                (PATCH, [&varint(geometry.len()), &check.0[..], base].concat())
            }
            Self::Unknown(tag) => (tag, Vec::new()),
        }
    }
}

fn record(bytes: &mut Vec<u8>, tag: u8, body: &[u8]) {
    bytes.push(tag);
    bytes.extend(varint(body.len() as u64));
    bytes.extend(body);
}

/// Unsigned LEB128.
fn varint(mut value: u64) -> Vec<u8> {
    let mut bytes = Vec::new();
    while value >= 0x80 {
        bytes.push(value as u8 | 0x80);
        value >>= 7;
    }
    bytes.push(value as u8);
    bytes
}

struct Reader<'a>(&'a [u8]);

impl<'a> Reader<'a> {
    fn take(&mut self, len: usize) -> Option<&'a [u8]> {
        self.0.split_off(..len)
    }

    fn array<const N: usize>(&mut self) -> Option<[u8; N]> {
        self.take(N)?.try_into().ok()
    }

    /// At most eight bytes, which is more than any field needs.
    fn varint(&mut self) -> Option<u64> {
        let len = 1 + self.0.iter().take(8).position(|&byte| byte < 0x80)?;
        Some(
            self.take(len)?
                .iter()
                .rev()
                .fold(0, |value, &byte| value << 7 | u64::from(byte & 0x7f)),
        )
    }
}
