//! A TCP connection.

use std::io::{self, ErrorKind};
use std::net::{self, Shutdown, SocketAddr};

use socket2::{Domain, Socket, Type};

use super::conversions::impl_conversions;
use super::stream_io::impl_stream_io;
use crate::io::Async;

/// A TCP connection. The [module](super) has an example.
///
/// `&TcpStream` reads and writes too, so one task can read while another writes, without
/// splitting the stream.
pub struct TcpStream {
    io: Async<net::TcpStream>,
}

impl TcpStream {
    /// Connects to `address`. To limit how long that takes, use [`timeout`](crate::time::timeout).
    ///
    /// # Cancel safety
    ///
    /// Dropping the future closes the socket. The peer may see a connection that ends at once.
    pub async fn connect(address: SocketAddr) -> io::Result<Self> {
        let socket = Socket::new(
            Domain::for_address(address),
            Type::STREAM.nonblocking(),
            None,
        )?;
        match socket.connect(&address.into()) {
            Err(error) if error.raw_os_error() != Some(libc::EINPROGRESS) => return Err(error),
            _ => {}
        }
        let stream = Self::try_from(net::TcpStream::from(socket))?;
        stream.io.write_with(handshake_outcome).await?;
        Ok(stream)
    }

    /// Waits for data and copies it to `buf`, leaving it to be read again. Returns its length,
    /// which is 0 at the end of the stream.
    ///
    /// # Cancel safety
    ///
    /// It consumes nothing, whether or not it completes.
    pub async fn peek(&self, buf: &mut [u8]) -> io::Result<usize> {
        self.io.read_with(|stream| stream.peek(buf)).await
    }

    /// Ends reading, writing or both. Tasks that wait to do so are woken.
    pub fn shutdown(&self, how: Shutdown) -> io::Result<()> {
        self.io.get_ref().shutdown(how)
    }

    /// The address of this end.
    pub fn local_addr(&self) -> io::Result<SocketAddr> {
        self.io.get_ref().local_addr()
    }

    /// The address of the other end.
    pub fn peer_addr(&self) -> io::Result<SocketAddr> {
        self.io.get_ref().peer_addr()
    }

    /// Whether small writes are sent at once (`TCP_NODELAY`).
    pub fn nodelay(&self) -> io::Result<bool> {
        self.io.get_ref().nodelay()
    }

    /// Sends small writes at once, rather than gathering them until the peer acknowledges the last.
    /// Turn it on where latency matters.
    pub fn set_nodelay(&self, nodelay: bool) -> io::Result<()> {
        self.io.get_ref().set_nodelay(nodelay)
    }
}

/// How a non-blocking `connect` has ended, or `WouldBlock` if it has not.
fn handshake_outcome(stream: &net::TcpStream) -> io::Result<()> {
    match stream.peer_addr() {
        Ok(_) => Ok(()),
        Err(error) if error.kind() == ErrorKind::NotConnected => Err(stream
            .take_error()?
            .unwrap_or_else(|| ErrorKind::WouldBlock.into())),
        Err(error) => Err(error),
    }
}

impl_conversions!(TcpStream, net::TcpStream);
impl_stream_io!(TcpStream);
impl_stream_io!(&TcpStream, &);
