//! What a match may copy from: a segment's dictionary, and behind it the chunk at hand.
//!
//! Nothing else is ever in sight, so a chunk's record depends on no other chunk.

use super::LONGEST_CHUNK;
use super::token::{LONGEST_MATCH, START};

/// Bytes are compared and copied in steps of this many, which may run over a chunk's end.
pub(super) const STEP: usize = 16;
/// A power of two, so that a mask does for a check of bounds. Pages beyond the longest chunk seen
/// are never touched.
const SPAN: usize = (START + LONGEST_CHUNK + LONGEST_MATCH).next_power_of_two();

pub(super) struct Window(Box<[u8; SPAN + 2 * STEP]>);

impl Window {
    pub(super) fn new(dictionary: &[u8]) -> Self {
        let mut bytes = vec![0; SPAN + 2 * STEP];
        bytes[..dictionary.len()].copy_from_slice(dictionary);
        Self(bytes.try_into().expect("it was made with this length"))
    }

    /// Puts `chunk` at [`START`], with zeros behind it.
    pub(super) fn load(&mut self, chunk: &[u8]) {
        self.0[START..][..chunk.len()].copy_from_slice(chunk);
        self.0[START + chunk.len()..][..2 * STEP].fill(0);
    }

    pub(super) fn bytes(&self) -> &[u8] {
        &self.0[..]
    }

    pub(super) fn bytes_mut(&mut self) -> &mut [u8] {
        &mut self.0[..]
    }

    #[inline(always)]
    pub(super) fn byte(&self, at: usize) -> u8 {
        self.0[at % SPAN]
    }

    #[inline(always)]
    pub(super) fn set(&mut self, at: usize, byte: u8) {
        self.0[at % SPAN] = byte;
    }

    /// The eight bytes from `at` on.
    #[inline(always)]
    pub(super) fn word(&self, at: usize) -> u64 {
        u64::from_le_bytes(self.0[at % SPAN..][..8].as_chunks().0[0])
    }

    /// How many bytes agree from `a` and `b` on, up to [`STEP`].
    #[inline(always)]
    pub(super) fn agreement(&self, a: usize, b: usize) -> usize {
        let step = |at: usize| u128::from_le_bytes(self.0[at % SPAN..][..STEP].as_chunks().0[0]);
        (step(a) ^ step(b)).trailing_zeros() as usize / 8
    }

    /// Copies `len` bytes forwards, as if one at a time. It may spoil two steps beyond them.
    #[inline(always)]
    pub(super) fn copy(&mut self, from: usize, to: usize, len: usize) {
        if len <= 2 * STEP && len <= to - from {
            self.0.copy_within(from % SPAN..from % SPAN + 2 * STEP, to % SPAN);
        } else {
            self.copy_far(from, to, len);
        }
    }

    /// Where the source overlaps the copy, each round doubles what can be copied at once.
    #[inline(never)]
    fn copy_far(&mut self, from: usize, mut to: usize, len: usize) {
        let end = to + len;
        while to < end {
            let part = (to - from).min(end - to);
            self.0.copy_within(from..from + part, to);
            to += part;
        }
    }
}
