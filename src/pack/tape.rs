//! Reading a source and writing a new one from start to end, a few bytes at a time.

use std::io;
use std::ops::Range;
use std::sync::Arc;

use crate::storage::{Origin, Source, Splice, Spliced, Workspace, Written, is_zero};

/// A snapshot is cheapest to read in its own pieces.
const READ: u64 = 1 << 20;
/// Blocks of zeros take no scratch, so a sparse file stays sparse.
const BLOCK: usize = 1 << 16;

pub(super) struct Input<'a> {
    source: &'a dyn Source,
    unread: Range<u64>,
    buffer: Vec<u8>,
    at: usize,
}

impl<'a> Input<'a> {
    pub(super) fn new(source: &'a dyn Source, range: Range<u64>) -> Self {
        Self { source, unread: range, buffer: Vec::new(), at: 0 }
    }

    /// Some of the next bytes. There are none only at the end.
    #[inline]
    pub(super) fn peek(&mut self) -> io::Result<&[u8]> {
        if self.at == self.buffer.len() {
            self.fetch()?;
        }
        Ok(&self.buffer[self.at..])
    }

    /// At most as many as [`Self::peek`] gave.
    pub(super) fn skip(&mut self, len: usize) {
        self.at += len;
    }

    /// `None` if too few are left.
    #[inline]
    pub(super) fn take<const N: usize>(&mut self) -> io::Result<Option<[u8; N]>> {
        while self.buffer.len() - self.at < N && !self.unread.is_empty() {
            self.fetch()?;
        }
        let bytes = self.buffer[self.at..].first_chunk().copied();
        self.at += bytes.map_or(0, |_| N);
        Ok(bytes)
    }

    fn fetch(&mut self) -> io::Result<()> {
        let start = self.unread.start;
        self.unread.start = (start + 1).next_multiple_of(READ).min(self.unread.end);
        let kept = self.buffer.len() - self.at;
        self.buffer.copy_within(std::mem::take(&mut self.at).., 0);
        self.buffer.resize(kept + (self.unread.start - start) as usize, 0);
        self.source.read_at(start, &mut self.buffer[kept..])
    }
}

pub(super) struct Output {
    splice: Splice,
    written: Written,
    buffer: Vec<u8>,
}

impl Output {
    pub(super) fn new(workspace: &Workspace) -> Self {
        let written = Written { scratch: workspace.scratch(), size: 0 };
        Self { splice: Splice::default(), written, buffer: Vec::new() }
    }

    pub(super) fn size(&self) -> u64 {
        self.splice.size() + self.buffer.len() as u64
    }

    #[inline]
    pub(super) fn put(&mut self, bytes: &[u8]) -> io::Result<()> {
        self.buffer.extend_from_slice(bytes);
        if self.buffer.len() >= BLOCK { self.flush() } else { Ok(()) }
    }

    fn flush(&mut self) -> io::Result<()> {
        for block in self.buffer.chunks(BLOCK) {
            if is_zero(block) {
                self.splice.push(block.len() as u64, Origin::Run(0));
            } else {
                self.splice.push(block.len() as u64, Origin::Source(0, self.written.size));
                self.written.append(block)?;
            }
        }
        self.buffer.clear();
        Ok(())
    }

    /// What all of them hold, end to end.
    pub(super) fn concat(outputs: impl IntoIterator<Item = Self>) -> io::Result<Spliced> {
        let mut all = Spliced { splice: Splice::default(), sources: Vec::new() };
        for (number, mut output) in (0..).zip(outputs) {
            output.flush()?;
            for (range, origin) in output.splice.stretches() {
                let origin = match origin {
                    Origin::Source(_, offset) => Origin::Source(number, offset),
                    run => run,
                };
                all.splice.push(range.end - range.start, origin);
            }
            all.sources.push(Arc::new(output.written));
        }
        Ok(all)
    }
}
