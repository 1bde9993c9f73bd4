//! Estimates loss from the gaps between sequence numbers.

/// Numbers further apart than this come from another sender, or a restarted one.
const MAX_GAP: u32 = 1 << 16;
/// The most senders followed at once.
const MAX_SPANS: usize = 8;

#[derive(Clone, Default)]
pub(super) struct Loss {
    /// The lowest and the highest number heard of each sender.
    spans: Vec<(u32, u32)>,
    sent: u64,
    heard: u64,
}

impl Loss {
    pub(super) fn note(&mut self, sequence: u32) {
        self.heard += 1;
        for (low, high) in &mut self.spans {
            let (below, above) = (low.wrapping_sub(sequence), sequence.wrapping_sub(*high));
            if (1..MAX_GAP).contains(&above) {
                (*high, self.sent) = (sequence, self.sent + u64::from(above));
            } else if (1..MAX_GAP).contains(&below) {
                (*low, self.sent) = (sequence, self.sent + u64::from(below));
            } else if sequence.wrapping_sub(*low) > high.wrapping_sub(*low) {
                continue;
            }
            return;
        }
        self.spans.truncate(MAX_SPANS - 1);
        self.spans.insert(0, (sequence, sequence));
        self.sent += 1;
    }

    pub(super) fn heard(&self) -> u64 {
        self.heard
    }

    /// The share of packets lost, from 0 to 1. Duplicates make it look smaller.
    pub(super) fn share(&self) -> f64 {
        self.sent.saturating_sub(self.heard) as f64 / self.sent.max(1) as f64
    }
}
