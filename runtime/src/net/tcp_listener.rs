//! A TCP socket that accepts connections.

use std::io;
use std::net::{self, SocketAddr};

use socket2::{Domain, SockRef, Socket, Type};

use super::TcpStream;
use super::conversions::impl_conversions;
use crate::io::Async;

/// A TCP socket that accepts connections. The [module](super) has an example.
pub struct TcpListener {
    io: Async<net::TcpListener>,
}

impl TcpListener {
    /// Listens on `address`. With port 0 the system picks one: see [`local_addr`](Self::local_addr).
    ///
    /// `SO_REUSEADDR` is set, so a server that restarts gets its port back at once. The backlog is
    /// the longest that the system allows.
    pub fn bind(address: SocketAddr) -> io::Result<Self> {
        let socket = Socket::new(Domain::for_address(address), Type::STREAM, None)?;
        socket.set_reuse_address(true)?;
        socket.bind(&address.into())?;
        // The kernel lowers this to `net.core.somaxconn`.
        socket.listen(i32::MAX)?;
        net::TcpListener::from(socket).try_into()
    }

    /// Waits for a connection, and returns it with its peer's address. One that fails before it is accepted is
    /// skipped.
    ///
    /// # Cancel safety
    ///
    /// Dropping the future loses no connection.
    pub async fn accept(&self) -> io::Result<(TcpStream, SocketAddr)> {
        loop {
            match self.io.read_with(|listener| listener.accept()).await {
                Err(error) if self.lost_one_connection(&error) => {}
                accepted => {
                    return accepted.and_then(|(stream, peer)| Ok((stream.try_into()?, peer)));
                }
            }
        }
    }

    /// Linux passes on the network error of a new connection, and accept(2) says to try again.
    fn lost_one_connection(&self, error: &io::Error) -> bool {
        match error.raw_os_error() {
            Some(
                libc::ECONNABORTED
                | libc::EHOSTDOWN
                | libc::EHOSTUNREACH
                | libc::ENETDOWN
                | libc::ENETUNREACH
                | libc::ENONET
                | libc::ENOPROTOOPT
                | libc::EPROTO,
            ) => true,
            // A socket that is no stream gives this one for ever.
            Some(libc::EOPNOTSUPP) => SockRef::from(&self.io)
                .r#type()
                .is_ok_and(|kind| kind == Type::STREAM),
            _ => false,
        }
    }

    /// The address that this socket listens on.
    pub fn local_addr(&self) -> io::Result<SocketAddr> {
        self.io.get_ref().local_addr()
    }
}

impl_conversions!(TcpListener, net::TcpListener);
