//! A task's own memory is used again, whichever threads make it and drop it.

use std::hint::black_box;
use std::thread;

use async_pi::sync::with_priority;
use async_pi_tests::own_process;
use async_pi_tests::tasks::{normal, one_worker, output};

use crate::counter::{self, ROUNDS};

#[test]
fn a_spawn_allocates_only_for_its_future() {
    own_process::run(|| {
        let runtime = one_worker();
        let one_box = counter::once_warm(|| drop(black_box(Box::new(0)))).count;
        let spawn = || output(runtime.spawn(normal(1), async {}));
        // Enough for the worker to have filled its cache of free slots, if it comes to drop some.
        drop([(); ROUNDS * 2].map(|()| with_priority(normal(1), async {})));
        assert_eq!(counter::once_warm(spawn).count, one_box);
    });
}

#[test]
fn a_thread_that_exits_leaves_its_free_slots_to_the_next() {
    own_process::run(|| {
        let use_a_slot = || counter::on_this_thread(|| drop(with_priority(normal(1), async {})));
        assert_ne!(thread::spawn(use_a_slot).join().unwrap().count, 0);
        for _ in 0..ROUNDS {
            thread::spawn(use_a_slot).join().unwrap().assert_none();
        }
    });
}
