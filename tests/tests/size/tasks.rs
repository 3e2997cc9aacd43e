//! A million tasks at once, and a large set of them.

use async_pi::task::{self, JoinSet};
use async_pi::{Handle, Priority};
use async_pi_tests::order::Gate;
use async_pi_tests::seed::Seed;
use futures::FutureExt;
use futures::channel::oneshot;

use crate::{above_director, direct, scaled};

#[test]
fn a_million_tasks_wait_at_once_and_each_gives_its_own_result() {
    let seed = Seed::from_env();
    let mut rng = seed.rng();
    direct(async move {
        let gate = Gate::default();
        let spawn = |index| {
            let gate = gate.clone();
            task::spawn(above_director(&mut rng), async move {
                gate.pass().await;
                index
            })
        };
        let tasks: Vec<_> = (0..scaled(1_000_000)).map(spawn).collect();
        task::yield_now().await;
        gate.reached_by(tasks.len());
        gate.open();
        for (index, task) in tasks.into_iter().enumerate() {
            assert_eq!(task.await.unwrap(), index);
        }
    });
}

/// Each task ends only when the joiner is waiting again, so a loan made anew for each would take hours.
#[test]
fn joining_a_large_set_boosts_each_task_once() {
    direct(async {
        let (mut set, count) = (JoinSet::new(), scaled(100_000));
        let spawn = |_| {
            let (sender, receiver) = oneshot::channel();
            set.spawn(Priority::MIN, receiver.map(|_| task::priority()));
            sender
        };
        let senders: Vec<_> = (0..count).map(spawn).collect();
        task::yield_now().await;
        task::set_priority(Priority::normal(9));
        for sender in senders {
            assert!(set.join_next().now_or_never().is_none());
            sender.send(()).unwrap();
            let priority = set.join_next().await.unwrap().unwrap();
            assert_eq!(priority, Priority::normal(9));
        }
        let boosts = Handle::current().counters()[0].boosts;
        assert!(boosts < 2 * count as u64, "{boosts} boosts");
    });
}
