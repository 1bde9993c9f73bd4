//! `estimate`: runs a real sender into a real receiver, once for each way, and counts the packets.

use std::path::PathBuf;

use bytes::Bytes;

use super::event::{Event, Observer};
use super::shape::Shape;
use crate::disk;
use crate::receiver::{ReceiveOptions, Receiver};
use crate::report::{Error, Result};
use crate::sender::{SendOptions, Sender};

/// An update to measure.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct EstimateJob {
    /// The version that a receiver holds.
    pub old: PathBuf,
    /// The version to send.
    pub new: PathBuf,
    /// The packet size and the like.
    pub shape: Shape,
}

impl EstimateJob {
    /// The job with the command's defaults.
    pub fn new(old: impl Into<PathBuf>, new: impl Into<PathBuf>) -> Self {
        Self { old: old.into(), new: new.into(), shape: Shape::default() }
    }
}

/// What an update costs, on a link without loss.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Estimate {
    /// The size of the new version in bytes.
    pub size: u64,
    /// One entry for each way that could be tried.
    pub costs: Vec<Cost>,
}

/// What one kind of receiver must hear of one kind of stream.
#[derive(Clone, Copy, Debug)]
#[non_exhaustive]
pub struct Cost {
    /// What the sender was told to do.
    pub method: Method,
    /// Whether the receiver held the old version, or nothing.
    pub holds_old: bool,
    /// The packets that it heard.
    pub packets: u64,
}

/// A way to send a file.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Method {
    /// With no more than the job's shape.
    Plain,
    /// With a lane for the compressed file.
    Compressed,
    /// With a lane for a patch from the old version.
    Patched,
}

/// Measures what an update would cost, by running it. A way that cannot be tried gets a note.
///
/// # Errors
///
/// If either version cannot be read, or the new one cannot be sent at all.
pub fn estimate(
    job: &EstimateJob,
    observe: impl Fn(Event<'_>) + Send + Sync + 'static,
) -> Result<Estimate> {
    run(job, &Observer::new(observe))
}

fn run(job: &EstimateJob, observer: &Observer) -> Result<Estimate> {
    let (old, new) = (disk::load(&job.old)?, disk::load(&job.new)?);
    let (options, nothing) = (job.shape.options_for(&new), Bytes::new());
    let mut costs = Vec::new();
    let mut measure = |method, options: SendOptions, holdings: &[bool]| -> Result<()> {
        let _task = observer.task("running a sender and a receiver", 0);
        let mut sender = Sender::new(new.clone(), options).map_err(|error| {
            Error::failed(format!("cannot send {}: {error}", job.new.display()))
        })?;
        for &holds_old in holdings {
            let packets = packets_needed(&mut sender, if holds_old { &old } else { &nothing });
            costs.push(Cost { method, holds_old, packets });
        }
        Ok(())
    };
    measure(Method::Plain, options.clone(), &[true, false])?;
    #[cfg(feature = "zstd")]
    {
        use super::shape::{Base, patches};
        let bases = [
            Base { task: format!("compress {}", job.new.display()), data: nothing.clone() },
            Base { task: format!("make a patch from {}", job.old.display()), data: old.clone() },
        ];
        let patches = patches(&bases, &new, job.shape.level, observer);
        for (patch, method) in patches.into_iter().zip([Method::Compressed, Method::Patched]) {
            match patch {
                Ok(patch) => {
                    let mut options = options.clone();
                    options.patches.push(patch);
                    measure(method, options, &[method == Method::Patched])?;
                }
                Err(error) => observer.note(error),
            }
        }
    }
    Ok(Estimate { size: new.len() as u64, costs })
}

fn packets_needed(sender: &mut Sender, old: &Bytes) -> u64 {
    let options = ReceiveOptions { max_size: sender.info().size, ..ReceiveOptions::default() };
    let mut receiver = Receiver::new(old.clone(), options);
    loop {
        receiver.push(sender.next_packet());
        if let Some(received) = receiver.solve() {
            return received.packets_heard;
        }
    }
}
