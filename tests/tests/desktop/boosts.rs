//! Everything inherits as it does with rights.

use std::time::Duration;

use async_pi::sync::with_priority;
use async_pi::{Priority, Runtime, task, time};
use async_pi_tests::desktop;
use async_pi_tests::kernel::{self, own_level};
use async_pi_tests::order::{Gate, until};
use async_pi_tests::tasks::{
    Stall, build, contender, holding, leaked, mutex, normal, opening, outcome, output, realtime,
    started,
};
use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::SeqCst;
use std::thread;

use crate::{HIGH, MEDIUM, counters};

/// Well under the limit on running time.
const SPIN: Duration = Duration::from_millis(100);

fn last_cpu() -> usize {
    *kernel::cpus(kernel::tid()).last().unwrap()
}

fn on_one_cpu() -> Runtime {
    build(desktop::builder(&[80, 50]).cpus([last_cpu()]))
}

#[track_caller]
fn reaches(tid: kernel::Tid, level: u8) {
    until(&format!("the thread is at {level}"), || {
        kernel::level(tid) == level
    });
}

#[test]
fn an_owner_in_mid_poll_follows_each_boost_up_and_down() {
    desktop::run(&[], || {
        let runtime = desktop::runtime(&[80, 50]);
        for _ in 0..50 {
            let lock = mutex();
            let low = Stall::holding(&runtime, normal(1), lock);
            let waiters = [(50, MEDIUM), (80, HIGH)].map(|(boost, level)| {
                let waiter = contender(&runtime, realtime(boost), lock);
                reaches(low.tid, level);
                waiter
            });
            for (waiter, left) in waiters.into_iter().rev().zip([MEDIUM, 0]) {
                waiter.abort();
                assert!(outcome(waiter).is_err());
                reaches(low.tid, left);
            }
        }
    });
}

#[test]
fn a_boost_is_taken_back_from_an_owner_that_computes_on_the_only_cpu() {
    desktop::run(&[], || {
        let (runtime, lock) = (on_one_cpu(), mutex());
        let (holds, medium_ran) = (leaked::<AtomicBool>(), leaked::<AtomicBool>());
        let owner = runtime.spawn(normal(1), async move {
            let _guard = lock.lock().await;
            holds.store(true, SeqCst);
            assert!(kernel::spin_until(100 * SPIN, || medium_ran.load(SeqCst)));
        });
        until("it holds the lock", || holds.load(SeqCst));
        output(runtime.spawn(realtime(80), async move {
            async_pi::spawn(realtime(50), async move { medium_ran.store(true, SeqCst) });
            assert!(futures::poll!(Box::pin(lock.lock())).is_pending());
        }));
        output(owner);
        assert_eq!(
            counters(&runtime, 80).overruns,
            0,
            "only the limit ended the boost"
        );
    });
}

#[test]
fn a_chain_of_sleeping_owners_unwinds_past_a_medium_task() {
    desktop::run(&[], || {
        let runtime = on_one_cpu();
        for _ in 0..20 {
            let (locks, gate) = ([(); 8].map(|()| mutex()), Gate::default());
            let opened = opening(&gate);
            let first = holding(&runtime, normal(1), locks[0], async {
                opened.await;
                time::sleep(Duration::from_millis(1)).await;
                own_level()
            });
            for pair in locks.windows(2) {
                let wanted = pair[0];
                holding(&runtime, normal(1), pair[1], async {
                    drop(wanted.lock().await)
                });
            }
            let medium = runtime.spawn(realtime(50), async move {
                let high =
                    async_pi::spawn(realtime(80), async move { drop(locks[7].lock().await) });
                gate.open();
                kernel::spin_until(SPIN, || high.is_finished())
            });
            assert!(output(medium));
            assert_eq!(output(first), HIGH);
        }
    });
}

#[test]
fn an_owner_that_unlocks_in_its_poll_falls_and_the_lane_goes_on() {
    desktop::run(&[], || {
        let (runtime, lock) = (desktop::runtime(&[80]), mutex());
        let (resume, end) = (Gate::default(), Gate::default());
        let (resumed, ended) = (opening(&resume), end.clone());
        let owner = started(&runtime, normal(1), async move {
            let guard = lock.lock().await;
            resumed.await;
            let boosted = own_level();
            drop(guard);
            ended.block();
            [boosted, own_level()]
        });
        let waiter = started(&runtime, realtime(80), async {
            (lock.lock().await, own_level()).1
        });
        resume.open();
        assert_eq!(output(waiter), HIGH);
        end.open();
        assert_eq!(output(owner), [HIGH, 0]);
    });
}

#[test]
fn a_thread_in_block_on_and_a_closure_are_boosted() {
    desktop::run(&[], || {
        let runtime = desktop::runtime(&[80]);
        let hold = |handle: async_pi::Handle| {
            let lock = mutex();
            let guard = handle.block_on(lock.lock());
            handle.spawn(realtime(80), async { drop(lock.lock().await) });
            reaches(kernel::tid(), HIGH);
            drop(guard);
            own_level()
        };
        assert_eq!(hold(runtime.handle().clone()), 0);
        let handle = runtime.handle().clone();
        assert_eq!(
            output(runtime.spawn_blocking(normal(1), move || hold(handle))),
            0
        );
    });
}

#[test]
fn a_thread_that_exits_while_boosted_gives_its_donor_back() {
    desktop::run(&[], || {
        let runtime = desktop::runtime(&[80, 50]);
        for _ in 0..10 {
            let (lock, handle) = (mutex(), runtime.handle().clone());
            let owner = thread::spawn(move || {
                let guard = lock.try_lock().unwrap();
                handle.spawn(realtime(80), async { drop(lock.lock().await) });
                reaches(kernel::tid(), HIGH);
                guard
            });
            drop(owner.join().unwrap());
        }
        assert_eq!(counters(&runtime, 80).donor_shortages, 0);
    });
}

#[test]
fn what_a_callback_lends_outranks_every_lane_that_it_does() {
    desktop::run(&[], || {
        let (runtime, lock, gate) = (on_one_cpu(), mutex(), Gate::default());
        let (opened, served) = (opening(&gate), leaked::<AtomicBool>());
        let owner = holding(&runtime, normal(1), lock, async {
            opened.await;
            (task::priority(), own_level())
        });
        let handle = runtime.handle().clone();
        let callback = thread::spawn(move || {
            desktop::raise_caller(20);
            let lane = handle.spawn(realtime(80), async {
                kernel::spin_until(SPIN, || served.load(SeqCst))
            });
            handle.block_on(async { drop(futures::join!(lock.lock(), async { gate.open() })) });
            served.store(true, SeqCst);
            (Priority::of_current_thread(), lane)
        });
        let (lent, lane) = callback.join().unwrap();
        assert!(lent > realtime(80) && output(lane));
        assert_eq!(output(owner), (lent, HIGH + 1));
    });
}

#[test]
fn beyond_the_donors_a_boost_is_counted_and_waits_for_one() {
    desktop::run(&[], || {
        let runtime = desktop::runtime(&[80, 50]);
        let closures = [(); 6].map(|()| {
            let (lock, gate) = (mutex(), Gate::default());
            let own = gate.clone();
            let closure = runtime.spawn_blocking(normal(1), move || {
                let _guard = lock.blocking_lock();
                own.block();
                reaches(kernel::tid(), HIGH);
            });
            gate.reached_by(1);
            let mut waiter = tokio_test::task::spawn(with_priority(realtime(80), lock.lock()));
            assert!(waiter.poll().is_pending());
            (closure, gate, waiter)
        });
        assert_eq!(counters(&runtime, 80).donor_shortages, 4);
        assert_eq!(crate::level_of_task(&runtime, 80), HIGH);
        closures.iter().for_each(|(_, gate, _)| gate.open());
        closures
            .into_iter()
            .for_each(|(closure, ..)| output(closure));
    });
}
