//! Permits that can be shared between threads: the semaphore and the read-write lock without their guards.

use std::pin::Pin;
use std::task::{Context, Poll, Waker, ready};

use super::permits::{Permit, Permits};
use crate::budget;
use crate::event::Kind;
use crate::graph::{Monitor, Place, Waiter, current, make_room};
use crate::id::AgentId;

/// Hands out permits, and knows who has them.
#[derive(Debug)]
pub struct RawSemaphore {
    state: Monitor<State>,
}

#[derive(Debug)]
struct State {
    permits: Permits,
    is_closed: bool,
}

impl RawSemaphore {
    /// The most permits that may be available.
    pub const MAX_PERMITS: usize = usize::MAX >> 3;

    /// With `count` permits, and no memory.
    pub const fn new(count: usize, kind: Kind, name: Option<&'static str>) -> Self {
        Self {
            state: Monitor::new(State {
                permits: Permits::new(count, kind, name),
                is_closed: false,
            }),
        }
    }

    /// How many permits are neither taken nor set aside for a waiter.
    pub fn available(&self) -> usize {
        self.state.lock().permits.available()
    }

    #[inline]
    fn while_open(&self, take: impl FnOnce(&mut Permits) -> Option<Permit>) -> Option<Permit> {
        let mut state = self.state.lock();
        if state.is_closed {
            return None;
        }
        take(&mut state.permits)
    }

    #[inline]
    fn take_free(&self, count: usize, id: AgentId) -> Option<Permit> {
        self.while_open(|permits| permits.take_free(count, Some(id)))
    }

    /// Takes `count` permits if it is open and that needs no waiting.
    #[inline]
    pub fn try_acquire(&self, count: usize) -> Option<Permit> {
        self.take_free(count, current::id_or_thread()).or_else(|| {
            make_room();
            let waiter = Waiter::calling();
            self.while_open(|permits| permits.try_take(count, true, &waiter))
        })
    }

    /// Waits for `count` permits. Gives none if it is closed first.
    #[inline]
    pub fn acquire(&self, count: usize) -> Acquire<'_> {
        Acquire {
            semaphore: self,
            count,
            place: Place::new(),
        }
    }

    /// Gives back `count` permits, and ends the ownership `permit`.
    #[inline]
    pub fn release(&self, count: usize, permit: Permit) {
        self.state.lock().permits.give_back(count, permit);
    }

    /// Adds `count` permits, unless that would make more than [`MAX_PERMITS`](Self::MAX_PERMITS) available.
    #[must_use]
    pub fn add(&self, count: usize) -> bool {
        let permits = &mut self.state.lock().permits;
        let fits = permits.available().saturating_add(count) <= Self::MAX_PERMITS;
        if fits {
            permits.add(count);
        }
        fits
    }

    /// Takes away up to `count` of the available permits. Returns how many that was.
    pub fn forget(&self, count: usize) -> usize {
        self.state.lock().permits.forget(count)
    }

    /// Makes the caller the owner that `permit` names.
    pub fn adopt(&self, permit: &mut Permit) {
        let id = current::id_or_thread();
        make_room();
        self.state.lock().permits.adopt(permit, id);
    }

    /// A second ownership for the owner that `permit` names.
    pub fn duplicate(&self, permit: &Permit) -> Permit {
        make_room();
        let permits = &mut self.state.lock().permits;
        permits.add_owner(permits.owner_of(permit))
    }

    /// Refuses all who wait, and all who come later.
    pub fn close(&self) {
        let mut state = self.state.lock();
        if !std::mem::replace(&mut state.is_closed, true) {
            state.permits.wake_all();
        }
    }

    /// Whether it has been closed.
    pub fn is_closed(&self) -> bool {
        self.state.lock().is_closed
    }
}

/// The future of [`RawSemaphore::acquire`].
#[derive(Debug)]
pub struct Acquire<'a> {
    semaphore: &'a RawSemaphore,
    count: usize,
    place: Place,
}

impl Acquire<'_> {
    #[inline(never)]
    fn poll_contended(&mut self, waker: &Waker) -> Poll<Option<Permit>> {
        let mut waiter = Waiter::polling(waker);
        let mut state = self.semaphore.state.lock();
        if state.is_closed {
            return Poll::Ready(None);
        }
        state
            .permits
            .poll_take(self.count, true, &mut self.place, &mut waiter)
            .map_or(Poll::Pending, |permit| Poll::Ready(Some(permit)))
    }
}

impl Future for Acquire<'_> {
    type Output = Option<Permit>;

    #[inline]
    fn poll(mut self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<Option<Permit>> {
        let mut permit = None;
        if !self.place.is_taken() {
            ready!(budget::check(cx.waker()));
            permit = self.semaphore.take_free(self.count, current::id());
        }
        if permit.is_none() {
            permit = ready!(self.poll_contended(cx.waker()));
        }
        budget::spend();
        Poll::Ready(permit)
    }
}
