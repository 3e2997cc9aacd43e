//! A wake against a change of priority against the end of a poll.

use std::future::poll_fn;
use std::sync::Arc;
use std::task::{Poll, Waker};
use std::time::Duration;

use async_pi_graph::model::thread::spawn_at;
use async_pi_graph::model::{self, level_of, settle, starving, unexplored};
use async_pi_kernel::{Lock, Parker, Thread, tid};
use async_pi_sync::{AsyncPiMutex, PiMutex, channel};
use futures::FutureExt;

use super::{HIGH, NORMAL, gate, open_realtime_lane, runtime, shut_down};
use crate::driver::clock::Moment;
use crate::{Handle, JoinHandle, Priority, task, time};

/// A task that is stopped just before the end of its first poll. It ends in its second, once it has
/// been told to look, with the level of its thread.
struct Paused {
    handle: JoinHandle<u8>,
    waker: Waker,
    end_poll: Arc<Parker>,
    look: Arc<Parker>,
}

impl Paused {
    fn spawn(runtime: &Handle, priority: Priority) -> Self {
        let ((in_first_poll, end_poll), (in_second_poll, look)) = (gate(), gate());
        let slot = Arc::new(Lock::new(None));
        let mut first = Some(slot.clone());
        let future = poll_fn(move |cx| {
            let Some(slot) = first.take() else {
                in_second_poll.park(None);
                return Poll::Ready(level_of(tid()));
            };
            *slot.lock() = Some(cx.waker().clone());
            in_first_poll.park(None);
            Poll::Pending
        });
        unexplored(|| {
            let handle = runtime.spawn(priority, future);
            settle();
            let waker = slot.lock().take().expect("the task has been polled");
            Self {
                handle,
                waker,
                end_poll,
                look,
            }
        })
    }

    /// The level at which the second poll, which must be under way, goes on.
    fn finish(self) -> u8 {
        unexplored(|| {
            self.look.unpark();
            settle();
            let result = self.handle.now_or_never().expect("the wake was lost");
            result.expect("it does not panic")
        })
    }
}

fn realtime_threads() -> usize {
    let levels = Thread::all().filter_map(Thread::tid).map(level_of);
    levels.filter(|&level| level != 0).count()
}

#[test]
fn loom_a_task_woken_and_raised_as_its_poll_ends_is_polled_at_the_new_level() {
    model::check(|| {
        let runtime = runtime(1, 1);
        open_realtime_lane(&runtime);
        let task = Paused::spawn(&runtime, NORMAL);
        let waker = task.waker.clone();
        unexplored(|| task.end_poll.unpark());
        spawn_at(0, move || waker.wake());
        task.handle.set_priority(HIGH);
        settle();
        assert_eq!(task.finish(), HIGH.level());
        assert_eq!(realtime_threads(), 1, "the normal worker stayed raised");
        shut_down(&runtime);
    });
}

#[test]
fn loom_a_task_lowered_as_its_poll_ends_leaves_its_lane_a_worker() {
    model::check(|| {
        let runtime = runtime(1, 2);
        open_realtime_lane(&runtime);
        let task = Paused::spawn(&runtime, HIGH);
        unexplored(|| {
            task.waker.wake_by_ref();
            task.end_poll.unpark();
        });
        task.handle.set_priority(NORMAL);
        settle();
        unexplored(|| {
            let other = runtime.spawn(HIGH, async {});
            settle();
            assert!(other.is_finished(), "the lane waits for the lowered task");
        });
        assert_eq!(task.finish(), 0);
        // A worker that was replaced waits at its old level.
        assert_eq!(
            realtime_threads() as u64,
            1 + runtime.counters()[0].spares_used
        );
        shut_down(&runtime);
    });
}

#[test]
fn loom_a_task_that_its_worker_leaves_for_a_higher_one_goes_to_the_other_worker() {
    for low_first in [true, false] {
        model::check(move || {
            let runtime = runtime(2, 0);
            let mut tasks = [(); 2].map(|()| Paused::spawn(&runtime, NORMAL));
            tasks.rotate_left(usize::from(!low_first));
            let [low, high] = tasks;
            unexplored(|| {
                high.handle.set_priority(Priority::normal(9));
                low.waker.wake_by_ref();
                low.look.unpark();
                low.end_poll.unpark();
                high.end_poll.unpark();
            });
            high.waker.wake_by_ref();
            settle();
            assert!(low.handle.is_finished(), "it is ready, and a worker sleeps");
            high.finish();
            shut_down(&runtime);
        });
    }
}

#[test]
fn loom_a_timer_set_as_its_task_is_raised_ends_up_in_the_new_lane() {
    model::check(|| {
        let runtime = runtime(1, 1);
        open_realtime_lane(&runtime);
        let task = runtime.spawn(NORMAL, time::sleep(Duration::from_secs(3600)));
        task.set_priority(HIGH);
        settle();
        let has_timer = [NORMAL, HIGH]
            .map(|it| runtime.scheduler.lane_for(it).driver.next_due() != Moment::NEVER);
        assert_eq!(has_timer, [false, true]);
        shut_down(&runtime);
    });
}

#[test]
fn loom_a_task_blocked_on_a_pi_mutex_leaves_a_worker_for_the_task_that_it_boosts() {
    model::check(|| {
        let runtime = runtime(1, 2);
        open_realtime_lane(&runtime);
        let (outer, inner) = (Arc::new(PiMutex::new(())), Arc::new(AsyncPiMutex::new(())));
        let (release, mut released) = channel::<()>(1);
        let middle_of_chain = outer.lock();
        unexplored(|| {
            let (outer, inner) = (outer.clone(), inner.clone());
            runtime.spawn(NORMAL, async move {
                let _end_of_chain = inner.lock().await;
                released.recv().await;
            });
            settle();
            runtime.spawn(HIGH, async move { drop(outer.lock()) });
            settle();
        });
        drop(release);
        drop(inner.blocking_lock());
        unexplored(|| drop(middle_of_chain));
        shut_down(&runtime);
    });
}

#[test]
fn loom_an_owner_whose_worker_is_starved_anywhere_holds_up_no_higher_thread() {
    model::check_starved_anywhere(|| {
        let runtime = runtime(1, 2);
        open_realtime_lane(&runtime);
        model::set_level(tid(), HIGH.level());
        let mutex = Arc::new(AsyncPiMutex::new(()));
        let held = mutex.clone();
        runtime.spawn(NORMAL, async move {
            let _guard = held.lock().await;
            task::yield_now().await;
            let child = task::spawn(NORMAL, task::yield_now());
            child.await.expect("it does not panic");
        });
        starving(|| drop(mutex.blocking_lock()));
        shut_down(&runtime);
    });
}

#[test]
fn loom_a_wake_that_a_starved_thread_has_begun_is_delivered_by_the_next() {
    model::check_starved_anywhere(|| {
        let runtime = runtime(1, 1);
        open_realtime_lane(&runtime);
        let task = Paused::spawn(&runtime, HIGH);
        unexplored(|| {
            task.end_poll.unpark();
            task.look.unpark();
            settle();
        });
        model::set_level(tid(), HIGH.level());
        let waker = task.waker.clone();
        spawn_at(0, move || waker.wake());
        starving(|| {
            task.waker.wake_by_ref();
            settle();
            assert!(task.handle.is_finished());
        });
        shut_down(&runtime);
    });
}
