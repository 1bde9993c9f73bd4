//! Holds each whole version until it is in place, and keeps the receiver's old versions true.
//!
//! When following, no trouble ends the job: it is told once, and the step is tried again.

use std::sync::Arc;
use std::time::{Duration, Instant};

use super::ReceiveJob;
use super::gate::Gate;
use super::output::{Output, Whole};
use crate::identity::Version;
use crate::receiver::Receiver;
use crate::report::{Error, Result};
use crate::station::event::{Applied, Event, Observer};
use crate::storage::Source;
use crate::wire::StreamInfo;

/// The least pause before a failed step is tried again, or the target is looked at again.
const PAUSE: Duration = Duration::from_secs(2);
/// A slow step is followed by a pause this many times as long, so that it takes little of the time.
const REST: u32 = 20;
/// Even so, damage is repaired within a minute.
const LONGEST_PAUSE: Duration = Duration::from_secs(40);
/// A target that was changed here may go on changing, and each change costs a reading of it all.
const PAUSE_AFTER_CHANGE: Duration = Duration::from_secs(10);
/// So often may the old versions change under one transfer, before it goes on without them.
const MOST_CHANGES: u32 = 3;
/// A version that waits keeps alive all those that it was built on. After so many, the next is
/// built on the target again, so that scratch stays bounded however long the wait.
const LONGEST_CHAIN: u32 = 3;

pub struct Installer<'a> {
    job: &'a ReceiveJob,
    observer: &'a Observer,
    output: Output<'a>,
    gate: Gate<'a>,
    /// The newest whole version that is not in place yet.
    waiting: Option<Whole>,
    /// How many versions it has overtaken and builds on.
    overtaken: u32,
    /// Whether it is the only old version that the receiver has.
    is_sole_source: bool,
    /// The version that this run has put in place last.
    current: Option<Version>,
    retry_at: Instant,
    look_at: Instant,
    /// The version whose stream was checked last.
    checked: Option<Version>,
    changes: u32,
    /// The kind of trouble that was told last, and not yet overcome.
    told: Option<String>,
}

/// What an attempt has come to.
#[derive(PartialEq)]
pub enum Step {
    /// Nothing is waiting, or it must wait longer.
    Nothing,
    Applied,
    /// The version is dealt with, though nothing came of it.
    Dropped,
}

impl<'a> Installer<'a> {
    pub fn new(
        job: &'a ReceiveJob,
        observer: &'a Observer,
        output: Output<'a>,
        gate: Gate<'a>,
    ) -> Self {
        let (retry_at, look_at) = (Instant::now(), Instant::now() + PAUSE);
        let (waiting, current, checked, told) = (None, None, None, None);
        Self {
            job,
            observer,
            output,
            gate,
            waiting,
            current,
            retry_at,
            look_at,
            checked,
            changes: 0,
            overtaken: 0,
            is_sole_source: false,
            told,
        }
    }

    pub fn gate(&mut self) -> &mut Gate<'a> {
        &mut self.gate
    }

    pub fn output(&self) -> &Output<'a> {
        &self.output
    }

    pub fn offer(&mut self, receiver: &mut Receiver, whole: Whole) {
        self.overtaken = if self.waiting.is_some() { self.overtaken + 1 } else { 0 };
        self.is_sole_source = self.overtaken < LONGEST_CHAIN;
        if !self.is_sole_source {
            receiver.set_sources(self.output.fresh_sources());
            self.overtaken = 0;
        }
        (self.waiting, self.retry_at) = (Some(whole), Instant::now());
    }

    /// Puts the waiting version in place, if its time has come. With `last`, there is no later.
    pub fn install(&mut self, receiver: &mut Receiver, last: bool) -> Result<Step> {
        let last = last || !self.job.follow;
        if last && self.waiting.is_some() {
            self.gate.wait();
        }
        let is_due = !self.gate.is_busy() && (last || Instant::now() >= self.retry_at);
        let Some(whole) = self.waiting.take_if(|_| is_due) else { return Ok(Step::Nothing) };
        let rebuilt = &whole.rebuilt;
        let (version, began) = (rebuilt.version, Instant::now());
        if self.gate.has_vetoed(version) {
            return Ok(self.conclude(receiver, Step::Dropped));
        }
        let effect = match self.output.apply(&whole, &mut self.gate) {
            Ok(effect) => effect,
            Err(error) if error.is_change() => {
                receiver.forget_newest();
                self.start_over(receiver);
                return Ok(Step::Nothing);
            }
            Err(error) if self.job.follow && self.gate.has_vetoed(version) => {
                self.observer.note(format_args!("{error}; still listening"));
                return Ok(self.conclude(receiver, Step::Dropped));
            }
            Err(error) if last => return Err(error),
            Err(error) => {
                // The next version may undo what this one is refused for, such as a deletion.
                if std::mem::take(&mut self.is_sole_source) {
                    let mut sources = self.output.fresh_sources();
                    sources.push(Arc::new(rebuilt.content.clone()));
                    receiver.set_sources(sources);
                }
                (self.waiting, self.retry_at) = (Some(whole), after(began));
                return self.endure(error).map(|()| Step::Nothing);
            }
        };
        let is_repair = self.current.replace(version) == Some(version);
        if is_repair && effect.changed {
            self.observer
                .note(format_args!("{} was changed here, and is repaired", self.job.out.display()));
        }
        // This comes before the hook, which may change the target.
        let step = self.conclude(
            receiver,
            if is_repair && !effect.changed { Step::Dropped } else { Step::Applied },
        );
        let started = self.gate.after(version, effect.changed);
        if step == Step::Applied {
            self.observer.tell(Event::Applied(&Applied {
                version,
                size: rebuilt.content.size(),
                way: rebuilt.way,
                packets_heard: rebuilt.packets_heard,
                bytes_heard: rebuilt.bytes_heard,
                changes: effect.changes,
                bytes_written: effect.bytes_written,
            }));
        }
        self.gate.is_busy();
        started.or_else(|error| self.endure(error)).map(|()| step)
    }

    fn conclude(&mut self, receiver: &mut Receiver, step: Step) -> Step {
        (self.changes, self.told) = (0, None);
        if self.job.follow {
            receiver.set_sources(self.output.fresh_sources());
        }
        step
    }

    /// Gets ready for a stream, before any work is spent on it.
    pub fn meet(&mut self, receiver: &mut Receiver, stream: &StreamInfo) -> Result<()> {
        if self.output.expect(stream.kind) {
            receiver.set_sources(self.output.fresh_sources());
        }
        // Nothing stands in the way of a version that is in place.
        if self.output.may_hold(stream) { Ok(()) } else { self.check(stream) }
    }

    /// Finds out early, and once for each version, what would keep it from being put in place.
    pub fn check(&mut self, stream: &StreamInfo) -> Result<()> {
        let version = Some(stream.version);
        if version == self.current || std::mem::replace(&mut self.checked, version) == version {
            return Ok(());
        }
        self.output.check(stream).or_else(|error| self.endure(error))
    }

    /// Notices that somebody else has changed the target, and has the receiver repair that.
    pub fn look_after(&mut self, receiver: &mut Receiver) {
        let began = Instant::now();
        if began < self.look_at || self.waiting.is_some() || self.gate.is_busy() {
            return;
        }
        let has_changed = self.output.has_changed();
        self.look_at = after(began);
        if has_changed && self.changes < MOST_CHANGES {
            receiver.set_sources(self.output.fresh_sources());
            self.look_at = self.look_at.max(Instant::now() + PAUSE_AFTER_CHANGE);
            if self.current.is_some() {
                receiver.forget_newest();
            }
        }
    }

    /// Takes the receiver's failure to read or to keep something. Returns when to try again.
    pub fn recover(
        &mut self,
        receiver: &mut Receiver,
        error: Error,
        began: Instant,
    ) -> Result<Instant> {
        if error.is_change() && self.changes < MOST_CHANGES {
            self.start_over(receiver);
            return Ok(began);
        }
        self.endure(error).map(|()| after(began))
    }

    fn start_over(&mut self, receiver: &mut Receiver) {
        self.changes += 1;
        let (sources, how) = match self.changes {
            ..MOST_CHANGES => (self.output.fresh_sources(), "reading it again"),
            _ => (self.output.no_sources(), "going on without it"),
        };
        receiver.set_sources(sources);
        self.observer.note(format_args!("the old version changed while it was being used; {how}"));
    }

    fn endure(&mut self, error: Error) -> Result<()> {
        if !self.job.follow {
            return Err(error);
        }
        // Figures such as the free room change from try to try, and are no news.
        let gist = error.to_string().replace(|letter: char| letter.is_ascii_digit(), "");
        if self.told.as_ref() != Some(&gist) {
            self.observer.note(format_args!("{error}; will try again"));
        }
        self.told = Some(gist);
        Ok(())
    }
}

/// When to repeat a step that `began` then and has just ended.
fn after(began: Instant) -> Instant {
    Instant::now() + (began.elapsed() * REST).clamp(PAUSE, LONGEST_PAUSE)
}
