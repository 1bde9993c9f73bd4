//! The two alphabets: how a file becomes shingles, and how a walk becomes a file's layout again.
//!
//! A shingle is packed into one [`Element`] with the vertex that it leaves in the top bits, so sorted
//! elements are grouped by vertex, as [`Graph`] needs.

mod bytes;
mod chunker;
mod chunks;
mod layout;

pub use bytes::ShingleLength;
pub(crate) use bytes::spell;
pub(crate) use chunker::Reach;
pub(crate) use layout::{Layout, Trust};

use crate::Digest;
use crate::graph::{self, EdgeId, Graph, Shingle, Undecodable};
use crate::parallel;
use crate::reconcile::Element;

/// The vertex at which every walk begins. No other vertex has this label.
const START: u128 = 1;
/// The vertex at which every walk ends. No other vertex has this label.
const END: u128 = 0;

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
        let mut sorted: Vec<(Element, u32)> = shingles.iter().copied().zip(0..).collect();
        parallel::sort(&mut sorted);
        let distinct = || sorted.chunk_by(|a, b| a.0 == b.0);
        let mut path = vec![EdgeId(0); shingles.len()];
        for (rank, copies) in (0..).zip(distinct()) {
            copies.iter().for_each(|&(_, position)| path[position as usize] = EdgeId(rank));
        }
        let graph = self.graph(distinct().map(|copies| (copies[0].0, copies.len())));
        drop(sorted);
        graph::merge_indices(&graph, &path)
    }

    /// Puts sorted shingles back in order.
    pub(crate) fn walk(
        self,
        mut sorted: Vec<Element>,
        indices: &[u8],
    ) -> Result<Vec<Element>, Undecodable> {
        let graph =
            self.graph(sorted.chunk_by(|a, b| a == b).map(|copies| (copies[0], copies.len())));
        sorted.dedup();
        Ok(graph::walk(graph, indices)?.into_iter().map(|edge| sorted[edge.index()]).collect())
    }

    fn graph(self, distinct: impl Iterator<Item = (Element, usize)>) -> Graph {
        let shingles = distinct.map(|(element, count)| {
            let (from, to) = match self {
                Self::Chunks(_) => chunks::ends(element),
                Self::Bytes(length) => bytes::ends(element, length),
            };
            Shingle { from, to, count: count as u32 }
        });
        Graph::new(shingles, START)
    }
}
