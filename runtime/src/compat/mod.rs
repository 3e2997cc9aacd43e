//! Tokio's paths and signatures over async-pi's types, so that one import ports a file.
//!
//! ```
//! use async_pi::compat as tokio;
//!
//! use tokio::io::{AsyncReadExt, AsyncWriteExt};
//! use tokio::net::{TcpListener, TcpStream};
//!
//! #[tokio::main]
//! async fn main() -> std::io::Result<()> {
//!     let listener = TcpListener::bind("127.0.0.1:0").await?;
//!     let address = listener.local_addr()?;
//!     tokio::spawn(async move { listener.accept().await?.0.write_u32(48_000).await });
//!
//!     assert_eq!(TcpStream::connect(address).await?.read_u32().await?, 48_000);
//!     Ok(())
//! }
//! ```
//!
//! The tasks, locks, channels, timers and sockets here are async-pi's, and mix freely with the rest of
//! this crate. A task that is spawned here has the base priority of its spawner; give an urgent one its
//! own with [`async_pi::spawn`](crate::spawn). What needs no runtime, such as [`select!`] and the I/O
//! traits, is tokio's own. What is missing does not compile.

pub mod fs;
pub mod io;
pub mod net;
pub mod process;
pub mod runtime;
pub mod sync;
pub mod task;
pub mod time;

pub use async_pi_macros::{compat_main as main, compat_test as test};
#[doc(no_inline)]
pub use tokio::{join, pin, select, try_join};

pub use self::task::spawn;
#[doc(no_inline)]
pub use crate::{signal, task_local};
