//! A boost reaches the end of a chain whose links are of different kinds.

use std::sync::mpsc;
use std::time::Duration;

use async_pi::sync::{PiCondvar, PiMutex};
use async_pi_tests::kernel;
use async_pi_tests::order::{Gate, until};
use async_pi_tests::realtime::turn;
use async_pi_tests::tasks::{
    Mutex, Stall, contender, holding, leaked, mutex, normal, one_worker, opening, output, realtime,
};
use async_pi_tests::threads::Watched;

use crate::actor::{Actor, owner};

type ThreadMutex = &'static PiMutex<()>;

/// A thread that holds `held` while it waits for `wanted`.
fn link(held: ThreadMutex, wanted: Mutex) -> Watched<()> {
    let thread = Watched::spawn(0, || {
        let _held = held.lock();
        drop(wanted.blocking_lock());
    });
    until("the link is locked", || held.try_lock().is_err());
    thread
}

#[test]
fn a_thread_boosts_a_task_through_a_pi_mutex_whose_owner_is_in_blocking_lock() {
    let Some(_turn) = turn() else { return };
    let (runtime, inner, outer) = (one_worker(), mutex(), leaked());
    let end = Stall::holding(&runtime, normal(1), inner);
    let middle = link(outer, inner);
    let head = Watched::spawn(80, || drop(outer.lock()));
    until("the end is raised", || kernel::level(end.tid) == 80);
    assert_eq!(end.task.priority(), realtime(80));
    middle.reaches(80);
    drop(end);
    head.join();
    middle.join();
}

#[test]
fn a_timed_out_wait_for_a_pi_mutex_takes_its_boost_back_from_the_whole_chain() {
    let Some(_turn) = turn() else { return };
    let (runtime, inner, outer) = (one_worker(), mutex(), leaked());
    let end = Stall::holding(&runtime, normal(1), inner);
    let middle = link(outer, inner);
    let was_boosted = || runtime.counters().iter().any(|lane| lane.boosts != 0);
    until("a timed wait has boosted the end", || {
        let wait = || outer.lock_timeout(Duration::from_millis(2)).is_err();
        assert!(Watched::spawn(80, wait).join());
        was_boosted()
    });
    assert_eq!(end.task.priority(), normal(1));
    assert_eq!([middle.level(), kernel::level(end.tid)], [0, 0]);
}

#[test]
fn a_task_boosts_a_thread_through_an_async_mutex_whose_owner_waits_for_a_pi_mutex() {
    let Some(_turn) = turn() else { return };
    let (runtime, outer, inner): (_, _, ThreadMutex) = (one_worker(), mutex(), leaked());
    let (own_tid, guard) = (kernel::tid(), inner.lock());
    let middle = Watched::spawn(0, || {
        let _outer = outer.blocking_lock();
        drop(inner.lock());
    });
    until("the link is locked", || outer.try_lock().is_err());
    let head = contender(&runtime, realtime(80), outer);
    until("the end is raised", || kernel::level(own_tid) == 80);
    head.set_priority(realtime(60));
    assert_eq!(kernel::level(own_tid), 60);
    drop(guard);
    assert_eq!(kernel::level(own_tid), 0);
    output(head);
    middle.join();
}

#[test]
fn a_normal_priority_passes_through_a_pi_mutex_though_the_kernel_knows_nothing_of_it() {
    let (runtime, inner, outer) = (one_worker(), mutex(), leaked());
    let (end, guard) = owner(1, inner);
    let middle = link(outer, inner);
    let head = runtime.spawn(normal(9), async { drop(outer.lock()) });
    until("the end is boosted", || end.priority() == normal(9));
    head.set_priority(normal(4));
    assert_eq!(end.priority(), normal(4));
    drop(guard);
    output(head);
    middle.join();
}

#[test]
fn a_boost_passes_through_every_kind_of_link_in_one_chain() {
    let Some(_turn) = turn() else { return };
    let (here, there, first, last) = (one_worker(), one_worker(), mutex(), mutex());
    let [a, b]: [ThreadMutex; 2] = [leaked(), leaked()];
    let end = Stall::holding(&there, normal(1), last);
    let (handle, task) = (here.handle().clone(), contender(&here, normal(1), last));
    let joiner = Watched::spawn(0, move || (b.lock(), handle.block_on(task)).1);
    until("the joiner has locked", || b.try_lock().is_err());
    let closure = here.spawn_blocking(normal(1), || drop((a.lock(), b.lock())));
    until("the closure has locked", || a.try_lock().is_err());
    let thread = Watched::spawn(0, || drop((first.blocking_lock(), a.lock())));
    until("the thread has locked", || first.try_lock().is_err());

    let head = Actor::at(realtime(80)).start(first.lock());
    until("the end is raised", || kernel::level(end.tid) == 80);
    drop(head);
    assert_eq!(
        (end.task.priority(), kernel::level(end.tid)),
        (normal(1), 0)
    );
    drop(end);
    joiner.join().unwrap();
    output(closure);
    thread.join();
}

#[test]
fn a_notified_pi_condvar_waiter_boosts_what_the_owner_of_its_mutex_waits_for() {
    let Some(_turn) = turn() else { return };
    let (inner, outer, locked): (_, ThreadMutex, _) = (mutex(), leaked(), Gate::default());
    let condvar: &PiCondvar = leaked();
    let (end, guard) = owner(1, inner);
    let signal = locked.clone();
    let head = Watched::spawn(80, move || {
        let guard = outer.lock();
        signal.open();
        drop(condvar.wait(guard));
    });
    locked.block();
    drop(outer.lock());
    let middle = link(outer, inner);
    assert_eq!((end.priority(), middle.level()), (normal(1), 0));
    assert!(condvar.notify_one());
    until("the end is boosted", || end.priority() == realtime(80));
    assert_eq!(middle.level(), 80);
    drop(guard);
    head.join();
    middle.join();
}

#[test]
fn a_cycle_through_a_pi_mutex_sustains_no_boost() {
    let Some(_turn) = turn() else { return };
    let (inner, outer): (_, ThreadMutex) = (mutex(), leaked());
    let (go, (sender, guard)) = (Gate::default(), mpsc::channel());
    let start = go.clone();
    let first = Watched::spawn(0, move || {
        // The test ends the cycle by dropping this guard.
        sender.send(inner.blocking_lock()).unwrap();
        start.block();
        drop(outer.lock());
    });
    let guard = guard.recv().unwrap();
    let second = link(outer, inner);
    go.open();
    let outsider = Actor::at(realtime(80)).start(inner.lock());
    second.reaches(80);
    drop(outsider);
    first.reaches(0);
    second.reaches(0);
    drop(guard);
    first.join();
    second.join();
}

#[test]
fn a_task_that_blocks_on_a_pi_mutex_leaves_its_lane_to_the_task_that_it_boosts() {
    let (runtime, inner, outer) = (one_worker(), mutex(), leaked());
    let gate = Gate::default();
    let end = holding(&runtime, normal(1), inner, opening(&gate));
    let middle = link(outer, inner);
    let head = runtime.spawn(realtime(80), async { drop(outer.lock()) });
    until("the end is boosted", || end.priority() == realtime(80));
    gate.open();
    output(head);
    middle.join();
}
