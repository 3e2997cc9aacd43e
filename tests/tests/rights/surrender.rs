//! Ways for a process to give up rights of its own, for good.

use std::{io, ptr};

use libc::{BPF_ABS, BPF_ALU, BPF_AND, BPF_JEQ, BPF_JMP, BPF_K, BPF_LD, BPF_RET, BPF_W};
use libc::{c_int, c_long, c_ulong, sock_filter};

pub enum Limit {
    Level,
    RunTime,
    LockedMemory,
    Threads,
}

#[track_caller]
fn succeeds(returned: impl Into<i64>) {
    assert_eq!(returned.into(), 0, "{}", io::Error::last_os_error());
}

/// Lowers both the soft and the hard limit.
pub fn lower(limit: Limit, value: libc::rlim_t) {
    let resource = match limit {
        Limit::Level => libc::RLIMIT_RTPRIO,
        Limit::RunTime => libc::RLIMIT_RTTIME,
        Limit::LockedMemory => libc::RLIMIT_MEMLOCK,
        Limit::Threads => libc::RLIMIT_NPROC,
    };
    let limit = libc::rlimit {
        rlim_cur: value,
        rlim_max: value,
    };
    // SAFETY: `limit` is valid for the call.
    succeeds(unsafe { libc::setrlimit(resource, &limit) });
}

/// Becomes a user without capabilities, whose `RLIMIT_RTPRIO` is 0.
pub fn privileges() {
    const NOBODY: u32 = 65534;
    const CAPABILITY_VERSION_3: u32 = 0x2008_0522;

    lower(Limit::Level, 0);
    let (mut header, no_capabilities) = ([CAPABILITY_VERSION_3, 0], [[0_u32; 3]; 2]);
    // SAFETY: the list of groups is empty, and capset(2) takes a header of two words and two sets of three.
    unsafe {
        if libc::geteuid() == 0 {
            succeeds(libc::setgroups(0, ptr::null()));
            succeeds(libc::setgid(NOBODY));
            succeeds(libc::setuid(NOBODY));
        }
        succeeds(libc::syscall(
            libc::SYS_capset,
            &raw mut header,
            &raw const no_capabilities,
        ));
    }
}

/// Has the kernel answer `error` to `call`, in the calling thread and those that it starts.
pub fn system_call(call: c_long, error: c_int) {
    refuse(call, 0, 0, error);
}

/// Has the kernel kill the process for a call that sets a policy, a nice value or an affinity.
pub fn scheduling_calls() {
    for call in [
        libc::SYS_sched_setscheduler,
        libc::SYS_sched_setattr,
        libc::SYS_setpriority,
        libc::SYS_sched_setaffinity,
    ] {
        filter(call, 0, 0, libc::SECCOMP_RET_KILL_PROCESS);
    }
}

/// Has the kernel find libc's set of CPUs too small, as one does that is built for more.
pub fn masks_of_1024_cpus() {
    refuse(libc::SYS_sched_getaffinity, !0, 1024 / 8, libc::EINVAL);
}

/// The same for the futex operations that inherit priority.
pub fn pi_futexes(error: c_int) {
    for operation in [
        libc::FUTEX_LOCK_PI,
        libc::FUTEX_LOCK_PI2,
        libc::FUTEX_TRYLOCK_PI,
        libc::FUTEX_UNLOCK_PI,
        libc::FUTEX_WAIT_REQUEUE_PI,
        libc::FUTEX_CMP_REQUEUE_PI,
    ] {
        refuse(
            libc::SYS_futex,
            libc::FUTEX_CMD_MASK as u32,
            operation as u32,
            error,
        );
    }
}

fn refuse(call: c_long, mask: u32, value: u32, error: c_int) {
    filter(call, mask, value, libc::SECCOMP_RET_ERRNO | error as u32);
}

/// Adds a seccomp filter for calls whose second argument, under `mask`, is `value`.
fn filter(call: c_long, mask: u32, value: u32, action: u32) {
    // Offsets in `seccomp_data`. The argument has 64 bits, of which these are the lower.
    const NUMBER: u32 = 0;
    const SECOND_ARGUMENT: u32 = if cfg!(target_endian = "little") {
        24
    } else {
        28
    };

    let step = |code: u32, k, skip_if_false| sock_filter {
        code: code as u16,
        jt: 0,
        jf: skip_if_false,
        k,
    };
    let mut steps = [
        step(BPF_LD | BPF_W | BPF_ABS, NUMBER, 0),
        step(BPF_JMP | BPF_JEQ | BPF_K, call as u32, 4),
        step(BPF_LD | BPF_W | BPF_ABS, SECOND_ARGUMENT, 0),
        step(BPF_ALU | BPF_AND | BPF_K, mask, 0),
        step(BPF_JMP | BPF_JEQ | BPF_K, value, 1),
        step(BPF_RET | BPF_K, action, 0),
        step(BPF_RET | BPF_K, libc::SECCOMP_RET_ALLOW, 0),
    ];
    let program = libc::sock_fprog {
        len: steps.len() as u16,
        filter: steps.as_mut_ptr(),
    };
    let (on, unused): (c_ulong, c_ulong) = (1, 0);
    // SAFETY: `program` and its steps are valid for the call, which copies them.
    unsafe {
        succeeds(libc::prctl(
            libc::PR_SET_NO_NEW_PRIVS,
            on,
            unused,
            unused,
            unused,
        ));
        succeeds(libc::prctl(
            libc::PR_SET_SECCOMP,
            c_ulong::from(libc::SECCOMP_MODE_FILTER),
            &raw const program,
        ));
    }
}
