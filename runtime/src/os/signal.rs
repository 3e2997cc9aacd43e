//! Signal actions, and the descriptors through which a signal is awaited.

use std::ffi::c_int;
use std::os::fd::{AsFd, AsRawFd, BorrowedFd, FromRawFd, OwnedFd, RawFd};
use std::{io, mem, ptr};

use async_pi_kernel::check;

type Handler = extern "C" fn(c_int);

/// What the process does on a signal.
pub struct Action(libc::sigaction);

impl Action {
    /// Calls `handler`, and restarts the system call that the signal has interrupted.
    ///
    /// # Safety
    ///
    /// `handler` must be async-signal-safe.
    pub unsafe fn calling(handler: Handler) -> Self {
        // SAFETY: all zeroes is the default action, with an empty mask.
        let mut action: libc::sigaction = unsafe { mem::zeroed() };
        (action.sa_sigaction, action.sa_flags) = (handler as usize, libc::SA_RESTART);
        Self(action)
    }

    /// The current action of `signal`.
    pub fn of(signal: c_int) -> io::Result<Self> {
        Self::exchange(signal, None)
    }

    /// Makes this the action of `signal`, and returns the old one.
    pub fn install(&self, signal: c_int) -> io::Result<Self> {
        Self::exchange(signal, Some(&self.0))
    }

    fn exchange(signal: c_int, new: Option<&libc::sigaction>) -> io::Result<Self> {
        // SAFETY: both pointers are valid for the call, and an `Action` holds only a sound handler.
        unsafe {
            let (new, mut old) = (new.map_or(ptr::null(), ptr::from_ref), mem::zeroed());
            check(libc::sigaction(signal, new, &mut old))?;
            Ok(Self(old))
        }
    }

    pub fn has_handler_of(&self, other: &Self) -> bool {
        self.0.sa_sigaction == other.0.sa_sigaction
    }
}

/// # Safety
///
/// `fd` must be the result of a call that makes a new descriptor.
unsafe fn own(fd: RawFd) -> io::Result<OwnedFd> {
    // SAFETY: the caller's promise.
    check(fd).map(|fd| unsafe { OwnedFd::from_raw_fd(fd) })
}

pub fn eventfd() -> io::Result<OwnedFd> {
    // SAFETY: the call takes no pointer, and makes a descriptor.
    unsafe { own(libc::eventfd(0, libc::EFD_CLOEXEC | libc::EFD_NONBLOCK)) }
}

/// Writes to an eventfd, or to -1 in vain. A signal handler may call this.
pub fn ring(eventfd: RawFd) {
    // SAFETY: the buffer has that length, and `errno` is this thread's.
    unsafe {
        let errno = libc::__errno_location().read();
        libc::write(eventfd, 1u64.to_ne_bytes().as_ptr().cast(), 8);
        libc::__errno_location().write(errno);
    }
}

/// A descriptor that is readable while `signal` is pending. The signal need not be blocked for that.
pub fn signalfd(signal: c_int) -> io::Result<OwnedFd> {
    let flags = libc::SFD_CLOEXEC | libc::SFD_NONBLOCK;
    // SAFETY: all zeroes is the empty set, which is valid for both calls. The second makes a descriptor.
    unsafe {
        let mut set = mem::zeroed();
        check(libc::sigaddset(&mut set, signal))?;
        own(libc::signalfd(-1, &set, flags))
    }
}

/// Takes a pending signal away from the handler, and returns whether there was one.
pub fn take_pending(signalfd: &OwnedFd) -> bool {
    let mut info = [0u8; size_of::<libc::signalfd_siginfo>()];
    // SAFETY: the buffer has that length.
    unsafe { libc::read(signalfd.as_raw_fd(), info.as_mut_ptr().cast(), info.len()) > 0 }
}

/// A descriptor that is readable after either of two others has been signalled, until it is cleared.
/// Clearing takes nothing from them, so any number of these can watch the same two.
pub struct Edges(OwnedFd);

impl Edges {
    pub fn of(sources: [BorrowedFd<'_>; 2]) -> io::Result<Self> {
        // SAFETY: the call takes no pointer, and makes a descriptor.
        let epoll = unsafe { own(libc::epoll_create1(libc::EPOLL_CLOEXEC)) }?;
        let mut event = libc::epoll_event {
            events: (libc::EPOLLIN | libc::EPOLLET) as u32,
            u64: 0,
        };
        for source in sources.map(|source| source.as_raw_fd()) {
            // SAFETY: `event` is valid for the call.
            check(unsafe {
                libc::epoll_ctl(epoll.as_raw_fd(), libc::EPOLL_CTL_ADD, source, &mut event)
            })?;
        }
        Ok(Self(epoll))
    }

    pub fn clear(&self) {
        let mut events = [libc::epoll_event { events: 0, u64: 0 }; 2];
        // SAFETY: the buffer is valid for two events.
        unsafe { libc::epoll_wait(self.0.as_raw_fd(), events.as_mut_ptr(), 2, 0) };
    }
}

impl AsFd for Edges {
    fn as_fd(&self) -> BorrowedFd<'_> {
        self.0.as_fd()
    }
}
