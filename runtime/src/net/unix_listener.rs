//! A Unix socket that accepts connections.

use std::io;
use std::os::unix::net::{self, SocketAddr};
use std::path::Path;

use super::UnixStream;
use super::conversions::impl_conversions;
use crate::io::Async;

/// A Unix socket that accepts connections.
///
/// ```no_run
/// use async_pi::{Priority, net::UnixListener};
///
/// # async fn serve() -> std::io::Result<()> {
/// let listener = UnixListener::bind("mixer.sock")?;
/// loop {
///     let (client, _) = listener.accept().await?;
///     async_pi::spawn(Priority::normal(5), async move {
///         futures::io::copy(&client, &mut &client).await
///     });
/// }
/// # }
/// ```
pub struct UnixListener {
    io: Async<net::UnixListener>,
}

impl UnixListener {
    /// Listens at `path`, which must not exist. Dropping the listener does not remove it.
    pub fn bind(path: impl AsRef<Path>) -> io::Result<Self> {
        net::UnixListener::bind(path)?.try_into()
    }

    /// Listens at `address`, which may be an abstract name.
    pub fn bind_addr(address: &SocketAddr) -> io::Result<Self> {
        net::UnixListener::bind_addr(address)?.try_into()
    }

    /// Waits for a connection, and returns it with its peer's address, which is usually unnamed.
    ///
    /// # Cancel safety
    ///
    /// Dropping the future loses no connection.
    pub async fn accept(&self) -> io::Result<(UnixStream, SocketAddr)> {
        let (stream, peer) = self.io.read_with(|listener| listener.accept()).await?;
        Ok((stream.try_into()?, peer))
    }

    /// The address that this socket listens at.
    pub fn local_addr(&self) -> io::Result<SocketAddr> {
        self.io.get_ref().local_addr()
    }
}

impl_conversions!(UnixListener, net::UnixListener);
