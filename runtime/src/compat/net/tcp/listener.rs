//! A TCP socket that accepts connections.

use std::future::ready;
use std::net::{self, SocketAddr};

use super::stream::TcpStream;
use crate::compat::io::methods::names::*;
use crate::compat::net::address::{ToSocketAddrs, try_each};
use crate::compat::net::socket::{options, socket};
use crate::compat::net::stream::impl_accept;

socket! {
    /// A TCP socket that accepts connections.
    TcpListener(net::TcpListener), SocketAddr
}
impl_accept!(TcpListener(net::TcpListener), TcpStream, SocketAddr);

impl TcpListener {
    /// Listens on the first of the addresses that it can, as
    /// [`async_pi::net::TcpListener`](crate::net::TcpListener::bind) does.
    ///
    /// # Cancel safety
    ///
    /// It waits only for a lookup, before there is a socket.
    pub async fn bind<A: ToSocketAddrs>(address: A) -> io::Result<Self> {
        let bind = |address| ready(crate::net::TcpListener::bind(address));
        Self::from_std(try_each(address, bind).await?.into_std())
    }

    options! {
        "IP_TTL", u32: ttl, set_ttl = ttl_v4, set_ttl_v4;
    }
}
