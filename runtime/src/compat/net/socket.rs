//! What every socket has: conversions, its own address, and options.

/// Declares `$socket`, which wraps the standard library's `$std` and has addresses of type `$address`.
macro_rules! socket {
    ($(#[$doc:meta])* $socket:ident($std:ty), $address:ty) => {
        $(#[$doc])*
        pub struct $socket(Descriptor<$std>);

        impl $socket {
            pub(super) fn io(&self) -> &Descriptor<$std> {
                &self.0
            }

            /// Wraps `socket`, and puts it into non-blocking mode.
            pub fn from_std(socket: $std) -> io::Result<Self> {
                Descriptor::new(socket).map(Self)
            }

            /// Returns the standard library's socket, which is still in non-blocking mode.
            pub fn into_std(self) -> io::Result<$std> {
                Ok(self.0.into_inner())
            }

            /// The address of this end.
            pub fn local_addr(&self) -> io::Result<$address> {
                self.0.get_ref().local_addr().map(Into::into)
            }

            /// Takes the socket's pending error (`SO_ERROR`).
            pub fn take_error(&self) -> io::Result<Option<io::Error>> {
                self.0.get_ref().take_error()
            }
        }

        impl TryFrom<$std> for $socket {
            type Error = io::Error;

            fn try_from(socket: $std) -> io::Result<Self> {
                Self::from_std(socket)
            }
        }

        impl_as_fd!($socket);
    };
}

/// Declares `$socket`, which is neither connected nor listening yet, and so has nothing to wait for.
macro_rules! unconnected_socket {
    ($(#[$doc:meta])* $socket:ident) => {
        $(#[$doc])*
        #[derive(Debug)]
        pub struct $socket(socket2::Socket);

        impl std::os::fd::AsFd for $socket {
            fn as_fd(&self) -> std::os::fd::BorrowedFd<'_> {
                self.0.as_fd()
            }
        }

        impl std::os::fd::AsRawFd for $socket {
            fn as_raw_fd(&self) -> std::os::fd::RawFd {
                self.0.as_raw_fd()
            }
        }

        impl std::os::fd::IntoRawFd for $socket {
            fn into_raw_fd(self) -> std::os::fd::RawFd {
                self.0.into_raw_fd()
            }
        }

        impl std::os::fd::FromRawFd for $socket {
            unsafe fn from_raw_fd(fd: std::os::fd::RawFd) -> Self {
                // SAFETY: the caller gives up an open descriptor.
                Self(unsafe { socket2::Socket::from_raw_fd(fd) })
            }
        }
    };
}

/// Methods that get and set options. A row has the option, its type, our two names and then socket2's.
macro_rules! options {
    ($($option:literal, $type:ty: $get:ident, $set:ident = $their_get:ident, $their_set:ident;)*) => {$(
        #[doc = concat!("Gets `", $option, "`.")]
        pub fn $get(&self) -> std::io::Result<$type> {
            socket2::SockRef::from(self).$their_get()
        }

        #[doc = concat!("Sets `", $option, "`.")]
        pub fn $set(&self, value: $type) -> std::io::Result<()> {
            socket2::SockRef::from(self).$their_set(value)
        }
    )*};
}

/// The options that say how packets leave.
macro_rules! route_options {
    () => {
        options! {
            "IP_TOS", u32: tos, set_tos = tos_v4, set_tos_v4;
            "IP_TOS", u32: tos_v4, set_tos_v4 = tos_v4, set_tos_v4;
            "IPV6_TCLASS", u32: tclass_v6, set_tclass_v6 = tclass_v6, set_tclass_v6;
        }

        /// Gets `SO_BINDTODEVICE`.
        pub fn device(&self) -> std::io::Result<Option<Vec<u8>>> {
            socket2::SockRef::from(self).device()
        }

        /// Sets `SO_BINDTODEVICE`.
        pub fn bind_device(&self, interface: Option<&[u8]>) -> std::io::Result<()> {
            socket2::SockRef::from(self).bind_device(interface)
        }
    };
}

/// The options of a TCP connection, made or not.
macro_rules! connection_options {
    () => {
        options! {
            "TCP_NODELAY", bool: nodelay, set_nodelay = tcp_nodelay, set_tcp_nodelay;
            "SO_LINGER", Option<std::time::Duration>: linger, set_linger = linger, set_linger;
        }

        /// Makes closing the socket reset the connection, and discard what has not been sent.
        pub fn set_zero_linger(&self) -> std::io::Result<()> {
            self.set_linger(Some(std::time::Duration::ZERO))
        }
    };
}

pub(super) use {connection_options, options, route_options, socket, unconnected_socket};

/// A backlog as the kernel takes it, which then lowers it to `net.core.somaxconn`.
pub(super) fn backlog(connections: u32) -> i32 {
    connections.try_into().unwrap_or(i32::MAX)
}
