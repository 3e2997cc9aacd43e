//! What the two ends share. While neither waits, all of sending is one compare-and-swap.
//!
//! | Flag      | Set by, and when                             | From then on                                 |
//! |-----------|----------------------------------------------|----------------------------------------------|
//! | `SENT`    | the sender, as it sends or is dropped        | the value, or its absence, is the receiver's |
//! | `CLOSED`  | the receiver, under the monitor              | `SENT` is not set                            |
//! | `WATCHED` | either, under the monitor, to wait or adopt  | `SENT` is set only under the monitor         |
//! | `ALONE`   | the first end to let go                      | the other frees the memory                   |

use std::cell::UnsafeCell;
use std::marker::PhantomData;
use std::mem;
use std::ptr::NonNull;
use std::sync::atomic::Ordering::{AcqRel, Acquire, Relaxed, Release};
use std::task::{Poll, Waker};

use async_pi_graph::policy::{Monitor, Owner, WakerSlot};
use async_pi_graph::{AgentId, budget};
use async_pi_kernel::shim::AtomicU8;

const SENT: u8 = 1;
const CLOSED: u8 = 2;
const WATCHED: u8 = 4;
const ALONE: u8 = 8;

struct Shared<T> {
    flags: AtomicU8,
    value: UnsafeCell<Option<T>>,
    waiters: Monitor<Waiters>,
}

struct Waiters {
    receiver: WakerSlot,
    sender: WakerSlot,
    /// The owner of the sender, to which the receiver lends.
    adoption: Option<Owner>,
}

/// One of the two pointers to a [`Shared`].
struct Half<T>(NonNull<Shared<T>>, PhantomData<T>);

// SAFETY: the value passes from one half to the other, and no reference to it is ever given out.
unsafe impl<T: Send> Send for Half<T> {}
// SAFETY: the same.
unsafe impl<T: Send> Sync for Half<T> {}
impl<T> Unpin for Half<T> {}

pub(super) struct SendHalf<T>(Half<T>);
pub(super) struct RecvHalf<T>(Half<T>);

#[inline]
pub(super) fn halves<T>() -> (SendHalf<T>, RecvHalf<T>) {
    let shared = NonNull::from(Box::leak(Box::new(Shared {
        flags: AtomicU8::new(0),
        value: UnsafeCell::new(None),
        waiters: Monitor::new(Waiters {
            receiver: WakerSlot::new("a oneshot channel"),
            sender: WakerSlot::new("the closing of a oneshot channel"),
            adoption: None,
        }),
    })));
    (
        SendHalf(Half(shared, PhantomData)),
        RecvHalf(Half(shared, PhantomData)),
    )
}

impl<T> Half<T> {
    #[inline]
    fn shared(&self) -> &Shared<T> {
        // SAFETY: it is freed only when both halves have let go.
        unsafe { self.0.as_ref() }
    }

    #[inline]
    fn has(&self, flags: u8) -> bool {
        self.shared().flags.load(Acquire) & flags != 0
    }

    /// Waits in `slot` until one of `flags` is set.
    #[inline]
    fn poll(
        &self,
        flags: u8,
        waker: &Waker,
        slot: impl Fn(&mut Waiters) -> &mut WakerSlot,
    ) -> Poll<()> {
        if self.has(flags) {
            return budget::poll(waker, || Poll::Ready(()));
        }
        let shared = self.shared();
        WakerSlot::poll(&shared.waiters, waker, slot, |_| {
            match shared.flags.fetch_or(WATCHED, Acquire) & flags {
                0 => Poll::Pending,
                _ => Poll::Ready(()),
            }
        })
    }
}

impl<T> Drop for Half<T> {
    #[inline]
    fn drop(&mut self) {
        if self.has(ALONE) || self.shared().flags.fetch_or(ALONE, AcqRel) & ALONE != 0 {
            // SAFETY: it came from a box, and the other half has let go.
            drop(unsafe { Box::from_raw(self.0.as_ptr()) });
        }
    }
}

impl<T> SendHalf<T> {
    /// Hands `value` over, or back if the receiver is closed.
    #[inline]
    pub fn finish(self, value: Option<T>) -> Option<T> {
        let shared = self.0.shared();
        // SAFETY: only this call sets `SENT`, so the value is still the sender's.
        unsafe { shared.value.get().write(value) };
        if shared
            .flags
            .compare_exchange(0, SENT | ALONE, Release, Relaxed)
            .is_ok()
        {
            mem::forget(self);
            return None;
        }
        let mut waiters = shared.waiters.lock();
        let refused = if self.is_closed() {
            // SAFETY: `SENT` will never be set.
            unsafe { shared.value.get().replace(None) }
        } else {
            // Nobody else changes the flags: a receiver that is not closed lets go only once it has seen `SENT`.
            shared.flags.store(SENT | WATCHED, Release);
            waiters.receiver.wake();
            None
        };
        waiters.adoption = None;
        waiters.sender.clear();
        refused
    }

    pub fn adopt(&self, id: AgentId) {
        let mut waiters = self.0.shared().waiters.lock();
        self.0.shared().flags.fetch_or(WATCHED, Relaxed);
        waiters.adoption = Some(waiters.receiver.add_owner(id));
    }

    pub fn is_closed(&self) -> bool {
        self.0.has(CLOSED)
    }

    pub fn poll_closed(&mut self, waker: &Waker) -> Poll<()> {
        self.0.poll(CLOSED, waker, |waiters| &mut waiters.sender)
    }
}

impl<T> RecvHalf<T> {
    /// Whether [`take`](Self::take) has all that it ever will.
    #[inline]
    pub fn is_settled(&self) -> bool {
        self.0.has(SENT | CLOSED)
    }

    #[inline]
    pub fn poll_settled(&mut self, waker: &Waker) -> Poll<()> {
        self.0
            .poll(SENT | CLOSED, waker, |waiters| &mut waiters.receiver)
    }

    pub fn has_value(&self) -> bool {
        // SAFETY: the value is the receiver's, and changing it takes `&mut self`.
        self.0.has(SENT) && unsafe { &*self.0.shared().value.get() }.is_some()
    }

    #[inline]
    pub fn take(&mut self) -> Option<T> {
        if !self.0.has(SENT) {
            return None;
        }
        // SAFETY: the value is the receiver's.
        unsafe { self.0.shared().value.get().replace(None) }
    }

    #[inline]
    pub fn close(&mut self) {
        #[inline(never)]
        fn close<T>(shared: &Shared<T>) {
            let mut waiters = shared.waiters.lock();
            shared.flags.fetch_or(CLOSED, AcqRel);
            waiters.sender.wake();
            let alarm = waiters.receiver.close();
            drop(waiters);
            drop(alarm);
        }
        if !self.is_settled() {
            close(self.0.shared());
        }
    }
}

impl<T> Drop for RecvHalf<T> {
    #[inline]
    fn drop(&mut self) {
        self.close();
        drop(self.take());
    }
}
