//! The receiving loop: hears the spool and then the link, and hands on each version that is whole.

use std::time::Instant;

use super::ReceiveJob;
use super::installer::{Installer, Step};
use super::output::{Rebuilding, Whole};
use super::refusals::{PATIENCE, Refusals, is_final};
use super::spool::Spool;
use crate::keys::SharedKey;
use crate::link::{self, Inlet, Medium};
use crate::receiver::{Intake, Progress, Receiver, Refusal};
use crate::report::units::brief;
use crate::report::{Error, Result};
use crate::station::event::{Event, Observer, REFRESH};
use crate::station::metrics::Metrics;

type Rebuild = fn(&mut Receiver) -> Rebuilding;

#[derive(PartialEq)]
enum Next {
    Listen,
    Stop,
}

pub struct Session<'a> {
    job: &'a ReceiveJob,
    observer: &'a Observer,
    metrics: Option<&'a Metrics>,
    medium: Medium,
    receiver: Receiver,
    installer: Installer<'a>,
    spool: Option<Spool>,
    refusals: Refusals<'a>,
    /// When the wait for the next version began.
    began: Instant,
    /// Whether a version has been dealt with, so that the end of the input is no failure.
    has_concluded: bool,
    /// Whether the installer has met the stream that is being received.
    has_met: bool,
    /// After a failure of storage, when the receiver may work again.
    resting_until: Option<Instant>,
    /// A version that the spool alone has completed. It may be out of date, so it waits until the
    /// link has had time to offer another.
    spooled: Option<Whole>,
}

impl<'a> Session<'a> {
    pub fn new(
        job: &'a ReceiveJob,
        observer: &'a Observer,
        medium: Medium,
        receiver: Receiver,
        mut installer: Installer<'a>,
        spool: Option<Spool>,
        metrics: Option<&'a Metrics>,
    ) -> Self {
        Self {
            refusals: Refusals::new(job, observer, medium, installer.gate().record()),
            job,
            observer,
            metrics,
            medium,
            receiver,
            installer,
            spool,
            began: Instant::now(),
            has_concluded: false,
            has_met: false,
            resting_until: None,
            spooled: None,
        }
    }

    /// Hears again what an earlier run has spooled.
    pub fn replay(&mut self, keys: &[SharedKey]) -> Result<()> {
        self.observer.tell(Event::Heard(&self.receiver.progress()));
        let Some(mut earlier) = self.spool.as_ref().map(|spool| spool.earlier(keys)).transpose()?
        else {
            return Ok(());
        };
        while let Some(frame) = earlier.next()? {
            self.push(frame)?;
            self.hold_back(Receiver::rebuild)?;
        }
        self.hold_back(Receiver::rebuild_now)?;
        self.began = Instant::now();
        Ok(())
    }

    fn hold_back(&mut self, rebuild: Rebuild) -> Result<()> {
        while let Some(whole) = self.rebuild(rebuild)? {
            self.spooled = Some(whole);
        }
        Ok(())
    }

    /// Applies the spool's version, unless another is on its way.
    fn settle_for_spooled(&mut self) -> Result<Next> {
        match self.spooled.take_if(|_| self.receiver.progress().stream.is_none()) {
            Some(whole) => self.offer(whole),
            None => Ok(Next::Listen),
        }
    }

    pub fn listen(&mut self, inlet: &mut Inlet) -> Result<()> {
        let (mut looked, mut timed_out) = (Instant::now(), false);
        loop {
            let mut next = match inlet.next()? {
                link::Event::Frame(frame) => {
                    self.hear(frame)?;
                    self.solve(Receiver::rebuild)?
                }
                link::Event::Drained => match inlet.wait(REFRESH) {
                    true => Next::Listen,
                    false => self.solve(Receiver::rebuild_now)?,
                },
                link::Event::End => {
                    self.measure(&self.receiver.progress(), inlet);
                    return self.end(timed_out);
                }
            };
            if next == Next::Listen && looked.elapsed() >= REFRESH {
                next = self.look_around(inlet)?;
                looked = Instant::now();
                if self.job.timeout.is_some_and(|timeout| self.began.elapsed() >= timeout) {
                    // What was heard in time still counts.
                    inlet.close();
                    timed_out = true;
                }
            }
            if next == Next::Stop || self.job.stop.is_requested() {
                return Ok(());
            }
        }
    }

    /// Waits for the hook. Its failure counts, unless the job has failed already.
    pub fn finish(mut self, outcome: Result<()>) -> Result<()> {
        match (self.installer.gate().finish(), outcome) {
            (Some(failure), Ok(())) => Err(failure),
            (failure, outcome) => {
                failure.into_iter().for_each(|failure| self.observer.note(failure));
                outcome
            }
        }
    }

    fn hear(&mut self, frame: &[u8]) -> Result<()> {
        let intake = self.push(frame)?;
        if let (Intake::Kept, Some(spool)) = (intake, &mut self.spool) {
            spool.append(frame);
        }
        if !matches!(intake, Intake::Refused(Refusal::Junk | Refusal::BadTag)) {
            self.metrics.iter().for_each(|metrics| metrics.figures().packet(frame.len()));
        }
        Ok(())
    }

    fn push(&mut self, frame: &[u8]) -> Result<Intake> {
        let intake = self.receiver.push(frame);
        if intake == Intake::Kept
            && !self.has_met
            && let Some(stream) = self.receiver.progress().stream
        {
            self.has_met = true;
            self.installer.meet(&mut self.receiver, &stream)?;
            self.metrics.iter().for_each(|metrics| metrics.figures().heard = Some(stream.version));
        }
        Ok(intake)
    }

    /// The next version that is whole.
    fn rebuild(&mut self, rebuild: Rebuild) -> Result<Option<Whole>> {
        loop {
            let began = Instant::now();
            if self.resting_until.is_some_and(|until| began < until) {
                return Ok(None);
            }
            match self.installer.output().rebuild(|| rebuild(&mut self.receiver)) {
                Ok(whole) => {
                    self.has_met &= whole.is_none();
                    return Ok(whole);
                }
                Err(error) => {
                    let error = Error::cannot("rebuild", self.job.out.display(), error.into());
                    self.resting_until =
                        Some(self.installer.recover(&mut self.receiver, error, began)?);
                }
            }
        }
    }

    /// Hands on every version that is whole.
    fn solve(&mut self, rebuild: Rebuild) -> Result<Next> {
        while let Some(whole) = self.rebuild(rebuild)? {
            if self.offer(whole)? == Next::Stop {
                return Ok(Next::Stop);
            }
        }
        Ok(Next::Listen)
    }

    fn offer(&mut self, whole: Whole) -> Result<Next> {
        self.spooled = None;
        self.installer.offer(&mut self.receiver, whole);
        self.install(false)
    }

    fn install(&mut self, last: bool) -> Result<Next> {
        let step = self.installer.install(&mut self.receiver, last)?;
        if step == Step::Nothing {
            return Ok(Next::Listen);
        } else if !self.job.follow {
            return self.spool.take().map_or(Ok(()), Spool::remove).map(|()| Next::Stop);
        }
        self.spool.iter_mut().for_each(Spool::clear);
        self.has_concluded = true;
        if step == Step::Applied {
            self.refusals.forget();
            self.began = Instant::now();
        }
        Ok(Next::Listen)
    }

    /// Whatever need not be done for every packet.
    fn look_around(&mut self, inlet: &Inlet) -> Result<Next> {
        if self.install(false)? == Next::Stop
            || self.began.elapsed() >= PATIENCE && self.settle_for_spooled()? == Next::Stop
        {
            return Ok(Next::Stop);
        }
        if self.spooled.is_none() {
            self.installer.look_after(&mut self.receiver);
        }
        let progress = self.receiver.progress();
        self.observer.tell(Event::Heard(&progress));
        self.spool.iter_mut().for_each(|spool| spool.maintain(progress.stream.as_ref()));
        self.measure(&progress, inlet);
        self.check_target(&progress)?;
        // Once a version has come, noise and other channels are no news.
        let telling = |refusal: &Refusal| {
            let waiting = progress.stream.is_none() && self.spooled.is_none();
            waiting && (!self.has_concluded || is_final(*refusal))
        };
        self.refusals.hear(progress.refusal.filter(telling), &progress).map(|()| Next::Listen)
    }

    fn measure(&self, progress: &Progress, inlet: &Inlet) {
        let Some(mut figures) = self.metrics.map(Metrics::figures) else { return };
        figures.heard = progress.stream.as_ref().map(|stream| stream.version).or(figures.heard);
        figures.refusing = progress.stream.is_none() && progress.refusal.is_some_and(is_final);
        figures.loss = self.receiver.recent_loss();
        figures.dropped = inlet.dropped();
    }

    fn check_target(&mut self, progress: &Progress) -> Result<()> {
        progress.stream.as_ref().map_or(Ok(()), |stream| self.installer.check(stream))
    }

    /// Makes the most of what was heard, and says why that is not enough.
    fn end(&mut self, timed_out: bool) -> Result<()> {
        self.resting_until = None;
        if self.solve(Receiver::rebuild_now)? == Next::Stop
            || self.settle_for_spooled()? == Next::Stop
            || self.install(true)? == Next::Stop
        {
            return Ok(());
        }
        let progress = self.receiver.progress();
        self.check_target(&progress)?;
        let (idle, done) = (progress.stream.is_none(), self.has_concluded);
        let spooled = if self.spool.is_some() { "; the spool keeps what was heard" } else { "" };
        match (self.job.timeout.filter(|_| timed_out).map(brief), progress.refusal) {
            (Some(timeout), _) if idle && done => {
                Err(Error::early(format!("timed out after {timeout}: no newer version came")))
            }
            (Some(timeout), _) => {
                Err(Error::early(format!("timed out after {timeout}: {progress}{spooled}")))
            }
            _ if idle && done && self.medium == Medium::Device => {
                Err(Error::early("the line hung up"))
            }
            (_, refusal) if idle && done => {
                refusal.into_iter().for_each(|refusal| self.refusals.last_word(refusal, &progress));
                Ok(())
            }
            (_, Some(refusal)) if idle && is_final(refusal) => {
                Err(self.refusals.error(refusal, &progress))
            }
            _ => Err(Error::early(format!("the input ended: {progress}{spooled}"))),
        }
    }
}
