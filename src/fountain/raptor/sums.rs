//! Sparse rows of zeros and ones.

use super::field::{Line, add};

/// Lists of small numbers, back to back: for each sum, the symbols in it.
pub(crate) struct Sums {
    terms: Vec<u16>,
    /// Where each list begins, and where the last ends.
    edges: Vec<u32>,
}

impl Sums {
    pub(super) fn with_capacity(sums: usize, terms: usize) -> Self {
        let mut edges = Vec::with_capacity(sums + 1);
        edges.push(0);
        Self { terms: Vec::with_capacity(terms), edges }
    }

    /// Adds the sum whose terms `write` appends.
    #[inline]
    pub(super) fn push(&mut self, write: impl FnOnce(&mut Vec<u16>)) {
        write(&mut self.terms);
        self.edges.push(self.terms.len() as u32);
    }

    pub(super) fn len(&self) -> usize {
        self.edges.len() - 1
    }

    pub(super) fn terms(&self) -> usize {
        self.terms.len()
    }

    #[inline]
    pub(super) fn get(&self, index: u16) -> &[u16] {
        let index = usize::from(index);
        &self.terms[self.edges[index] as usize..self.edges[index + 1] as usize]
    }

    pub(crate) fn iter(&self) -> impl DoubleEndedIterator<Item = &[u16]> + ExactSizeIterator {
        self.edges.windows(2).map(|edges| &self.terms[edges[0] as usize..edges[1] as usize])
    }

    /// For each of the numbers below `count`, the sums that hold it. No term is as large as `count`.
    pub(super) fn transposed(&self, count: usize) -> Self {
        let mut edges = vec![0; count + 2];
        self.terms.iter().for_each(|&term| edges[usize::from(term) + 2] += 1);
        (2..edges.len()).for_each(|index| edges[index] += edges[index - 1]);
        let mut terms = vec![0; self.terms.len()];
        for (index, sum) in self.iter().enumerate() {
            for &term in sum {
                let next = &mut edges[usize::from(term) + 1];
                terms[*next as usize] = index as u16;
                *next += 1;
            }
        }
        edges.pop();
        Self { terms, edges }
    }
}

/// `total` plus those of `lines` that `terms` name.
#[inline]
pub(crate) fn sum(mut total: Line, terms: &[u16], lines: &[Line]) -> Line {
    terms.iter().for_each(|&term| add(&mut total, &lines[usize::from(term)]));
    total
}
