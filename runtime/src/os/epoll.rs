//! epoll, with the eventfd and the timerfd that end a wait in it.

use std::fs::File;
use std::io::{self, Read};
use std::os::fd::{AsRawFd, BorrowedFd, FromRawFd, OwnedFd, RawFd};
use std::sync::Arc;
use std::time::{Duration, Instant};
use std::{mem, ptr};

use async_pi_kernel::{check, clock};

const BELL: u64 = u64::MAX;
const TIMER: u64 = u64::MAX - 1;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Direction {
    Read,
    Write,
}

impl Direction {
    pub const BOTH: [Self; 2] = [Self::Read, Self::Write];

    /// The events that end a wait in this direction. `poll` and `epoll` number them alike.
    fn events(self) -> libc::c_int {
        libc::EPOLLERR
            | libc::EPOLLHUP
            | match self {
                Self::Read => libc::EPOLLIN | libc::EPOLLPRI | libc::EPOLLRDHUP,
                Self::Write => libc::EPOLLOUT,
            }
    }

    /// Whether `fd` is ready in this direction now.
    pub fn is_ready(self, fd: BorrowedFd<'_>) -> io::Result<bool> {
        // Urgent data is a reason to try again, but no promise that a read will not block.
        let mut request = libc::pollfd {
            fd: fd.as_raw_fd(),
            events: (self.events() & !libc::EPOLLPRI) as _,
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
    buffer: [libc::epoll_event; 64],
    len: usize,
}

impl Events {
    pub const fn new() -> Self {
        Self {
            buffer: [libc::epoll_event { events: 0, u64: 0 }; 64],
            len: 0,
        }
    }

    fn tokens(&self) -> impl Iterator<Item = u64> {
        self.buffer[..self.len].iter().map(|event| event.u64)
    }

    /// Takes out each token, with whether it is ready in each of [`Direction::BOTH`].
    pub fn drain(&mut self) -> impl Iterator<Item = (u32, [bool; 2])> {
        self.buffer[..mem::take(&mut self.len)]
            .iter()
            .filter_map(|event| {
                let ready =
                    |direction: Direction| event.events as libc::c_int & direction.events() != 0;
                Some((u32::try_from(event.u64).ok()?, Direction::BOTH.map(ready)))
            })
    }
}

pub struct Epoll {
    epoll: OwnedFd,
    pub bell: Arc<File>,
    /// `epoll_wait` counts in milliseconds, and its successors take only a relative time.
    timer: File,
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
            timer: timer.into(),
        };
        // These two are level-triggered, so that a busy worker's look cannot take them from the sleeper.
        this.control(
            libc::EPOLL_CTL_ADD,
            this.bell.as_raw_fd(),
            libc::EPOLLIN,
            BELL,
        )?;
        this.control(
            libc::EPOLL_CTL_ADD,
            this.timer.as_raw_fd(),
            libc::EPOLLIN,
            TIMER,
        )?;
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

    /// Watches both directions, edge-triggered. If `fd` is ready already, that counts as an edge.
    pub fn add(&self, fd: RawFd, token: u32) -> io::Result<()> {
        let events = Direction::Read.events() | Direction::Write.events() | libc::EPOLLET;
        self.control(libc::EPOLL_CTL_ADD, fd, events, token.into())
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
    }

    /// Fetches the events that are there now.
    pub fn look(&self, events: &mut Events) {
        self.fetch(events, 0);
    }

    /// Sleeps until an event, the bell or the timer. One thread at a time may.
    pub fn wait(&self, events: &mut Events) {
        self.fetch(events, -1);
        for token in events.tokens() {
            let mut counter = match token {
                BELL => &*self.bell,
                TIMER => &self.timer,
                _ => continue,
            };
            // Reading resets it, and there is nothing to do if that has happened already.
            let _ = counter.read(&mut [0; 8]);
        }
    }

    pub fn set_timer(&self, deadline: Option<Instant>) {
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
