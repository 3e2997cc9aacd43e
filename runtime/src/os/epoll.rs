//! epoll, with the eventfd and the timerfd that end a wait in it.

use std::fs::File;
use std::io::{self, Write};
use std::os::fd::{AsRawFd, BorrowedFd, FromRawFd, OwnedFd, RawFd};
use std::sync::Arc;
use std::time::{Duration, Instant};
use std::{mem, ptr};

use async_pi_kernel::{Lock, check, clock};

const BELL: u64 = u64::MAX;
const TIMER: u64 = u64::MAX - 1;

/// What a wait for a descriptor is for.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Interest {
    Read,
    Write,
    Priority,
}

impl Interest {
    pub const ALL: [Self; 3] = [Self::Read, Self::Write, Self::Priority];

    /// The events that mean that it is ready. `poll` and `epoll` number them alike.
    fn events(self) -> libc::c_int {
        libc::EPOLLERR
            | libc::EPOLLHUP
            | match self {
                Self::Read => libc::EPOLLIN | libc::EPOLLRDHUP,
                Self::Write => libc::EPOLLOUT,
                Self::Priority => libc::EPOLLPRI | libc::EPOLLRDHUP,
            }
    }

    /// The events that end a wait. Urgent data is a reason to read again, but no promise that it will not block.
    fn edges(self) -> libc::c_int {
        match self {
            Self::Read => self.events() | libc::EPOLLPRI,
            _ => self.events(),
        }
    }

    /// Whether `fd` is ready for this now.
    pub fn is_ready(self, fd: BorrowedFd<'_>) -> io::Result<bool> {
        let mut request = libc::pollfd {
            fd: fd.as_raw_fd(),
            events: self.events() as _,
            revents: 0,
        };
        // SAFETY: there is one request, valid for the write.
        Ok(check(unsafe { libc::poll(&mut request, 1, 0) })? > 0)
    }
}

pub fn set_nonblocking(fd: BorrowedFd<'_>) -> io::Result<()> {
    // SAFETY: neither call takes a pointer.
    unsafe {
        let flags = check(libc::fcntl(fd.as_raw_fd(), libc::F_GETFL))?;
        if flags & libc::O_NONBLOCK == 0 {
            check(libc::fcntl(
                fd.as_raw_fd(),
                libc::F_SETFL,
                flags | libc::O_NONBLOCK,
            ))?;
        }
    }
    Ok(())
}

/// What one wait has fetched.
pub struct Events {
    buffer: [libc::epoll_event; Self::CAPACITY],
    len: usize,
}

impl Events {
    pub const CAPACITY: usize = 64;

    pub const fn new() -> Self {
        Self {
            buffer: [libc::epoll_event { events: 0, u64: 0 }; Self::CAPACITY],
            len: 0,
        }
    }

    /// Whether there may have been more.
    pub fn is_full(&self) -> bool {
        self.len == Self::CAPACITY
    }

    fn tokens(&self) -> impl Iterator<Item = u64> {
        self.buffer[..self.len].iter().map(|event| event.u64)
    }

    /// Takes out each token, with whether it is ready for each of [`Interest::ALL`].
    pub fn drain(&mut self) -> impl Iterator<Item = (u32, [bool; 3])> {
        self.buffer[..mem::take(&mut self.len)]
            .iter()
            .filter_map(|event| {
                let ready =
                    |interest: Interest| event.events as libc::c_int & interest.edges() != 0;
                Some((u32::try_from(event.u64).ok()?, Interest::ALL.map(ready)))
            })
    }
}

pub struct Epoll {
    epoll: OwnedFd,
    pub bell: Arc<File>,
    /// `epoll_wait` counts in milliseconds, and its successors take only a relative time.
    timer: OwnedFd,
    /// What the timer is set to, until its expiry has been fetched.
    deadline: Lock<Option<Instant>>,
}

impl Epoll {
    pub fn new() -> io::Result<Self> {
        // SAFETY: the calls take no pointer, and each returns a new descriptor that nobody else owns.
        let (epoll, bell, timer) = unsafe {
            let own = |fd| check(fd).map(|fd| OwnedFd::from_raw_fd(fd));
            (
                own(libc::epoll_create1(libc::EPOLL_CLOEXEC))?,
                own(libc::eventfd(0, libc::EFD_CLOEXEC | libc::EFD_NONBLOCK))?,
                own(libc::timerfd_create(
                    libc::CLOCK_MONOTONIC,
                    libc::TFD_CLOEXEC | libc::TFD_NONBLOCK,
                ))?,
            )
        };
        let this = Self {
            epoll,
            bell: Arc::new(bell.into()),
            timer,
            deadline: Lock::new(None),
        };
        // Each ring and each expiry is an edge, so neither has to be read.
        for (fd, token) in [
            (this.bell.as_raw_fd(), BELL),
            (this.timer.as_raw_fd(), TIMER),
        ] {
            this.control(
                libc::EPOLL_CTL_ADD,
                fd,
                libc::EPOLLIN | libc::EPOLLET,
                token,
            )?;
        }
        Ok(this)
    }

    fn control(
        &self,
        operation: libc::c_int,
        fd: RawFd,
        events: libc::c_int,
        token: u64,
    ) -> io::Result<()> {
        let mut event = libc::epoll_event {
            events: events as u32,
            u64: token,
        };
        // SAFETY: `event` is valid for the call.
        check(unsafe { libc::epoll_ctl(self.epoll.as_raw_fd(), operation, fd, &mut event) })
            .map(drop)
    }

    /// Watches for every interest, edge-triggered. If `fd` is ready already, that counts as an edge.
    ///
    /// Returns false if the kernel has no room for it.
    pub fn add(&self, fd: RawFd, token: u32) -> io::Result<bool> {
        let events = Interest::ALL
            .iter()
            .fold(libc::EPOLLET, |all, it| all | it.events());
        match self.control(libc::EPOLL_CTL_ADD, fd, events, token.into()) {
            Err(error) if matches!(error.raw_os_error(), Some(libc::ENOSPC | libc::ENOMEM)) => {
                Ok(false)
            }
            added => added.map(|()| true),
        }
    }

    pub fn remove(&self, fd: RawFd) {
        // It fails only if the descriptor is closed, which has removed it.
        let _ = self.control(libc::EPOLL_CTL_DEL, fd, 0, 0);
    }

    fn fetch(&self, events: &mut Events, timeout: libc::c_int) {
        let (buffer, capacity) = (events.buffer.as_mut_ptr(), events.buffer.len() as _);
        // SAFETY: the buffer is valid for that many events.
        let count = unsafe { libc::epoll_wait(self.epoll.as_raw_fd(), buffer, capacity, timeout) };
        // The one possible error is a signal.
        events.len = count.try_into().unwrap_or(0);
        if events.tokens().any(|token| token == TIMER) {
            // It may have been set again since.
            self.deadline
                .lock()
                .take_if(|deadline| *deadline <= Instant::now());
        }
    }

    /// Fetches the events that are there now.
    pub fn look(&self, events: &mut Events) {
        self.fetch(events, 0);
    }

    /// Sleeps until an event, the bell or the timer. Each of those wakes one of the threads that do.
    pub fn wait(&self, events: &mut Events) {
        self.fetch(events, -1);
    }

    pub fn ring(&self) {
        // An eventfd refuses a write only when it has counted to 2^64.
        let _ = (&*self.bell).write(&1u64.to_ne_bytes());
    }

    /// Ends every wait, present and future, by making the bell level-triggered.
    pub fn ring_for_good(&self) {
        // Changing a watch needs no memory, and so cannot fail.
        let _ = self.control(
            libc::EPOLL_CTL_MOD,
            self.bell.as_raw_fd(),
            libc::EPOLLIN,
            BELL,
        );
        self.ring();
    }

    /// Has a wait end at `deadline`, in place of any other time.
    pub fn set_timer(&self, deadline: Option<Instant>) {
        let mut set = self.deadline.lock();
        if mem::replace(&mut *set, deadline) != deadline {
            self.arm(deadline);
        }
    }

    /// Has a wait end by `deadline`.
    pub fn advance_timer(&self, deadline: Instant) {
        let mut set = self.deadline.lock();
        if set.is_none_or(|set| deadline < set) {
            *set = Some(deadline);
            self.arm(*set);
        }
    }

    fn arm(&self, deadline: Option<Instant>) {
        let never = clock::timespec(Duration::ZERO);
        let it_value = deadline.map_or(never, |deadline| {
            clock::absolute(libc::CLOCK_MONOTONIC, deadline)
        });
        let setting = libc::itimerspec {
            it_interval: never,
            it_value,
        };
        // SAFETY: `setting` is valid for the call, and the old one is not asked for.
        unsafe {
            libc::timerfd_settime(
                self.timer.as_raw_fd(),
                libc::TFD_TIMER_ABSTIME,
                &setting,
                ptr::null_mut(),
            )
        };
    }
}
