//! The ways in which a scenario polls its futures, and data whose races loom sees.

use std::pin::{Pin, pin};
use std::sync::Arc;
use std::task::{Context, Poll, Wake, Waker};

use async_pi_graph::Blocker;
pub use async_pi_graph::model::thread::{JoinHandle, spawn_at};
use async_pi_kernel::Parker;

/// Loom fails a model in which two uses of this are not ordered by happens-before.
pub type Checked = loom::cell::Cell<u32>;

pub fn increment(count: &Checked) {
    count.set(count.get() + 1);
}

pub fn join<T>(thread: JoinHandle<T>) -> T {
    thread.join().expect("a panic ends the whole model")
}

/// Polls a future that has to wait, as another executor would, and never wakes its caller.
pub fn start<F: Future>(future: F) -> Pin<Box<F>> {
    let mut future = Box::pin(future);
    let polled = future
        .as_mut()
        .poll(&mut Context::from_waker(Waker::noop()));
    assert!(polled.is_pending(), "the future was meant to wait");
    future
}

/// Runs a future as the calling thread's own, which is how the runtime polls a task.
pub fn block_on<F: Future>(future: F) -> F::Output {
    let mut future = pin!(future);
    Blocker::enter("block_on", |blocker| {
        loop {
            if let Poll::Ready(output) = blocker.poll(future.as_mut()) {
                return output;
            }
            blocker.thread().parker().park(None);
        }
    })
}

/// Runs a future as another executor would, with a waker that the locks know nothing about.
pub fn block_on_foreign<F: Future>(future: F) -> F::Output {
    struct Foreign(Parker);
    impl Wake for Foreign {
        fn wake(self: Arc<Self>) {
            self.0.unpark();
        }
    }

    let foreign = Arc::new(Foreign(Parker::new()));
    let waker = Waker::from(foreign.clone());
    let mut future = pin!(future);
    loop {
        if let Poll::Ready(output) = future.as_mut().poll(&mut Context::from_waker(&waker)) {
            return output;
        }
        foreign.0.park(None);
    }
}
