//! The sending loop: pours the newest version into the link.

use std::sync::mpsc::{self, RecvTimeoutError};
use std::time::Instant;

use super::{Ending, News, SendJob};
use crate::link::{Flow, Medium, Sink};
use crate::report::units::{Size, count};
use crate::report::{Context, Result};
use crate::sender::Sender;
use crate::station::event::{Event, Observer, REFRESH};
use crate::station::metrics::Metrics;
use crate::station::shape;

pub struct Air<'a> {
    pub job: &'a SendJob,
    pub observer: &'a Observer,
    pub ending: &'a Ending,
    pub metrics: Option<Metrics>,
    pub sink: Sink,
    pub news: mpsc::Receiver<News>,
}

impl Air<'_> {
    pub fn run(mut self, first: Sender) -> Result<()> {
        self.announce(&first);
        match (self.sink.medium(), self.job.packets) {
            // An endless stream would fill the disk.
            (Medium::File, None) if self.job.duration.is_none() || self.job.rate.is_none() => {
                self.store_each(first)
            }
            _ => self.pour(first),
        }
    }

    fn pour(&mut self, mut sender: Sender) -> Result<()> {
        let (mut packets, mut shown) = (0, Instant::now());
        while self.job.packets.is_none_or(|limit| packets < limit) && !self.job.stop.is_requested()
        {
            if let Ok(news) = self.news.try_recv() {
                self.take_in(news, &mut sender);
            }
            if self.send(&mut sender)? == Flow::Closed {
                break;
            }
            packets += 1;
            // At the head of a pipe, the terminal belongs to the receiver.
            if self.sink.medium() != Medium::Pipe && shown.elapsed() >= REFRESH {
                let bytes = packets * sender.info().packet_size.get() as u64;
                self.observer.tell(Event::Sent { packets, bytes, link: self.sink.name() });
                shown = Instant::now();
            }
        }
        if packets == 0 && self.ending.until.is_some_and(|until| Instant::now() >= until) {
            self.observer.note(format_args!("nothing was sent to {} in time", self.sink.name()));
        }
        self.sink.finish()
    }

    fn take_in(&self, news: News, sender: &mut Sender) {
        match news {
            News::Version(next) => {
                *sender = *next;
                self.announce(sender);
            }
            #[cfg(feature = "zstd")]
            News::Patch(digest, patch) => {
                if digest == sender.info().version.digest
                    && let Err(error) = sender.add_side_patch(&patch)
                {
                    self.observer.note(format_args!("cannot send a patch: {error}"));
                }
            }
        }
    }

    fn announce(&self, sender: &Sender) {
        self.metrics.iter().for_each(|metrics| metrics.figures().success(sender.info().version));
    }

    fn send(&mut self, sender: &mut Sender) -> Result<Flow> {
        let packet = sender.try_next_packet().cannot("send", self.job.file.display())?;
        let flow = self.sink.send(packet)?;
        if let (Flow::Open, Some(metrics)) = (&flow, &self.metrics) {
            metrics.figures().packet(packet.len());
        }
        Ok(flow)
    }

    fn store_each(&mut self, mut sender: Sender) -> Result<()> {
        self.store(&mut sender)?;
        while !self.ending.has_come() {
            match self.news.recv_timeout(REFRESH) {
                Ok(news @ News::Version(_)) => {
                    self.take_in(news, &mut sender);
                    self.store(&mut sender)?;
                }
                Err(RecvTimeoutError::Disconnected) => break,
                // What is stored is enough without any patch.
                _ => {}
            }
        }
        Ok(())
    }

    /// Writes what any receiver needs, and enough more to make up for a few bad sectors.
    fn store(&mut self, sender: &mut Sender) -> Result<()> {
        const SECTOR: u64 = 4096;
        let (needed, size) =
            (shape::enough_packets(sender.info()), sender.info().packet_size.get() as u64);
        let packets = needed + needed / 50 + SECTOR.div_ceil(size) + 1;
        let task = self.observer.task(format_args!("writing {}", self.sink.name()), packets);
        for written in 0..packets {
            if self.job.stop.is_requested() || self.send(sender)? == Flow::Closed {
                return self.sink.finish();
            }
            task.advance_to(written);
        }
        self.sink.finish()?;
        drop(task);
        self.observer.note(format_args!(
            "wrote {} ({}), enough for any receiver; --packets changes that",
            count(packets, "packet"),
            Size(packets * size)
        ));
        Ok(())
    }
}
