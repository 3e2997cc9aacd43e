//! The locks work in a child after `fork`, where the thread has a new id.

use std::panic::{self, AssertUnwindSafe};
use std::time::Duration;

use async_pi::sync::{AsyncPiMutex, LockTimeoutError, PiMutex};
use async_pi_tests::order::{PATIENCE, until};
use async_pi_tests::own_process;
use async_pi_tests::tasks::{mutex, normal, one_worker, output};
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
