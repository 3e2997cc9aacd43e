//! The address of a Unix socket.

use std::os::linux::net::SocketAddrExt;
use std::os::unix::ffi::OsStrExt;
use std::os::unix::net;
use std::path::Path;
use std::{fmt, io};

/// The address of a Unix socket: a path, an abstract name, or neither.
#[derive(Clone)]
pub struct SocketAddr(pub(super) net::SocketAddr);

impl SocketAddr {
    /// A path that begins with a zero byte stands for the abstract name after it.
    pub(super) fn parse(path: impl AsRef<Path>) -> io::Result<Self> {
        match path.as_ref().as_os_str().as_bytes() {
            [0, name @ ..] => net::SocketAddr::from_abstract_name(name),
            _ => net::SocketAddr::from_pathname(path),
        }
        .map(Self)
    }

    pub(super) fn of_sender(sender: &socket2::SockAddr) -> io::Result<Self> {
        match sender.as_abstract_namespace() {
            Some(name) => net::SocketAddr::from_abstract_name(name),
            None => net::SocketAddr::from_pathname(sender.as_pathname().unwrap_or(Path::new(""))),
        }
        .map(Self)
    }

    /// Whether it has neither a path nor a name.
    pub fn is_unnamed(&self) -> bool {
        self.0.is_unnamed()
    }

    /// Its path in the file system, if it has one.
    pub fn as_pathname(&self) -> Option<&Path> {
        self.0.as_pathname()
    }

    /// Its name in the abstract namespace, if it has one.
    pub fn as_abstract_name(&self) -> Option<&[u8]> {
        self.0.as_abstract_name()
    }
}

impl From<net::SocketAddr> for SocketAddr {
    fn from(address: net::SocketAddr) -> Self {
        Self(address)
    }
}

impl From<SocketAddr> for net::SocketAddr {
    fn from(address: SocketAddr) -> Self {
        address.0
    }
}

impl fmt::Debug for SocketAddr {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.0.fmt(f)
    }
}
