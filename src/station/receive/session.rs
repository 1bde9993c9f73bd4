//! The receiving loop: hears the spool and then the link, and applies each version that is whole.

use std::time::Instant;

use super::ReceiveJob;
use super::refusals::{PATIENCE, Refusals, is_final};
use super::spool::Spool;
use super::target::Target;
use crate::keys::SharedKey;
use crate::link::{self, Medium, Source};
use crate::receiver::{Intake, Received, Receiver, Refusal};
use crate::report::units::brief;
use crate::report::{Error, Result};
use crate::station::event::{Applied, Event, Observer, REFRESH};

type Solve = fn(&mut Receiver) -> Option<Received>;

#[derive(PartialEq)]
enum Next {
    Listen,
    Stop,
}

pub struct Session<'a> {
    job: &'a ReceiveJob,
    observer: &'a Observer,
    medium: Medium,
    receiver: Receiver,
    target: Target,
    spool: Option<Spool>,
    /// When the wait for the next version began.
    began: Instant,
    applied: u64,
    /// A version that the spool alone has completed. It may be out of date, so it waits until the
    /// link has had time to offer another.
    spooled: Option<Received>,
    refusals: Refusals<'a>,
}

impl<'a> Session<'a> {
    pub fn new(
        job: &'a ReceiveJob,
        observer: &'a Observer,
        medium: Medium,
        receiver: Receiver,
        target: Target,
        spool: Option<Spool>,
    ) -> Self {
        let refusals = Refusals::new(job, observer, medium, target.record());
        let (began, applied, spooled) = (Instant::now(), 0, None);
        Self { job, observer, medium, receiver, target, spool, began, applied, spooled, refusals }
    }

    /// Hears again what an earlier run has spooled.
    pub fn replay(&mut self, key: Option<&SharedKey>) -> Result<()> {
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

    pub fn listen(&mut self, source: &mut Source) -> Result<()> {
        let (mut looked, mut timed_out) = (Instant::now(), false);
        loop {
            let next = match source.next()? {
                link::Event::Frame(frame) => {
                    if self.receiver.push(frame) == Intake::Kept
                        && let Some(spool) = &mut self.spool
                    {
                        spool.append(frame);
                    }
                    self.solve(Receiver::solve)?
                }
                link::Event::Drained => match source.wait(REFRESH) {
                    true => Next::Listen,
                    false => self.solve(Receiver::solve_now)?,
                },
                link::Event::End if self.solve(Receiver::solve_now)? == Next::Stop => Next::Stop,
                link::Event::End if self.settle_for_spooled()? == Next::Stop => Next::Stop,
                link::Event::End => return self.ended(timed_out),
            };
            if next == Next::Stop || self.job.stop.is_requested() {
                return Ok(());
            }
            if looked.elapsed() >= REFRESH {
                looked = Instant::now();
                if self.began.elapsed() >= PATIENCE && self.settle_for_spooled()? == Next::Stop {
                    return Ok(());
                }
                self.look_around()?;
                if self.job.timeout.is_some_and(|timeout| self.began.elapsed() >= timeout) {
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
        let &Received { version, way, packets_heard, bytes_heard, .. } = received;
        let size = received.data.len() as u64;
        self.observer.tell(Event::Applied(&Applied {
            version,
            size,
            way,
            packets_heard,
            bytes_heard,
        }));
        if !self.job.follow {
            return self.spool.take().map_or(Ok(()), Spool::remove).map(|()| Next::Stop);
        }
        self.spool.iter_mut().for_each(Spool::clear);
        self.refusals.forget();
        (self.began, self.applied) = (Instant::now(), self.applied + 1);
        Ok(Next::Listen)
    }

    fn look_around(&mut self) -> Result<()> {
        let progress = self.receiver.progress();
        self.observer.tell(Event::Heard(&progress));
        self.spool.iter_mut().for_each(|spool| spool.maintain(progress.stream.as_ref()));
        // Once a version has come, noise and other channels are no news.
        let telling = |refusal: &Refusal| {
            let waiting = progress.stream.is_none() && self.spooled.is_none();
            waiting && (self.applied == 0 || is_final(*refusal))
        };
        self.refusals.hear(progress.refusal.filter(telling))
    }

    fn ended(&self, timed_out: bool) -> Result<()> {
        let progress = self.receiver.progress();
        let idle = progress.stream.is_none();
        let spooled = if self.spool.is_some() { "; the spool keeps what was heard" } else { "" };
        match (self.job.timeout.filter(|_| timed_out).map(brief), progress.refusal) {
            (Some(timeout), _) if idle && self.applied > 0 => {
                Err(Error::early(format!("timed out after {timeout}: no newer version came")))
            }
            (Some(timeout), _) => {
                Err(Error::early(format!("timed out after {timeout}: {progress}{spooled}")))
            }
            _ if idle && self.applied > 0 && self.medium == Medium::Device => {
                Err(Error::early("the line hung up"))
            }
            (_, refusal) if idle && self.applied > 0 => {
                refusal.into_iter().for_each(|refusal| self.refusals.last_word(refusal));
                Ok(())
            }
            (_, Some(refusal)) if idle && is_final(refusal) => Err(self.refusals.error(refusal)),
            _ => Err(Error::early(format!("the input ended: {progress}{spooled}"))),
        }
    }
}
