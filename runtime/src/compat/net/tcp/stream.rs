//! A TCP connection.

use std::net::{self, SocketAddr};

use socket2::{Domain, Socket, Type};

use crate::compat::io::methods::names::*;
use crate::compat::net::address::{ToSocketAddrs, try_each};
use crate::compat::net::socket::{connection_options, options, socket};
use crate::compat::net::stream::{end_writing, impl_stream};

socket! {
    /// A TCP connection.
    TcpStream(net::TcpStream), SocketAddr
}
impl_stream!(TcpStream(net::TcpStream), SocketAddr);

impl TcpStream {
    /// Connects to the first of the addresses that accepts.
    ///
    /// # Cancel safety
    ///
    /// Dropping the future closes the socket. The peer may see a connection that ends at once.
    pub async fn connect<A: ToSocketAddrs>(address: A) -> io::Result<Self> {
        try_each(address, |address| async move {
            let socket = Socket::new(Domain::for_address(address), Type::STREAM, None)?;
            Self::connect_socket(socket, address).await
        })
        .await
    }

    pub(super) async fn connect_socket(socket: Socket, address: SocketAddr) -> io::Result<Self> {
        let stream = Self::from_std(socket.into())?;
        match socket2::SockRef::from(&stream).connect(&address.into()) {
            Err(error) if error.raw_os_error() != Some(libc::EINPROGRESS) => return Err(error),
            _ => stream.writable().await?,
        }
        stream.take_error()?.map_or(Ok(stream), Err)
    }

    /// Waits for data and copies it to `buf`, leaving it to be read again.
    ///
    /// # Cancel safety
    ///
    /// It consumes nothing.
    pub async fn peek(&self, buf: &mut [u8]) -> io::Result<usize> {
        self.0.run(Direction::Read, |io| io.peek(buf)).await
    }

    /// One poll of [`peek`](Self::peek).
    pub fn poll_peek(
        &self,
        cx: &mut Context<'_>,
        buf: &mut ReadBuf<'_>,
    ) -> Poll<io::Result<usize>> {
        self.0
            .poll(Direction::Read, cx, |io| Ok(fill::peek(io, buf)?.0))
    }

    connection_options!();
    options! {
        "TCP_QUICKACK", bool: quickack, set_quickack = tcp_quickack, set_tcp_quickack;
        "IP_TTL", u32: ttl, set_ttl = ttl_v4, set_ttl_v4;
    }
}

macro_rules! impl_peek {
    ($half:ty) => {
        impl $half {
            /// See [`TcpStream::peek`], also for its cancel safety.
            pub async fn peek(&mut self, buf: &mut [u8]) -> io::Result<usize> {
                self.0.peek(buf).await
            }

            /// One poll of [`peek`](Self::peek).
            pub fn poll_peek(
                &mut self,
                cx: &mut Context<'_>,
                buf: &mut ReadBuf<'_>,
            ) -> Poll<io::Result<usize>> {
                self.0.poll_peek(cx, buf)
            }
        }
    };
}

impl_peek!(ReadHalf<'_>);
impl_peek!(OwnedReadHalf);
