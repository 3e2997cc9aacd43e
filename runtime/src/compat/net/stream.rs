//! What TCP and Unix streams share: their methods, their halves, and accepting them.

use std::io::{self, ErrorKind};
use std::net::Shutdown;
use std::os::fd::AsFd;

use socket2::SockRef;

pub(super) fn end_writing(stream: &impl AsFd) -> io::Result<()> {
    match SockRef::from(stream).shutdown(Shutdown::Write) {
        // The connection has ended already, which is all that was asked.
        Err(error) if error.kind() == ErrorKind::NotConnected => Ok(()),
        outcome => outcome,
    }
}

/// Gives `$stream` its methods, and declares its halves.
macro_rules! impl_stream {
    ($stream:ident($std:ty), $address:ty) => {
        impl $stream {
            /// The address of the other end.
            pub fn peer_addr(&self) -> io::Result<$address> {
                self.io().get_ref().peer_addr().map(Into::into)
            }

            /// Borrows it as two halves, to read and write at once in one task.
            pub fn split(&mut self) -> (ReadHalf<'_>, WriteHalf<'_>) {
                (ReadHalf(self), WriteHalf(self))
            }

            /// Makes it two halves that can go to different tasks. They share no lock.
            pub fn into_split(self) -> (OwnedReadHalf, OwnedWriteHalf) {
                let stream = std::sync::Arc::new(self);
                (OwnedReadHalf(stream.clone()), OwnedWriteHalf(stream, true))
            }
        }

        impl AsRef<Self> for $stream {
            fn as_ref(&self) -> &Self {
                self
            }
        }

        impl_ready!($stream);
        impl_readable!($stream, poll_read_ready);
        impl_writable!($stream, poll_write_ready);
        impl_custom_io!($stream);
        impl_read!($stream);
        impl_write!($stream, end_writing);

        /// The half of a borrowed stream that reads.
        #[derive(Debug)]
        pub struct ReadHalf<'a>(&'a $stream);

        /// The half of a borrowed stream that writes.
        #[derive(Debug)]
        pub struct WriteHalf<'a>(&'a $stream);

        /// The half of a stream that reads.
        #[derive(Debug)]
        pub struct OwnedReadHalf(std::sync::Arc<$stream>);

        /// The half of a stream that writes. Dropping it ends the writing, so that the peer reads to
        /// the end.
        #[derive(Debug)]
        pub struct OwnedWriteHalf(
            std::sync::Arc<$stream>,
            /// Whether dropping it ends the writing.
            bool,
        );

        impl_stream!(@halves $stream($std), $address: ReadHalf<'_>, WriteHalf<'_>);
        impl_stream!(@halves $stream($std), $address: OwnedReadHalf, OwnedWriteHalf);

        impl OwnedReadHalf {
            /// Gives the stream back, if both halves are of the same one.
            pub fn reunite(self, other: OwnedWriteHalf) -> Result<$stream, ReuniteError> {
                if !std::sync::Arc::ptr_eq(&self.0, &other.0) {
                    return Err(ReuniteError(self, other));
                }
                other.forget();
                Ok(std::sync::Arc::into_inner(self.0).expect("a stream has only two halves"))
            }
        }

        impl OwnedWriteHalf {
            /// Gives the stream back, if both halves are of the same one.
            pub fn reunite(self, other: OwnedReadHalf) -> Result<$stream, ReuniteError> {
                other.reunite(self)
            }

            /// Drops it without ending the writing.
            pub fn forget(mut self) {
                self.1 = false;
            }
        }

        impl Drop for OwnedWriteHalf {
            fn drop(&mut self) {
                if self.1 {
                    let _ = end_writing(&self.0);
                }
            }
        }

        /// These halves are of different streams.
        #[derive(Debug)]
        pub struct ReuniteError(pub OwnedReadHalf, pub OwnedWriteHalf);

        impl std::fmt::Display for ReuniteError {
            fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
                f.write_str("cannot reunite the halves of two different streams")
            }
        }

        impl std::error::Error for ReuniteError {}
    };
    (@halves $stream:ident($std:ty), $address:ty: $read:ty, $write:ty) => {
        impl_stream!(@half $stream($std), $address: $read);
        impl_readable!($read);
        impl_read!($read);

        impl_stream!(@half $stream($std), $address: $write);
        impl_writable!($write);
        impl_write!($write, end_writing);
    };
    (@half $stream:ident($std:ty), $address:ty: $half:ty) => {
        impl $half {
            fn io(&self) -> &Descriptor<$std> {
                self.0.io()
            }

            /// The address of this end.
            pub fn local_addr(&self) -> io::Result<$address> {
                self.0.local_addr()
            }

            /// The address of the other end.
            pub fn peer_addr(&self) -> io::Result<$address> {
                self.0.peer_addr()
            }
        }

        impl AsRef<$stream> for $half {
            fn as_ref(&self) -> &$stream {
                &self.0
            }
        }

        impl_ready!($half);
    };
}

/// Gives `$listener` its methods that accept a `$stream`.
macro_rules! impl_accept {
    ($listener:ident($std:ty), $stream:ident, $address:ty) => {
        impl $listener {
            /// Waits for a connection, and returns it with its peer's address.
            ///
            /// # Cancel safety
            ///
            /// Dropping the future loses no connection.
            pub async fn accept(&self) -> io::Result<($stream, $address)> {
                self.io().run(Direction::Read, Self::try_accept).await
            }

            /// One poll of [`accept`](Self::accept).
            pub fn poll_accept(
                &self,
                cx: &mut Context<'_>,
            ) -> Poll<io::Result<($stream, $address)>> {
                self.io().poll(Direction::Read, cx, Self::try_accept)
            }

            fn try_accept(listener: &$std) -> io::Result<($stream, $address)> {
                let (stream, peer) = listener.accept()?;
                let stream = $stream::from_std(stream)?;
                // Most clients speak first, so it is cheaper to try than to ask.
                stream.io().assume(Ready::ALL, true);
                Ok((stream, peer.into()))
            }
        }
    };
}

pub(super) use {impl_accept, impl_stream};
