//! One stream: a manifest, and what fills each of its lanes.
//!
//! A packet follows from these and its sequence number alone.

use std::io;

use bytes::Bytes;

use super::{SendError, SendOptions};
use crate::fountain::{self, Geometry};
use crate::reconcile::{self, Evaluation};
use crate::shingle::{Landmark, Print};
use crate::storage::Workspace;
use crate::wire::{Envelope, Label, Lane, Manifest, PacketKey, StreamInfo};

pub(super) struct Stream {
    pub(super) info: StreamInfo,
    label: Label,
    manifest: fountain::Encoder,
    lanes: Vec<(usize, Feed)>,
    sequence: u32,
}

/// What fills a lane.
pub(super) enum Feed {
    Evaluations(reconcile::Encoder),
    /// The print of each letter.
    Landmarks(Vec<Print>),
    Symbols(fountain::Encoder),
    /// The content: symbols of one layer after the other, each with its width.
    Layers(Vec<(usize, fountain::Encoder)>),
}

impl Feed {
    /// The symbols of `data`, which is in memory anyway.
    pub(super) fn of(data: Bytes, geometry: Geometry, workspace: &Workspace) -> io::Result<Self> {
        fountain::Encoder::new(&data, geometry, workspace, &|_| {}).map(Self::Symbols)
    }

    fn write(&mut self, sequence: u32, lane: &mut [u8]) -> io::Result<()> {
        match self {
            Self::Symbols(encoder) => encoder.write(sequence, lane)?,
            Self::Layers(layers) => {
                let mut at = 0;
                for (width, encoder) in layers {
                    encoder.write(sequence, &mut lane[at..][..*width])?;
                    at += *width;
                }
            }
            Self::Evaluations(encoder) => {
                let slots = lane.as_chunks_mut::<{ Evaluation::SIZE }>().0;
                let first = u64::from(sequence) * slots.len() as u64;
                for (index, slot) in (first..).zip(slots) {
                    *slot = encoder.evaluation(index).to_bytes();
                }
            }
            Self::Landmarks(prints) => {
                let numbers = Landmark::numbers(sequence, lane.len(), prints.len() as u32);
                for (number, slot) in numbers.zip(lane.as_chunks_mut().0) {
                    *slot = prints[number].to_bytes();
                }
            }
        }
        Ok(())
    }
}

impl Stream {
    /// `about` is the manifest but for its lanes, and is sent in symbols of `symbol` bytes.
    pub(super) fn new(
        (about, symbol): (&Manifest, u8),
        lanes: Vec<(Lane, Feed)>,
        envelope: Envelope,
        options: &SendOptions,
    ) -> Result<Self, SendError> {
        let manifest =
            Manifest { lanes: lanes.iter().map(|&(lane, _)| lane).collect(), ..about.clone() };
        let mut signed = false;
        let mut bytes =
            manifest.to_bytes(|text| options.signature(text).inspect(|_| signed = true));
        // What no receiver would take, such as a lane of too many blocks, must not go on the air.
        let room = envelope.room() - usize::from(symbol);
        Manifest::parse(&bytes, envelope.format, room).ok_or(SendError::Unsendable)?;
        bytes.resize(bytes.len().next_multiple_of(symbol.into()), 0);
        let label = Label::new(envelope, &manifest.channel, &bytes, symbol);
        let (bytes, geometry) = (Bytes::from(bytes), label.manifest_geometry()?);
        Ok(Self {
            info: StreamInfo::new(label, &manifest, signed),
            label,
            manifest: fountain::Encoder::new(&bytes, geometry, &Workspace::default(), &|_| {})?,
            lanes: lanes.into_iter().map(|(lane, feed)| (lane.width.into(), feed)).collect(),
            sequence: options.start.unwrap_or_default(),
        })
    }

    /// Makes the next packet. After an error, that one is skipped.
    pub(super) fn write(&mut self, packet: &mut [u8], key: &PacketKey) -> io::Result<()> {
        let sequence = self.sequence;
        self.sequence = sequence.wrapping_add(1);
        let (symbol, mut rest) = self.label.begin(sequence, packet);
        self.manifest.write(sequence, symbol)?;
        for (width, feed) in &mut self.lanes {
            let lane;
            (lane, rest) = rest.split_at_mut(*width);
            feed.write(sequence, lane)?;
        }
        self.label.finish(packet, key);
        Ok(())
    }
}
