//! Evaluating a multiset's characteristic polynomial, a window of points at a time.

use std::collections::VecDeque;

use super::{Element, Evaluation};
use crate::algebra::{self, Fp, Point, Poly};

/// Windows kept, so that a few senders at different points do not evict each other.
const WINDOWS: usize = 4;

/// The endless source of evaluations for one multiset. Its memory does not grow with use.
pub struct Encoder {
    polynomial: Poly,
    window_len: u64,
    windows: VecDeque<(Point, Vec<Fp>)>,
}

impl Encoder {
    /// Builds the characteristic polynomial, in time O(n log² n). The order of `elements` does not matter.
    pub fn new(elements: &[Element]) -> Self {
        let roots: Vec<Fp> = elements.iter().map(|element| Fp::reduce(element.0)).collect();
        // A window costs a pass over the polynomial, so it grows with it.
        let window_len = (roots.len() as u64 / 4).next_power_of_two().max(64);
        Self { polynomial: Poly::from_roots(&roots), window_len, windows: VecDeque::new() }
    }

    /// The evaluation with number `index`. Any will do for a decoder; consecutive ones are cheapest.
    pub fn evaluation(&mut self, index: u64) -> Evaluation {
        let first = Point(index & !(self.window_len - 1));
        let known = self.windows.iter().position(|(start, _)| *start == first);
        if known.is_none() {
            self.windows.truncate(WINDOWS - 1);
            let values = algebra::evaluate_run(&self.polynomial, first, self.window_len as usize);
            self.windows.push_front((first, values));
        }
        Evaluation(self.windows[known.unwrap_or(0)].1[(index - first.0) as usize])
    }

    /// The values at `points`, which are in increasing order.
    pub(super) fn values(&mut self, points: &[Point]) -> Vec<Fp> {
        let windows = points.chunk_by(|a, b| a.0 ^ b.0 < self.window_len).count();
        if windows > WINDOWS + points.len() / self.window_len as usize {
            return algebra::evaluate(&self.polynomial, points);
        }
        points.iter().map(|point| self.evaluation(point.0).0).collect()
    }
}

impl std::fmt::Debug for Encoder {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.debug_struct("Encoder")
            .field("elements", &self.polynomial.degree())
            .finish_non_exhaustive()
    }
}
