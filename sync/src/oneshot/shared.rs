//! What the two ends share. A task that awaits a sender that nobody has adopted takes no lock, nor does that sender.
//!
//! | Flag      | Set by, and when                            | From then on                                        |
//! |-----------|---------------------------------------------|-----------------------------------------------------|
//! | `PARKED`  | the receiver, while no flag is set          | `parked` goes to whoever sets `SENT` or `WATCHED`   |
//! | `WATCHED` | either, as it locks the monitor             | the flags of this table are set only under that     |
//! | `SENT`    | the sender, as it sends or is dropped       | the value, or its absence, is the receiver's        |
//! | `CLOSED`  | the receiver, under the monitor             | `SENT` is not set                                   |
//!
//! The first end to let go sets `ALONE`, and the other frees the memory.

use std::cell::UnsafeCell;
use std::marker::PhantomData;
use std::mem;
use std::ptr::NonNull;
use std::sync::atomic::Ordering::{AcqRel, Acquire, Relaxed, Release};
use std::task::{Poll, Waker};

use async_pi_graph::policy::{Monitor, Owner, Parked, WakerSlot};
use async_pi_graph::{AgentId, budget};
use async_pi_kernel::shim::AtomicU8;

const SENT: u8 = 1;
const CLOSED: u8 = 2;
const WATCHED: u8 = 4;
const ALONE: u8 = 8;
const PARKED: u8 = 16;

struct Shared<T> {
    flags: AtomicU8,
    value: UnsafeCell<Option<T>>,
    parked: UnsafeCell<Option<Parked>>,
    /// Most channels never need them.
    waiters: Monitor<Option<Waiters>>,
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
        parked: UnsafeCell::new(None),
        waiters: Monitor::new(None),
    })));
    (
        SendHalf(Half(shared, PhantomData)),
        RecvHalf(Half(shared, PhantomData)),
    )
}

impl<T> Shared<T> {
    /// Sends both ends the way of the monitor, whose value is `waiters`.
    fn watch<'a>(&self, waiters: &'a mut Option<Waiters>) -> &'a mut Waiters {
        waiters.get_or_insert_with(|| {
            let mut receiver = WakerSlot::new("a oneshot channel");
            if self.flags.fetch_or(WATCHED, Acquire) == PARKED {
                // SAFETY: `WATCHED` came before `SENT`.
                unsafe { self.take_parked() }
                    .into_iter()
                    .for_each(|task| receiver.admit(task));
            }
            Waiters {
                receiver,
                sender: WakerSlot::new("the closing of a oneshot channel"),
                adoption: None,
            }
        })
    }

    /// # Safety
    ///
    /// The table above must give `parked` to the caller.
    #[inline]
    unsafe fn take_parked(&self) -> Option<Parked> {
        // SAFETY: the caller's promise.
        unsafe { self.parked.get().replace(None) }
    }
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
    #[inline(never)]
    fn poll(&self, flags: u8, waker: &Waker, slot: fn(&mut Waiters) -> &mut WakerSlot) -> Poll<()> {
        let shared = self.shared();
        WakerSlot::poll(
            &shared.waiters,
            waker,
            |waiters| slot(shared.watch(waiters)),
            |waiters| {
                shared.watch(waiters);
                if self.has(flags) {
                    Poll::Ready(())
                } else {
                    Poll::Pending
                }
            },
        )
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
        // SAFETY: `SENT` is set only from here on, so the value is still the sender's.
        unsafe { shared.value.get().write(value) };
        let change = |old, new| {
            shared
                .flags
                .compare_exchange(old, new, AcqRel, Relaxed)
                .is_ok()
        };
        match shared.flags.load(Relaxed) {
            0 if change(0, SENT | ALONE) => mem::forget(self),
            PARKED if change(PARKED, SENT) => {
                // SAFETY: `SENT` came before `WATCHED`.
                let task = unsafe { shared.take_parked() };
                drop(self);
                task.into_iter().for_each(Parked::wake);
            }
            _ => return self.finish_watched(),
        }
        None
    }

    #[inline(never)]
    fn finish_watched(self) -> Option<T> {
        let shared = self.0.shared();
        let mut monitor = shared.waiters.lock();
        let waiters = shared.watch(&mut monitor);
        let refused = if self.is_closed() {
            // SAFETY: `SENT` will never be set.
            unsafe { shared.value.get().replace(None) }
        } else {
            shared.flags.fetch_or(SENT, Release);
            waiters.receiver.wake();
            None
        };
        waiters.adoption = None;
        waiters.sender.clear();
        refused
    }

    pub fn adopt(&self, id: AgentId) {
        let mut monitor = self.0.shared().waiters.lock();
        let waiters = self.0.shared().watch(&mut monitor);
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
        let shared = self.0.shared();
        let flags = shared.flags.load(Acquire);
        if flags & (SENT | CLOSED) != 0 {
            return budget::poll(waker, || Poll::Ready(()));
        }
        if flags == 0
            && let task @ Some(_) = Parked::task(waker)
        {
            // SAFETY: `parked` is the receiver's until it has set `PARKED`.
            unsafe { shared.parked.get().write(task) };
            if shared
                .flags
                .compare_exchange(0, PARKED, Release, Relaxed)
                .is_ok()
            {
                return Poll::Pending;
            }
            // SAFETY: the same.
            drop(unsafe { shared.take_parked() });
        }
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
            let mut monitor = shared.waiters.lock();
            let waiters = shared.watch(&mut monitor);
            shared.flags.fetch_or(CLOSED, AcqRel);
            waiters.sender.wake();
            let alarm = waiters.receiver.close();
            drop(monitor);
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
