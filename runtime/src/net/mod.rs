//! TCP, UDP and Unix sockets.
//!
//! Each is a non-blocking socket of the standard library inside an [`Async`](crate::io::Async), so
//! it belongs to no lane: a wait on it is served by the lane of the task that waits, and follows
//! that task when it is boosted. Every method takes `&self`, and any number of tasks may wait in
//! them at once. The streams also implement the `futures-io` traits, by value and by reference,
//! under the same terms as `Async`.
//!
//! ```
//! use async_pi::net::{TcpListener, TcpStream};
//! use async_pi::{Priority, Runtime};
//! use futures::{AsyncReadExt, AsyncWriteExt};
//!
//! let rt = Runtime::new()?;
//! let listener = TcpListener::bind(([127, 0, 0, 1], 0).into())?;
//! let address = listener.local_addr()?;
//!
//! rt.spawn(Priority::normal(5), async move {
//!     let (stream, _peer) = listener.accept().await?;
//!     futures::io::copy(&stream, &mut &stream).await
//! });
//!
//! let echo = rt.block_on(async {
//!     let mut stream = TcpStream::connect(address).await?;
//!     stream.write_all(b"hello").await?;
//!     stream.close().await?;
//!     let mut echo = String::new();
//!     stream.read_to_string(&mut echo).await.map(|_| echo)
//! })?;
//! assert_eq!(echo, "hello");
//! # Ok::<(), std::io::Error>(())
//! ```
//!
//! # Host names
//!
//! Addresses are [`SocketAddr`](std::net::SocketAddr)s, never names, because the system's resolver
//! blocks its thread and would stall a lane. Look a name up on a thread of its own:
//!
//! ```no_run
//! use async_pi::{Priority, task};
//! use std::net::ToSocketAddrs;
//!
//! # async fn resolve() -> Result<(), Box<dyn std::error::Error>> {
//! let lookup = task::spawn_blocking(Priority::MIN, || "localhost:9000".to_socket_addrs());
//! let addresses = lookup.await??;
//! # Ok(()) }
//! ```
//!
//! # Other options
//!
//! Every socket is [`AsFd`](std::os::fd::AsFd), so `socket2::SockRef` can set any option on it. For
//! one that must be set before binding, make the standard library's socket and use `try_from`.

mod conversions;
pub(crate) mod retry;
mod stream_io;
mod tcp_listener;
mod tcp_stream;
mod udp_socket;
mod unix_datagram;
mod unix_listener;
mod unix_stream;

pub use tcp_listener::TcpListener;
pub use tcp_stream::TcpStream;
pub use udp_socket::UdpSocket;
pub use unix_datagram::UnixDatagram;
pub use unix_listener::UnixListener;
pub use unix_stream::UnixStream;
