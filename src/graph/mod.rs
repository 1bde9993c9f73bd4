//! The de Bruijn graph of a multiset of shingles: which shingles to merge so that it has one Euler
//! walk, and that walk.
//!
//! Both ends sort the same shingles, so a shingle's rank names it in the merge indices.

mod bits;
mod merges;
mod tester;
#[cfg(test)]
mod tests;
mod walk;

pub(crate) use merges::merge_indices;
pub(crate) use tester::Tester;
pub(crate) use walk::walk;

/// A vertex, named by the rank of the first edge that leaves it. All dead ends share the last name.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct Vertex(pub(crate) u32);

/// A distinct shingle's rank.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct EdgeId(pub(crate) u32);

impl Vertex {
    fn index(self) -> usize {
        self.0 as usize
    }
}

impl EdgeId {
    pub(crate) fn index(self) -> usize {
        self.0 as usize
    }
}

#[derive(Clone, Copy, Debug)]
struct Edge {
    from: Vertex,
    to: Vertex,
    count: u32,
}

/// A distinct shingle as its alphabet describes it: the labels of its two ends, and its multiplicity.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Shingle {
    pub(crate) from: u128,
    pub(crate) to: u128,
    pub(crate) count: u32,
}

pub(crate) struct Graph {
    edges: Vec<Edge>,
    start: Vertex,
}

/// Why shingles and merge indices spell no single string.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Undecodable {
    BadMergeIndices,
    NoWalk,
    ManyWalks,
}

impl Graph {
    /// `shingles` must be sorted by `from`. Walks begin at the vertex labelled `start`.
    pub(crate) fn new(shingles: impl Iterator<Item = Shingle>, start: u128) -> Self {
        let mut vertices: Vec<(u128, Vertex)> = Vec::new();
        let mut targets = Vec::new();
        let mut edges = Vec::new();
        for (rank, shingle) in (0..).zip(shingles) {
            if vertices.last().is_none_or(|&(label, _)| label != shingle.from) {
                vertices.push((shingle.from, Vertex(rank)));
            }
            let from = vertices[vertices.len() - 1].1;
            edges.push(Edge { from, to: from, count: shingle.count });
            targets.push((shingle.to, EdgeId(rank)));
        }
        let dead_end = Vertex(edges.len() as u32);
        // Merging two sorted lists is kinder to the cache than a search for each edge.
        crate::parallel::sort(&mut targets);
        let mut known = vertices.iter().peekable();
        for (label, edge) in targets {
            while known.next_if(|(known, _)| *known < label).is_some() {}
            let vertex = known.peek().filter(|(known, _)| *known == label);
            edges[edge.index()].to = vertex.map_or(dead_end, |(_, vertex)| *vertex);
        }
        let start = vertices.binary_search_by_key(&start, |&(label, _)| label);
        Self { edges, start: start.map_or(dead_end, |found| vertices[found].1) }
    }

    /// How many distinct edges leave `vertex`. They have consecutive ranks, from the vertex's own.
    fn fan_out(&self, vertex: Vertex) -> usize {
        let rest = &self.edges[vertex.index()..];
        let near = rest.get(1).is_none_or(|second| second.from != vertex);
        if near { rest.len().min(1) } else { rest.partition_point(|edge| edge.from == vertex) }
    }
}
