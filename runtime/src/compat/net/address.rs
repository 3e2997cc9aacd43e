//! Addresses, and looking up names off the lane.

use std::io::{self, ErrorKind};
use std::net::{self, IpAddr, Ipv4Addr, Ipv6Addr, SocketAddr, SocketAddrV4, SocketAddrV6};

use self::sealed::{Sealed, Target};
use crate::compat::io::blocking::offload;

/// An address, several, or a name with a port. Only a name goes to the resolver, in a blocking closure.
pub trait ToSocketAddrs: Sealed {}

mod sealed {
    use std::net::SocketAddr;

    #[derive(Debug)]
    pub enum Target {
        One(SocketAddr),
        Many(Vec<SocketAddr>),
        /// `host:port`
        Name(String),
        Host(String, u16),
    }

    pub trait Sealed {
        fn target(&self) -> Target;
    }
}

macro_rules! impl_to_socket_addrs {
    ($($($type:ty),+ => |$value:ident| $target:expr;)*) => {$($(
        impl ToSocketAddrs for $type {}

        impl Sealed for $type {
            fn target(&self) -> Target {
                let $value = self;
                $target
            }
        }
    )+)*};
}

impl_to_socket_addrs! {
    SocketAddr => |address| Target::One(*address);
    SocketAddrV4, SocketAddrV6, (IpAddr, u16), (Ipv4Addr, u16), (Ipv6Addr, u16)
        => |address| Target::One(SocketAddr::from(*address));
    [SocketAddr] => |addresses| Target::Many(addresses.to_vec());
    str, String => |text| text.parse().map_or_else(|_| Target::Name(text.to_owned()), Target::One);
    (&str, u16), (String, u16) => |pair| match pair.0.parse() {
        Ok(ip) => Target::One(SocketAddr::new(ip, pair.1)),
        Err(_) => Target::Host(pair.0.to_string(), pair.1),
    };
}

impl<T: ToSocketAddrs + ?Sized> ToSocketAddrs for &T {}

impl<T: Sealed + ?Sized> Sealed for &T {
    fn target(&self) -> Target {
        T::target(self)
    }
}

/// The addresses that `host` stands for.
///
/// # Cancel safety
///
/// A lookup that has begun runs to its end, and its answer is dropped.
pub async fn lookup_host<T: ToSocketAddrs>(
    host: T,
) -> io::Result<impl Iterator<Item = SocketAddr>> {
    fn ask(name: impl net::ToSocketAddrs) -> io::Result<Vec<SocketAddr>> {
        name.to_socket_addrs().map(Iterator::collect)
    }
    // One address allocates nothing, since `send_to` comes here for every datagram.
    let (one, many) = match host.target() {
        Target::One(address) => (Some(address), Vec::new()),
        Target::Many(addresses) => (None, addresses),
        Target::Name(name) => (None, offload(|| ask(name)).await?),
        Target::Host(host, port) => (None, offload(move || ask((host, port))).await?),
    };
    Ok(one.into_iter().chain(many))
}

/// Gives `attempt` each address of `host` until it succeeds. Otherwise it fails as the last one did.
pub(super) async fn try_each<T, F: Future<Output = io::Result<T>>>(
    host: impl ToSocketAddrs,
    attempt: impl Fn(SocketAddr) -> F,
) -> io::Result<T> {
    let mut failure = None;
    for address in lookup_host(host).await? {
        match attempt(address).await {
            Err(error) => failure = Some(error),
            success => return success,
        }
    }
    Err(failure.unwrap_or_else(no_address))
}

pub(super) fn no_address() -> io::Error {
    io::Error::new(ErrorKind::InvalidInput, "the host has no address")
}

pub(super) fn internet(address: &socket2::SockAddr) -> io::Result<SocketAddr> {
    let error = || io::Error::new(ErrorKind::InvalidData, "not an IPv4 or IPv6 address");
    address.as_socket().ok_or_else(error)
}
