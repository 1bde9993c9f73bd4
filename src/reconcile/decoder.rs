//! From evaluations to the difference of two multisets.
//!
//! Common elements cancel in the ratio of the two characteristic polynomials. What is left has the
//! missing elements as its zeros and the extra ones as its poles.

use std::collections::{BTreeMap, HashSet};

use super::{Element, Encoder, Evaluation};
use crate::algebra::{self, Fp, Interpolant, Point, Poly, Sample};
use crate::parallel;

/// Learns how a remote multiset differs from its own.
pub struct Decoder {
    /// Sorted.
    own: Vec<Element>,
    own_values: Encoder,
    remote_len: u32,
    interpolant: Interpolant,
    indices: HashSet<u64>,
    unused: Vec<(Point, Fp)>,
}

/// What turns the decoder's multiset into the encoder's. Both lists are sorted, and name an
/// element once for each copy.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Difference {
    /// What only the encoder has.
    pub missing: Vec<Element>,
    /// What only the decoder has.
    pub extra: Vec<Element>,
}

/// The evaluations do not come from a multiset of the stated size.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
#[error("the evaluations do not come from a multiset of the stated size")]
#[non_exhaustive]
pub struct Inconsistent;

impl Decoder {
    /// A decoder that holds `own`, for an encoder of `remote_len` elements.
    pub fn new(own: &[Element], remote_len: u32) -> Self {
        let (own_values, own) = parallel::join(
            || Encoder::new(own),
            || {
                let mut sorted = own.to_vec();
                sorted.sort_unstable();
                sorted
            },
        );
        let interpolant = Interpolant::new(i64::from(remote_len) - own.len() as i64);
        Self {
            own,
            own_values,
            remote_len,
            interpolant,
            indices: HashSet::new(),
            unused: Vec::new(),
        }
    }

    /// Notes the evaluation with number `index`, unless it has one already. This is cheap.
    pub fn push(&mut self, index: u64, evaluation: Evaluation) {
        if self.indices.insert(index) {
            self.unused.push((Point(index), evaluation.0));
        }
    }

    /// Works in what was pushed since the last call, and gives the difference once two further
    /// evaluations have verified it.
    ///
    /// No work is repeated, but each call passes once over the solution so far. Calling whenever the
    /// evaluations have grown by a fixed share keeps the total quasi-linear.
    ///
    /// # Errors
    ///
    /// If evaluations were wrong, or `remote_len` was. A few wrong evaluations are corrected
    /// instead, at the cost of two more each.
    pub fn solve(&mut self) -> Result<Option<Difference>, Inconsistent> {
        let mut fresh = std::mem::take(&mut self.unused);
        fresh.sort_unstable_by_key(|&(point, _)| point);
        let points: Vec<Point> = fresh.iter().map(|&(point, _)| point).collect();
        let sample = |((point, numerator), denominator)| Sample { point, numerator, denominator };
        let samples: Vec<Sample> =
            fresh.into_iter().zip(self.own_values.values(&points)).map(sample).collect();
        self.interpolant.extend(&samples);
        self.interpolant
            .fraction()
            .map(|fraction| self.difference(&fraction).ok_or(Inconsistent))
            .transpose()
    }

    fn difference(&self, [numerator, denominator]: &[Poly; 2]) -> Option<Difference> {
        // Characteristic polynomials are monic: this is one more verification point, at infinity.
        if numerator.leading() != denominator.leading()
            || numerator.degree() + self.own.len()
                != denominator.degree() + self.remote_len as usize
        {
            return None;
        }
        // Large polynomials keep all threads busy alone, and two at once take twice the memory.
        let side_by_side = numerator.degree() + denominator.degree() < 1 << 17;
        let (zeros, poles) = parallel::join_if(
            side_by_side,
            || algebra::roots(numerator),
            || algebra::roots(denominator),
        );
        // A wrong evaluation leaves its point as both a zero and a pole, which cancel here.
        let mut balance = BTreeMap::new();
        for (roots, sign) in [(zeros?, 1), (poles?, -1)] {
            for (root, count) in roots {
                *balance.entry(root.value()).or_insert(0) += sign * count as isize;
            }
        }
        let mut difference = Difference { missing: Vec::new(), extra: Vec::new() };
        for (value, count) in balance.into_iter().filter(|&(_, count)| count != 0) {
            let element = Element::new(value).ok()?;
            let copies = std::iter::repeat_n(element, count.unsigned_abs());
            if count > 0 {
                difference.missing.extend(copies);
            } else {
                let first = self.own.partition_point(|&own| own < element);
                self.own.get(first + copies.len() - 1).filter(|&&own| own == element)?;
                difference.extra.extend(copies);
            }
        }
        Some(difference)
    }

    /// The encoder's multiset, sorted.
    pub(crate) fn remote(&self, difference: &Difference) -> Vec<Element> {
        let mut extra = difference.extra.iter().peekable();
        let common = self.own.iter().filter(|element| extra.next_if_eq(element).is_none());
        let mut remote: Vec<Element> = common.chain(&difference.missing).copied().collect();
        // The stable sort merges the two sorted stretches in linear time.
        remote.sort();
        remote
    }
}

impl std::fmt::Debug for Decoder {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.debug_struct("Decoder").field("evaluations", &self.indices.len()).finish_non_exhaustive()
    }
}
