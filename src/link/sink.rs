//! The sending end of a link: takes packets, paces them, and knows when nobody can hear any more.

use std::fs::{File, OpenOptions};
use std::io::{self, BufWriter, ErrorKind, IsTerminal, Write};
use std::os::fd::AsFd;
use std::path::Path;
use std::thread;
use std::time::Instant;

use super::pacer::Pacer;
use super::transmitter::Transmitter;
use super::{Address, Medium, device};
use crate::disk;
use crate::report::units::Rate;
use crate::report::{Context, Error, Notes, Result};

/// Nothing slows a UDP sender down, so without a rate it would swamp the network.
const DEFAULT_UDP_RATE: Rate = Rate::megabits(10);
/// As much as a pipe holds.
const BATCH: usize = 64 << 10;

#[derive(PartialEq)]
pub enum Flow {
    Open,
    /// The reader of the pipe has left.
    Closed,
}

enum Outlet {
    Bytes(BufWriter<File>),
    Datagrams(Transmitter),
}

pub struct Sink {
    outlet: Outlet,
    medium: Medium,
    name: String,
    pacer: Option<Pacer>,
    opened: Instant,
}

impl Sink {
    /// Refuses to put a stream on the user's screen.
    pub fn check(to: &Address) -> Result<()> {
        if *to == Address::Standard && io::stdout().is_terminal() {
            return Err(Error::usage(
                "standard output is a terminal; pipe the stream somewhere, or give --to",
            ));
        }
        Ok(())
    }

    pub fn open(
        to: &Address,
        rate: Option<Rate>,
        interface: Option<&str>,
        ttl: Option<u8>,
        notes: &Notes,
    ) -> Result<Self> {
        let name = to.name("standard output");
        let (outlet, medium) = match to {
            Address::Standard => {
                let stdout = io::stdout().as_fd().try_clone_to_owned();
                stdout.and_then(|stdout| byte_outlet(stdout.into(), rate))
            }
            Address::Path(path) => create(path).and_then(|file| byte_outlet(file, rate)),
            Address::Udp(place) => Transmitter::open(place, interface, ttl, notes)
                .map(|transmitter| (Outlet::Datagrams(transmitter), Medium::Udp)),
        }
        .cannot("send to", &name)?;
        let rate = rate.or_else(|| {
            (medium == Medium::Udp).then(|| {
                notes.say(format_args!(
                    "sending at {DEFAULT_UDP_RATE}, the default for UDP; --rate changes it"
                ));
                DEFAULT_UDP_RATE
            })
        });
        Ok(Self { outlet, medium, name, pacer: rate.map(Pacer::new), opened: Instant::now() })
    }

    pub fn medium(&self) -> Medium {
        self.medium
    }

    pub fn name(&self) -> &str {
        &self.name
    }

    pub fn send(&mut self, packet: &[u8]) -> Result<Flow> {
        let sent = self.await_slot(packet.len()).and_then(|()| match &mut self.outlet {
            Outlet::Bytes(writer) => writer.write_all(packet),
            Outlet::Datagrams(transmitter) => transmitter.send(packet),
        });
        self.judge(sent)
    }

    /// Sees the last packet out, so that a stick can be pulled or another sender can follow.
    pub fn finish(&mut self) -> Result<()> {
        let finished = self.await_slot(0).and_then(|()| match &mut self.outlet {
            Outlet::Bytes(writer) if self.medium == Medium::File => {
                writer.flush().and_then(|()| writer.get_ref().sync_all())
            }
            Outlet::Bytes(writer) => writer.flush(),
            Outlet::Datagrams(transmitter) => transmitter.finish(),
        });
        self.judge(finished).map(drop)
    }

    fn await_slot(&mut self, bytes: usize) -> io::Result<()> {
        let Some(pacer) = &mut self.pacer else { return Ok(()) };
        let now = self.opened.elapsed();
        let wait = pacer.book(bytes, now);
        if !wait.is_zero() {
            if let Outlet::Datagrams(transmitter) = &mut self.outlet {
                transmitter.flush()?;
            }
            thread::sleep((now + wait).saturating_sub(self.opened.elapsed()));
        }
        Ok(())
    }

    fn judge(&self, outcome: io::Result<()>) -> Result<Flow> {
        match outcome.as_ref().map_err(io::Error::kind) {
            Err(ErrorKind::BrokenPipe | ErrorKind::ConnectionReset) => Ok(Flow::Closed),
            _ => outcome.map(|()| Flow::Open).cannot("send to", &self.name),
        }
    }
}

fn create(path: &Path) -> io::Result<File> {
    // An unplugged serial adapter must not turn into a growing file.
    let is_device_name = path.parent() == Some(Path::new("/dev"));
    let mut options = OpenOptions::new();
    let keep = disk::is_descriptor(path);
    device::open(path, options.write(true).create(!is_device_name).append(keep).truncate(!keep))
}

fn byte_outlet(file: File, rate: Option<Rate>) -> io::Result<(Outlet, Medium)> {
    let medium = device::medium(&file.metadata()?);
    // On a slow link, a batch would hold packets back for a long time.
    let batched = rate.is_none() && medium != Medium::Device;
    let writer = BufWriter::with_capacity(if batched { BATCH } else { 0 }, file);
    Ok((Outlet::Bytes(writer), medium))
}
