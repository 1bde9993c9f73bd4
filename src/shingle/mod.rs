//! The two alphabets: how a file becomes shingles, and how a walk becomes a file's layout again.
//!
//! A shingle is packed into one [`Element`] with the vertex that it leaves in the top bits, so sorted
//! elements are grouped by vertex, as [`graph`] needs.

mod bytes;
mod chunker;
mod chunks;
mod layout;

pub use bytes::ShingleLength;
pub(crate) use bytes::spell;
pub(crate) use chunker::Reach;
pub(crate) use layout::{Layout, Trust};

use crate::Digest;
use crate::graph::{self, END, START, Undecodable};
use crate::reconcile::Element;

/// What the letters of a file are.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum Alphabet {
    /// Content-defined chunks, with a content lane for those that a receiver lacks.
    #[default]
    Chunks,
    /// Bytes: the shingles themselves spell the file. This suits short strings, and allows at most
    /// 4 MiB.
    Bytes(ShingleLength),
}

/// An alphabet with all its parameters, as both ends must agree on them.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Shingling {
    Chunks(Reach),
    Bytes(ShingleLength),
}

impl Shingling {
    /// The shingles of `data` in order. Hashes are keyed with `key`, the new file's digest.
    pub(crate) fn shingles(self, data: &[u8], key: &Digest) -> Vec<Element> {
        match self {
            Self::Chunks(reach) => chunks::shingles(data, reach, key),
            Self::Bytes(length) => bytes::shingles(data, length),
        }
    }

    /// The fewest and the most shingles that a file of `size` bytes can have.
    pub(crate) fn count_range(self, size: u64) -> std::ops::RangeInclusive<u64> {
        match self {
            Self::Chunks(reach) => reach.count_range(size),
            Self::Bytes(_) => size + 1..=size + 1,
        }
    }

    /// The merge indices with which `shingles`, as a multiset, can only be put in this order.
    pub(crate) fn merge_indices(self, shingles: &[Element]) -> Vec<u8> {
        graph::merge_indices(shingles, |shingle| self.ends(shingle))
    }

    /// Puts sorted shingles back in order.
    pub(crate) fn walk(
        self,
        sorted: Vec<Element>,
        indices: &[u8],
    ) -> Result<Vec<Element>, Undecodable> {
        graph::walk(sorted, indices, |shingle| self.ends(shingle))
    }

    fn ends(self, shingle: Element) -> (u128, u128) {
        match self {
            Self::Chunks(_) => chunks::ends(shingle),
            Self::Bytes(length) => bytes::ends(shingle, length),
        }
    }
}
