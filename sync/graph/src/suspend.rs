//! Giving up a boost at an await.
//!
//! A task that falls in the middle of a poll takes its thread down, and a spare has to replace that. One whose
//! poll is about to end can leave the thread where it is, to poll the next owner.

use std::future::poll_fn;
use std::task::Poll;

use crate::graph::current::{agent, is_task_waker};

/// Tells the current task's scheduler that its poll is about to end, until this is dropped.
struct Suspending;

impl Suspending {
    fn announce(is_suspending: bool) {
        if let Some(agent) = agent() {
            // SAFETY: the current agent does not end while the thread acts for it.
            unsafe { agent.occupant().as_ref() }.suspends(is_suspending);
        }
    }
}

impl Drop for Suspending {
    fn drop(&mut self) {
        Self::announce(false);
        async_pi_kernel::Thread::finish_lowering();
    }
}

/// Drops `guard`, and if that ends a real-time boost of the calling task, suspends it once.
pub async fn release<G>(guard: G) {
    let mut guard = Some(guard);
    let mut suspending = None;
    poll_fn(move |cx| {
        let Some(guard) = guard.take() else {
            drop(suspending.take());
            return Poll::Ready(());
        };
        // Behind another waker may be an executor, which would not end the poll.
        let boosted = agent()
            .filter(|_| is_task_waker(cx.waker()))
            .map(|agent| (agent, agent.effective()))
            .filter(|&(agent, effective)| effective.is_realtime() && effective > agent.base());
        let Some((agent, before)) = boosted else {
            drop(guard);
            return Poll::Ready(());
        };
        Suspending::announce(true);
        let announced = Suspending;
        drop(guard);
        if agent.effective() >= before {
            return Poll::Ready(());
        }
        suspending = Some(announced);
        cx.waker().wake_by_ref();
        Poll::Pending
    })
    .await;
}
