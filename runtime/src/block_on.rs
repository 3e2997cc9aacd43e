//! Runs a future on the calling thread, with timers and I/O of its own, at that thread's level.

use std::cell::Cell;
use std::pin::pin;
use std::sync::Arc;
use std::task::Poll;

use async_pi_graph::Blocker;
use async_pi_kernel::sys::process::fork_count;
use async_pi_kernel::{Scoped, Thread};

use crate::driver::Driver;
use crate::driver::clock::Moment;
use crate::os;
use crate::os::epoll::Events;
use crate::scheduler::Scheduler;
use crate::scheduler::context::{self, BlockOn};
use crate::scheduler::pacing::{self, RunTime, SELF_WAKES};
#[cfg(feature = "test-util")]
use crate::scheduler::test_clock::BlockOnCall;

std::thread_local! {
    /// The thread's driver, and the count of forks when it was made.
    static DRIVER: Cell<Option<(Arc<Driver>, u32)>> = const { Cell::new(None) };
}

/// The calling thread's driver. A child of `fork` makes its own, since it shares its parent's epoll.
fn own_driver() -> Arc<Driver> {
    let new = || Arc::new(Driver::new(1));
    let kept = DRIVER.try_with(|slot| {
        let kept = slot.take().filter(|&(_, forks)| forks == fork_count());
        let driver = kept.map_or_else(new, |(driver, _)| driver);
        slot.set(Some((driver.clone(), fork_count())));
        driver
    });
    // It is gone if a thread-local's destructor makes this call.
    kept.unwrap_or_else(|_| new())
}

#[track_caller]
pub fn block_on<F: Future>(scheduler: &Arc<Scheduler>, future: F) -> F::Output {
    struct Leave<'a>(&'a Blocker);
    impl Drop for Leave<'_> {
        fn drop(&mut self) {
            self.0.disown_waits();
        }
    }

    Blocker::enter("block_on", |blocker| {
        let call = BlockOn {
            scheduler: scheduler.clone(),
            driver: own_driver(),
        };
        #[cfg(feature = "tokio")]
        let _tokio = scheduler.pool.settings.spawner.enter_tokio();
        #[cfg(feature = "test-util")]
        let _counted = BlockOnCall::begin(scheduler, blocker.thread(), &call.driver);
        // A task in `block_in_place` goes on polling afterwards, and has waits from before.
        let is_in_place = context::with_task(|task| task.is_some_and(|task| task.is_in_place()));
        let _leave = (!is_in_place).then(|| Leave(blocker));
        Scoped::set(&context::BLOCK_ON, &call, || {
            scheduler
                .rights
                .apply_during(|| run(blocker, &call, future))
        })
    })
}

fn run<F: Future>(blocker: &Blocker, call: &BlockOn, future: F) -> F::Output {
    let (mut future, driver) = (pin!(future), &*call.driver);
    let parker = blocker.thread().parker();
    let mut events = Events::new();
    let mut polls_without_sleep = 0;
    let mut run_time = RunTime::default();
    loop {
        // A wake from before the poll is answered by it.
        parker.take_notification();
        if let Poll::Ready(output) = blocker.poll(future.as_mut()) {
            return output;
        }
        Thread::finish_lowering();
        run_time.respect_limit();
        if parker.take_notification() {
            polls_without_sleep = (polls_without_sleep + 1) % SELF_WAKES;
            if polls_without_sleep == 0 && blocker.thread().is_realtime() {
                pacing::nap();
            }
            driver.reactor.turn(&mut events);
            fire_timers(driver);
            continue;
        }
        polls_without_sleep = 0;
        loop {
            let until = driver.next_due();
            let mut sleep = || driver.park(parker, until, &mut events);
            #[cfg(feature = "test-util")]
            let mut sleep = || call.scheduler.test_clock.idle(&mut sleep);
            let woken = if until == Moment::NEVER {
                sleep()
            } else {
                os::thread::without_timer_slack(sleep)
            };
            fire_timers(driver);
            if woken || parker.take_notification() {
                break;
            }
        }
    }
}

fn fire_timers(driver: &Driver) {
    if driver.earliest() != Moment::NEVER {
        driver.fire(driver.clock.now(), usize::MAX);
    }
}
