//! What several commands need to know about lanes: how patches are made, and what is enough.

use shinglecast::reconcile::Evaluation;
use shinglecast::{LaneInfo, LaneKind, SendOptions, StreamInfo};

use crate::args::Shape;

/// A version to make a patch lane against. An empty one stands for `--compress`.
#[derive(Clone)]
#[cfg_attr(not(feature = "zstd"), expect(dead_code, reason = "only refused"))]
pub struct Base {
    /// What making the patch is called, such as "compress map.db".
    pub task: String,
    pub data: shinglecast::Bytes,
}

/// The options that `shape` asks for, without patches.
pub fn options(shape: &Shape, file: &[u8]) -> SendOptions {
    let mut options = SendOptions::default();
    options.packet_size = shape.packet_size;
    options.alphabet = shape.alphabet(file);
    #[cfg(feature = "zstd")]
    {
        options.patch_share = shape.patch_share;
    }
    options
}

/// Makes a patch against each base, several at a time, and shows their progress.
#[cfg(feature = "zstd")]
pub fn patches(
    bases: &[Base],
    file: &[u8],
    level: i32,
) -> Vec<crate::failure::Result<shinglecast::Patch>> {
    use crate::console::Meter;
    use crate::failure::Failure;

    let make = |Base { task, data }: &Base| {
        let meter = Meter::bar(task, file.len() as u64);
        shinglecast::Patch::new(data, file, level, |done| meter.advance_to(done))
            .map_err(|error| Failure::Failed(format!("cannot {task}: {error}")))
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
