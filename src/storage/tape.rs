//! Reading a source and writing a new one from start to end, a few bytes at a time.

use std::io::{self, ErrorKind};
use std::ops::Range;
use std::sync::Arc;

use super::{Origin, Source, Splice, Spliced, Workspace, Written, is_zero};

/// A snapshot is cheapest to read in its own pieces.
const READ: u64 = 1 << 20;
/// Blocks of zeros take no scratch, so a sparse file stays sparse.
const BLOCK: usize = 1 << 16;

pub(crate) struct Input<'a> {
    source: &'a dyn Source,
    /// What is still to be read from the source.
    unread: Range<u64>,
    buffer: Vec<u8>,
    at: usize,
}

impl<'a> Input<'a> {
    pub(crate) fn new(source: &'a dyn Source) -> Self {
        Self::within(source, 0..source.size())
    }

    /// Reads only this `range` of the source.
    pub(crate) fn within(source: &'a dyn Source, range: Range<u64>) -> Self {
        Self { source, unread: range, buffer: Vec::new(), at: 0 }
    }

    /// At least one of the next bytes.
    #[inline]
    pub(crate) fn peek(&mut self) -> io::Result<&[u8]> {
        if self.at == self.buffer.len() {
            self.fetch()?;
        }
        Ok(&self.buffer[self.at..])
    }

    /// At most as many as [`Self::peek`] gave.
    pub(crate) fn skip(&mut self, len: usize) {
        self.at += len;
    }

    #[inline]
    pub(crate) fn take<const N: usize>(&mut self) -> io::Result<[u8; N]> {
        loop {
            if let Some(&bytes) = self.buffer[self.at..].first_chunk() {
                self.at += N;
                return Ok(bytes);
            }
            self.fetch()?;
        }
    }

    fn fetch(&mut self) -> io::Result<()> {
        let Range { start, end } = self.unread;
        let (kept, more) = (self.buffer.len() - self.at, (READ - start % READ).min(end - start));
        if more == 0 {
            return Err(ErrorKind::UnexpectedEof.into());
        }
        self.buffer.copy_within(std::mem::take(&mut self.at).., 0);
        self.buffer.resize(kept + more as usize, 0);
        self.unread.start += more;
        self.source.read_at(start, &mut self.buffer[kept..])
    }
}

pub(crate) struct Output {
    /// What follows all that has been written.
    pub(crate) buffer: Vec<u8>,
    splice: Splice,
    written: Written,
    /// What [`Self::pass`] takes its stretches from.
    input: Option<Arc<dyn Source>>,
}

impl Output {
    pub(crate) fn new(workspace: &Workspace) -> Self {
        let written = Written { scratch: workspace.scratch(), size: 0 };
        Self { buffer: Vec::new(), splice: Splice::default(), written, input: None }
    }

    /// For a string that takes stretches from `input`, which will be its source 0.
    pub(crate) fn over(input: &Arc<dyn Source>, workspace: &Workspace) -> Self {
        Self { input: Some(input.clone()), ..Self::new(workspace) }
    }

    /// The bytes so far, with those in the buffer.
    pub(crate) fn size(&self) -> u64 {
        self.splice.size() + self.buffer.len() as u64
    }

    /// Appends this `range` of the input, without reading or storing it.
    pub(crate) fn pass(&mut self, range: Range<u64>) -> io::Result<()> {
        let is_within = |input: &Arc<dyn Source>| range.end <= input.size();
        if range.start > range.end || !self.input.as_ref().is_some_and(is_within) {
            return Err(ErrorKind::UnexpectedEof.into());
        }
        if !range.is_empty() {
            self.write()?;
            self.splice.push(range.end - range.start, Origin::Source(0, range.start));
        }
        Ok(())
    }

    /// Writes the buffer, if it is worth a call.
    pub(crate) fn flush(&mut self) -> io::Result<()> {
        if self.buffer.len() >= BLOCK { self.write() } else { Ok(()) }
    }

    fn write(&mut self) -> io::Result<()> {
        let scratch = self.input.is_some().into();
        for block in self.buffer.chunks(BLOCK) {
            if is_zero(block) {
                self.splice.push(block.len() as u64, Origin::Run(0));
            } else {
                self.splice.push(block.len() as u64, Origin::Source(scratch, self.written.size));
                self.written.append(block)?;
            }
        }
        self.buffer.clear();
        Ok(())
    }

    pub(crate) fn finish(mut self) -> io::Result<Spliced> {
        self.write()?;
        let sources = self.input.into_iter().chain([Arc::new(self.written) as _]).collect();
        Ok(Spliced { splice: self.splice, sources })
    }
}
