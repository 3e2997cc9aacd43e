//! The conversions that every socket has: from and to its standard type, and to a descriptor.

/// Implements them for `$socket`, a struct whose one field is `io: Async<$std>`.
macro_rules! impl_conversions {
    ($socket:ident, $std:ty) => {
        impl $socket {
            /// Returns the standard library's socket, which is still in non-blocking mode.
            pub fn into_std(self) -> $std {
                self.io.into_inner()
            }
        }

        /// Puts the socket in non-blocking mode, and with it any duplicate of its descriptor.
        impl TryFrom<$std> for $socket {
            type Error = std::io::Error;

            fn try_from(socket: $std) -> std::io::Result<Self> {
                crate::io::Async::new(socket).map(|io| Self { io })
            }
        }

        impl std::os::fd::AsFd for $socket {
            fn as_fd(&self) -> std::os::fd::BorrowedFd<'_> {
                self.io.get_ref().as_fd()
            }
        }

        impl std::os::fd::AsRawFd for $socket {
            fn as_raw_fd(&self) -> std::os::fd::RawFd {
                self.io.get_ref().as_raw_fd()
            }
        }

        impl std::fmt::Debug for $socket {
            fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
                self.io.get_ref().fmt(f)
            }
        }
    };
}

pub(super) use impl_conversions;
