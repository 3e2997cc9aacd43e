//! A kernel that refuses what the limits and privileges would allow.

use std::io::ErrorKind;

use async_pi::{Refusal, Runtime};
use async_pi_tests::own_process;

use crate::observe::{assert_fails, assert_mentions, level_of_task, require, status};
use crate::surrender;

fn assert_build_explains_refused_pi_futexes(error: libc::c_int) {
    own_process::run(|| {
        surrender::pi_futexes(error);
        assert_fails(
            Runtime::new(),
            ErrorKind::Unsupported,
            &["PI futexes", "sandbox"],
        );
    });
}

#[test]
fn build_says_that_the_kernel_has_no_pi_futexes() {
    assert_build_explains_refused_pi_futexes(libc::ENOSYS);
}

#[test]
fn build_says_that_a_sandbox_forbids_pi_futexes() {
    assert_build_explains_refused_pi_futexes(libc::EPERM);
}

#[test]
fn a_refusal_despite_the_rights_is_not_blamed_on_the_limit() {
    own_process::run_realtime(|| {
        surrender::system_call(libc::SYS_sched_setscheduler, libc::EPERM);
        let runtime = Runtime::new().unwrap();
        assert_eq!(level_of_task(&runtime, 80), 0);
        assert_eq!(status(&runtime), [(80, None, Some(Refusal::Denied))]);
        assert_mentions(runtime.realtime_status(), &["cgroup", "sandbox"]);
        assert_fails(require(&[80]), ErrorKind::PermissionDenied, &["cgroup"]);
    });
}
