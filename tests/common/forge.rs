//! Packets built from `docs/spec/stream.md` alone, with whatever fields a test wants.

use raptorq::{ObjectTransmissionInformation, SourceBlockEncoder};

/// Gives `packet` the tag of a link without a shared key.
pub fn seal(packet: &mut [u8]) {
    seal_with(packet, &[]);
}

pub fn seal_with(packet: &mut [u8], shared_key: &[u8]) {
    let (body, tag) = packet.split_last_chunk_mut::<8>().unwrap();
    let key = blake3::derive_key("shinglecast packet tag", shared_key);
    tag.copy_from_slice(&blake3::keyed_hash(&key, body).as_bytes()[..8]);
}

/// The first five bytes of a packet.
pub fn prefix(version: u8, size: usize) -> [u8; 5] {
    let start = [0xd5, version, size as u8, (size >> 8) as u8];
    let mut remainder = u64::from(u32::from_be_bytes(start)) << 8;
    for bit in (0..32).rev() {
        remainder ^= (0x107 << bit) * (remainder >> (bit + 8) & 1);
    }
    [start[0], start[1], start[2], start[3], remainder as u8]
}

pub fn varint(value: u64) -> Vec<u8> {
    match value {
        ..128 => vec![value as u8],
        _ => [vec![value as u8 | 128], varint(value >> 7)].concat(),
    }
}

pub fn record(tag: u8, body: &[u8]) -> Vec<u8> {
    [&[tag], &varint(body.len() as u64)[..], body].concat()
}

pub fn lane(tag: u8, width: u16, fields: &[u8]) -> Vec<u8> {
    record(tag, &[&width.to_le_bytes(), fields].concat())
}

pub fn content_lane(width: u16, symbol: u16, blocks: u16) -> Vec<u8> {
    lane(4, width, &[symbol.to_le_bytes(), blocks.to_le_bytes()].concat())
}

pub fn manifest(size: u64, digest: &[u8; 32], records: &[Vec<u8>]) -> Vec<u8> {
    [&varint(size)[..], digest, &records.concat()].concat()
}

/// Data in one block, of which each packet carries one symbol.
pub struct Coded(SourceBlockEncoder);

impl Coded {
    pub fn new(data: &[u8], symbol: usize) -> Self {
        let mut data = data.to_vec();
        data.resize(data.len().max(1).next_multiple_of(symbol), 0);
        let config = ObjectTransmissionInformation::new(data.len() as u64, symbol as u16, 1, 1, 1);
        Self(SourceBlockEncoder::new(0, &config, &data))
    }

    pub fn symbol(&self, sequence: u32) -> Vec<u8> {
        self.0.repair_packets(sequence % 16_711_661, 1).remove(0).split().1
    }
}

/// A stream on the default channel, whose manifest is one symbol of at most 255 bytes.
pub struct Forger {
    header: Vec<u8>,
    manifest: Coded,
    size: usize,
}

impl Forger {
    pub fn new(manifest: &[u8], size: usize) -> Self {
        let symbol = u8::try_from(manifest.len()).unwrap();
        let named = [&(size as u16).to_le_bytes()[..], &[symbol], manifest].concat();
        let id = blake3::derive_key("shinglecast 1 stream id", &named);
        let hint = blake3::hash(b"").as_bytes()[0];
        let header = [&prefix(1, size)[..], &[hint], &id[..4], &[0; 4], &[symbol, 1]].concat();
        Self { header, manifest: Coded::new(manifest, manifest.len()), size }
    }

    pub fn in_format(mut self, version: u8) -> Self {
        self.header[..5].copy_from_slice(&prefix(version, self.size));
        self
    }

    /// `lanes` is cut or padded to fit.
    pub fn packet(&self, sequence: u32, lanes: &[u8]) -> Vec<u8> {
        let mut packet = [&self.header[..], &self.manifest.symbol(sequence), lanes].concat();
        packet[10..14].copy_from_slice(&sequence.to_le_bytes());
        packet.resize(self.size, 0);
        seal(&mut packet);
        packet
    }
}
