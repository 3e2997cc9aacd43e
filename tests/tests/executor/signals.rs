//! Signals. Each test sends them to a process of its own.

use std::ffi::c_int;
use std::io::ErrorKind;
use std::sync::atomic::AtomicU32;
use std::sync::atomic::Ordering::SeqCst;
use std::time::Duration;
use std::{mem, ptr, thread};

use async_pi::signal::ctrl_c;
use async_pi::signal::unix::{Signal, SignalKind, signal};
use async_pi::{Lane, Runtime};
use async_pi_tests::panics::{assert_mentions, assert_panics};
use async_pi_tests::tasks::{build, normal, one_worker, output, realtime, started};
use async_pi_tests::{kernel, own_process};
use futures::FutureExt;
use libc::{SIGINT, SIGUSR1, SIGUSR2};

/// Sends `signal` to this process, for whichever thread the kernel picks.
fn send(signal: c_int) {
    // SAFETY: the calls take no pointer.
    assert_eq!(unsafe { libc::kill(libc::getpid(), signal) }, 0);
}

/// Runs the action of `signal` on this thread.
fn raise(signal: c_int) {
    // SAFETY: the call takes no pointer.
    assert_eq!(unsafe { libc::raise(signal) }, 0);
}

fn handler_of(signal: c_int) -> libc::sighandler_t {
    // SAFETY: all zeroes is a valid action, and it is valid for the one write.
    unsafe {
        let mut action: libc::sigaction = mem::zeroed();
        assert_eq!(libc::sigaction(signal, ptr::null(), &mut action), 0);
        action.sa_sigaction
    }
}

static HOST_CALLS: AtomicU32 = AtomicU32::new(0);

fn install_host_handler(signal: c_int) {
    extern "C" fn count(_: c_int) {
        HOST_CALLS.fetch_add(1, SeqCst);
    }
    // SAFETY: the handler uses only an atomic.
    unsafe { libc::signal(signal, count as *const () as libc::sighandler_t) };
}

fn listen(runtime: &Runtime, number: c_int) -> Signal {
    let _entered = runtime.enter();
    signal(number.into()).unwrap()
}

fn has_one(runtime: &Runtime, stream: &mut Signal) -> bool {
    runtime.block_on(async { stream.recv().now_or_never() == Some(Some(())) })
}

#[test]
fn every_stream_of_a_kind_is_woken_in_every_runtime_each_time() {
    own_process::run(|| {
        let runtimes = [one_worker(), one_worker()];
        let mut streams = [0, 0, 1].map(|index| (index, listen(&runtimes[index], SIGUSR1)));
        let mut other = listen(&runtimes[0], SIGUSR2);
        for deliver in [send, raise].repeat(50) {
            let waiters = streams.map(|(index, mut stream)| {
                let wait = async move { stream.recv().await.map(|()| (index, stream)) };
                started(&runtimes[index], normal(1), wait)
            });
            assert!(!waiters.iter().any(|waiter| waiter.is_finished()));
            deliver(SIGUSR1);
            streams = waiters.map(|waiter| output(waiter).unwrap());
        }
        assert!(!has_one(&runtimes[0], &mut other));
    });
}

#[test]
fn signals_coalesce_and_are_kept_until_a_stream_has_received_them() {
    own_process::run(|| {
        let runtime = one_worker();
        runtime.block_on(async { assert!(ctrl_c().now_or_never().is_none()) });
        raise(SIGINT);
        raise(SIGINT);
        runtime.block_on(ctrl_c()).unwrap();
        assert!(!has_one(&runtime, &mut listen(&runtime, SIGINT)));
    });
}

#[test]
fn the_old_action_is_back_when_the_last_runtime_that_listened_has_gone() {
    own_process::run(|| {
        install_host_handler(SIGUSR1);
        let (first, second, third) = (one_worker(), one_worker(), one_worker());
        drop([listen(&first, SIGUSR1), listen(&first, SIGUSR2)]);
        let mut stream = listen(&second, SIGUSR1);
        drop(first);
        assert_eq!(handler_of(SIGUSR2), libc::SIG_DFL);
        raise(SIGUSR1);
        assert!(has_one(&second, &mut stream));

        let waiter = started(&third, normal(1), async move { stream.recv().await });
        second.shutdown_background();
        assert_eq!(output(waiter), None);
        raise(SIGUSR1);
        assert_eq!(HOST_CALLS.load(SeqCst), 1);
        assert!(!has_one(&third, &mut listen(&third, SIGUSR1)));
    });
}

#[test]
fn a_handler_that_the_program_installed_later_stays() {
    own_process::run(|| {
        let runtime = one_worker();
        drop(listen(&runtime, SIGUSR1));
        install_host_handler(SIGUSR1);
        drop(runtime);
        raise(SIGUSR1);
        assert_eq!(HOST_CALLS.load(SeqCst), 1);
    });
}

#[test]
fn a_real_time_task_gets_a_signal_while_the_handler_cannot_run() {
    own_process::run_realtime(|| {
        // The kernel picks the main thread, which then stands behind this one.
        let cpu = kernel::cpus(kernel::tid())[0];
        // SAFETY: all zeroes is the empty set, and it is valid for the calls.
        unsafe {
            let mut set = mem::zeroed();
            libc::CPU_SET(cpu, &mut set);
            libc::sched_setaffinity(libc::getpid(), size_of_val(&set), &set);
        }
        let runtime = build(Runtime::builder().cpus([cpu]).lane(Lane::new(realtime(60))));
        let mut stream = listen(&runtime, SIGUSR1);
        let waiter = started(&runtime, realtime(60), async move { stream.recv().await });
        let in_time = thread::spawn(move || {
            kernel::pin_to(cpu);
            kernel::set_level(30);
            send(SIGUSR1);
            kernel::spin_until(Duration::from_millis(20), || waiter.is_finished())
        });
        assert!(in_time.join().unwrap());
    });
}

#[test]
fn the_signal_that_a_runtime_has_taken_for_itself_is_refused() {
    own_process::run_realtime(|| {
        let limit = libc::rlimit {
            rlim_cur: 200_000,
            rlim_max: 200_000,
        };
        // SAFETY: `limit` is valid for the call.
        assert_eq!(unsafe { libc::setrlimit(libc::RLIMIT_RTTIME, &limit) }, 0);
        let runtime = build(Runtime::builder().lane(Lane::new(realtime(10))));
        let _entered = runtime.enter();
        let all = libc::SIGRTMIN()..=libc::SIGRTMAX();
        let refusals = all.filter_map(|number| Some(signal(number.into()).err()?.kind()));
        assert_eq!(refusals.collect::<Vec<_>>(), [ErrorKind::ResourceBusy]);
    });
}

#[test]
fn misuse_is_named() {
    let runtime = one_worker();
    assert_panics(&["`signal`", "outside"], || signal(SignalKind::hangup()));
    let _entered = runtime.enter();
    for number in [-1, 0, libc::SIGKILL, libc::SIGSEGV, 32, 129, c_int::MAX] {
        let error = signal(SignalKind::from_raw(number)).unwrap_err();
        assert_eq!(error.kind(), ErrorKind::InvalidInput, "{number}");
    }
    let handle = one_worker().handle().clone();
    let _entered = handle.enter();
    assert_mentions(signal(SignalKind::hangup()).unwrap_err(), &["shut down"]);
}
