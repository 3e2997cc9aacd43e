//! rtkit's hard `RLIMIT_RTTIME` of 200 ms kills nobody.

use std::time::Duration;

use async_pi::sync::PiMutex;
use async_pi::task;
use async_pi_tests::desktop;
use async_pi_tests::kernel::{self, own_level};
use async_pi_tests::order::until;
use async_pi_tests::tasks::{build, leaked, mutex, normal, output, realtime};

use crate::{HIGH, counters, level_of_task};

const TOO_LONG: Duration = Duration::from_millis(300);

/// Computes for longer than the limit. Returns the levels before and after.
fn overrun() -> [u8; 2] {
    let before = own_level();
    kernel::spin_until(TOO_LONG, || false);
    [before, own_level()]
}

#[test]
fn long_polls_are_demoted_and_counted_beyond_the_limit_on_requests() {
    desktop::run(&["--actions-per-burst-max=8"], || {
        let cpu = kernel::cpus(kernel::tid())[0];
        let runtime = build(desktop::builder(&[80]).cpus([cpu]));
        output(runtime.spawn(realtime(80), async {
            for _ in 0..5 {
                assert_eq!(overrun(), [HIGH, 0]);
                task::yield_now().await;
            }
        }));
        assert_eq!(counters(&runtime, 80).overruns, 5);
        assert_eq!(level_of_task(&runtime, 80), HIGH);
        assert!(runtime.realtime_status().is_granted());
    });
}

#[test]
fn a_pinned_task_is_real_time_again_for_its_next_poll() {
    desktop::run(&[], || {
        let runtime = desktop::runtime(&[80]);
        let _inside = runtime.enter();
        let levels = output(task::spawn_pinned(realtime(80), || async {
            let first = overrun();
            task::yield_now().await;
            [first, overrun()]
        }));
        assert_eq!(levels, [[HIGH, 0]; 2]);
    });
}

#[test]
fn the_lane_carries_on_while_a_demoted_poll_does() {
    desktop::run(&[], || {
        let runtime = desktop::runtime(&[80]);
        let next = output(runtime.spawn(realtime(80), async {
            let next = async_pi::spawn(realtime(80), async { own_level() });
            assert!(kernel::spin_until(30 * TOO_LONG, || next.is_finished()));
            [next]
        }));
        assert_eq!(next.map(output), [HIGH]);
    });
}

#[test]
fn closures_and_boosted_owners_of_every_kind_are_demoted_too() {
    desktop::run(&[], || {
        let runtime = desktop::runtime(&[80]);
        let boosted = |handle: async_pi::Handle| {
            let lock = mutex();
            let _guard = lock.try_lock().unwrap();
            handle.spawn(realtime(80), async { drop(lock.lock().await) });
            until("it is boosted", || own_level() == HIGH);
            overrun()
        };
        let handle = runtime.handle().clone();
        assert_eq!(boosted(handle.clone()), [HIGH, 0]);
        assert_eq!(
            output(runtime.spawn(normal(1), async move { boosted(handle) })),
            [HIGH, 0]
        );
        assert_eq!(
            output(runtime.spawn_blocking(realtime(80), overrun)),
            [HIGH, 0]
        );
        assert_eq!(counters(&runtime, 80).overruns, 3);
    });
}

#[test]
fn short_polls_and_a_closure_that_sleeps_between_bursts_keep_their_level() {
    desktop::run(&[], || {
        let runtime = desktop::runtime(&[80]);
        let burst = || {
            kernel::spin_until(TOO_LONG / 30, || false);
            assert_eq!(own_level(), HIGH);
        };
        output(runtime.spawn(realtime(80), async move {
            for _ in 0..30 {
                burst();
                task::yield_now().await;
            }
        }));
        output(runtime.spawn_blocking(realtime(80), move || {
            for _ in 0..30 {
                burst();
                std::thread::sleep(Duration::from_millis(2));
            }
        }));
        assert_eq!(counters(&runtime, 80).overruns, 0);
    });
}

#[test]
fn an_owner_that_only_the_kernel_boosts_is_no_danger_either() {
    desktop::run(&[], || {
        let cpus = kernel::cpus(kernel::tid());
        for cpus in [&cpus[..], &cpus[..1]] {
            let runtime = build(desktop::builder(&[80]).cpus(cpus.to_vec()));
            let lock = leaked::<PiMutex<()>>();
            let [waiter] = output(runtime.spawn(normal(1), async {
                let _guard = lock.lock();
                let waiter = async_pi::spawn(realtime(80), async { (lock.lock(), own_level()).1 });
                until("it is boosted", || own_level() == HIGH);
                overrun();
                [waiter]
            }));
            output(waiter);
            assert_eq!(level_of_task(&runtime, 80), HIGH);
        }
    });
}
