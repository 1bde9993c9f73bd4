//! What decides the cost of a stream: its options, its patches, and how much of it is enough.

use bytes::Bytes;

use crate::reconcile::Evaluation;
use crate::sender::SendOptions;
use crate::shingle::{Alphabet, ShingleLength};
use crate::wire::{LaneInfo, LaneKind, StreamInfo};

/// The choices that decide what a stream costs.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Shape {
    /// What the sender is given. A job sets the serial itself.
    pub options: SendOptions,
    /// Use byte shingles of the length that suits each version, whatever `options` says.
    pub fit_shingles: bool,
    /// The zstd level of patch lanes, from 1 to 22.
    pub level: i32,
}

impl Default for Shape {
    fn default() -> Self {
        Self { options: SendOptions::default(), fit_shingles: false, level: 19 }
    }
}

impl Shape {
    /// The options for this version, without patches.
    pub(super) fn options_for(&self, file: &[u8]) -> SendOptions {
        let mut options = self.options.clone();
        if self.fit_shingles {
            options.alphabet = Alphabet::Bytes(ShingleLength::for_data(file));
        }
        options
    }
}

/// A version to make a patch lane against. An empty one stands for `--compress`.
#[derive(Clone)]
#[cfg_attr(not(feature = "zstd"), expect(dead_code, reason = "only refused"))]
pub struct Base {
    /// What making the patch is called, such as "compress map.db".
    pub task: String,
    pub data: Bytes,
}

/// Makes a patch against each base, several at a time, and tells their progress.
#[cfg(feature = "zstd")]
pub fn patches(
    bases: &[Base],
    file: &[u8],
    level: i32,
    observer: &super::event::Observer,
) -> Vec<crate::report::Result<crate::patch::Patch>> {
    let make = |Base { task, data }: &Base| {
        let work = observer.task(task, file.len() as u64);
        crate::patch::Patch::new(data, file, level, |done| work.advance_to(done))
            .map_err(|error| crate::report::Error::failed(format!("cannot {task}: {error}")))
    };
    // Each compressor holds a window as large as its two versions.
    let at_once = std::thread::available_parallelism().map_or(1, usize::from).min(4);
    let batch = |bases: &[Base]| {
        std::thread::scope(|scope| {
            let threads: Vec<_> = bases.iter().map(|base| scope.spawn(|| make(base))).collect();
            let join = |thread: std::thread::ScopedJoinHandle<_>| {
                thread.join().unwrap_or_else(|panic| std::panic::resume_unwind(panic))
            };
            threads.into_iter().map(join).collect::<Vec<_>>()
        })
    };
    bases.chunks(at_once).flat_map(batch).collect()
}

/// The consecutive packets with which any receiver is done, even one with no file and no zstd.
pub fn enough_packets(info: &StreamInfo) -> u64 {
    /// RaptorQ fails about a hundred times less often with each symbol beyond the necessary ones.
    const SPARE_SYMBOLS: u64 = 5;
    let has_content = info.lanes.iter().any(|lane| matches!(lane.kind, LaneKind::Content { .. }));
    let packets = |lane: &LaneInfo| {
        let width = lane.bytes_per_packet.max(1) as u64;
        match lane.kind {
            LaneKind::Manifest { size, .. } => size.div_ceil(width) + SPARE_SYMBOLS,
            LaneKind::Merges { size, .. } if !has_content => size.div_ceil(width) + SPARE_SYMBOLS,
            LaneKind::ByteEvaluations { shingles, .. } => {
                ((shingles + 2) * Evaluation::SIZE as u64).div_ceil(width)
            }
            LaneKind::Content { symbol_size, blocks, .. } => {
                (info.size + (SPARE_SYMBOLS + 3) * (symbol_size * blocks) as u64).div_ceil(width)
            }
            _ => 0,
        }
    };
    info.lanes.iter().map(packets).max().unwrap_or(0)
}
