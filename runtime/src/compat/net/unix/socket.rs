//! A Unix socket to set up before it is used.

use std::io::{self, ErrorKind};
use std::path::Path;

use socket2::{Domain, SockAddr, Socket, Type};

use super::datagram::UnixDatagram;
use super::listener::UnixListener;
use super::stream::UnixStream;
use crate::compat::net::socket::{backlog, unconnected_socket};
use crate::net::retry::retry_while_full;

unconnected_socket! {
    /// A Unix socket whose options and address can be set before it is used.
    UnixSocket
}

impl UnixSocket {
    /// A socket that will connect or listen.
    pub fn new_stream() -> io::Result<Self> {
        Socket::new(Domain::UNIX, Type::STREAM.nonblocking(), None).map(Self)
    }

    /// A socket that will send and receive datagrams.
    pub fn new_datagram() -> io::Result<Self> {
        Socket::new(Domain::UNIX, Type::DGRAM.nonblocking(), None).map(Self)
    }

    /// Gives this end its address.
    pub fn bind(&self, path: impl AsRef<Path>) -> io::Result<()> {
        self.0.bind(&SockAddr::unix(path)?)
    }

    /// Listens, with room for this many connections that have not been accepted.
    pub fn listen(self, connections: u32) -> io::Result<UnixListener> {
        let socket = self.unless(Type::DGRAM, "a datagram socket cannot listen")?;
        socket.listen(backlog(connections))?;
        UnixListener::from_std(socket.into())
    }

    /// Connects to `path`.
    ///
    /// # Cancel safety
    ///
    /// That of [`UnixStream::connect`].
    pub async fn connect(self, path: impl AsRef<Path>) -> io::Result<UnixStream> {
        let socket = self.unless(Type::DGRAM, "a datagram socket cannot become a stream")?;
        let address = SockAddr::unix(path)?;
        socket.set_nonblocking(true)?;
        retry_while_full(|| socket.connect(&address)).await?;
        UnixStream::from_std(socket.into())
    }

    /// Makes it ready to send and receive.
    pub fn datagram(self) -> io::Result<UnixDatagram> {
        let socket = self.unless(Type::STREAM, "a stream socket cannot carry datagrams")?;
        UnixDatagram::from_std(socket.into())
    }

    fn unless(self, wrong: Type, complaint: &str) -> io::Result<Socket> {
        match self.0.r#type()? == wrong {
            true => Err(io::Error::new(ErrorKind::InvalidInput, complaint)),
            false => Ok(self.0),
        }
    }
}
