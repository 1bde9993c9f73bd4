//! `receive`: feeds a link to a receiver, and puts each whole version in place.

mod refusals;
mod session;
mod spool;
mod target;

use std::path::PathBuf;
use std::time::Duration;

use super::event::{Event, Observer, Stop};
use super::keys;
use crate::disk;
use crate::link::{Address, Source};
use crate::receiver::{ReceiveOptions, Receiver};
use crate::report::{Error, Result};
use session::Session;
use spool::Spool;
use target::Target;

/// What to listen to, and where to put it. `docs/cli.md` says more of each field, under its flag.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct ReceiveJob {
    /// The file to write, or `-` for standard output.
    pub out: PathBuf,
    /// Where the stream comes from.
    pub from: Address,
    /// The version already held. The default is `out`, where that exists.
    pub old: Option<PathBuf>,
    /// Give up after this long without a whole version.
    pub timeout: Option<Duration>,
    /// Keep listening, and apply each new version.
    pub follow: bool,
    /// A file that keeps what was heard, so that a later job carries on from there.
    pub spool: Option<PathBuf>,
    /// The channel, the largest size and the like.
    pub options: ReceiveOptions,
    /// A file with the shared key, which then replaces any in `options`.
    pub key: Option<PathBuf>,
    /// Files with public keys to trust, beside those in `options`.
    pub trust: Vec<PathBuf>,
    /// The network interface for UDP, by name or address.
    pub interface: Option<String>,
    /// Ends the job.
    pub stop: Stop,
}

impl ReceiveJob {
    /// The job with the command's defaults.
    pub fn new(out: impl Into<PathBuf>, from: Address) -> Self {
        Self {
            out: out.into(),
            from,
            old: None,
            timeout: None,
            follow: false,
            spool: None,
            options: ReceiveOptions::default(),
            key: None,
            trust: Vec::new(),
            interface: None,
            stop: Stop::default(),
        }
    }
}

/// Listens until a version is in place or, when following, until the input ends.
///
/// # Errors
///
/// If the job contradicts itself, a file, a key or the link cannot be used, the only stream on
/// offer is refused, or the input or the time ends too early.
pub fn receive(
    job: &ReceiveJob,
    observe: impl Fn(Event<'_>) + Send + Sync + 'static,
) -> Result<()> {
    run(job, &Observer::new(observe))
}

fn run(job: &ReceiveJob, observer: &Observer) -> Result<()> {
    check(job)?;
    let mut options = job.options.clone();
    if let Some(path) = &job.key {
        options.key = Some(keys::read_shared(path)?);
    }
    for path in &job.trust {
        options.trusted.extend(keys::read_public(path)?);
    }

    // Whatever can fail should do so before anything is heard, and the link should be drained
    // while the old file is read.
    let mut target = Target::open(&job.out, job.follow || !options.trusted.is_empty())?;
    options.newest = target.newest()?.or(options.newest);
    let (key, notes) = (options.key.clone(), observer.notes());
    let mut source = Source::open(&job.from, job.interface.as_deref(), key.as_ref(), &notes)?;
    let receiver = Receiver::new(target.load_old(job.old.as_deref())?, options);
    let spool = job.spool.as_deref().map(|path| Spool::open(path, notes)).transpose()?;
    let mut session = Session::new(job, observer, source.medium(), receiver, target, spool);
    session.replay(key.as_ref())?;
    session.listen(&mut source)
}

fn check(job: &ReceiveJob) -> Result<()> {
    job.from.check_udp_flag("--interface", job.interface.is_some())?;
    if disk::is_standard(&job.out) && job.follow {
        return Err(Error::usage("--follow cannot be used where the file goes to standard output"));
    }
    if job.from == Address::Standard && job.old.as_deref().is_some_and(disk::is_standard) {
        return Err(Error::usage("the stream and --old cannot both come from standard input"));
    }
    let keys = job.key.iter().chain(&job.trust).map(AsRef::as_ref);
    let inputs = || keys.clone().chain(job.from.path());
    disk::check_distinct("OUT", &job.out, inputs())?;
    let others = inputs().chain(job.old.as_deref()).chain([&*job.out]);
    job.spool.as_deref().map_or(Ok(()), |spool| disk::check_distinct("--spool", spool, others))
}
