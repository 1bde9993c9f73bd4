//! What the targets share. Each must link this crate, or it cannot report its coverage.

#[path = "../../tests/common/mod.rs"]
pub mod common;
mod places;

use common::parts::{Part, Shape};

/// Sets some of the `bytes`, each at its place modulo their number.
pub fn overwrite(bytes: &mut [u8], changes: &[(u16, u8)]) {
    let len = bytes.len();
    for &(at, byte) in changes.iter().filter(|_| len > 0) {
        bytes[usize::from(at) % len] = byte;
    }
}

/// A part of any shape, of up to 4 kB.
#[derive(arbitrary::Arbitrary, Clone, Copy, Debug)]
pub struct AnyPart {
    shape: u8,
    seed: u8,
    len: u8,
}

impl AnyPart {
    pub fn revision(self, revision: u8) -> Part {
        let shape = Shape::ALL[usize::from(self.shape) % Shape::ALL.len()];
        Part { shape, seed: self.seed, len: 16 * usize::from(self.len), revision }
    }
}
