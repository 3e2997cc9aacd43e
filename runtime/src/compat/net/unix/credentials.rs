//! Who is at the other end of a Unix stream.

use std::io;
use std::os::fd::{AsRawFd, BorrowedFd};

use libc::{gid_t, pid_t, uid_t};

/// The credentials that a process had when it connected or listened.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct UCred {
    uid: uid_t,
    gid: gid_t,
    pid: pid_t,
}

impl UCred {
    pub(super) fn of_peer(socket: BorrowedFd<'_>) -> io::Result<Self> {
        let mut peer = libc::ucred {
            pid: 0,
            uid: 0,
            gid: 0,
        };
        let mut len = size_of_val(&peer) as libc::socklen_t;
        let (fd, value) = (socket.as_raw_fd(), (&raw mut peer).cast());
        // SAFETY: `value` is writable for `len` bytes.
        if unsafe { libc::getsockopt(fd, libc::SOL_SOCKET, libc::SO_PEERCRED, value, &mut len) } < 0
        {
            return Err(io::Error::last_os_error());
        }
        let libc::ucred { pid, uid, gid } = peer;
        Ok(Self { uid, gid, pid })
    }

    /// Its effective user.
    pub fn uid(&self) -> uid_t {
        self.uid
    }

    /// Its effective group.
    pub fn gid(&self) -> gid_t {
        self.gid
    }

    /// Its id, which Linux always gives. It is 0 for a process outside our PID namespace.
    pub fn pid(&self) -> Option<pid_t> {
        Some(self.pid)
    }
}
