//! The files that shared mutexes live in.

use std::fs::File;
use std::io;
use std::os::fd::{AsRawFd, FromRawFd};

/// Makes an empty file that has no path and lives in memory (a memfd), for
/// [`PosixMutex::create_shared`](super::PosixMutex::create_shared).
///
/// It is sealed against shrinking, so no process can take the memory from under another. Like
/// any [`File`] it is closed on `exec`: hand it to a child as a standard stream, or send it over a
/// Unix socket.
///
/// # Errors
///
/// If the process is out of descriptors or memory.
pub fn memory_file() -> io::Result<File> {
    let flags = libc::MFD_CLOEXEC | libc::MFD_ALLOW_SEALING;
    // SAFETY: the name is a C string.
    let fd = check(unsafe { libc::memfd_create(c"async-pi-mutex".as_ptr(), flags) })?;
    // SAFETY: the descriptor is new, so nothing else owns it.
    let file = unsafe { File::from_raw_fd(fd) };
    // SAFETY: this command takes an integer and touches no memory.
    check(unsafe { libc::fcntl(fd, libc::F_ADD_SEALS, libc::F_SEAL_SHRINK) })?;
    Ok(file)
}

/// Grows `file` to `len` bytes. Where possible it takes the space now, so that a full file system
/// is an error here and not a `SIGBUS` later.
pub(super) fn reserve(file: &File, len: usize) -> io::Result<()> {
    loop {
        // SAFETY: the call touches no memory of ours. No object is larger than `off_t` can say.
        match check(unsafe { libc::fallocate(file.as_raw_fd(), 0, 0, len as libc::off_t) }) {
            Err(error) if error.kind() == io::ErrorKind::Interrupted => {}
            Err(error) if error.raw_os_error() == Some(libc::EOPNOTSUPP) => {
                return file.set_len(len as u64);
            }
            result => return result.map(drop),
        }
    }
}

fn check(result: libc::c_int) -> io::Result<libc::c_int> {
    if result < 0 {
        Err(io::Error::last_os_error())
    } else {
        Ok(result)
    }
}
