//! Cycles are legal, sustain no boost, and can be refused with `lock_checked`.

use std::time::Duration;

use async_pi::sync::AsyncPiMutex;
use async_pi::{task, time};
use async_pi_tests::order::Gate;
use async_pi_tests::panics::assert_mentions;
use async_pi_tests::tasks::{contender, holding, mutex, normal, one_worker, opening, output};
use futures::FutureExt;

use crate::actor::{Actor, owner, waiter};

#[test]
fn a_cycle_of_any_length_loses_a_boost_whose_source_has_gone() {
    for length in 1..=5 {
        let locks: Vec<_> = (0..length).map(|_| mutex()).collect();
        let owners: Vec<_> = (1..).zip(&locks).map(|(n, lock)| owner(n, lock)).collect();
        let next_locks = locks.iter().cycle().skip(1);
        let _waits: Vec<_> = (owners.iter().zip(next_locks))
            .map(|((actor, _), lock)| actor.start(lock.lock()))
            .collect();
        let assert_all_at = |level| {
            for (actor, _) in &owners {
                assert_eq!(actor.priority(), normal(level), "in a cycle of {length}");
            }
        };
        assert_all_at(length);
        let outsider = waiter(9, locks[0]);
        assert_all_at(9);
        outsider.actor.set_priority(7);
        assert_all_at(7);
        drop(outsider);
        assert_all_at(length);
    }
}

#[test]
fn a_cycle_and_what_hangs_from_it_follow_a_member_down() {
    let (a, b, c) = (mutex(), mutex(), mutex());
    let [(first, _a), (second, _b), (tail, _c)] = [owner(9, a), owner(2, b), owner(0, c)];
    let _waits = [(&first, b), (&second, a), (&second, c)].map(|(by, of)| by.start(of.lock()));
    assert_eq!(tail.priority(), normal(9));
    first.set_priority(1);
    assert_eq!(
        [&first, &second, &tail].map(Actor::priority),
        [normal(2); 3]
    );
}

#[test]
fn a_cycle_through_a_join_sustains_no_boost() {
    let (runtime, lock) = (one_worker(), mutex());
    let (parent, _guard) = owner(1, lock);
    let _join = parent.start(contender(&runtime, normal(2), lock));
    let outsider = waiter(9, lock);
    assert_eq!(parent.priority(), normal(9));
    drop(outsider);
    assert_eq!(parent.priority(), normal(2));
}

#[test]
fn a_timeout_ends_a_cycle() {
    let (runtime, a, b, gate) = (one_worker(), mutex(), mutex(), Gate::default());
    let opened = opening(&gate);
    let impatient = holding(&runtime, normal(1), a, async {
        opened.await;
        let lock = time::timeout(Duration::from_millis(1), b.lock());
        lock.await.is_err()
    });
    let patient = holding(&runtime, normal(5), b, a.lock().map(drop));
    gate.open();
    assert!(output(impatient));
    output(patient);
}

#[test]
fn a_task_that_waits_for_its_own_mutex_gets_it_when_it_unlocks() {
    let lock = mutex();
    let (actor, guard) = owner(3, lock);
    let mut again = actor.start(lock.lock());
    drop(guard);
    drop(again.collect());
    assert_eq!(actor.priority(), normal(3));
}

#[test]
fn lock_checked_refuses_a_mutex_that_the_caller_holds() {
    let lock = mutex();
    let (actor, guard) = owner(1, lock);
    assert_eq!(actor.run(lock.lock_checked()).unwrap_err().cycle().len(), 1);
    drop(guard);
    assert!(actor.run(lock.lock_checked()).is_ok());
}

#[test]
fn lock_checked_waits_and_boosts_when_there_is_no_cycle() {
    let (a, b) = (mutex(), mutex());
    let [(low, guard), (high, _b)] = [owner(1, a), owner(9, b)];
    let _bystander = waiter(2, b);
    let mut wait = high.start(a.lock_checked());
    assert_eq!(low.priority(), normal(9));
    drop(guard);
    assert!(wait.collect().is_ok());
}

#[test]
fn lock_checked_is_not_caught_in_a_cycle_that_the_caller_is_no_part_of() {
    let (a, b) = (mutex(), mutex());
    let [(first, _a), (second, _b)] = [owner(1, a), owner(1, b)];
    let _cycle = (first.start(b.lock()), second.start(a.lock()));
    let _outsider = Actor::new(5).start(a.lock_checked());
    assert_eq!(second.priority(), normal(5));
}

#[test]
fn a_refused_lock_checked_leaves_no_boost_behind() {
    let (a, b) = (mutex(), mutex());
    let [(low, _a), (high, _b)] = [owner(1, a), owner(9, b)];
    let _wait = low.start(b.lock());
    assert!(high.run(a.lock_checked()).is_err());
    assert_eq!(low.priority(), normal(1));
}

#[test]
fn a_deadlock_error_names_the_tasks_and_locks_of_the_cycle_in_order() {
    static SCENE: AsyncPiMutex<()> = AsyncPiMutex::named("scene", ());
    static GAIN: AsyncPiMutex<()> = AsyncPiMutex::named("gain", ());
    let runtime = one_worker();
    let named = |name| task::Builder::new().name(name).priority(normal(1));
    let render = async move {
        let _scene = SCENE.lock().await;
        named("mixer").spawn(async move {
            let _gain = GAIN.lock().await;
            named("loader").spawn(SCENE.lock().map(drop)).await
        });
        // Each yield lets one of the two run.
        task::yield_now().await;
        task::yield_now().await;
        GAIN.lock_checked().await.map(drop)
    };
    let error = output(named("render").spawn_on(render, runtime.handle())).unwrap_err();

    let [render, mixer, loader] = error.cycle() else {
        panic!("the cycle is not of three: {error}");
    };
    assert_mentions(&render.waiter, &["render"]);
    assert_mentions(render.lock.as_ref().unwrap(), &["gain"]);
    assert_mentions(&mixer.waiter, &["mixer"]);
    assert_eq!(mixer.lock, None);
    assert_mentions(&loader.waiter, &["loader"]);
    assert_mentions(loader.lock.as_ref().unwrap(), &["scene"]);
    let words = ["deadlock", "render", "gain", "mixer", "loader", "scene"];
    assert_mentions(error, &words);
}
