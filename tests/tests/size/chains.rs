//! Chains and cycles of 10,000 tasks.

use std::sync::Arc;

use async_pi::sync::AsyncPiMutex;
use async_pi::{JoinHandle, Priority, task};
use async_pi_tests::order::Gate;

use crate::{direct, scaled};

const BASE: Priority = Priority::normal(1);
const HIGH: Priority = Priority::normal(90);

fn count_at(tasks: &[JoinHandle<()>], priority: Priority) -> usize {
    tasks
        .iter()
        .filter(|task| task.priority() == priority)
        .count()
}

/// Tasks that each hold a lock and wait for that of the one before. The first waits for `gate`, and
/// then for the last one's lock.
async fn chain_of_locks(gate: &Gate) -> Vec<JoinHandle<()>> {
    let length = scaled(10_000);
    let locks: Arc<[_]> = (0..length).map(|_| AsyncPiMutex::new(())).collect();
    let link = |index: usize| {
        let (locks, gate) = (locks.clone(), gate.clone());
        task::spawn(BASE, async move {
            let _own = locks[index].lock().await;
            if index == 0 {
                gate.pass().await;
            }
            drop(locks[(index + length - 1) % length].lock().await);
        })
    };
    let tasks = (0..length).map(link).collect();
    task::yield_now().await;
    tasks
}

#[test]
fn a_boost_runs_down_10_000_locks_and_is_taken_back() {
    direct(async {
        let tasks = chain_of_locks(&Gate::default()).await;
        let (middle, last) = (tasks.len() / 2, tasks.len() - 1);
        tasks[last].set_priority(HIGH);
        assert_eq!(count_at(&tasks, HIGH), tasks.len());

        tasks[middle].abort();
        tasks[last].set_priority(BASE);
        assert_eq!(count_at(&tasks, BASE), tasks.len());
        task::yield_now().await;
        assert!(tasks[middle..].iter().all(JoinHandle::is_finished));
        assert!(!tasks[..middle].iter().any(JoinHandle::is_finished));
    });
}

#[test]
fn a_cycle_of_10_000_sustains_no_boost_and_unwinds_when_it_is_cut() {
    direct(async {
        let gate = Gate::default();
        let tasks = chain_of_locks(&gate).await;
        gate.open();
        task::yield_now().await;
        tasks[0].set_priority(HIGH);
        assert_eq!(count_at(&tasks, HIGH), tasks.len());
        tasks[0].set_priority(BASE);
        assert_eq!(count_at(&tasks, BASE), tasks.len());

        tasks[0].abort();
        task::yield_now().await;
        assert!(tasks.iter().all(JoinHandle::is_finished));
    });
}

#[test]
fn a_boost_runs_down_10_000_joins_and_the_result_comes_back_up() {
    direct(async {
        let (gate, length) = (Gate::default(), scaled(10_000));
        let mut head = task::spawn(BASE, {
            let gate = gate.clone();
            async move {
                gate.pass().await;
                (task::priority(), 0)
            }
        });
        for _ in 0..length {
            head = task::spawn(BASE, async {
                let (priority_at_end, depth) = head.await.unwrap();
                (priority_at_end, depth + 1)
            });
        }
        task::yield_now().await;
        head.set_priority(HIGH);
        gate.open();
        assert_eq!(head.await.unwrap(), (HIGH, length));
    });
}
