//! Pipes, named or not.

use std::fs::{self, File};
use std::io::ErrorKind;
use std::os::fd::{AsRawFd, OwnedFd};
use std::os::unix::fs::{FileTypeExt, OpenOptionsExt};
use std::path::Path;

use crate::compat::io::methods::names::*;

/// The two ends of a new pipe.
pub fn pipe() -> io::Result<(Sender, Receiver)> {
    let (reader, writer) = io::pipe()?;
    Ok((
        Sender::from_owned_fd(writer.into())?,
        Receiver::from_owned_fd(reader.into())?,
    ))
}

/// Opens a named pipe.
#[derive(Clone, Debug, Default)]
pub struct OpenOptions {
    read_write: bool,
    unchecked: bool,
}

impl OpenOptions {
    /// For one end alone, of a file that has to be a pipe.
    pub fn new() -> Self {
        Self::default()
    }

    /// Whether to open both ends. A sender then needs no reader yet, and a receiver never reaches the end.
    pub fn read_write(&mut self, read_write: bool) -> &mut Self {
        self.read_write = read_write;
        self
    }

    /// Whether to take a file that is not a pipe.
    pub fn unchecked(&mut self, unchecked: bool) -> &mut Self {
        self.unchecked = unchecked;
        self
    }

    /// Opens the end that reads.
    pub fn open_receiver<P: AsRef<Path>>(&self, path: P) -> io::Result<Receiver> {
        Receiver::from_file_unchecked(self.open(path.as_ref(), Direction::Read)?)
    }

    /// Opens the end that writes. It fails with `ENXIO` if nobody has the other.
    pub fn open_sender<P: AsRef<Path>>(&self, path: P) -> io::Result<Sender> {
        Sender::from_file_unchecked(self.open(path.as_ref(), Direction::Write)?)
    }

    fn open(&self, path: &Path, end: Direction) -> io::Result<File> {
        let file = fs::OpenOptions::new()
            .read(self.read_write || end == Direction::Read)
            .write(self.read_write || end == Direction::Write)
            .custom_flags(libc::O_NONBLOCK)
            .open(path)?;
        if !self.unchecked {
            check(&file, end)?;
        }
        Ok(file)
    }
}

fn check(file: &File, end: Direction) -> io::Result<()> {
    let complaint = match (flags(file)? & libc::O_ACCMODE, end) {
        _ if !file.metadata()?.file_type().is_fifo() => "the file is not a pipe",
        (libc::O_WRONLY, Direction::Read) => "the pipe is not open for reading",
        (libc::O_RDONLY, Direction::Write) => "the pipe is not open for writing",
        _ => return Ok(()),
    };
    Err(io::Error::new(ErrorKind::InvalidInput, complaint))
}

fn flags(file: &File) -> io::Result<libc::c_int> {
    // SAFETY: `F_GETFL` takes no argument.
    match unsafe { libc::fcntl(file.as_raw_fd(), libc::F_GETFL) } {
        -1 => Err(io::Error::last_os_error()),
        flags => Ok(flags),
    }
}

macro_rules! end {
    ($(#[$doc:meta])* $end:ident, $direction:expr, $interest:expr) => {
        $(#[$doc])*
        pub struct $end(Descriptor<File>);

        impl $end {
            fn io(&self) -> &Descriptor<File> {
                &self.0
            }

            /// Wraps `file`, which has to be this end of a pipe, and puts it into non-blocking mode.
            pub fn from_file(file: File) -> io::Result<Self> {
                check(&file, $direction)?;
                Descriptor::new(file).map(Self)
            }

            /// Like [`from_file`](Self::from_file).
            pub fn from_owned_fd(fd: OwnedFd) -> io::Result<Self> {
                Self::from_file(fd.into())
            }

            /// Wraps `file`, whatever it is, and leaves its mode alone.
            pub fn from_file_unchecked(file: File) -> io::Result<Self> {
                Ok(Self(Descriptor::unchanged(file)))
            }

            /// Like [`from_file_unchecked`](Self::from_file_unchecked).
            pub fn from_owned_fd_unchecked(fd: OwnedFd) -> io::Result<Self> {
                Self::from_file_unchecked(fd.into())
            }

            /// Unwraps it, in blocking mode.
            pub fn into_blocking_fd(self) -> io::Result<OwnedFd> {
                into_fd(self.0, false)
            }

            /// Unwraps it, in non-blocking mode.
            pub fn into_nonblocking_fd(self) -> io::Result<OwnedFd> {
                into_fd(self.0, true)
            }

            /// Calls `operation`, a system call of your own on this end, if it is ready. Otherwise it
            /// fails with `WouldBlock`.
            pub fn try_io<R>(&self, operation: impl FnOnce() -> io::Result<R>) -> io::Result<R> {
                self.0.try_io($interest, operation)
            }
        }

        impl_as_fd!($end);
        impl_ready!($end);
    };
}

fn into_fd(end: Descriptor<File>, nonblocking: bool) -> io::Result<OwnedFd> {
    let file = end.into_inner();
    // SAFETY: `FIONBIO` reads one `int`.
    match unsafe {
        libc::ioctl(
            file.as_raw_fd(),
            libc::FIONBIO,
            &libc::c_int::from(nonblocking),
        )
    } {
        -1 => Err(io::Error::last_os_error()),
        _ => Ok(file.into()),
    }
}

end! {
    /// The end of a pipe that writes. The reader reaches the end when this is dropped.
    Sender, Direction::Write, Interest::WRITABLE
}
impl_writable!(Sender, poll_write_ready);
impl_write!(Sender, |_| Ok(()));

end! {
    /// The end of a pipe that reads.
    Receiver, Direction::Read, Interest::READABLE
}
impl_readable!(Receiver, poll_read_ready);
// A named pipe that has had no writer yet reads as ended, though it is not ready.
impl_read!(Receiver, once Interest::READABLE);
