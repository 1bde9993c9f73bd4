//! UDP sockets for unicast, broadcast and multicast, over IPv4 and IPv6.

use std::io;
use std::net::{IpAddr, Ipv4Addr, SocketAddr, ToSocketAddrs, UdpSocket};
use std::num::NonZeroU32;

use nix::ifaddrs::getifaddrs;
use nix::net::if_::if_nametoindex;
use nix::sys::socket::SockaddrStorage;
use socket2::{Domain, InterfaceIndexOrAddress, Socket, Type};

/// What we ask of the kernel, to bridge the moments when the draining thread has no core.
const RECEIVE_BUFFER: usize = 16 << 20;

/// An address, and the interface to reach it by.
struct Endpoint {
    address: SocketAddr,
    interface: Option<NonZeroU32>,
}

impl Endpoint {
    fn new(mut address: SocketAddr, interface: Option<&str>) -> io::Result<Self> {
        let mut interface = interface.map(interface_index).transpose()?;
        if let SocketAddr::V6(address) = &mut address {
            interface = interface.or(NonZeroU32::new(address.scope_id()));
            address.set_scope_id(interface.map_or(0, NonZeroU32::get));
            let ip = address.ip();
            let link_local_group = ip.is_multicast() && ip.octets()[1] & 0xf <= 2;
            if interface.is_none() && (link_local_group || ip.is_unicast_link_local()) {
                return Err(io::Error::other("a link-local address needs --interface"));
            }
        }
        Ok(Self { address, interface })
    }

    fn socket(&self) -> io::Result<Socket> {
        let socket = Socket::new(Domain::for_address(self.address), Type::DGRAM, None)?;
        match (self.interface, self.address) {
            (None, _) => {}
            (index, SocketAddr::V4(_)) => socket.bind_device_by_index_v4(index)?,
            (index, SocketAddr::V6(_)) => socket.bind_device_by_index_v6(index)?,
        }
        Ok(socket)
    }

    fn index(&self) -> u32 {
        self.interface.map_or(0, NonZeroU32::get)
    }
}

/// Of a name's addresses, both ends prefer IPv4, so that they choose alike.
pub fn resolve(place: &str) -> io::Result<SocketAddr> {
    // The standard library knows a zone by number only, but the resolver knows it by name.
    let addresses = match place.strip_prefix('[').and_then(|p| p.rsplit_once("]:")) {
        Some((host, port)) => (host, port.parse().map_err(io::Error::other)?).to_socket_addrs(),
        None => place.to_socket_addrs(),
    };
    addresses?
        .min_by_key(SocketAddr::is_ipv6)
        .ok_or_else(|| io::Error::other("the name has no address"))
}

fn interface_index(name_or_address: &str) -> io::Result<NonZeroU32> {
    let name = match name_or_address.parse::<IpAddr>() {
        Ok(address) => getifaddrs()?
            .find(|interface| ip_of(interface.address) == Some(address))
            .map(|interface| interface.interface_name),
        Err(_) => Some(name_or_address.to_owned()),
    };
    name.and_then(|name| NonZeroU32::new(if_nametoindex(name.as_str()).ok()?))
        .ok_or_else(|| io::Error::other(format!("there is no interface {name_or_address}")))
}

fn ip_of(address: Option<SockaddrStorage>) -> Option<IpAddr> {
    let address = address?;
    let v4 = address.as_sockaddr_in().map(|v4| v4.ip().into());
    v4.or_else(|| Some(address.as_sockaddr_in6()?.ip().into()))
}

fn is_broadcast(ip: IpAddr) -> bool {
    ip == Ipv4Addr::BROADCAST
        || getifaddrs().is_ok_and(|mut all| all.any(|one| ip_of(one.broadcast) == Some(ip)))
}

/// A socket that hears what is sent to `place`.
pub fn listen(place: &str, interface: Option<&str>) -> io::Result<UdpSocket> {
    let endpoint = Endpoint::new(resolve(place)?, interface)?;
    let (socket, ip) = (endpoint.socket()?, endpoint.address.ip());
    // On a shared unicast port, one receiver would silently take the other's packets.
    socket.set_reuse_address(ip.is_multicast() || is_broadcast(ip))?;
    enlarge_buffer(&socket);
    // Binding the group's own address keeps out other groups that use this port.
    socket.bind(&endpoint.address.into()).map_err(|error| match error.kind() {
        io::ErrorKind::AddrNotAvailable => {
            io::Error::other("that is not an address of this host; 0.0.0.0 means any")
        }
        _ => error,
    })?;
    let index = endpoint.index();
    let joined = match ip {
        _ if !ip.is_multicast() => Ok(()),
        IpAddr::V4(ip) => socket.join_multicast_v4_n(&ip, &InterfaceIndexOrAddress::Index(index)),
        IpAddr::V6(ip) => socket.join_multicast_v6(&ip, index),
    };
    match joined {
        Err(error) if error.raw_os_error() == Some(nix::libc::ENODEV) => {
            Err(io::Error::other("no route leads to that group; choose an --interface"))
        }
        other => other.map(|()| socket.into()),
    }
}

/// Takes what the system allows: a small buffer costs packets, not correctness.
fn enlarge_buffer(socket: &Socket) {
    #[cfg(target_os = "linux")]
    {
        use nix::sys::socket::{setsockopt, sockopt::RcvBufForce};
        if setsockopt(socket, RcvBufForce, &RECEIVE_BUFFER).is_ok() {
            return;
        }
    }
    // Linux trims a request that is too large, and other systems refuse it.
    let _ = (0..8).find(|halved| socket.set_recv_buffer_size(RECEIVE_BUFFER >> halved).is_ok());
}

pub fn sending_socket(
    address: SocketAddr,
    interface: Option<&str>,
    ttl: Option<u8>,
) -> io::Result<(UdpSocket, SocketAddr)> {
    let endpoint = Endpoint::new(address, interface)?;
    let socket = endpoint.socket()?;
    match (address.ip(), address.ip().is_multicast()) {
        (IpAddr::V4(_), false) => socket.set_broadcast(true)?,
        (IpAddr::V6(_), true) => socket.set_multicast_if_v6(endpoint.index())?,
        _ => {}
    }
    if let Some(hops) = ttl.map(u32::from) {
        match (address.ip(), address.ip().is_multicast()) {
            (IpAddr::V4(_), true) => socket.set_multicast_ttl_v4(hops)?,
            (IpAddr::V6(_), true) => socket.set_multicast_hops_v6(hops)?,
            _ if hops == 0 => return Err(io::Error::other("--ttl 0 is only for multicast")),
            (IpAddr::V4(_), false) => socket.set_ttl_v4(hops)?,
            (IpAddr::V6(_), false) => socket.set_unicast_hops_v6(hops)?,
        }
    }
    Ok((socket.into(), endpoint.address))
}
