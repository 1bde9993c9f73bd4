//! Parts of files, with a shape for each filter and codec, in as many revisions as a test wants.

use std::io::Write;

use flate2::write::{DeflateEncoder, GzEncoder};
use flate2::{Compression, Crc};

use super::{edited, library, program, random, text};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Shape {
    Noise,
    Run,
    Text,
    /// Bare x86 code, which format 2 filters.
    Code,
    X86Library,
    ArmLibrary,
    Gzip,
    Zip,
}

impl Shape {
    pub const ALL: [Self; 8] = [
        Self::Noise,
        Self::Run,
        Self::Text,
        Self::Code,
        Self::X86Library,
        Self::ArmLibrary,
        Self::Gzip,
        Self::Zip,
    ];
}

/// This many bytes of text make enough chunks for the levels of format 3.
pub const LEVELLED_TEXT: usize = 112_000;

#[derive(Clone, Copy, Debug)]
pub struct Part {
    pub shape: Shape,
    pub seed: u8,
    /// About its size, before any compression. A library has 4 kB of headers as well.
    pub len: usize,
    /// Each revision differs a little from every other.
    pub revision: u8,
}

impl Part {
    pub fn bytes(&self) -> Vec<u8> {
        let Self { shape, seed, len, revision } = *self;
        let revised = |bytes: Vec<u8>| match revision {
            0 => bytes,
            _ => edited(&bytes, 1 + len / 20_000, revision.into()),
        };
        let lines = || revised(text(seed.into(), len / 32));
        let level = u32::from(seed % 10);
        match shape {
            Shape::Noise => revised(random(seed.into(), len)),
            Shape::Run => vec![seed % 2; len + usize::from(revision)],
            Shape::Text => lines(),
            Shape::Code => program(seed.into(), len / 150, revision.into()),
            Shape::X86Library | Shape::ArmLibrary => {
                library(shape == Shape::ArmLibrary, 8 + len / 100, revision.into())
            }
            Shape::Gzip => gzip(&lines(), level),
            Shape::Zip => zip(lines().chunks(1 + len / 3), level, revision.into()),
        }
    }
}

pub fn file(parts: &[Part]) -> Vec<u8> {
    Vec::from_iter(parts.iter().map(Part::bytes)).concat()
}

pub fn gzip(text: &[u8], level: u32) -> Vec<u8> {
    let mut encoder = GzEncoder::new(Vec::new(), Compression::new(level));
    encoder.write_all(text).unwrap();
    encoder.finish().unwrap()
}

/// A zip file of deflated `entries`, all of one `time`.
pub fn zip<'a>(entries: impl Iterator<Item = &'a [u8]>, level: u32, time: u32) -> Vec<u8> {
    let words = |words: &[u32]| Vec::from_iter(words.iter().flat_map(|word| word.to_le_bytes()));
    let (mut file, mut directory, mut count) = (Vec::new(), Vec::new(), 0);
    for entry in entries {
        let (mut encoder, mut crc) =
            (DeflateEncoder::new(Vec::new(), Compression::new(level)), Crc::new());
        encoder.write_all(entry).unwrap();
        crc.update(entry);
        let stream = encoder.finish().unwrap();
        // A name of one byte, and an extra field of nine with a Unix time.
        let name = [&[b'a' + count as u8], &b"UT\x05\0\x01"[..], &time.to_le_bytes()].concat();
        let sizes = [stream.len() as u32, entry.len() as u32];
        let fields = words(&[8 << 16, time, crc.sum(), sizes[0], sizes[1], 9 << 16 | 1]);
        let offset = (file.len() as u32).to_le_bytes();
        directory
            .extend([b"PK\x01\x02\x14\0\x14\0", &fields[..], &[0; 10], &offset, &name].concat());
        file.extend([b"PK\x03\x04\x14\0", &fields[..], &name, &stream].concat());
        count += 1;
    }
    let end = words(&[0, count << 16 | count, directory.len() as u32, file.len() as u32]);
    [&file[..], &directory, b"PK\x05\x06", &end, &[0; 2]].concat()
}
