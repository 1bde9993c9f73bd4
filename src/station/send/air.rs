//! The sending loop: pours the versions into the link.

use std::sync::Arc;
use std::sync::mpsc::{self, RecvTimeoutError};
use std::time::Instant;

use super::{Cues, Ending, News, SendJob};
use crate::link::{Flow, Medium, Sink};
use crate::report::units::{Size, count};
use crate::report::{Context, Result};
use crate::sender::{Carousel, Sender};
use crate::station::event::{Event, Observer, REFRESH};
use crate::station::metrics::Metrics;
use crate::storage::StorageError;
use crate::wire::StreamInfo;

pub struct Air<'a> {
    pub job: &'a SendJob,
    pub observer: &'a Observer,
    pub ending: &'a Ending,
    pub metrics: Option<Metrics>,
    pub sink: Sink,
    pub news: mpsc::Receiver<News>,
    pub cues: Arc<Cues>,
}

/// What is on the air.
pub enum Programme {
    Still(Box<Sender>),
    Changing(Box<Carousel>),
}

impl Programme {
    fn info(&self) -> &StreamInfo {
        match self {
            Self::Still(sender) => sender.info(),
            Self::Changing(carousel) => carousel.newest().info(),
        }
    }

    fn next_packet(&mut self) -> std::result::Result<&[u8], StorageError> {
        match self {
            Self::Still(sender) => sender.try_next_packet(),
            Self::Changing(carousel) => carousel.try_next_packet(),
        }
    }
}

impl Air<'_> {
    pub fn run(mut self, first: Programme) -> Result<()> {
        self.announce(&first);
        match (self.sink.medium(), self.job.packets) {
            // An endless stream would fill the disk.
            (Medium::File, None) if self.job.duration.is_none() || self.job.rate.is_none() => {
                self.store_each(first)
            }
            _ => self.pour(first),
        }
    }

    fn pour(&mut self, mut programme: Programme) -> Result<()> {
        let (mut packets, mut shown) = (0, Instant::now());
        while self.job.packets.is_none_or(|limit| packets < limit) && !self.job.stop.is_requested()
        {
            if let Ok(news) = self.news.try_recv() {
                self.take_in(news, &mut programme);
            }
            if let Programme::Changing(carousel) = &programme {
                self.cues.follow(carousel);
            }
            if self.send(&mut programme)? == Flow::Closed {
                break;
            }
            packets += 1;
            // At the head of a pipe, the terminal belongs to the receiver.
            if self.sink.medium() != Medium::Pipe && shown.elapsed() >= REFRESH {
                let bytes = packets * programme.info().packet_size.get() as u64;
                self.observer.tell(Event::Sent { packets, bytes, link: self.sink.name() });
                shown = Instant::now();
            }
        }
        if packets == 0 && self.ending.until.is_some_and(|until| Instant::now() >= until) {
            self.observer.note(format_args!("nothing was sent to {} in time", self.sink.name()));
        }
        self.finish(&programme)
    }

    fn take_in(&self, news: News, programme: &mut Programme) {
        let Programme::Changing(carousel) = programme else { return };
        match news {
            News::Version(next) => {
                carousel.replace(*next);
                self.announce(programme);
            }
            News::DropHeld => drop(carousel.drop_held()),
            #[cfg(feature = "zstd")]
            News::Patch(digest, patch) => {
                if digest == carousel.newest().info().version.digest
                    && let Err(error) = carousel.newest_mut().add_side_patch(&patch)
                {
                    self.observer.note(format_args!("cannot send a patch: {error}"));
                }
            }
        }
    }

    fn announce(&self, programme: &Programme) {
        self.metrics.iter().for_each(|metrics| metrics.figures().success(programme.info().version));
    }

    fn send(&mut self, programme: &mut Programme) -> Result<Flow> {
        let packet = programme.next_packet().cannot("send", self.job.file.display())?;
        let flow = self.sink.send(packet)?;
        self.measure(programme);
        Ok(flow)
    }

    fn finish(&mut self, programme: &Programme) -> Result<()> {
        let finished = self.sink.finish();
        self.measure(programme);
        finished
    }

    fn measure(&self, programme: &Programme) {
        let size = programme.info().packet_size.get();
        self.metrics.iter().for_each(|metrics| metrics.figures().sent(self.sink.sent(size), size));
    }

    fn store_each(&mut self, mut programme: Programme) -> Result<()> {
        self.store(&mut programme)?;
        while !self.ending.has_come() {
            match self.news.recv_timeout(REFRESH) {
                Ok(news @ News::Version(_)) => {
                    self.take_in(news, &mut programme);
                    // A file has room for all of each version, so none is held or waited for.
                    self.take_in(News::DropHeld, &mut programme);
                    self.store(&mut programme)?;
                }
                Err(RecvTimeoutError::Disconnected) => break,
                // What is stored is enough without any patch.
                _ => {}
            }
        }
        Ok(())
    }

    /// Writes what any receiver needs, and enough more to make up for a few bad sectors.
    fn store(&mut self, programme: &mut Programme) -> Result<()> {
        const SECTOR: u64 = 4096;
        let (needed, size) =
            (programme.info().enough_packets(), programme.info().packet_size.get() as u64);
        let packets = needed + needed / 50 + SECTOR.div_ceil(size) + 1;
        let task = self.observer.task(format_args!("writing {}", self.sink.name()), packets);
        for written in 0..packets {
            if self.job.stop.is_requested() || self.send(programme)? == Flow::Closed {
                return self.finish(programme);
            }
            task.advance_to(written);
        }
        self.finish(programme)?;
        drop(task);
        self.observer.note(format_args!(
            "wrote {} ({}), enough for any receiver; --packets changes that",
            count(packets, "packet"),
            Size(packets * size)
        ));
        Ok(())
    }
}
