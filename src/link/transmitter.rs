//! Sends datagrams for months: through a link that goes down, and in bursts where the pace is high.

use std::io;
use std::net::{SocketAddr, UdpSocket};
use std::time::{Duration, Instant};

use super::udp::{resolve, sending_socket};
use crate::report::{Notes, cause};

/// The most packets, and bytes, that go to the kernel at once when the sender is behind its pace.
const BURST: (usize, usize) = (16, 60_000);
const REOPEN_EVERY: Duration = Duration::from_secs(1);
const COMPLAIN_EVERY: Duration = Duration::from_secs(600);

/// A sending socket that outlasts its link. It is never connected, so it does not learn, or
/// care, that nobody listens.
pub struct Transmitter {
    socket: UdpSocket,
    address: SocketAddr,
    interface: Option<String>,
    ttl: Option<u8>,
    opened: Instant,
    complained: Option<Instant>,
    /// Packets of one size that wait for `flush`.
    burst: Vec<u8>,
    packet_size: usize,
    /// Whether the kernel is still thought to cut a burst into datagrams, at a fraction of the cost.
    segmenting: bool,
    sent_any: bool,
    last_error: Option<io::Error>,
    notes: Notes,
}

impl Transmitter {
    pub fn open(
        place: &str,
        interface: Option<&str>,
        ttl: Option<u8>,
        notes: &Notes,
    ) -> io::Result<Self> {
        let (socket, address) = sending_socket(resolve(place)?, interface, ttl)?;
        let segmenting = can_segment(&socket);
        Ok(Self {
            socket,
            address,
            interface: interface.map(str::to_owned),
            ttl,
            opened: Instant::now(),
            complained: None,
            burst: Vec::new(),
            packet_size: 1,
            segmenting,
            sent_any: false,
            last_error: None,
            notes: notes.clone(),
        })
    }

    /// Takes a packet of the same size as the last. It leaves by the next `flush` at the latest.
    pub fn send(&mut self, packet: &[u8]) -> io::Result<()> {
        self.packet_size = packet.len();
        self.burst.extend_from_slice(packet);
        let room = (BURST.0 * packet.len()).min(BURST.1);
        if self.burst.len() + packet.len() > room { self.flush() } else { Ok(()) }
    }

    pub fn flush(&mut self) -> io::Result<()> {
        let (mut burst, size) = (std::mem::take(&mut self.burst), self.packet_size);
        let together = self.segmenting && burst.len() > size;
        if together && send_segmented(&self.socket, &burst, size as u16, self.address) {
            self.sent_any = true;
        } else {
            let mut all_left = true;
            for packet in burst.chunks(size) {
                all_left &= self.send_one(packet)?;
            }
            // If they could leave one by one, the link was not at fault.
            if together && all_left {
                self.segmenting = false;
            }
        }
        burst.clear();
        self.burst = burst;
        Ok(())
    }

    /// Says whether the packet left. One that cannot is lost, unless none of its size ever could.
    fn send_one(&mut self, packet: &[u8]) -> io::Result<bool> {
        let sent = self.socket.send_to(packet, self.address);
        let left = sent.is_ok();
        match sent {
            Ok(_) => self.sent_any = true,
            Err(error) if error.raw_os_error() == Some(nix::libc::EMSGSIZE) => return Err(error),
            Err(error) => self.endure(error),
        }
        Ok(left)
    }

    fn endure(&mut self, error: io::Error) {
        if self.complained.is_none_or(|at| at.elapsed() >= COMPLAIN_EVERY) {
            self.complained = Some(Instant::now());
            let (address, cause) = (self.address, cause(&error));
            self.notes
                .say(format_args!("packets to {address} are being lost: {cause}; carrying on"));
        }
        self.last_error = Some(error);
        // An interface that is unplugged and plugged in again has a new index.
        if self.opened.elapsed() >= REOPEN_EVERY {
            self.opened = Instant::now();
            if let Ok(fresh) = sending_socket(self.address, self.interface.as_deref(), self.ttl) {
                (self.socket, self.address) = fresh;
            }
        }
    }

    /// Fails if not one packet has left.
    pub fn finish(&mut self) -> io::Result<()> {
        self.flush()?;
        match self.last_error.take() {
            Some(error) if !self.sent_any => Err(error),
            _ => Ok(()),
        }
    }
}

/// A kernel that does not know the option would send a burst as one datagram.
fn can_segment(_socket: &UdpSocket) -> bool {
    #[cfg(target_os = "linux")]
    return nix::sys::socket::getsockopt(_socket, nix::sys::socket::sockopt::UdpGsoSegment).is_ok();
    #[cfg(not(target_os = "linux"))]
    false
}

#[cfg(target_os = "linux")]
fn send_segmented(socket: &UdpSocket, burst: &[u8], size: u16, to: SocketAddr) -> bool {
    use nix::sys::socket::{ControlMessage, MsgFlags, SockaddrStorage, sendmsg};
    let (socket, to) = (std::os::fd::AsRawFd::as_raw_fd(socket), SockaddrStorage::from(to));
    let cut = [ControlMessage::UdpGsoSegments(&size)];
    sendmsg(socket, &[io::IoSlice::new(burst)], &cut, MsgFlags::empty(), Some(&to)).is_ok()
}

#[cfg(not(target_os = "linux"))]
fn send_segmented(_: &UdpSocket, _: &[u8], _: u16, _: SocketAddr) -> bool {
    false
}
