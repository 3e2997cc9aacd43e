//! TCP, UDP and Unix sockets with tokio's methods and traits.
//!
//! As with [`async_pi::net`](crate::net), a socket belongs to no lane or runtime: a wait is served by the
//! lane of the task that waits, and follows that task when it is boosted.

mod address;
mod datagram;
mod socket;
mod stream;
pub mod tcp;
mod udp;
pub mod unix;

pub use self::address::{ToSocketAddrs, lookup_host};
pub use self::tcp::listener::TcpListener;
pub use self::tcp::socket::TcpSocket;
pub use self::tcp::stream::TcpStream;
pub use self::udp::UdpSocket;
pub use self::unix::datagram::UnixDatagram;
pub use self::unix::listener::UnixListener;
pub use self::unix::socket::UnixSocket;
pub use self::unix::stream::UnixStream;
