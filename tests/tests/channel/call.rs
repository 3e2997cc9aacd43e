//! An actor runs at the priority of its most urgent client.

use std::sync::Arc;
use std::time::Duration;

use async_pi::sync::call::{self, CallError, Callee, Caller, Reply};
use async_pi::{JoinHandle, Priority, Runtime, task, time};
use async_pi_tests::background::finishes;
use async_pi_tests::order::{Gate, Log, until};
use async_pi_tests::tasks::{Stall, build, normal, one_worker, opening, output, realtime, started};
use async_pi_tests::threads::Watched;
use async_pi_tests::{kernel, own_process};
use futures::poll;
use tokio_test::{assert_pending, assert_ready_eq};

use crate::owners::{HIGH, LOW, MIDDLE, cancel, owner_of, settle};

type Answer = Result<u32, CallError<u32>>;

fn client(
    runtime: &Runtime,
    priority: Priority,
    caller: &Caller<u32, u32>,
    request: u32,
) -> JoinHandle<Answer> {
    let caller = caller.clone();
    started(runtime, priority, async move { caller.call(request).await })
}

/// Answers each call with twice its request, once `gate` is open.
async fn double(mut callee: Callee<u32, u32>, gate: Gate, served: Log<(u32, Priority)>) {
    while let Some((request, reply)) = callee.recv().await {
        gate.pass().await;
        served.push((request, task::priority()));
        let _ = reply.send(2 * request);
    }
}

#[test]
fn calls_are_served_by_priority_even_beyond_the_capacity() {
    let (runtime, (caller, callee)) = (one_worker(), call::channel(1));
    let (gate, served) = (Gate::default(), Log::default());
    let actor = started(&runtime, LOW, double(callee, gate.clone(), served.clone()));
    let first = client(&runtime, normal(2), &caller, 0);
    gate.reached_by(1);
    assert_eq!(actor.priority(), normal(2));
    let rest = [(3, 1), (5, 2), (9, 3), (5, 4), (2, 5)]
        .map(|(level, request)| client(&runtime, normal(level), &caller, request));
    rest[4].set_priority(normal(7));
    gate.open();
    assert_eq!(
        (output(first), rest.map(output)),
        (Ok(0), [2, 4, 6, 8, 10].map(Ok))
    );
    let expected = [(0, 9), (3, 9), (5, 7), (2, 5), (4, 5), (1, 3)];
    assert_eq!(
        served.events(),
        expected.map(|(request, level)| (request, normal(level)))
    );
    assert_eq!(actor.priority(), LOW);
}

#[test]
fn a_caller_that_gives_up_takes_back_its_boost_and_its_request() {
    let (runtime, (caller, callee)) = (one_worker(), call::channel(4));
    let (gate, served) = (Gate::default(), Log::default());
    let actor = started(&runtime, LOW, double(callee, gate.clone(), served.clone()));
    let taken = client(&runtime, MIDDLE, &caller, 1);
    gate.reached_by(1);
    let queued = client(&runtime, HIGH, &caller, 2);
    assert_eq!(actor.priority(), HIGH);
    cancel(queued);
    assert_eq!(actor.priority(), MIDDLE);
    cancel(taken);
    assert_eq!(actor.priority(), LOW);
    gate.open();
    assert_eq!(output(client(&runtime, LOW, &caller, 3)), Ok(6));
    assert_eq!(served.events(), [(1, LOW), (3, LOW)]);
}

#[test]
fn the_owner_of_a_reply_inherits_from_that_caller_alone() {
    let (runtime, (caller, mut callee)) = (one_worker(), call::channel(4));
    let clients = [MIDDLE, HIGH].map(|priority| client(&runtime, priority, &caller, 0));
    let replies = [(); 2].map(|()| Arc::new(callee.try_recv().unwrap().1));
    let workers = replies
        .each_ref()
        .map(|reply| owner_of(&runtime, reply, Reply::adopt));
    assert_eq!(workers.each_ref().map(JoinHandle::priority), [HIGH, MIDDLE]);
    let [high, middle] = replies.map(|reply| Arc::into_inner(reply).unwrap());
    high.send(1).unwrap();
    drop(middle);
    assert_eq!(workers.each_ref().map(JoinHandle::priority), [LOW, LOW]);
    assert_eq!(clients.map(output), [Err(CallError::Unanswered), Ok(1)]);
}

#[test]
fn an_actor_may_keep_more_replies_than_the_capacity() {
    let (runtime, (caller, mut callee)) = (one_worker(), call::channel(1));
    let clients = Vec::from_iter((0..200).map(|request| client(&runtime, LOW, &caller, request)));
    let calls = Vec::from_iter((0..200).map(|_| callee.try_recv().unwrap()));
    calls
        .into_iter()
        .rev()
        .for_each(|(request, reply)| reply.send(request).unwrap());
    assert!(clients.into_iter().map(output).eq((0..200).map(Ok)));
}

#[test]
fn a_response_that_nobody_waits_for_is_handed_back() {
    let (caller, mut callee) = call::channel(1);
    let mut call = tokio_test::task::spawn(caller.call(1));
    assert_pending!(call.poll());
    let (_, reply) = callee.try_recv().unwrap();
    assert!(!reply.is_closed());
    drop(call);
    assert!(reply.is_closed());
    assert_eq!(reply.send(2), Err(2));
}

#[test]
fn closing_hands_back_the_queued_requests_and_lets_replies_through() {
    let (caller, mut callee) = call::channel(4);
    let [mut taken, mut queued, mut late] =
        [1, 2, 3].map(|request| tokio_test::task::spawn(caller.call(request)));
    assert_pending!(taken.poll());
    assert_pending!(queued.poll());
    let (_, reply) = callee.try_recv().unwrap();
    callee.close();
    assert!(callee.blocking_recv().is_none() && queued.is_woken() && !taken.is_woken());
    reply.send(10).unwrap();
    assert_ready_eq!(taken.poll(), Ok(10));
    assert_ready_eq!(queued.poll(), Err(CallError::Closed(2)));
    assert_ready_eq!(late.poll(), Err(CallError::Closed(3)));
}

#[test]
fn the_last_caller_to_go_ends_the_actor() {
    let (runtime, (caller, callee)) = (one_worker(), call::channel(1));
    let actor = started(
        &runtime,
        LOW,
        double(callee, Gate::default(), Log::default()),
    );
    drop(caller.clone());
    settle(&runtime);
    assert!(!actor.is_finished());
    drop(caller);
    output(actor);
}

#[test]
fn an_idle_actor_lends_only_to_a_caller_that_has_been_adopted() {
    let (runtime, (caller, callee)) = (one_worker(), call::channel(1));
    started(
        &runtime,
        HIGH,
        double(callee, Gate::default(), Log::default()),
    );
    let caller = Arc::new(caller);
    assert_eq!(owner_of(&runtime, &caller, |_| ()).priority(), LOW);
    assert_eq!(owner_of(&runtime, &caller, Caller::adopt).priority(), HIGH);
}

#[test]
fn an_actor_that_has_been_named_is_boosted_before_it_has_ever_run() {
    own_process::run_realtime(|| {
        let (runtime, (caller, mut callee)) = (one_worker(), call::channel(1));
        let _stall = Stall::new(&runtime, HIGH);
        let actor = runtime.spawn(LOW, async move {
            let ((), reply) = callee.recv().await.unwrap();
            reply.send(kernel::own_level())
        });
        caller.set_callee(actor.id());
        assert_eq!(
            output(runtime.spawn(realtime(70), async move { caller.call(()).await })),
            Ok(70)
        );
    });
}

#[test]
fn a_thread_serves_a_thread_at_its_level() {
    own_process::run_realtime(|| {
        let (caller, mut callee) = call::channel(1);
        let actor = Watched::spawn(0, move || {
            let ((), reply) = callee.blocking_recv().unwrap();
            until("the actor inherits", || kernel::own_level() == 30);
            reply.send(()).unwrap();
            kernel::own_level()
        });
        assert_eq!(
            Watched::spawn(30, move || caller.blocking_call(())).join(),
            Ok(())
        );
        assert_eq!(actor.join(), 0);
    });
}

#[test]
fn two_actors_that_call_each_other_lose_their_boosts_with_the_client() {
    let (runtime, expire) = (one_worker(), Gate::default());
    let ((first, first_callee), (second, second_callee)) = (call::channel(4), call::channel(4));
    let actors =
        [(first_callee, second), (second_callee, first.clone())].map(|(mut callee, other)| {
            let mut expiry = Box::pin(opening(&expire));
            started(&runtime, LOW, async move {
                let (request, _reply): (u32, Reply<u32, u32>) = callee.recv().await.unwrap();
                let mut call = Box::pin(other.call(request));
                assert!(poll!(&mut call).is_pending());
                (&mut expiry).await;
                let _ = time::timeout(Duration::ZERO, call).await;
            })
        });
    let client = client(&runtime, HIGH, &first, 0);
    expire.reached_by(2);
    assert_eq!(actors.each_ref().map(JoinHandle::priority), [HIGH; 2]);
    cancel(client);
    assert_eq!(actors.each_ref().map(JoinHandle::priority), [LOW; 2]);
    expire.open();
    actors.into_iter().for_each(output);
}

#[test]
fn amid_clients_that_give_up_each_answer_reaches_its_own_caller() {
    let (runtime, (caller, callee)) = (build(Runtime::builder().workers(4)), call::channel(2));
    let gate = Gate::default();
    gate.open();
    let actor = runtime.spawn(LOW, double(callee, gate, Log::default()));
    let clients = (0..8).zip(vec![caller; 8]).map(|(index, caller)| {
        runtime.spawn(normal(index % 4), async move {
            for request in (0..200).map(|round| round * 8 + u32::from(index)) {
                let mut abandoned = Box::pin(caller.call(0));
                let _ = poll!(&mut abandoned);
                task::yield_now().await;
                drop(abandoned);
                assert_eq!(caller.call(request).await, Ok(2 * request));
            }
        })
    });
    let clients = Vec::from_iter(clients);
    finishes(|| clients.into_iter().chain([actor]).for_each(output));
}

#[test]
#[should_panic(expected = "capacity of at least 1")]
fn a_capacity_of_zero_is_refused() {
    call::channel::<(), ()>(0);
}
