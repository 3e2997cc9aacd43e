//! A Unix socket that accepts connections.

use std::os::unix::net;
use std::path::Path;

use super::SocketAddr;
use super::stream::UnixStream;
use crate::compat::io::methods::names::*;
use crate::compat::net::socket::socket;
use crate::compat::net::stream::impl_accept;

socket! {
    /// A Unix socket that accepts connections.
    UnixListener(net::UnixListener), SocketAddr
}
impl_accept!(UnixListener(net::UnixListener), UnixStream, SocketAddr);

impl UnixListener {
    /// Listens at `path`. One that begins with a zero byte is an abstract name.
    pub fn bind<P: AsRef<Path>>(path: P) -> io::Result<Self> {
        Self::bind_addr(&SocketAddr::parse(path)?)
    }

    /// Listens at `address`.
    pub fn bind_addr(address: &SocketAddr) -> io::Result<Self> {
        Self::from_std(net::UnixListener::bind_addr(&address.0)?)
    }
}
