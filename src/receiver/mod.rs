//! The receiver: frames in, verified files out.
//!
//! The tuner sorts packets into streams, admission decides which streams count, and each file on its
//! way is a transfer. Every list on that path is bounded, and no data leaves unchecked.

mod admission;
mod content;
mod evidence;
mod filling;
mod inspector;
mod loss;
mod merges;
mod old;
#[cfg(feature = "zstd")]
mod patches;
mod progress;
mod reconciler;
mod result;
mod reuse;
mod roster;
mod shingles;
mod transfer;
mod tuner;
mod whole;

use std::collections::VecDeque;
use std::sync::Arc;

use bytes::Bytes;

pub use admission::{ReceiveOptions, Refusal};
pub use inspector::{HeardStream, Inspector};
pub use progress::{Intake, Progress, Stage};
pub use result::{Rebuilt, Received, Way};
pub use reuse::Reuse;

use crate::identity::Version;
use crate::storage::{Source, StorageError, shared};
use crate::wire::{Keyring, Packet, channel_hint};
use old::Old;
use progress::Tally;
use reconciler::{Effort, Indexings};
use result::Checked;
use reuse::Lineage;
use roster::Roster;
use transfer::Transfer;
use tuner::{Tuned, Tuner};

const MAX_TRANSFERS: usize = 4;
/// Versions remembered as done, so that two senders with one serial cannot take turns.
const MAX_DONE: usize = 64;

/// Rebuilds a file from any packets of its stream and any old versions. It does no I/O of its own.
///
/// Call [`push`](Self::push) with each frame, which is cheap, and [`solve`](Self::solve) after it or
/// whenever the link is drained. Having returned a file, the receiver holds it as its old version
/// and listens for the next one.
///
/// For files that are not in memory, begin with [`from_sources`](Self::from_sources) and a
/// [workspace](ReceiveOptions::workspace), and call [`rebuild`](Self::rebuild) in place of `solve`.
pub struct Receiver {
    old: Old,
    options: ReceiveOptions,
    keys: Keyring,
    channel_hint: u8,
    tuner: Tuner<Result<(), Refusal>>,
    /// Listens to other channels until it can name one.
    elsewhere: Tuner<()>,
    transfers: Roster<Transfer>,
    done: VecDeque<Version>,
    tally: Tally,
    indexings: Indexings,
}

// Sources and scratch are trait objects, which have neither by themselves. A panic in one of them
// can at worst leave a transfer with wrong bytes, and no file leaves without its digest checked.
impl std::panic::UnwindSafe for Receiver {}
impl std::panic::RefUnwindSafe for Receiver {}

impl Receiver {
    /// A receiver that holds `old`, which may be empty.
    pub fn new(old: impl Into<Bytes>, options: ReceiveOptions) -> Self {
        Self::from_sources(vec![shared(old)], options)
    }

    /// A receiver that holds any number of `old` files. None is read before it is needed, and one
    /// that is of no use costs next to nothing on the air.
    pub fn from_sources(old: Vec<Arc<dyn Source>>, options: ReceiveOptions) -> Self {
        Self {
            old: Old::new(old),
            keys: Keyring::new(options.keys()),
            channel_hint: channel_hint(&options.channel),
            options,
            tuner: Tuner::new(),
            elsewhere: Tuner::new(),
            transfers: Roster::new(MAX_TRANSFERS),
            done: VecDeque::new(),
            tally: Tally::default(),
            indexings: Indexings::default(),
        }
    }

    /// Goes on from other `old` files. What was heard still counts.
    ///
    /// Call it once a [`Rebuilt`] has been put in place, so that the next version builds on that
    /// copy and the scratch behind the `Rebuilt` is freed. Call it too when an old file has changed.
    pub fn set_sources(&mut self, old: Vec<Arc<dyn Source>>) {
        self.rebase(Old::new(old));
    }

    fn rebase(&mut self, old: Old) {
        (self.old, self.indexings) = (old, Indexings::default());
        self.transfers.iter_mut().for_each(|transfer| transfer.rebase(&self.old));
    }

    /// Takes the version returned last once more, as is needed when its copy was damaged or lost.
    /// Older ones are still refused.
    pub fn forget_newest(&mut self) {
        self.done.pop_front_if(|done| Some(*done) == self.options.newest);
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
        let mut decrypted = Vec::new();
        let packet = Packet::open(frame, &self.keys, &mut decrypted)?;
        if packet.label.channel_hint != self.channel_hint {
            if self.tally.other_channel.is_none()
                && let Tuned::Known { stream, .. } = self.elsewhere.hear(&packet, |_| ())
            {
                self.tally.other_channel = Some(stream.manifest.channel.clone());
            }
            return Err(Refusal::OtherChannel);
        }
        let (stream, earlier) = match self.tuner.hear(&packet, |stream| self.options.admit(stream))
        {
            Tuned::Pending { novel } => return Ok(novel),
            Tuned::BadManifest => return Err(Refusal::BadManifest),
            Tuned::Known { stream, verdict: Err(Refusal::OtherChannel), .. } => {
                self.tally.other_channel = Some(stream.manifest.channel.clone());
                return Err(Refusal::OtherChannel);
            }
            Tuned::Known { stream, verdict, earlier } => verdict.map(|()| (stream, earlier))?,
        };
        let version = stream.manifest.version;
        self.options.check_fresh(&stream.manifest)?;
        if self.done.front() == Some(&version) {
            self.tally.note_idle(frame.len() as u64);
            return Ok(false);
        } else if self.done.contains(&version) {
            // It is fresh, so it has the newest serial.
            return Err(Refusal::Stale { serial: version.serial, newest: version.serial });
        }
        if !Transfer::could_finish(&stream.manifest, &self.old) {
            return Ok(false);
        }
        let known = self.transfers.find(|transfer| transfer.is_fed_by(stream));
        let place = known.unwrap_or_else(|| {
            let transfer = Transfer::new(&stream.manifest, &self.old, &self.options.workspace);
            self.transfers.add(transfer, earlier.len() + 1)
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
        self.work_in_memory(Effort::Batched)
    }

    /// Like [`solve`](Self::solve), but uses everything heard. Call it when the input ends or falls
    /// silent; calling it for every packet would take quadratic time.
    pub fn solve_now(&mut self) -> Option<Received> {
        self.work_in_memory(Effort::Now)
    }

    /// Like [`solve`](Self::solve), but leaves the file where its parts lie, and reports failures.
    ///
    /// # Errors
    ///
    /// If an old file or the workspace fails. The receiver can go on: call again once the cause is
    /// mended, or after [`set_sources`](Self::set_sources).
    pub fn rebuild(&mut self) -> Result<Option<Rebuilt>, StorageError> {
        self.work(Effort::Batched)
    }

    /// Like [`rebuild`](Self::rebuild), but uses everything heard, as [`solve_now`](Self::solve_now)
    /// does.
    ///
    /// # Errors
    ///
    /// Those of `rebuild`.
    pub fn rebuild_now(&mut self) -> Result<Option<Rebuilt>, StorageError> {
        self.work(Effort::Now)
    }

    /// In memory, only memory can fail, and there may be more of it at the next try.
    fn work_in_memory(&mut self, effort: Effort) -> Option<Received> {
        let Rebuilt { content, version, way, packets_heard, bytes_heard, .. } =
            self.work(effort).ok()??;
        let file = content.loaded().inspect_err(|_| self.forget_newest()).ok()?;
        let data = file.in_memory()?.clone();
        self.rebase(Old::of(file, Lineage::default()));
        Some(Received { data, version, way, packets_heard, bytes_heard })
    }

    fn work(&mut self, effort: Effort) -> Result<Option<Rebuilt>, StorageError> {
        let (old, indexings) = (&mut self.old, &mut self.indexings);
        // A transfer that fails must not keep the others from their turns.
        let mut failure = None;
        let found = self.transfers.iter_mut().find_map(|transfer| {
            let outcome = transfer.solve(old, effort, indexings);
            let found = outcome.map_err(|error| failure = Some(error)).ok()??;
            Some((found, transfer.version(), transfer.manifest.kind))
        });
        let Some(((Checked { content, reused }, way), version, kind)) = found else {
            self.transfers.retain(|transfer| Transfer::could_finish(&transfer.manifest, old));
            return failure.map_or(Ok(None), |error| Err(error.into()));
        };

        (self.options.newest, self.options.tree) = (Some(version), Some(kind.is_tree()));
        self.done.truncate(MAX_DONE - 1);
        self.done.push_front(version);
        self.transfers.retain(|other| {
            other.version() != version && self.options.check_fresh(&other.manifest).is_ok()
        });
        let reused = self.old.trace(reused);
        self.rebase(Old::of(content.clone(), reused.clone()));
        let (packets_heard, bytes_heard) = std::mem::take(&mut self.tally).cost();
        Ok(Some(Rebuilt {
            content,
            version,
            kind,
            way,
            packets_heard,
            bytes_heard,
            reused: reused.0,
        }))
    }

    pub(crate) fn options(&self) -> &ReceiveOptions {
        &self.options
    }

    /// How far it has got, as of the last [`solve`](Self::solve).
    pub fn progress(&self) -> Progress {
        let transfer = self.transfers.latest();
        let (stage, packets_left) =
            transfer.map_or((Stage::Listening, None), |one| one.progress(&self.old));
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
            other_channel: self.tally.other_channel.clone(),
            stream: stream.map(|stream| stream.info()),
            loss: stream.map(|stream| stream.loss.share()),
            packets_left,
        }
    }

    /// The share of packets lost lately. Unlike [`Progress::loss`], it goes on between versions.
    #[cfg(feature = "station")]
    pub(crate) fn recent_loss(&self) -> f64 {
        self.tuner.loss.share()
    }
}

impl std::fmt::Debug for Receiver {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.debug_struct("Receiver").field("progress", &self.progress()).finish_non_exhaustive()
    }
}
