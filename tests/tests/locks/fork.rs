//! The locks work in a child after `fork`, where the thread has a new id.

use std::cell::Cell;
use std::panic::{self, AssertUnwindSafe};
use std::time::Duration;

use async_pi::Runtime;
use async_pi::sync::{AsyncPiMutex, LockTimeoutError, PiMutex, PiMutexGuard};
use async_pi_tests::order::{PATIENCE, until};
use async_pi_tests::own_process;
use async_pi_tests::tasks::{build, mutex, normal, one_worker, output};
use async_pi_tests::threads::Watched;

use crate::actor::{owner, waiter};

/// Runs `body` in a fork of the process, and returns its wait status. The test must have its own process.
pub fn in_child(body: impl FnOnce()) -> libc::c_int {
    // SAFETY: the only other thread is the harness's, which waits for the test and holds no lock. The
    // child never returns, and `status` is valid for the write.
    unsafe {
        let child = libc::fork();
        if child == 0 {
            libc::alarm(PATIENCE.as_secs() as u32);
            libc::_exit(panic::catch_unwind(AssertUnwindSafe(body)).is_err().into());
        }
        let mut status = 0;
        assert_eq!(libc::waitpid(child, &mut status, 0), child);
        status
    }
}

#[test]
fn a_pi_mutex_is_handed_between_the_threads_of_a_child() {
    static COUNT: PiMutex<u32> = PiMutex::new(0);
    own_process::run(|| {
        // This has the parent's thread id cached.
        *COUNT.lock() += 1;
        let status = in_child(|| {
            let guard = COUNT.lock();
            // The kernel sees that only if the lock word has the child's id.
            let again = COUNT.lock_timeout(Duration::from_secs(1));
            assert_eq!(again.err(), Some(LockTimeoutError::Deadlock));
            let other = Watched::spawn(0, || *COUNT.lock() += 1);
            until("the other thread waits", || {
                other.futex_operation().is_some()
            });
            drop(guard);
            other.join();
            assert_eq!(*COUNT.lock(), 2);
        });
        assert_eq!(status, 0);
    });
}

#[test]
fn a_child_can_run_a_runtime_and_inherit_priority_of_its_own() {
    static BEFORE: AsyncPiMutex<()> = AsyncPiMutex::new(());
    own_process::run(|| {
        drop((owner(1, &BEFORE), waiter(5, &BEFORE)));
        let status = in_child(|| {
            let lock = mutex();
            let (low, _guard) = owner(1, lock);
            let _high = waiter(9, lock);
            assert_eq!(low.priority(), normal(9));
            output(one_worker().spawn(normal(1), async { drop(BEFORE.lock().await) }));
        });
        assert_eq!(status, 0);
    });
}

#[test]
fn a_pi_mutex_held_across_forks_passes_to_a_waiter_in_the_child() {
    static LOCK: PiMutex<()> = PiMutex::new(());
    fn hand_over(guard: PiMutexGuard<'_, ()>, forks: u8) {
        if forks > 0 {
            return assert_eq!(in_child(|| hand_over(guard, forks - 1)), 0);
        }
        let waiter = Watched::blocked_on(&LOCK, 0, || drop(LOCK.lock()));
        drop(guard);
        waiter.join();
    }
    own_process::run(|| (1..=3).for_each(|forks| hand_over(LOCK.lock(), forks)));
}

#[test]
fn a_fork_handler_that_runs_before_ours_can_unlock_a_pi_mutex() {
    static LOCK: PiMutex<()> = PiMutex::new(());
    thread_local!(static HELD: Cell<Option<PiMutexGuard<'static, ()>>> = const { Cell::new(None) });
    extern "C" fn unlock() {
        drop(HELD.take());
    }
    extern "C" fn register() {
        // SAFETY: the handlers have the signatures asked for.
        unsafe { libc::pthread_atfork(None, Some(unlock), Some(unlock)) };
    }
    // A number puts it ahead of the library's own.
    #[used]
    #[unsafe(link_section = ".init_array.00500")]
    static REGISTER: extern "C" fn() = register;

    own_process::run(|| {
        HELD.set(Some(LOCK.lock()));
        let waiter = Watched::blocked_on(&LOCK, 0, || drop(LOCK.lock()));
        assert_eq!(in_child(|| assert!(LOCK.try_lock().is_ok())), 0);
        waiter.join();
    });
}

#[test]
fn a_child_that_drops_its_copy_of_a_runtime_leaves_the_parents_alone() {
    own_process::run(|| {
        let runtime = Cell::new(Some(build(Runtime::builder().workers(2))));
        assert_eq!(in_child(|| drop(runtime.take())), 0);
        let runtime = runtime.take().unwrap();
        assert_eq!(output(runtime.spawn(normal(0), async { 7 })), 7);
    });
}
