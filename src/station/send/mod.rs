//! `send`: prepares the stream for a file, and pours it into a link.

mod serial;
mod watch;

use std::path::{Path, PathBuf};
use std::sync::mpsc;
use std::time::{Duration, Instant};

use bytes::Bytes;

use super::event::{Event, Observer, REFRESH, Stop};
use super::keys;
use super::shape::{self, Base, Shape};
use crate::identity::Serial;
use crate::link::{Address, Flow, Medium, Sink};
use crate::report::units::{Rate, Size, count};
use crate::report::{Context, Error, Result};
use crate::sender::Sender;
use crate::{disk, limits};
use watch::Watcher;

/// What to broadcast, where and how. `docs/cli.md` says more of each field, under its flag.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct SendJob {
    /// The file to send, or `-` for standard input.
    pub file: PathBuf,
    /// Where the stream goes.
    pub to: Address,
    /// Stop after so many packets. Into a regular file, the default is enough for any receiver.
    pub packets: Option<u64>,
    /// The pace. The default is 10 Mbit/s on UDP, and none on other links.
    pub rate: Option<Rate>,
    /// Move to each new version of the file.
    pub watch: bool,
    /// How long a watched file must lie still to count as whole.
    pub settle: Duration,
    /// The version's number. The default is 0, or the clock's for a watched or a signed file.
    pub serial: Option<Serial>,
    /// Add a lane with the whole file compressed.
    pub compress: bool,
    /// Add a lane with a patch for each of these versions.
    pub patch_from: Vec<PathBuf>,
    /// The packet size, the channel and the like.
    pub shape: Shape,
    /// A file with the shared key, which then replaces any in `shape`.
    pub key: Option<PathBuf>,
    /// A file with the signing key, which then replaces any in `shape`.
    pub sign: Option<PathBuf>,
    /// The network interface for UDP, by name or address.
    pub interface: Option<String>,
    /// The hop limit for UDP.
    pub ttl: Option<u8>,
    /// Ends the job.
    pub stop: Stop,
}

impl SendJob {
    /// The job with the command's defaults.
    pub fn new(file: impl Into<PathBuf>, to: Address) -> Self {
        Self {
            file: file.into(),
            to,
            packets: None,
            rate: None,
            watch: false,
            settle: Duration::from_secs(2),
            serial: None,
            compress: false,
            patch_from: Vec::new(),
            shape: Shape::default(),
            key: None,
            sign: None,
            interface: None,
            ttl: None,
            stop: Stop::default(),
        }
    }
}

/// Broadcasts a file, until the job's end or until the reader of a pipe has left.
///
/// # Errors
///
/// If the job contradicts itself, or the file, a key or the link cannot be used.
pub fn send(job: &SendJob, observe: impl Fn(Event<'_>) + Send + Sync + 'static) -> Result<()> {
    run(job, &Observer::new(observe))
}

fn run(job: &SendJob, observer: &Observer) -> Result<()> {
    check(job)?;
    let recipe = Recipe::new(job, observer)?;
    let (versions, news) = mpsc::sync_channel(0);
    let mut sender = if job.watch {
        let mut watcher = Watcher::new(recipe)?;
        let first = watcher.first()?;
        std::thread::Builder::new()
            .spawn(move || watcher.feed(&versions))
            .cannot("watch", job.file.display())?;
        first
    } else {
        // A signed stream without a rising serial would be refused by whoever has applied one.
        let signed = recipe.job.shape.options.signing_key.is_some();
        let serial = job.serial.or_else(|| signed.then(serial::now));
        let sender = recipe.prepare(disk::load(&job.file)?, serial.unwrap_or_default())?;
        // No later version will come, and `news` ends only once `versions` is gone.
        drop((recipe, versions));
        sender
    };

    let (interface, notes) = (job.interface.as_deref(), observer.notes());
    let mut sink = Sink::open(&job.to, job.rate, interface, job.ttl, None, &notes)?;
    if sink.medium() == Medium::File && job.packets.is_none() {
        // An endless stream would fill the disk.
        let mut all = [sender].into_iter().chain(news);
        return all.try_for_each(|sender| store(sender, &mut sink, observer));
    }
    let (mut packets, mut shown) = (0, Instant::now());
    while job.packets.is_none_or(|limit| packets < limit) && !job.stop.is_requested() {
        sender = news.try_recv().unwrap_or(sender);
        if sink.send(sender.next_packet())? == Flow::Closed {
            return Ok(());
        }
        packets += 1;
        // At the head of a pipe, the terminal belongs to the receiver.
        if sink.medium() != Medium::Pipe && shown.elapsed() >= REFRESH {
            let bytes = packets * sender.info().packet_size.get() as u64;
            observer.tell(Event::Sent { packets, bytes, link: sink.name() });
            shown = Instant::now();
        }
    }
    sink.finish()
}

/// Writes what any receiver needs, and enough more to make up for a few bad sectors.
fn store(mut sender: Sender, sink: &mut Sink, observer: &Observer) -> Result<()> {
    const SECTOR: usize = 4096;
    let needed = shape::enough_packets(sender.info());
    let sector = SECTOR.div_ceil(sender.info().packet_size.get()) as u64 + 1;
    let packets = needed + needed / 50 + sector;
    let task = observer.task(format_args!("writing {}", sink.name()), packets);
    for written in 1..=packets {
        sink.send(sender.next_packet())?;
        task.advance_to(written);
    }
    sink.finish()?;
    drop(task);
    let summary = summary(packets, &sender);
    observer.note(format_args!("wrote {summary}, enough for any receiver; --packets changes that"));
    Ok(())
}

fn summary(packets: u64, sender: &Sender) -> String {
    let size = Size(packets * sender.info().packet_size.get() as u64);
    format!("{} ({size})", count(packets, "packet"))
}

fn check(job: &SendJob) -> Result<()> {
    Sink::check(&job.to)?;
    job.to.check_udp_flag("--interface", job.interface.is_some())?;
    job.to.check_udp_flag("--ttl", job.ttl.is_some())?;
    if job.watch && disk::is_standard(&job.file) {
        return Err(Error::usage("--watch needs a file, not standard input"));
    }
    if cfg!(not(feature = "zstd")) && (job.compress || !job.patch_from.is_empty()) {
        return Err(Error::usage("this build has no zstd, so it cannot send patch lanes"));
    }
    let inputs = [&job.file].into_iter().chain(&job.patch_from).chain(&job.key).chain(&job.sign);
    job.to
        .path()
        .map_or(Ok(()), |to| disk::check_distinct("--to", to, inputs.map(AsRef::<Path>::as_ref)))
}

/// Everything but the file itself that goes into a stream.
struct Recipe {
    job: SendJob,
    observer: Observer,
    #[cfg_attr(not(feature = "zstd"), expect(dead_code, reason = "patch lanes are refused"))]
    bases: Vec<Base>,
}

impl Recipe {
    fn new(job: &SendJob, observer: &Observer) -> Result<Self> {
        let mut job = job.clone();
        if let Some(path) = &job.key {
            job.shape.options.key = Some(keys::read_shared(path)?);
        }
        if let Some(path) = &job.sign {
            job.shape.options.signing_key = Some(keys::read_signing(path)?);
        }
        let mut bases = Vec::new();
        if job.compress {
            bases.push(Base {
                task: format!("compress {}", job.file.display()),
                data: Bytes::new(),
            });
        }
        let (lanes, most) = (bases.len() + job.patch_from.len(), limits::MAX_PATCHES);
        if lanes > most {
            return Err(Error::usage(format!("{lanes} patch lanes are over the limit of {most}")));
        }
        for path in &job.patch_from {
            bases.push(Base {
                task: format!("make a patch from {}", path.display()),
                data: disk::load(path)?,
            });
        }
        Ok(Self { job, observer: observer.clone(), bases })
    }

    fn prepare(&self, file: Bytes, serial: Serial) -> Result<Sender> {
        let SendJob { shape, file: path, .. } = &self.job;
        let mut options = shape.options_for(&file);
        options.serial = serial;
        #[cfg(feature = "zstd")]
        for patch in shape::patches(&self.bases, &file, shape.level, &self.observer) {
            options.patches.push(patch?);
        }
        Sender::new(file, options)
            .map_err(|error| Error::failed(format!("cannot send {}: {error}", path.display())))
    }
}
