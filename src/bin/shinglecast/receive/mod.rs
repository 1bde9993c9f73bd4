//! `receive`: feeds a link to a receiver, and puts each whole version in place.

mod report;
mod spool;
mod target;

use std::time::{Duration, Instant};

use shinglecast::{Intake, ReceiveOptions, Received, Receiver, Refusal};

use crate::args::Receive;
use crate::failure::{Failure, Result};
use crate::link::{Address, Event, Medium, Source};
use crate::units::brief;
use crate::{console, disk, keys};
use report::Display;
use spool::Spool;
use target::Target;

/// How long only refused input is heard before the user is told, or on a pipe the wait is ended.
const PATIENCE: Duration = Duration::from_secs(5);
/// The same for a stream that is beyond a limit.
const SHORT_PATIENCE: Duration = Duration::from_millis(500);

pub fn run(args: &Receive) -> Result<()> {
    check(args)?;
    let mut options = ReceiveOptions::default();
    options.channel = args.channel.clone().unwrap_or_default();
    options.key = keys::shared(args.key.as_deref())?;
    options.trusted = keys::trusted(&args.trust)?;
    options.max_size = args.max_size.0;

    // Whatever can fail should do so before anything is heard, and the link should be drained
    // while the old file is read.
    let mut target = Target::open(&args.out, args.follow || !args.trust.is_empty())?;
    options.newest = target.newest()?;
    let key = options.key.clone();
    let mut source = Source::open(&args.from, args.interface.as_deref(), key.as_ref())?;
    let receiver = Receiver::new(target.load_old(args.old.as_deref())?, options);
    let spool = args.spool.as_deref().map(Spool::open).transpose()?;
    let began = Instant::now();
    let display = Display::new();
    let (applied, spooled, refusing) = (0, None, None);
    let mut session =
        Session { args, receiver, target, spool, display, began, applied, spooled, refusing };
    session.replay(key.as_ref())?;
    session.listen(&mut source)
}

fn check(args: &Receive) -> Result<()> {
    args.from.check_udp_flag("--interface", args.interface.is_some())?;
    if disk::is_standard(&args.out) && (args.json || args.follow) {
        let flag = if args.json { "--json" } else { "--follow" };
        return Err(Failure::Usage(format!(
            "{flag} cannot be used where the file goes to standard output"
        )));
    }
    if args.from == Address::Standard && args.old.as_deref().is_some_and(disk::is_standard) {
        return Err(Failure::usage("the stream and --old cannot both come from standard input"));
    }
    let keys = args.key.iter().chain(&args.trust).map(AsRef::as_ref);
    let inputs = || keys.clone().chain(args.from.path());
    disk::check_distinct("OUT", &args.out, inputs())?;
    let others = inputs().chain(args.old.as_deref()).chain([&*args.out]);
    args.spool.as_deref().map_or(Ok(()), |spool| disk::check_distinct("--spool", spool, others))
}

type Solve = fn(&mut Receiver) -> Option<Received>;

#[derive(PartialEq)]
enum Next {
    Listen,
    Stop,
}

struct Session<'a> {
    args: &'a Receive,
    receiver: Receiver,
    target: Target,
    spool: Option<Spool>,
    display: Display,
    /// When the wait for the next version began.
    began: Instant,
    applied: u64,
    /// A version that the spool alone has completed. It may be out of date, so it waits until the
    /// link has had time to offer another.
    spooled: Option<Received>,
    refusing: Option<Refusing>,
}

/// A stretch of time in which only refused input was heard.
struct Refusing {
    since: Instant,
    told: bool,
}

impl Session<'_> {
    /// Hears again what an earlier run has spooled.
    fn replay(&mut self, key: Option<&shinglecast::SharedKey>) -> Result<()> {
        let Some(mut earlier) = self.spool.as_ref().map(|spool| spool.earlier(key)).transpose()?
        else {
            return Ok(());
        };
        while let Some(frame) = earlier.next()? {
            self.receiver.push(frame);
            self.hold_back(Receiver::solve);
        }
        self.hold_back(Receiver::solve_now);
        self.began = Instant::now();
        Ok(())
    }

    fn hold_back(&mut self, solve: Solve) {
        while let Some(received) = solve(&mut self.receiver) {
            self.target.pass_over(&received);
            self.spooled = Some(received);
        }
    }

    /// Applies the spool's version, unless another is on its way.
    fn settle_for_spooled(&mut self) -> Result<Next> {
        match self.spooled.take_if(|_| self.receiver.progress().stream.is_none()) {
            Some(received) => self.apply(&received),
            None => Ok(Next::Listen),
        }
    }

    fn listen(&mut self, source: &mut Source) -> Result<()> {
        let (medium, mut looked, mut timed_out) = (source.medium(), Instant::now(), false);
        loop {
            let next = match source.next()? {
                Event::Frame(frame) => {
                    if self.receiver.push(frame) == Intake::Kept
                        && let Some(spool) = &mut self.spool
                    {
                        spool.append(frame);
                    }
                    self.solve(Receiver::solve)?
                }
                Event::Drained => match source.wait(console::REFRESH) {
                    true => Next::Listen,
                    false => self.solve(Receiver::solve_now)?,
                },
                Event::End if self.solve(Receiver::solve_now)? == Next::Stop => Next::Stop,
                Event::End if self.settle_for_spooled()? == Next::Stop => Next::Stop,
                Event::End => return self.ended(timed_out, medium),
            };
            if next == Next::Stop {
                return Ok(());
            }
            if looked.elapsed() >= console::REFRESH {
                looked = Instant::now();
                if self.began.elapsed() >= PATIENCE && self.settle_for_spooled()? == Next::Stop {
                    return Ok(());
                }
                self.look_around(medium)?;
                if self.args.timeout.is_some_and(|timeout| self.began.elapsed() >= timeout) {
                    // What was heard in time still counts.
                    source.close();
                    timed_out = true;
                }
            }
        }
    }

    /// Applies every version that is whole.
    fn solve(&mut self, solve: Solve) -> Result<Next> {
        while let Some(received) = solve(&mut self.receiver) {
            if self.apply(&received)? == Next::Stop {
                return Ok(Next::Stop);
            }
        }
        Ok(Next::Listen)
    }

    fn apply(&mut self, received: &Received) -> Result<Next> {
        self.spooled = None;
        self.target.apply(received)?;
        self.display.announce(self.args, received)?;
        if !self.args.follow {
            return self.spool.take().map_or(Ok(()), Spool::remove).map(|()| Next::Stop);
        }
        self.spool.iter_mut().for_each(Spool::clear);
        (self.began, self.applied, self.refusing) = (Instant::now(), self.applied + 1, None);
        Ok(Next::Listen)
    }

    fn look_around(&mut self, medium: Medium) -> Result<()> {
        let progress = self.receiver.progress();
        self.display.show(&progress);
        self.spool.iter_mut().for_each(|spool| spool.maintain(progress.stream.as_ref()));
        // Once a version has come, noise and other channels are no news.
        let telling = |refusal: &Refusal| {
            let waiting = progress.stream.is_none() && self.spooled.is_none();
            waiting && (self.applied == 0 || is_final(*refusal))
        };
        let Some(refusal) = progress.refusal.filter(telling) else {
            self.refusing.take_if(|refusing| !refusing.told);
            return Ok(());
        };
        let beyond_limit = matches!(refusal, Refusal::TooLarge { .. } | Refusal::UnknownVersion(_));
        let refusing = self.refusing.get_or_insert(Refusing { since: Instant::now(), told: false });
        if refusing.told
            || refusing.since.elapsed() < if beyond_limit { SHORT_PATIENCE } else { PATIENCE }
        {
            return Ok(());
        }
        refusing.told = true;
        // On an open link anybody can send a stream, and that must not end the wait for the real one.
        let one_sender = medium == Medium::Pipe
            && !self.args.follow
            && (beyond_limit || self.args.timeout.is_none());
        if one_sender && is_final(refusal) {
            return Err(self.refused(refusal));
        }
        console::note(format_args!("{}; still listening", self.refused(refusal)));
        Ok(())
    }

    fn ended(&self, timed_out: bool, medium: Medium) -> Result<()> {
        let progress = self.receiver.progress();
        let idle = progress.stream.is_none();
        let spooled = if self.spool.is_some() { "; the spool keeps what was heard" } else { "" };
        match (self.args.timeout.filter(|_| timed_out), progress.refusal) {
            (Some(timeout), _) if idle && self.applied > 0 => Err(Failure::Early(format!(
                "timed out after {}: no newer version came",
                brief(timeout)
            ))),
            (Some(timeout), _) => Err(Failure::Early(format!(
                "timed out after {}: {progress}{spooled}",
                brief(timeout)
            ))),
            _ if idle && self.applied > 0 && medium == Medium::Device => {
                Err(Failure::Early("the line hung up".to_owned()))
            }
            (_, refusal) if idle && self.applied > 0 => {
                let told = self.refusing.as_ref().is_some_and(|refusing| refusing.told);
                if let Some(refusal) = refusal.filter(|&refusal| is_final(refusal) && !told) {
                    console::note(self.refused(refusal));
                }
                Ok(())
            }
            (_, Some(refusal)) if idle && is_final(refusal) => Err(self.refused(refusal)),
            _ => Err(Failure::Early(format!("the input ended: {progress}{spooled}"))),
        }
    }

    fn refused(&self, refusal: Refusal) -> Failure {
        let hint = match (refusal, self.target.record()) {
            (Refusal::TooLarge { .. }, _) => " (--max-size)".to_owned(),
            (Refusal::Unsigned | Refusal::Untrusted, _) => " (--trust)".to_owned(),
            (Refusal::BadTag, _) => " (--key)".to_owned(),
            (Refusal::OtherChannel, _) => " (--channel)".to_owned(),
            (Refusal::Stale { serial, newest, .. }, _) if serial == newest => {
                " (the sender must raise --serial)".to_owned()
            }
            (Refusal::Stale { .. }, Some(record)) => format!(" (recorded in {})", record.display()),
            _ => String::new(),
        };
        Failure::Failed(format!("refused {refusal}{hint}"))
    }
}

/// Whether a stream was meant for this receiver, and hearing more of it cannot help.
fn is_final(refusal: Refusal) -> bool {
    !matches!(
        refusal,
        Refusal::Junk | Refusal::BadTag | Refusal::OtherChannel | Refusal::BadManifest
    )
}
