//! A million tasks at once.

use async_pi::task;
use async_pi_tests::order::Gate;
use async_pi_tests::seed::Seed;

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
