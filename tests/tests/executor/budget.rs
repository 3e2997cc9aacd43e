//! A loop over any await gives way, and giving way changes no result.

use std::fs::File;
use std::future::{pending, ready};
use std::pin::pin;
use std::time::{Duration, Instant};

use async_pi::io::Async;
use async_pi::sync::channel;
use async_pi::{task, time};
use async_pi_tests::order::Gate;
use async_pi_tests::tasks::{normal, one_worker, outcome, output};
use futures::AsyncReadExt;
use futures::future::{Either, select};

/// Many times the budget.
const ROUNDS: usize = 5000;

/// Checks that a loop over the futures that `step` makes lets a higher task run, and ends at an abort and
/// at a shutdown.
fn assert_gives_way<F: Future<Output: Send> + Send + 'static>(step: fn() -> F) {
    let runtime = one_worker();
    let higher_ran = output(runtime.spawn(normal(1), async move {
        let steps = Vec::from_iter((0..ROUNDS).map(|_| step()));
        task::yield_now().await;
        let higher = task::spawn(normal(2), async {});
        for step in steps {
            step.await;
        }
        higher.is_finished()
    }));
    assert!(higher_ran);

    let endless = || {
        let began = Gate::default();
        let signal = began.clone();
        let task = runtime.spawn(normal(1), async move {
            signal.open();
            loop {
                step().await;
            }
        });
        began.block();
        task
    };
    let aborted = endless();
    aborted.abort();
    assert!(outcome(aborted).is_err_and(|error| error.is_cancelled()));
    let dropped = endless();
    drop(runtime);
    assert!(outcome(dropped).is_err_and(|error| error.is_cancelled()));
}

async fn read_zeroes(count: usize) {
    let mut zeroes = Async::new(File::open("/dev/zero").unwrap()).unwrap();
    for _ in 0..count {
        zeroes.read_exact(&mut [0]).await.unwrap();
    }
}

#[test]
fn sleeps_that_are_over_give_way() {
    assert_gives_way(|| time::sleep(Duration::ZERO));
}

#[test]
fn ticks_that_are_due_give_way() {
    assert_gives_way(|| async { time::interval(Duration::from_secs(1)).tick().await });
}

#[test]
fn timeouts_that_end_at_once_give_way() {
    assert_gives_way(|| time::timeout(Duration::MAX, ready(())));
    assert_gives_way(|| time::timeout(Duration::ZERO, pending::<()>()));
}

#[test]
fn joins_of_tasks_that_have_ended_give_way() {
    assert_gives_way(|| task::spawn(normal(1), async {}));
}

#[test]
fn reads_that_are_ready_give_way() {
    assert_gives_way(|| read_zeroes(1));
}

#[test]
fn the_budget_makes_no_timeout_elapse() {
    let (sender, mut receiver) = channel(3 * ROUNDS);
    (0..3 * ROUNDS).for_each(|value| sender.try_send(value).unwrap());
    output(one_worker().spawn(normal(1), async move {
        // The budget runs out before a timeout, and at each step inside one.
        for steps in (0..ROUNDS).map(|round| 1 + round % 3) {
            let receive = async {
                for _ in 0..steps {
                    receiver.recv().await.unwrap();
                }
            };
            time::timeout(Duration::ZERO, receive).await.unwrap();
        }
    }));
}

#[test]
fn a_branch_that_spends_the_whole_budget_hides_no_deadline_and_no_result() {
    async fn beside_a_busy_branch(future: impl Future) {
        let (busy, future) = (pin!(read_zeroes(usize::MAX)), pin!(future));
        assert!(matches!(select(busy, future).await, Either::Right(_)));
    }
    output(one_worker().spawn(normal(1), async {
        let soon = Duration::from_millis(1);
        beside_a_busy_branch(time::sleep(soon)).await;
        beside_a_busy_branch(time::interval_at(Instant::now() + soon, soon).tick()).await;
        beside_a_busy_branch(time::timeout(soon, pending::<()>())).await;
        beside_a_busy_branch(task::spawn(normal(1), task::yield_now())).await;
        time::timeout(soon, read_zeroes(usize::MAX))
            .await
            .unwrap_err();
    }));
}
