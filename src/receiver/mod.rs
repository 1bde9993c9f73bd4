//! The receiver: frames in, verified files out.
//!
//! The tuner sorts packets into streams, admission decides which streams count, and each file on its
//! way is a transfer. Every list on that path is bounded, and no data leaves unchecked.

mod admission;
mod inspector;
mod loss;
#[cfg(feature = "zstd")]
mod patches;
mod progress;
mod reconciler;
mod roster;
mod shingles;
mod transfer;
mod tuner;
mod whole;

use std::collections::VecDeque;

use bytes::Bytes;

pub use admission::{ReceiveOptions, Refusal};
pub use inspector::{HeardStream, Inspector};
pub use progress::{Intake, Progress, Received, Stage, Way};

use crate::wire::{Packet, TagKey, channel_hint};
use crate::{Digest, Version};
use progress::Tally;
use reconciler::{Effort, Indexings};
use roster::Roster;
use transfer::Transfer;
use tuner::{Tuned, Tuner};

const MAX_TRANSFERS: usize = 4;
/// Versions remembered as done, so that two senders with one serial cannot take turns.
const MAX_DONE: usize = 64;

/// Rebuilds a file from any packets of its stream and any old version. It does no I/O.
///
/// Call [`push`](Self::push) with each frame, which is cheap, and [`solve`](Self::solve) after it or
/// whenever the link is drained. Having returned a file, the receiver holds it as its old version
/// and listens for the next one.
pub struct Receiver {
    old: Old,
    options: ReceiveOptions,
    key: TagKey,
    channel_hint: u8,
    tuner: Tuner<Result<(), Refusal>>,
    transfers: Roster<Transfer>,
    done: VecDeque<Version>,
    tally: Tally,
    indexings: Indexings,
}

struct Old {
    data: Bytes,
    digest: Digest,
}

impl Receiver {
    /// A receiver that holds `old`, which may be empty.
    pub fn new(old: impl Into<Bytes>, options: ReceiveOptions) -> Self {
        let data = old.into();
        Self {
            old: Old { digest: Digest::of(&data), data },
            key: TagKey::new(options.key.as_ref()),
            channel_hint: channel_hint(&options.channel),
            options,
            tuner: Tuner::new(),
            transfers: Roster::new(MAX_TRANSFERS),
            done: VecDeque::new(),
            tally: Tally::default(),
            indexings: Indexings::default(),
        }
    }

    /// Takes one datagram, or one frame of a [`PacketReader`](crate::io::PacketReader).
    /// Any bytes are safe to push.
    pub fn push(&mut self, frame: &[u8]) -> Intake {
        let intake = match self.take(frame) {
            Ok(true) => Intake::Kept,
            Ok(false) => Intake::Surplus,
            Err(refusal) => Intake::Refused(refusal),
        };
        self.tally.note(frame.len() as u64, intake);
        intake
    }

    fn take(&mut self, frame: &[u8]) -> Result<bool, Refusal> {
        let packet = Packet::open(frame, &self.key)?;
        if packet.label.channel_hint != self.channel_hint {
            return Err(Refusal::OtherChannel);
        }
        let (stream, earlier) = match self.tuner.hear(&packet, |stream| self.options.admit(stream))
        {
            Tuned::Pending { novel } => return Ok(novel),
            Tuned::BadManifest => return Err(Refusal::BadManifest),
            Tuned::Known { stream, verdict, earlier } => verdict.map(|()| (stream, earlier))?,
        };
        let version = stream.manifest.version;
        self.options.check_fresh(version)?;
        if self.done.front() == Some(&version) {
            self.tally.note_idle(frame.len() as u64);
            return Ok(false);
        } else if self.done.contains(&version) {
            // It is fresh, so it has the newest serial.
            return Err(Refusal::Stale { serial: version.serial, newest: version.serial });
        }
        let known = self.transfers.find(|transfer| transfer.is_fed_by(stream));
        let place = known.unwrap_or_else(|| {
            self.transfers.add(Transfer::new(&stream.manifest, &self.old), earlier.len() + 1)
        });
        let transfer = self.transfers.at(place);
        transfer.manifest.version.serial = version.serial.max(transfer.version().serial);
        for (sequence, lanes) in &earlier {
            transfer.push(*sequence, lanes, &self.old);
        }
        Ok(transfer.push(packet.sequence, packet.lanes, &self.old)
            || known.is_none()
            || !earlier.is_empty())
    }

    /// Does the work that the packets so far allow, and returns the file once it is whole.
    ///
    /// Most calls return at once; a few take seconds for a large file. Evaluations are worked in by
    /// the batch, so this may lag a few percent of the packets behind [`solve_now`](Self::solve_now).
    pub fn solve(&mut self) -> Option<Received> {
        self.work(Effort::Batched)
    }

    /// Like [`solve`](Self::solve), but uses everything heard. Call it when the input ends or falls
    /// silent; calling it for every packet would take quadratic time.
    pub fn solve_now(&mut self) -> Option<Received> {
        self.work(Effort::Now)
    }

    fn work(&mut self, effort: Effort) -> Option<Received> {
        let (old, indexings) = (&self.old, &mut self.indexings);
        let (version, data, way) = self.transfers.iter_mut().find_map(|transfer| {
            let version = transfer.version();
            if version.digest == old.digest {
                return Some((version, old.data.clone(), Way::Unchanged));
            }
            transfer.solve(old, effort, indexings).map(|(file, way)| (version, file.into(), way))
        })?;

        self.old = Old { data: data.clone(), digest: version.digest };
        self.options.newest = Some(version);
        self.done.truncate(MAX_DONE - 1);
        self.done.push_front(version);
        self.indexings = Indexings::default();
        let wanted = |other: Version| other != version && self.options.check_fresh(other).is_ok();
        self.transfers.retain(|transfer| wanted(transfer.version()));
        self.transfers.iter_mut().for_each(|transfer| transfer.rebase(&self.old));
        let (packets_heard, bytes_heard) = std::mem::take(&mut self.tally).cost();
        Some(Received { data, version, way, packets_heard, bytes_heard })
    }

    pub(crate) fn options(&self) -> &ReceiveOptions {
        &self.options
    }

    /// How far it has got, as of the last [`solve`](Self::solve).
    pub fn progress(&self) -> Progress {
        let transfer = self.transfers.latest();
        let (stage, packets_left) = transfer.map_or((Stage::Listening, None), Transfer::progress);
        let streams =
            self.tuner.streams().filter(|(_, verdict)| verdict.is_ok()).map(|(stream, _)| stream);
        let stream = streams
            .filter(|stream| transfer.is_some_and(|transfer| transfer.is_fed_by(stream)))
            .last();
        Progress {
            stage,
            packets_heard: self.tally.packets,
            bytes_heard: self.tally.bytes,
            refused_bytes: self.tally.refused,
            refusal: self.tally.refusal(),
            stream: stream.map(|stream| stream.info()),
            loss: stream.map(|stream| stream.loss.share()),
            packets_left,
        }
    }
}

impl std::fmt::Debug for Receiver {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.debug_struct("Receiver").field("progress", &self.progress()).finish_non_exhaustive()
    }
}
