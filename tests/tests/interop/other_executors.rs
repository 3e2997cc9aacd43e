//! Our locks, condvar and channel in futures that other executors poll.

use std::future::poll_fn;
use std::sync::Arc;
use std::task::Poll;

use async_pi::sync::{AsyncPiCondvar, AsyncPiMutex, channel, with_priority};
use async_pi::{Priority, Runtime, task};
use async_pi_tests::background::finishes;
use async_pi_tests::order::{Gate, until};
use async_pi_tests::threads::Watched;
use futures::executor::block_on;
use futures::future::{BoxFuture, join_all};
use futures::stream::FuturesUnordered;
use futures::{FutureExt, StreamExt};

use crate::tokio_runtime;

type Job = BoxFuture<'static, ()>;
/// Runs the jobs side by side, to their end.
type Executor = fn(Vec<Job>);

const JOBS: usize = 6;
const ROUNDS: usize = 200;

fn on_tokio(tokio: tokio::runtime::Runtime, jobs: Vec<Job>) {
    let tasks: Vec<_> = jobs.into_iter().map(|job| tokio.spawn(job)).collect();
    tokio
        .block_on(join_all(tasks))
        .into_iter()
        .for_each(Result::unwrap);
}

fn tokio_multi_thread(jobs: Vec<Job>) {
    on_tokio(tokio_runtime(), jobs);
}

fn tokio_current_thread(jobs: Vec<Job>) {
    on_tokio(
        tokio::runtime::Builder::new_current_thread()
            .build()
            .unwrap(),
        jobs,
    );
}

fn futures_on_one_thread(jobs: Vec<Job>) {
    block_on(FuturesUnordered::from_iter(jobs).collect::<()>());
}

fn futures_on_a_thread_each(jobs: Vec<Job>) {
    let threads: Vec<_> = jobs
        .into_iter()
        .map(|job| Watched::spawn(0, || block_on(job)))
        .collect();
    threads.into_iter().for_each(Watched::join);
}

fn all_three_at_once(jobs: Vec<Job>) {
    let (ours, tokio) = (Runtime::new().unwrap(), tokio_runtime());
    let place = |(index, job): (u8, Job)| match index % 4 {
        0 => ours
            .spawn(Priority::normal(index), job)
            .map(Result::unwrap)
            .boxed(),
        1 => tokio.spawn(job).map(Result::unwrap).boxed(),
        2 => tokio
            .spawn(with_priority(Priority::normal(index), job))
            .map(Result::unwrap)
            .boxed(),
        _ => job,
    };
    futures_on_one_thread((0..).zip(jobs).map(place).collect());
}

/// Suspends once, under any executor.
async fn suspend() {
    let mut suspended = false;
    poll_fn(|cx| {
        if std::mem::replace(&mut suspended, true) {
            return Poll::Ready(());
        }
        cx.waker().wake_by_ref();
        Poll::Pending
    })
    .await;
}

fn mutex_loses_no_update(run: Executor) {
    let total = Arc::new(AsyncPiMutex::new(0));
    let add = async |total: Arc<AsyncPiMutex<usize>>| {
        for _ in 0..ROUNDS {
            let mut total = total.lock().await;
            let before = *total;
            suspend().await;
            *total = before + 1;
        }
    };
    run((0..JOBS).map(|_| add(total.clone()).boxed()).collect());
    assert_eq!(*total.try_lock().unwrap(), JOBS * ROUNDS);
}

fn condvar_loses_no_notification(run: Executor) {
    let shared = Arc::new((AsyncPiMutex::new(Vec::new()), AsyncPiCondvar::new()));
    let take_turns = |job| {
        let shared = shared.clone();
        async move {
            let (turns, changed) = &*shared;
            for _ in 0..ROUNDS {
                let is_early = |turns: &mut Vec<usize>| turns.len() % JOBS != job;
                changed
                    .wait_while(turns.lock().await, is_early)
                    .await
                    .push(job);
                changed.notify_all();
            }
        }
        .boxed()
    };
    run((0..JOBS).map(take_turns).collect());
    assert_eq!(
        *shared.0.try_lock().unwrap(),
        Vec::from_iter(0..JOBS).repeat(ROUNDS)
    );
}

fn channel_loses_no_value(run: Executor) {
    let (sender, receiver) = channel(2);
    let send = |(job, sender): (usize, async_pi::sync::Sender<usize>)| {
        async move {
            for round in 0..ROUNDS {
                sender.send(job * ROUNDS + round).await.unwrap();
            }
        }
        .boxed()
    };
    let receive = receiver.collect().map(|mut values: Vec<_>| {
        values.sort_unstable();
        assert_eq!(values, Vec::from_iter(0..JOBS * ROUNDS));
    });
    let sends = std::iter::repeat_n(sender, JOBS).enumerate().map(send);
    run(sends.chain([receive.boxed()]).collect());
}

fn assert_all_work(run: Executor) {
    finishes(move || mutex_loses_no_update(run));
    finishes(move || condvar_loses_no_notification(run));
    finishes(move || channel_loses_no_value(run));
}

#[test]
fn they_work_under_multi_thread_tokio() {
    assert_all_work(tokio_multi_thread);
}

#[test]
fn they_work_under_current_thread_tokio() {
    assert_all_work(tokio_current_thread);
}

#[test]
fn they_work_under_one_futures_executor() {
    assert_all_work(futures_on_one_thread);
}

#[test]
fn they_work_between_futures_executors() {
    assert_all_work(futures_on_a_thread_each);
}

#[test]
fn they_work_between_our_tasks_and_other_executors() {
    assert_all_work(all_three_at_once);
}

#[test]
fn a_tokio_task_with_a_priority_lends_it_to_our_task() {
    let (ours, tokio) = (Runtime::new().unwrap(), tokio_runtime());
    let (mutex, release) = (Arc::new(AsyncPiMutex::new(())), Gate::default());
    let (own, gate) = (mutex.clone(), release.clone());
    let owner = ours.spawn(Priority::normal(1), async move {
        let guard = own.lock().await;
        gate.pass().await;
        let holding = task::priority();
        drop(guard);
        [holding, task::priority()]
    });
    release.reached_by(1);
    let waiter = tokio.spawn(with_priority(Priority::normal(9), mutex.lock_owned()));
    until("the owner is boosted", || {
        owner.priority() == Priority::normal(9)
    });
    release.open();
    let (_guard, priorities) = finishes(|| (block_on(waiter).unwrap(), block_on(owner).unwrap()));
    assert_eq!(priorities, [9, 1].map(Priority::normal));
}
