//! The read-write lock: who is let in, who inherits, and what its guards do.

use std::panic::{AssertUnwindSafe, catch_unwind, resume_unwind};
use std::sync::Arc;

use async_pi::sync::{
    AsyncPiRwLock, AsyncPiRwLockMappedWriteGuard as Mapped, AsyncPiRwLockReadGuard as Read,
    AsyncPiRwLockWriteGuard as Write, OwnedAsyncPiRwLockMappedWriteGuard as OwnedMapped,
    OwnedAsyncPiRwLockReadGuard as OwnedRead, OwnedAsyncPiRwLockWriteGuard as OwnedWrite,
};
use async_pi_tests::order::Gate;
use async_pi_tests::panics::assert_panics;
use async_pi_tests::realtime;
use async_pi_tests::tasks::{leaked, mutex, normal, one_worker, outcome, started};
use async_pi_tests::threads::Watched;

use crate::actor::{Actor, Wait, owner, serve};

type Lock = &'static AsyncPiRwLock<u32>;

fn reader(level: u8, lock: Lock) -> (Actor, Read<'static, u32>) {
    let actor = Actor::new(level);
    let guard = actor.run(lock.read());
    (actor, guard)
}

fn waiting_reader(level: u8, lock: Lock) -> Wait<Read<'static, u32>> {
    Actor::new(level).start(lock.read())
}

fn waiting_writer(level: u8, lock: Lock) -> Wait<Write<'static, u32>> {
    Actor::new(level).start(lock.write())
}

#[test]
fn a_writer_boosts_any_number_of_readers_and_each_falls_as_it_leaves() {
    for count in 1..=20 {
        let lock: Lock = leaked();
        let readers: Vec<_> = (0..count).map(|_| reader(1, lock)).collect();
        let mut writer = waiting_writer(9, lock);
        for (actor, guard) in readers {
            assert_eq!(actor.priority(), normal(9), "among {count}");
            assert!(!writer.is_woken());
            drop(guard);
            assert_eq!(actor.priority(), normal(1));
        }
        drop(writer.collect());
        assert!(lock.try_write().is_ok());
    }
}

#[test]
fn readers_fall_to_the_next_waiter_when_the_top_one_gives_up() {
    let lock: Lock = leaked();
    let readers = [1, 2, 7].map(|level| reader(level, lock));
    let levels = || {
        readers
            .each_ref()
            .map(|(actor, _)| actor.priority().level())
    };
    let (low, high) = (waiting_writer(5, lock), waiting_writer(9, lock));
    assert_eq!(levels(), [9, 9, 9]);
    drop(high);
    assert_eq!(levels(), [5, 5, 7]);
    drop(low);
    assert_eq!(levels(), [1, 2, 7]);
}

#[test]
fn a_boost_passes_from_a_writer_through_a_reader_to_a_mutex() {
    let (lock, inner): (Lock, _) = (leaked(), mutex());
    let ((last, _inner), (middle, _read)) = (owner(1, inner), reader(2, lock));
    let _waits = (middle.start(inner.lock()), waiting_writer(9, lock));
    assert_eq!(last.priority(), normal(9));
}

#[test]
fn only_a_higher_reader_passes_a_writer() {
    let lock: Lock = leaked();
    let (_first, guard) = reader(1, lock);
    let mut writer = waiting_writer(5, lock);
    let mut equal = waiting_reader(5, lock);
    drop(reader(6, lock));
    drop(guard);
    assert!(!equal.is_woken());
    drop(writer.collect());
    drop(equal.collect());
}

#[test]
fn a_reader_comes_in_as_soon_as_a_boost_puts_it_ahead_of_the_writer() {
    let (lock, outer): (Lock, _) = (leaked(), mutex());
    let (_first, _writer) = (reader(1, lock), waiting_writer(5, lock));
    let (late, _outer) = owner(2, outer);
    let mut reading = late.start(lock.read());
    let _source = Actor::new(9).start(outer.lock());
    drop(reading.collect());
}

#[test]
fn readers_behind_a_writer_that_gives_up_come_in() {
    let lock: Lock = leaked();
    let (_first, writer) = (reader(1, lock), waiting_writer(1, lock));
    let mut behind: Vec<_> = (0..40).map(|_| waiting_reader(1, lock)).collect();
    drop(writer);
    let guards: Vec<_> = behind.iter_mut().map(Wait::collect).collect();
    assert_eq!(guards.len(), 40);
}

#[test]
fn writers_are_served_by_priority_and_then_in_order() {
    let lock: Lock = leaked();
    let guard = Actor::new(0).run(lock.write());
    let mut writers = [2, 7, 2, 9, 7].map(|level| waiting_writer(level, lock));
    drop(guard);
    assert_eq!(serve(&mut writers), [3, 1, 4, 0, 2]);
}

#[test]
fn a_higher_writer_steals_from_readers_that_have_not_run_and_they_keep_their_places() {
    let lock: Lock = leaked();
    let guard = Actor::new(0).run(lock.write());
    let mut readers = [(); 3].map(|()| waiting_reader(2, lock));
    let later = waiting_writer(2, lock);
    drop(guard);
    let stolen = Actor::new(3).run(lock.write());
    readers.iter_mut().for_each(Wait::assert_pending);
    drop(stolen);
    let _guards = readers.each_mut().map(Wait::collect);
    assert!(!later.is_woken());
}

#[test]
fn a_grant_that_is_not_collected_passes_on() {
    let lock: Lock = leaked();
    let (_first, guard) = reader(1, lock);
    let (forgotten, mut next) = (waiting_writer(5, lock), waiting_reader(2, lock));
    drop(guard);
    forgotten.actor.step(|_| ());
    drop(next.collect());
}

#[test]
fn a_second_read_behind_an_equal_writer_waits_and_sustains_no_boost() {
    let lock: Lock = leaked();
    let (twice, _guard) = reader(3, lock);
    let writer = waiting_writer(3, lock);
    let mut again = twice.start(lock.read());
    drop(writer);
    drop(again.collect());

    let _upgrade = twice.start(lock.write());
    drop(waiting_writer(9, lock));
    assert_eq!(twice.priority(), normal(3));
}

#[test]
fn a_downgrade_lets_in_the_readers_ahead_of_the_next_writer_and_keeps_the_boost() {
    let (lock, actor): (Lock, _) = (leaked(), Actor::new(1));
    let mut guard = actor.run(lock.write());
    let mut ahead = waiting_reader(9, lock);
    let (writer, behind) = (waiting_writer(5, lock), waiting_reader(5, lock));
    *guard = 7;
    let guard = guard.downgrade();
    assert_eq!((*guard, *ahead.collect()), (7, 7));
    assert!(!writer.is_woken() && !behind.is_woken());
    assert_eq!(actor.priority(), normal(5));
}

#[test]
fn a_reader_beyond_the_limit_waits_and_boosts_the_others() {
    let lock: Lock = Box::leak(Box::new(AsyncPiRwLock::with_max_readers(0, 2)));
    let ((first, guard), (second, _guard)) = (reader(1, lock), reader(2, lock));
    let mut third = waiting_reader(9, lock);
    assert_eq!([first.priority(), second.priority()], [normal(9); 2]);
    drop(guard);
    drop(third.collect());
    assert_panics(&["0 readers"], || AsyncPiRwLock::with_max_readers((), 0));
    assert_panics(&["536870911"], || {
        AsyncPiRwLock::with_max_readers((), 1 << 29)
    });
}

#[test]
fn adopting_a_guard_moves_the_boost() {
    let lock: Lock = leaked();
    let ((locker, mut guard), heir) = (reader(1, lock), Actor::new(2));
    let mut writer = waiting_writer(9, lock);
    let guard = heir.step(move |_| {
        Read::adopt(&mut guard);
        guard
    });
    assert_eq!([locker.priority(), heir.priority()], [normal(1), normal(9)]);
    drop(guard);
    assert_eq!(heir.priority(), normal(2));

    let mut guard = Write::map(writer.collect(), |all| all);
    let _guard = locker.step(move |_| {
        Mapped::adopt(&mut guard);
        guard
    });
    let _reader = waiting_reader(7, lock);
    assert_eq!(locker.priority(), normal(7));
}

#[test]
fn a_writer_that_dies_is_reported_until_another_has_had_the_lock() {
    let (runtime, lock): (_, Lock) = (one_worker(), leaked());
    let died = || Read::owner_died(&lock.try_read().unwrap());
    let panicking = |hold: &dyn Fn() -> Box<dyn Send>| {
        let die = AssertUnwindSafe(|| {
            let _guard = hold();
            resume_unwind(Box::new(()))
        });
        catch_unwind(die).unwrap_err();
    };
    panicking(&|| Box::new(lock.blocking_read()));
    assert!(!died());
    panicking(&|| Box::new(lock.blocking_write()));
    assert!(died() && died());
    assert!(Write::owner_died(&lock.try_write().unwrap()));
    assert!(!died());

    let writer = started(&runtime, normal(1), async {
        let _guard = lock.write().await;
        std::future::pending::<()>().await
    });
    writer.abort();
    outcome(writer).unwrap_err();
    assert!(died());
}

#[test]
fn mapped_guards_reach_their_parts_and_hold_the_lock() {
    let lock = Arc::new(AsyncPiRwLock::new((1, String::from("one"))));
    let whole = Write::try_map(lock.blocking_write(), |_| None::<&mut ()>).unwrap_err();
    let mut name = Mapped::map(Write::into_mapped(whole), |pair| &mut pair.1);
    name.push('!');
    assert_eq!(format!("{lock:?}"), "AsyncPiRwLock { data: <locked> }");
    drop(name);

    let writer = Write::try_downgrade_map(lock.blocking_write(), |_| None::<&()>).unwrap_err();
    assert!(lock.try_read().is_err());
    let name = Read::map(Write::downgrade_map(writer, |pair| &pair.1), String::as_str);
    assert_eq!(format!("{name} {name:?}"), "one! \"one!\"");
    assert!(lock.try_read().is_ok() && lock.try_write().is_err());
    drop(name);

    let mut number = OwnedWrite::map(lock.clone().try_write_owned().unwrap(), |pair| &mut pair.0);
    *number += 1;
    assert!(Arc::ptr_eq(OwnedMapped::rwlock(&number), &lock));
    drop(number);
    let reader = lock.clone().try_write_owned().unwrap().downgrade();
    drop(lock);
    assert_eq!(*OwnedRead::map(reader, |pair| &pair.0), 2);
}

#[test]
fn a_lock_with_a_leaked_guard_and_a_leaked_future_can_be_moved_and_dropped() {
    let (lock, actor) = (Box::new(AsyncPiRwLock::new(0)), Actor::new(1));
    let moved = actor.step(move |cx| {
        (0..12).for_each(|_| std::mem::forget(lock.try_read().unwrap()));
        let mut writing = Box::pin(lock.write());
        assert!(writing.as_mut().poll(cx).is_pending());
        std::mem::forget(writing);
        *lock
    });
    actor.set_priority(5);
    assert!(moved.try_write().is_err());
    drop(moved);
    actor.set_priority(2);
    assert_eq!(actor.priority(), normal(2));
}

#[test]
fn threads_that_read_are_boosted_in_the_kernel_by_one_that_writes() {
    let Some(_turn) = realtime::turn() else {
        return;
    };
    let (lock, gate): (Lock, _) = (leaked(), Gate::default());
    let readers = [gate.clone(), gate.clone()].map(|gate| {
        Watched::spawn(0, move || {
            drop((lock.blocking_read(), gate.block()));
            async_pi_tests::kernel::level(async_pi_tests::kernel::tid())
        })
    });
    gate.reached_by(2);
    let writer = Watched::spawn(40, || *lock.blocking_write() += 1);
    readers.iter().for_each(|reader| reader.reaches(40));
    gate.open();
    assert_eq!(readers.map(Watched::join), [0, 0]);
    writer.join();
}

#[test]
fn a_reader_that_falls_with_the_writer_ahead_of_it_does_not_slip_in() {
    let (lock, inner): (Lock, _) = (leaked(), mutex());
    let ((behind, _inner), writer) = (owner(1, inner), Actor::new(9));
    let _first = reader(1, lock);
    let (outer, source) = (mutex(), Actor::new(9));
    let _outer = writer.hold(outer);
    let lenders = [source.start(outer.lock()), source.start(inner.lock())];
    writer.set_priority(5);
    let (_writing, mut reading) = (writer.start(lock.write()), behind.start(lock.read()));
    source.set_priority(0);
    reading.assert_pending();
    drop(lenders);
}
