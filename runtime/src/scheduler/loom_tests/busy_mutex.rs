//! Hand-overs under one stripe of the graph, against operations under all of them.

use std::sync::Arc;

use async_pi_graph::model::{self, settle, starving, unexplored};
use async_pi_kernel::{Parker, tid};
use async_pi_sync::AsyncPiMutex;

use super::{HIGH, NORMAL, gate, open_realtime_lane, runtime, shut_down};
use crate::{Handle, JoinHandle, Priority};

/// Three tasks that each lock a mutex twice. The second is in a poll, about to unlock, and the third is
/// first in line.
struct Busy {
    turns: Arc<AsyncPiMutex<u8>>,
    tasks: [JoinHandle<()>; 3],
    unlock: Arc<Parker>,
}

impl Busy {
    fn new(runtime: &Handle) -> Self {
        let (turns, (holding, unlock)) = (Arc::new(AsyncPiMutex::new(0)), gate());
        unexplored(|| {
            let guard = turns.blocking_lock();
            let tasks = [(); 3].map(|()| {
                let (turns, holding) = (turns.clone(), holding.clone());
                let task = runtime.spawn(NORMAL, async move {
                    for _ in 0..2 {
                        let mut turns = turns.lock().await;
                        *turns += 1;
                        if *turns == 2 {
                            holding.park(None);
                        }
                    }
                });
                settle();
                task
            });
            drop(guard);
            settle();
            Self {
                turns: turns.clone(),
                tasks,
                unlock,
            }
        })
    }

    /// How many times the lock has been held, once every task has ended.
    fn finish(self, runtime: &Handle) -> u8 {
        unexplored(settle);
        assert!(self.tasks.iter().all(JoinHandle::is_finished));
        shut_down(runtime);
        *self.turns.try_lock().expect("it is free")
    }
}

#[test]
fn loom_a_waiter_raised_during_a_hand_over_leaves_no_boost_behind() {
    model::check(|| {
        let runtime = runtime(1, 0);
        let busy = Busy::new(&runtime);
        busy.unlock.unpark();
        busy.tasks[0].set_priority(Priority::normal(9));
        busy.tasks[0].set_priority(NORMAL);
        assert!(busy.tasks.iter().all(|task| task.priority() == NORMAL));
        assert_eq!(busy.finish(&runtime), 6);
    });
}

#[test]
fn loom_a_thread_that_joins_the_line_during_a_hand_over_gets_its_turn() {
    model::check(|| {
        let runtime = runtime(1, 0);
        let busy = Busy::new(&runtime);
        busy.unlock.unpark();
        *busy.turns.blocking_lock() += 10;
        assert_eq!(busy.finish(&runtime), 16);
    });
}

#[test]
fn loom_a_worker_starved_anywhere_in_a_hand_over_holds_up_no_higher_thread() {
    model::check_starved_anywhere(|| {
        let runtime = runtime(1, 2);
        open_realtime_lane(&runtime);
        let busy = Busy::new(&runtime);
        model::set_level(tid(), HIGH.level());
        busy.unlock.unpark();
        starving(|| *busy.turns.blocking_lock() += 10);
        assert_eq!(busy.finish(&runtime), 16);
    });
}
