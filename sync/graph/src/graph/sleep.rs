//! Standing in a line without awaiting: the thread sleeps, even in the middle of a poll.

use std::ptr;
use std::task::{RawWaker, RawWakerVTable, Waker};

use async_pi_kernel::Parker;

use super::access::Graph;
use super::thread::ThreadAgent;
use super::thread_lock::blocked_caller;
use super::waiter::{Place, Waiter};

/// Calls `attempt` until it succeeds. When it fails it must have taken or renewed the place, and the thread
/// sleeps until that is woken.
#[cold]
pub fn sleep_until<R>(mut attempt: impl FnMut(&mut Place, &mut Waiter) -> Option<R>) -> R {
    let (mut waiter, _loan) = blocked_caller();
    let (parker, mut place) = (&ThreadAgent::current().parker, Place::new());
    loop {
        let is_first = !place.is_taken();
        waiter.waker = Some(unparker(parker));
        if let Some(outcome) = attempt(&mut place, &mut waiter) {
            return outcome;
        }
        if is_first
            && let Some((line, wait)) = place.lock(&Graph::exclusive())
            && let Some(agent) = wait.agent.get()
        {
            line.schedule(agent, |schedule| schedule.blocks());
        }
        parker.park(None);
    }
}

fn unparker(parker: &'static Parker) -> Waker {
    const VTABLE: &RawWakerVTable =
        &RawWakerVTable::new(|data| RawWaker::new(data, VTABLE), unpark, unpark, drop);
    fn unpark(data: *const ()) {
        // SAFETY: `data` is made from a `&'static Parker` below.
        unsafe { &*data.cast::<Parker>() }.unpark();
    }
    // SAFETY: the functions only read through a static reference to a `Sync` value.
    unsafe { Waker::new(ptr::from_ref(parker).cast(), VTABLE) }
}
