//! A guess at the sender's walk: the one that keeps to the order of the old file wherever it can.
//!
//! The merges of a file with many repeats can take longer to hear than a small update. But most of
//! them only confirm the order that the receiver has already. A guess is worth nothing until the
//! merges that follow from it agree with some that were heard.

use super::START;
use super::chunks::{VERTEX_BITS, ends};
use crate::reconcile::Element;

/// The most edges, or places of one edge, that are weighed where the old order breaks off. This
/// keeps the time linear.
const CHOICES: usize = 32;
/// Vertices are hashes, so their highest bits lead to a few edges.
const BUCKET_BITS: u32 = 16;

struct Edge {
    shingle: Element,
    /// How often it may still be taken.
    left: u32,
    /// Its first place in the old order.
    first: Option<u32>,
}

struct Edges {
    sorted: Vec<Edge>,
    /// Where each bucket begins, and where the last ends.
    buckets: Vec<u32>,
}

impl Edges {
    fn new(shingles: &[Element]) -> Self {
        let edge =
            |same: &[Element]| Edge { shingle: same[0], left: same.len() as u32, first: None };
        let sorted: Vec<Edge> = shingles.chunk_by(|a, b| a == b).map(edge).collect();
        let mut buckets = vec![0; (1 << BUCKET_BITS) + 1];
        sorted.iter().for_each(|edge| buckets[bucket(ends(edge.shingle).0) + 1] += 1);
        (1..buckets.len()).for_each(|at| buckets[at] += buckets[at - 1]);
        Self { sorted, buckets }
    }

    /// The number of the first edge that leaves `vertex` or a later one, and is not `before`.
    fn seek(&self, vertex: u128, before: impl Fn(Element) -> bool) -> usize {
        let [start, end] = [0, 1].map(|edge| self.buckets[bucket(vertex) + edge] as usize);
        start + self.sorted[start..end].partition_point(|edge| before(edge.shingle))
    }

    fn find(&self, shingle: Element) -> Option<usize> {
        let number = self.seek(ends(shingle).0, |other| other < shingle);
        self.sorted.get(number).filter(|edge| edge.shingle == shingle).map(|_| number)
    }

    fn is_open(&self, number: usize, vertex: u128) -> bool {
        self.sorted.get(number).is_some_and(|edge| edge.left > 0 && ends(edge.shingle).0 == vertex)
    }
}

fn bucket(vertex: u128) -> usize {
    (vertex >> (VERTEX_BITS - BUCKET_BITS)) as usize % (1 << BUCKET_BITS)
}

/// A walk over all of the `sorted` shingles, if following the `old` ones in their order leads to one.
pub(crate) fn guess_walk(sorted: &[Element], old: &[Element]) -> Option<Vec<Element>> {
    let mut edges = Edges::new(sorted);
    // For each old place: its edge, and the next place that has the same.
    let mut places = vec![None; old.len()];
    for (place, &shingle) in old.iter().enumerate().rev() {
        places[place] = edges
            .find(shingle)
            .map(|number| (number as u32, edges.sorted[number].first.replace(place as u32)));
    }
    let (mut walk, mut vertex, mut next) = (Vec::with_capacity(sorted.len()), START, 0u32);
    while walk.len() < sorted.len() {
        let onward = places.get(next as usize).copied().flatten().map(|(edge, _)| edge as usize);
        let (number, place) = match onward.filter(|&number| edges.is_open(number, vertex)) {
            Some(number) => (number, Some(next)),
            None => {
                // A new edge is what made the order break off. Else the nearest ahead resumes it.
                let ahead = |place: u32| place.wrapping_sub(next);
                let nearest = |number: usize| {
                    let later = |&place: &u32| places[place as usize]?.1;
                    let all = std::iter::successors(edges.sorted[number].first, later);
                    (number, all.take(CHOICES).min_by_key(|&place| ahead(place)))
                };
                let first = edges.seek(vertex, |other| ends(other).0 < vertex);
                let open = (first..first + CHOICES).filter(|&number| edges.is_open(number, vertex));
                open.map(nearest).min_by_key(|&(_, place)| place.map(ahead))?
            }
        };
        let edge = &mut edges.sorted[number];
        edge.left -= 1;
        walk.push(edge.shingle);
        (vertex, next) = (ends(edge.shingle).1, place.map_or(next, |place| place + 1));
    }
    Some(walk)
}
