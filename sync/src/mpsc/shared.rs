//! What the ends of a channel share. A place in it is free, reserved, or holds a value.

use std::sync::Arc;
use std::sync::atomic::Ordering::{Acquire, Release};
use std::task::{Poll, Waker, ready};

use async_pi_graph::budget;
use async_pi_graph::policy::{
    Kind, Monitor, MonitorGuard, Permit, Permits, Place, Waiter, Waitlist, WakerSlot,
};
use async_pi_kernel::shim::AtomicBool;

use super::error::{SendError, TrySendError};
use super::low_water::LowWater;
use super::queue::Queue;

pub(super) struct Shared<T> {
    pub state: Monitor<State<T>>,
    pub capacity: usize,
    /// The receiver takes no more. It is set under the monitor.
    closed: AtomicBool,
    awaiting_close: Waitlist,
}

pub(super) struct State<T> {
    pub values: Queue<T>,
    /// The free places. An adopted receiver owns them, by `adoption`.
    pub room: Permits,
    pub adoption: Permit,
    pub reserved: usize,
    pub senders: usize,
    pub weak_senders: usize,
    pub has_receiver: bool,
    pub low_water: LowWater,
    /// The adopted senders own it.
    pub receiver: WakerSlot,
}

impl<T> Shared<T> {
    /// With one sender.
    pub fn new(values: Queue<T>, capacity: usize) -> Arc<Self> {
        let state = State {
            values,
            room: Permits::new(capacity, Kind::Lock, Some("room in a channel")),
            adoption: Permit::UNOWNED,
            reserved: 0,
            senders: 1,
            weak_senders: 0,
            has_receiver: true,
            low_water: LowWater::OFF,
            receiver: WakerSlot::new("a channel"),
        };
        Arc::new(Self {
            state: Monitor::new(state),
            capacity,
            closed: AtomicBool::new(false),
            awaiting_close: Waitlist::new(Kind::Notification, Some("the closing of a channel")),
        })
    }

    #[inline]
    pub fn is_closed(&self) -> bool {
        self.closed.load(Acquire)
    }

    pub fn closed(&self) -> impl Future<Output = ()> {
        self.awaiting_close.until(|| self.is_closed())
    }

    pub fn close(&self) {
        let mut state = self.state.lock();
        self.closed.store(true, Release);
        state.room.wake_all();
        self.awaiting_close.announce();
        state.low_water = LowWater::OFF;
        state.receiver.stop_lending();
    }

    /// Whether no value can come any more.
    #[inline]
    pub fn is_finished(&self, state: &State<T>) -> bool {
        state.senders == 0 || self.is_closed() && state.reserved == 0
    }

    /// Takes `count` places if that needs no waiting. The caller fills or reserves them.
    #[inline]
    pub fn try_room(&self, count: usize) -> Result<MonitorGuard<'_, State<T>>, TrySendError<()>> {
        let mut state = self.lock_open()?;
        if state.room.take_free(count, None).is_some() {
            return Ok(state);
        }
        if count > self.capacity - state.values.len() - state.reserved {
            return Err(TrySendError::Full(()));
        }
        drop(state);
        self.try_promised_room(count)
    }

    /// There is room, but others wait, so it depends on the caller's priority.
    #[cold]
    fn try_promised_room(
        &self,
        count: usize,
    ) -> Result<MonitorGuard<'_, State<T>>, TrySendError<()>> {
        // It has no waker, so it may be dropped under the monitor.
        let waiter = Waiter::calling();
        let mut state = self.lock_open()?;
        state
            .room
            .try_take(count, false, &waiter)
            .ok_or(TrySendError::Full(()))?;
        Ok(state)
    }

    /// One poll of a wait for `count` places, which `fill` fills or reserves.
    #[inline]
    pub fn poll_room(
        &self,
        count: usize,
        place: &mut Place,
        waker: &Waker,
        fill: impl FnOnce(&mut State<T>),
    ) -> Poll<Result<(), SendError<()>>> {
        if !place.is_taken() {
            ready!(budget::check(waker));
        }
        // It outlives the lock. Making one that has to clone a waker is put off until there is a wait.
        let mut waiter = Waiter::of_task(waker);
        let outcome = loop {
            let mut state = match self.lock_open() {
                Ok(state) => state,
                Err(closed) => break Err(closed),
            };
            let room = match &mut waiter {
                Some(waiter) => state.room.poll_take(count, false, place, waiter),
                None if place.is_taken() => None,
                None => state.room.take_free(count, None),
            };
            if room.is_some() {
                fill(&mut state);
                break Ok(());
            }
            if waiter.is_some() {
                return Poll::Pending;
            }
            drop(state);
            waiter = Some(Waiter::polling(waker));
        };
        budget::spend();
        Poll::Ready(outcome)
    }

    #[inline]
    pub fn lock_open(&self) -> Result<MonitorGuard<'_, State<T>>, SendError<()>> {
        let state = self.state.lock();
        if self.is_closed() {
            Err(SendError(()))
        } else {
            Ok(state)
        }
    }

    /// Fills a reserved place.
    #[inline]
    pub fn send_reserved(&self, value: T) {
        let mut state = self.state.lock();
        state.reserved -= 1;
        if state.has_receiver {
            state.push(value);
        } else {
            drop(state);
            drop(value);
        }
    }

    /// Frees `count` reserved places.
    pub fn release(&self, count: usize) {
        let mut state = self.state.lock();
        state.reserved -= count;
        state.room.add(count);
        if self.is_finished(&state) {
            state.receiver.wake();
        }
    }
}

impl<T> State<T> {
    /// Fills a place that the caller has taken.
    #[inline]
    pub fn push(&mut self, value: T) {
        self.values.push(value);
        self.receiver.wake();
        self.low_water
            .follow(self.values.len(), self.receiver.owners());
    }

    /// Frees the places of `count` values that have been taken out.
    #[inline]
    pub fn vacate(&mut self, count: usize) {
        self.low_water
            .follow(self.values.len(), self.receiver.owners());
        self.room.add(count);
    }
}
