//! A Unix connection.

use std::os::fd::AsFd;
use std::os::unix::net;
use std::path::Path;

use super::{SocketAddr, UCred};
use crate::compat::io::methods::names::*;
use crate::compat::net::socket::socket;
use crate::compat::net::stream::{end_writing, impl_stream};

socket! {
    /// A Unix connection.
    UnixStream(net::UnixStream), SocketAddr
}
impl_stream!(UnixStream(net::UnixStream), SocketAddr);

impl UnixStream {
    /// Connects to `path`. One that begins with a zero byte is an abstract name.
    ///
    /// # Cancel safety
    ///
    /// It waits only for room in the listener's backlog, so the listener sees nothing.
    pub async fn connect<P: AsRef<Path>>(path: P) -> io::Result<Self> {
        Self::connect_addr(&SocketAddr::parse(path)?).await
    }

    /// Like [`connect`](Self::connect), and as safe to cancel.
    pub async fn connect_addr(address: &SocketAddr) -> io::Result<Self> {
        let stream = crate::net::UnixStream::connect_addr(&address.0).await?;
        Self::from_std(stream.into_std())
    }

    /// Two streams that are connected to each other.
    pub fn pair() -> io::Result<(Self, Self)> {
        let (first, second) = net::UnixStream::pair()?;
        Ok((Self::from_std(first)?, Self::from_std(second)?))
    }

    /// Who is at the other end.
    pub fn peer_cred(&self) -> io::Result<UCred> {
        UCred::of_peer(self.as_fd())
    }
}
