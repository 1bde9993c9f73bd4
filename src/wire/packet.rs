//! One packet: a header, a symbol of the manifest, the lanes, and a tag.
//!
//! The first five bytes and the tag are an envelope that every format version keeps, so a reader
//! can tell an intact packet of another version from junk.

use std::ops::RangeInclusive;

use crate::fountain::Geometry;
use crate::limits::{self, LimitError};
use crate::{Channel, SharedKey};

pub(crate) const MAGIC: u8 = 0xd5;
const VERSION: u8 = 1;
const VERSIONS: RangeInclusive<u8> = 1..=15;
/// The magic byte, the version, the size, and a check of these.
pub(crate) const PREFIX: usize = 5;
const HEADER: usize = 16;
const TAG: usize = 8;
pub(crate) const OVERHEAD: usize = HEADER + TAG;

/// The size of every packet of a stream: 64 to 65,000 bytes, and 1,200 by default.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct PacketSize(u16);

impl PacketSize {
    /// Packets of `bytes` bytes, headers included.
    ///
    /// # Errors
    ///
    /// Unless `bytes` is from 64 to 65,000.
    pub fn new(bytes: usize) -> Result<Self, LimitError> {
        limits::check("the packet size", bytes, 64..=65_000).map(|bytes| Self(bytes as u16))
    }

    /// The number of bytes.
    pub fn get(self) -> usize {
        self.0.into()
    }
}

impl Default for PacketSize {
    fn default() -> Self {
        Self(1200)
    }
}

/// The key of the tags. Without a shared key it is a public one, and tags only detect damage.
#[derive(Clone)]
pub(crate) struct TagKey([u8; 32]);

impl TagKey {
    pub(crate) fn new(key: Option<&SharedKey>) -> Self {
        Self(blake3::derive_key("shinglecast packet tag", key.map_or(&[], |key| key.as_bytes())))
    }

    /// Puts the tag at the end of `packet`.
    pub(crate) fn seal(&self, packet: &mut [u8]) {
        if let Some((body, tag)) = packet.split_last_chunk_mut::<TAG>() {
            tag.copy_from_slice(&blake3::keyed_hash(&self.0, body).as_bytes()[..TAG]);
        }
    }

    pub(crate) fn has_sealed(&self, packet: &[u8]) -> bool {
        packet.split_last_chunk::<TAG>().is_some_and(|(body, tag)| {
            let expected = blake3::keyed_hash(&self.0, body);
            let mut given = *expected.as_bytes();
            given[..TAG].copy_from_slice(tag);
            // BLAKE3's hashes compare in constant time.
            expected == given
        })
    }
}

/// What all packets of a stream have in common.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Label {
    pub(crate) size: PacketSize,
    pub(crate) channel_hint: u8,
    id: [u8; 4],
    manifest_symbol: u8,
    manifest_symbols: u8,
}

impl Label {
    /// For a `manifest` of 1 to 255 whole symbols.
    pub(crate) fn new(size: PacketSize, channel: &Channel, manifest: &[u8], symbol: u8) -> Self {
        let manifest_symbols = (manifest.len() / usize::from(symbol)) as u8;
        let channel_hint = channel_hint(channel);
        let label =
            Self { size, channel_hint, id: [0; 4], manifest_symbol: symbol, manifest_symbols };
        Self { id: label.id_of(manifest), ..label }
    }

    fn id_of(self, manifest: &[u8]) -> [u8; 4] {
        let mut hasher = blake3::Hasher::new_derive_key("shinglecast 1 stream id");
        hasher.update(&self.size.0.to_le_bytes()).update(&[self.manifest_symbol]).update(manifest);
        hasher.finalize().as_bytes().as_chunks().0[0]
    }

    pub(crate) fn names(self, manifest: &[u8]) -> bool {
        self.id == self.id_of(manifest)
    }

    pub(crate) fn manifest_geometry(self) -> Result<Geometry, LimitError> {
        let len = u64::from(self.manifest_symbol) * u64::from(self.manifest_symbols);
        Geometry::plain(len, self.manifest_symbol.into())
    }

    /// The bytes of each packet that are left for the lanes.
    pub(crate) fn room(self) -> usize {
        self.size.get() - OVERHEAD - usize::from(self.manifest_symbol)
    }

    /// Writes the header, and returns the places of the manifest's symbol and of the lanes.
    pub(crate) fn write(self, sequence: u32, packet: &mut [u8]) -> (&mut [u8], &mut [u8]) {
        let [low, high] = self.size.0.to_le_bytes();
        let start = [MAGIC, VERSION, low, high];
        packet[..4].copy_from_slice(&start);
        packet[4..6].copy_from_slice(&[crc8(&start), self.channel_hint]);
        packet[6..10].copy_from_slice(&self.id);
        packet[10..14].copy_from_slice(&sequence.to_le_bytes());
        packet[14..HEADER].copy_from_slice(&[self.manifest_symbol, self.manifest_symbols]);
        packet[HEADER..self.size.get() - TAG].split_at_mut(self.manifest_symbol.into())
    }
}

/// Lets a receiver drop most packets of other channels without decoding their manifests.
pub(crate) fn channel_hint(channel: &Channel) -> u8 {
    blake3::hash(channel.as_str().as_bytes()).as_bytes()[0]
}

pub(crate) struct Packet<'a> {
    pub(crate) label: Label,
    pub(crate) sequence: u32,
    pub(crate) manifest_symbol: &'a [u8],
    pub(crate) lanes: &'a [u8],
}

/// Why bytes are no packet that this version can read.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Fault {
    Junk,
    BadTag,
    UnknownVersion(u8),
}

impl<'a> Packet<'a> {
    pub(crate) fn open(frame: &'a [u8], key: &TagKey) -> Result<Self, Fault> {
        let size =
            framed_size(frame).filter(|size| size.get() == frame.len()).ok_or(Fault::Junk)?;
        if !key.has_sealed(frame) {
            return Err(Fault::BadTag);
        }
        if frame[1] != VERSION {
            return Err(Fault::UnknownVersion(frame[1]));
        }
        let word = |at: usize| std::array::from_fn(|i| frame[at + i]);
        let (manifest_symbol, manifest_symbols) = (frame[14], frame[15]);
        let label =
            Label { size, channel_hint: frame[5], id: word(6), manifest_symbol, manifest_symbols };
        let (manifest_symbol, lanes) = frame[HEADER..frame.len() - TAG]
            .split_at_checked(manifest_symbol.into())
            .filter(|_| manifest_symbol > 0 && manifest_symbols > 0)
            .ok_or(Fault::Junk)?;
        Ok(Self { label, sequence: u32::from_le_bytes(word(10)), manifest_symbol, lanes })
    }
}

/// The size of the packet that seems to begin at the start of `bytes`.
pub(crate) fn framed_size(bytes: &[u8]) -> Option<PacketSize> {
    let &[magic, version, low, high, check] = bytes.first_chunk::<PREFIX>()?;
    let sound = magic == MAGIC && VERSIONS.contains(&version) && check == crc8(&bytes[..4]);
    PacketSize::new(u16::from_le_bytes([low, high]).into()).ok().filter(|_| sound)
}

/// CRC-8/SMBUS. Without it, a flipped bit in the size could stall a slow line for a minute.
fn crc8(bytes: &[u8]) -> u8 {
    let shift = |crc: u8, _| crc << 1 ^ if crc & 0x80 == 0 { 0 } else { 0x07 };
    bytes.iter().fold(0, |crc, byte| (0..8).fold(crc ^ byte, shift))
}
