//! What goes with the Unix sockets: addresses, credentials, halves and pipes.

mod address;
mod credentials;
pub(super) mod datagram;
pub(super) mod listener;
pub mod pipe;
pub(super) mod socket;
pub(super) mod stream;

#[doc(no_inline)]
pub use libc::{gid_t, pid_t, uid_t};

pub use self::address::SocketAddr;
pub use self::credentials::UCred;
pub use self::stream::{OwnedReadHalf, OwnedWriteHalf, ReadHalf, ReuniteError, WriteHalf};
