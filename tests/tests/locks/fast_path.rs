//! A lock that nobody waits for stays out of the kernel.

use async_pi::sync::{AsyncPiCondvar, AsyncPiMutex, PiCondvar, PiMutex};
use async_pi_tests::own_process;
use async_pi_tests::tasks::{leaked, mutex, normal, one_worker, output};
use futures::FutureExt;

use crate::actor::{owner, waiter};
use crate::fork::in_child;

/// From now on, any system call but `exit_group` kills the process.
fn forbid_system_calls() {
    let instruction = |code: u32, k, jf| libc::sock_filter {
        code: code as u16,
        jt: 0,
        jf,
        k,
    };
    let mut filter = [
        instruction(libc::BPF_LD | libc::BPF_W | libc::BPF_ABS, 0, 0),
        instruction(
            libc::BPF_JMP | libc::BPF_JEQ,
            libc::SYS_exit_group as u32,
            1,
        ),
        instruction(libc::BPF_RET, libc::SECCOMP_RET_ALLOW, 0),
        instruction(libc::BPF_RET, libc::SECCOMP_RET_KILL_PROCESS, 0),
    ];
    let program = libc::sock_fprog {
        len: filter.len() as u16,
        filter: filter.as_mut_ptr(),
    };
    // SAFETY: `program` and its filter are valid for the call.
    unsafe {
        assert_eq!(libc::prctl(libc::PR_SET_DUMPABLE, 0, 0, 0, 0), 0);
        assert_eq!(libc::prctl(libc::PR_SET_NO_NEW_PRIVS, 1, 0, 0, 0), 0);
        let mode = libc::SECCOMP_MODE_FILTER;
        assert_eq!(libc::prctl(libc::PR_SET_SECCOMP, mode, &program), 0);
    }
}

#[test]
fn the_filter_catches_a_system_call() {
    own_process::run(|| {
        let status = in_child(|| {
            forbid_system_calls();
            std::thread::yield_now();
        });
        assert_eq!(libc::WTERMSIG(status), libc::SIGSYS);
    });
}

#[test]
fn free_locks_and_idle_condvars_make_no_system_call() {
    own_process::run(|| {
        let status = in_child(|| {
            let (lock, thread_lock) = (mutex(), leaked::<PiMutex<()>>());
            // Contention must not leave the lock on its slow path.
            drop((owner(1, lock), waiter(5, lock)));
            drop((lock.try_lock(), thread_lock.lock()));
            forbid_system_calls();
            drop(lock.lock().now_or_never().unwrap());
            drop(lock.try_lock().unwrap());
            drop(lock.blocking_lock());
            drop(thread_lock.lock());
            assert!(!AsyncPiCondvar::new().notify_one() && !PiCondvar::new().notify_one());
        });
        assert_eq!(status, 0);
    });
}

#[test]
fn a_free_lock_makes_no_system_call_in_a_task() {
    own_process::run(|| {
        let status = in_child(|| {
            let lock = mutex();
            output(one_worker().spawn(normal(1), async {
                forbid_system_calls();
                drop(lock.lock().await);
                // SAFETY: the call takes no pointer.
                unsafe { libc::_exit(7) }
            }))
        });
        assert_eq!(libc::WEXITSTATUS(status), 7);
    });
}

#[test]
fn a_mutex_is_at_most_three_words() {
    assert!(size_of::<AsyncPiMutex<()>>() <= 3 * size_of::<u64>());
}
