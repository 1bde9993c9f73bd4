//! The receiving end of a link, as a series of frames that never keeps its caller waiting.
//!
//! A thread of its own drains the link into a backlog. So nothing is overrun while the caller
//! solves, and the caller can keep time on a link that is silent.

use std::fs::{self, File, OpenOptions};
use std::io::{self, Cursor, ErrorKind, IsTerminal, Read};
use std::net::UdpSocket;
use std::os::fd::AsFd;
use std::os::unix::fs::FileTypeExt;
use std::path::Path;
use std::sync::Arc;
use std::thread;
use std::time::Duration;

use super::backlog::{BLOCK, Backlog, Taken};
use super::{Address, Medium, device, udp};
use crate::io::PacketReader;
use crate::keys::SharedKey;
use crate::report::{Context, Notes, Result};

/// In the backlog, each datagram follows its length.
const LENGTH: usize = size_of::<u16>();

pub enum Event<'a> {
    /// A packet, or junk.
    Frame(&'a [u8]),
    /// Everything heard so far has been handed over; see `Source::wait`.
    Drained,
    End,
}

pub struct Source {
    backlog: Arc<Backlog>,
    framing: Framing,
    medium: Medium,
    name: String,
}

enum Framing {
    Bytes(Box<PacketReader<Queued>>),
    Datagrams { block: Vec<u8>, next: usize },
}

/// Drains a link into a backlog until either of them ends.
type Drain = Box<dyn FnOnce(&Backlog) -> io::Result<()> + Send>;

impl Source {
    pub fn open(
        from: &Address,
        interface: Option<&str>,
        key: Option<&SharedKey>,
        notes: &Notes,
    ) -> Result<Self> {
        let name = from.name("standard input");
        let (medium, drain) = match from {
            Address::Standard => open_stdin(notes).cannot("read", &name)?,
            Address::Path(path) => open_path(path).cannot("read", &name)?,
            Address::Udp(place) => {
                let socket = udp::listen(place, interface).cannot("listen on", &name)?;
                let drain: Drain = Box::new(move |backlog| drain_datagrams(&socket, backlog));
                (Medium::Udp, drain)
            }
        };
        let backlog = Arc::new(Backlog::new(match medium {
            // These wait for us, and reading far ahead would only make a sender work for nothing.
            Medium::File | Medium::Pipe => 2 * BLOCK,
            Medium::Device => 4 << 20,
            Medium::Udp => 64 << 20,
        }));
        let inlet = Arc::clone(&backlog);
        thread::Builder::new().spawn(move || inlet.close(drain(&inlet))).cannot("read", &name)?;
        let framing = match medium {
            Medium::Udp => Framing::Datagrams { block: Vec::new(), next: 0 },
            _ => {
                let queued = Queued { backlog: Arc::clone(&backlog), block: Cursor::default() };
                Framing::Bytes(Box::new(PacketReader::new(queued, key)))
            }
        };
        Ok(Self { backlog, framing, medium, name })
    }

    pub fn medium(&self) -> Medium {
        self.medium
    }

    pub fn next(&mut self) -> Result<Event<'_>> {
        match &mut self.framing {
            Framing::Bytes(reader) => match reader.next_frame() {
                Ok(frame) => Ok(frame.map_or(Event::End, Event::Frame)),
                Err(error) if error.kind() == ErrorKind::WouldBlock => Ok(Event::Drained),
                Err(error) => Err(error).cannot("read", &self.name),
            },
            Framing::Datagrams { block, next } => {
                if *next == block.len() {
                    match self.backlog.take().cannot("read", &self.name)? {
                        Taken::Block(fresh) => (*block, *next) = (fresh, 0),
                        Taken::NothingYet => return Ok(Event::Drained),
                        Taken::End => return Ok(Event::End),
                    }
                }
                let length = u16::from_le_bytes([block[*next], block[*next + 1]]);
                let start = *next + LENGTH;
                *next = start + usize::from(length);
                Ok(Event::Frame(&block[start..*next]))
            }
        }
    }

    /// Waits at most `limit` for more to arrive, and says whether it has.
    pub fn wait(&self, limit: Duration) -> bool {
        self.backlog.wait(limit)
    }

    /// Stops listening. What has already been heard still comes, and then the end.
    pub fn close(&self) {
        self.backlog.close(Ok(()));
    }
}

fn open_stdin(notes: &Notes) -> io::Result<(Medium, Drain)> {
    if io::stdin().is_terminal() {
        notes.say("waiting for a stream on standard input, which is a terminal");
    }
    byte_drain(io::stdin().as_fd().try_clone_to_owned()?.into())
}

fn open_path(path: &Path) -> io::Result<(Medium, Drain)> {
    if fs::metadata(path)?.file_type().is_fifo() {
        // Opening a FIFO waits for a writer, and a timeout must be able to end that wait.
        let path = path.to_owned();
        let drain: Drain = Box::new(move |backlog| drain_bytes(File::open(path)?, backlog));
        return Ok((Medium::Pipe, drain));
    }
    byte_drain(device::open(path, OpenOptions::new().read(true))?)
}

fn byte_drain(file: File) -> io::Result<(Medium, Drain)> {
    let medium = device::medium(&file.metadata()?);
    Ok((medium, Box::new(|backlog| drain_bytes(file, backlog))))
}

fn drain_bytes(mut file: File, backlog: &Backlog) -> io::Result<()> {
    let (mut buffer, is_line) = (vec![0; BLOCK], file.is_terminal());
    loop {
        match file.read(&mut buffer) {
            Ok(length) if length > 0 && backlog.put(&buffer[..length]) => {}
            Ok(_) => return Ok(()),
            Err(error) if error.kind() == ErrorKind::Interrupted => {}
            // Our parent left the descriptor non-blocking, and that is not ours to change.
            Err(error) if error.kind() == ErrorKind::WouldBlock => {
                thread::sleep(Duration::from_millis(1));
            }
            // This is how a line that has hung up ends.
            Err(error) if is_line && error.raw_os_error() == Some(nix::libc::EIO) => return Ok(()),
            Err(error) => return Err(error),
        }
    }
}

fn drain_datagrams(socket: &UdpSocket, backlog: &Backlog) -> io::Result<()> {
    let mut buffer = vec![0; BLOCK];
    loop {
        let length = match socket.recv(&mut buffer[LENGTH..]) {
            Err(error) if error.kind() == ErrorKind::Interrupted => continue,
            other => other?,
        };
        buffer[..LENGTH].copy_from_slice(&(length as u16).to_le_bytes());
        if !backlog.put(&buffer[..LENGTH + length]) {
            return Ok(());
        }
    }
}

/// A backlog as a reader that would rather fail with `WouldBlock` than wait.
struct Queued {
    backlog: Arc<Backlog>,
    block: Cursor<Vec<u8>>,
}

impl Read for Queued {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        if self.block.position() == self.block.get_ref().len() as u64 {
            match self.backlog.take()? {
                Taken::Block(block) => self.block = Cursor::new(block),
                Taken::NothingYet => return Err(ErrorKind::WouldBlock.into()),
                Taken::End => return Ok(0),
            }
        }
        self.block.read(buffer)
    }
}
