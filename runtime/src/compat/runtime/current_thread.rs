//! The order of events on a current-thread runtime.
//!
//! Programs count on it: a task does not run while the future in `block_on` is being polled, or outside
//! `block_on`, and the ready ones have run when that future goes on. Our tasks are on a worker all the
//! same, where a boost can reach them. So the future has a *stand-in*: a task that queues behind the
//! ready ones, and then occupies the only worker for as long as the future's poll takes.

use std::cell::Cell;
use std::fmt;
use std::future::{pending, poll_fn};
use std::pin::pin;
use std::sync::Arc;
use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::{Acquire, Release};

use async_pi_kernel::shim::thread_local;
use async_pi_kernel::{Parker, with_value};

use super::RuntimeFlavor;
use crate::scheduler::context;
use crate::sync::PiMutex;
use crate::{Handle, Priority, task};

/// How often a stand-in yields first, so that the tasks which the ready ones wake get to run too.
const ROUNDS: usize = 8;

thread_local! {
    static HAS_TURN: Cell<bool> = const { Cell::new(false) };
}

/// Whether the tasks of a current-thread runtime stand still until the caller's poll ends.
pub(crate) fn has_turn() -> bool {
    let is_on_worker = context::with_task(|task| task.is_some_and(|task| !task.sample().blocking));
    let is_current_thread =
        || super::Handle::current().runtime_flavor() == RuntimeFlavor::CurrentThread;
    HAS_TURN.with(Cell::get) || is_on_worker && is_current_thread()
}

#[derive(Debug)]
pub(super) struct CurrentThread {
    handle: Handle,
    callers: PiMutex<Callers>,
}

/// The threads that are in `block_on`.
#[derive(Debug)]
struct Callers {
    count: usize,
    /// Keeps the tasks from running while there are none.
    stand_in: Option<StandIn>,
}

impl CurrentThread {
    /// `handle` is of a runtime with one worker.
    pub fn new(handle: Handle) -> Self {
        let stand_in = Some(StandIn::spawn(&handle, 0));
        Self {
            handle,
            callers: PiMutex::new(Callers { count: 0, stand_in }),
        }
    }

    #[track_caller]
    pub fn block_on<F: Future>(&self, future: F) -> F::Output {
        let mut future = pin!(future);
        let mut caller = Caller::arrive(self);
        // A second thread runs beside the first, which may be waiting for it in the middle of a poll.
        if caller.stand_in.is_none() {
            return self.handle.block_on(future);
        }
        self.handle.block_on(poll_fn(|cx| {
            let spawn = || StandIn::spawn(&self.handle, ROUNDS);
            caller
                .stand_in
                .get_or_insert_with(spawn)
                .wait_until_running();
            let polled = with_value(&HAS_TURN, true, || future.as_mut().poll(cx));
            if polled.is_pending() {
                caller.stand_in = None;
            }
            polled
        }))
    }
}

impl Drop for CurrentThread {
    fn drop(&mut self) {
        // The runtime drops this task once it has closed. The worker is let go only then, and so runs nothing.
        let stand_in = self.callers.get_mut().stand_in.take();
        self.handle.spawn(Priority::MIN, async move {
            let _stand_in = stand_in;
            pending::<()>().await;
        });
    }
}

/// One call of `block_on`.
struct Caller<'a> {
    runtime: &'a CurrentThread,
    stand_in: Option<StandIn>,
}

impl<'a> Caller<'a> {
    fn arrive(runtime: &'a CurrentThread) -> Self {
        let mut callers = runtime.callers.lock();
        callers.count += 1;
        let stand_in = callers.stand_in.take();
        Self { runtime, stand_in }
    }
}

impl Drop for Caller<'_> {
    fn drop(&mut self) {
        let mut callers = self.runtime.callers.lock();
        callers.count -= 1;
        if callers.count == 0 {
            let spawn = || StandIn::spawn(&self.runtime.handle, 0);
            callers.stand_in = Some(self.stand_in.take().unwrap_or_else(spawn));
        }
    }
}

/// A task that occupies its worker until this is dropped.
#[derive(Debug)]
struct StandIn(Arc<Progress>);

#[derive(Debug, Default)]
struct Progress {
    running: Latch,
    dismissed: Latch,
}

/// One thread at a time waits for it to open. Unlike a condvar, that does not hand its worker's place to a
/// spare thread.
#[derive(Default)]
struct Latch {
    is_open: AtomicBool,
    parker: Parker,
}

impl Latch {
    fn open(&self) {
        self.is_open.store(true, Release);
        self.parker.unpark();
    }

    fn wait(&self) {
        while !self.is_open.load(Acquire) {
            self.parker.park(None);
        }
    }
}

impl fmt::Debug for Latch {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.is_open.fmt(f)
    }
}

impl StandIn {
    fn spawn(handle: &Handle, rounds: usize) -> Self {
        let progress = Arc::<Progress>::default();
        let own = progress.clone();
        let occupy = async move {
            for _ in 0..rounds {
                task::yield_now().await;
            }
            own.running.open();
            own.dismissed.wait();
        };
        let builder = task::Builder::new().name("block_on");
        builder.priority(Priority::MIN).spawn_on(occupy, handle);
        Self(progress)
    }

    fn wait_until_running(&self) {
        self.0.running.wait();
    }
}

impl Drop for StandIn {
    fn drop(&mut self) {
        self.0.dismissed.open();
    }
}
