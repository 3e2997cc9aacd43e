//! What the tests of `posix` share: the four kinds of mutex, and the kernel's view of a thread.
#![allow(dead_code, reason = "each test binary uses a part")]

use std::fs::{self, File};
use std::io::{self, Write};
use std::sync::Arc;
use std::sync::atomic::{AtomicI32, Ordering::SeqCst};
use std::thread::{self, Scope, ScopedJoinHandle};
use std::time::{Duration, Instant};

use async_pi_sync::posix::{LockError, Options, PosixMutex, Recovery, memory_file};

pub const PLAIN: Options = Options::new();
pub const INHERIT: Options = PLAIN.inherit(true);
pub const ROBUST: Options = PLAIN.robust(true);
pub const BOTH: Options = ROBUST.inherit(true);
pub const ALL: [Options; 4] = [PLAIN, INHERIT, ROBUST, BOTH];

/// Far longer than anything here takes, so that a fault fails a test rather than hangs it.
pub const PATIENCE: Duration = Duration::from_secs(30);

pub fn create(file: &File, options: Options, value: u64) -> io::Result<PosixMutex<u64>> {
    // SAFETY: the tests leave a file alone while it is mapped, and any bits are a `u64`.
    unsafe { PosixMutex::create_shared(file, options, value) }
}

pub fn open(file: &File) -> io::Result<PosixMutex<u64>> {
    // SAFETY: as in `create`.
    unsafe { PosixMutex::open_shared(file) }
}

/// A shared mutex around 0, and its file.
pub fn shared(options: Options) -> (PosixMutex<u64>, File) {
    let file = memory_file().unwrap();
    (create(&file, options, 0).unwrap(), file)
}

/// A private and a shared mutex around 0 for each of `options`.
pub fn mutexes<const N: usize>(options: [Options; N]) -> impl Iterator<Item = PosixMutex<u64>> {
    options
        .into_iter()
        .flat_map(|options| [PosixMutex::new(options, 0).unwrap(), shared(options).0])
}

#[track_caller]
pub fn expect_death<'a, G, T>(result: Result<G, LockError<'a, T>>) -> Recovery<'a, T> {
    match result {
        Err(LockError::OwnerDied(recovery)) => recovery,
        other => panic!("expected OwnerDied, got {:?}", other.map(drop)),
    }
}

#[track_caller]
pub fn wait_until(mut condition: impl FnMut() -> bool) {
    let start = Instant::now();
    while !condition() {
        assert!(start.elapsed() < PATIENCE, "the condition never held");
        thread::sleep(Duration::from_micros(200));
    }
}

/// Runs `work` to its end on a thread of its own.
pub fn on_another_thread<R: Send>(work: impl FnOnce() -> R + Send) -> R {
    thread::scope(|scope| scope.spawn(work).join().unwrap())
}

/// Starts `work` on a new thread, and returns once that thread is asleep in a futex call.
pub fn spawn_blocked<'scope, R: Send + 'scope>(
    scope: &'scope Scope<'scope, '_>,
    work: impl FnOnce() -> R + Send + 'scope,
) -> ScopedJoinHandle<'scope, R> {
    let tid = Arc::new(AtomicI32::new(0));
    let published = Arc::clone(&tid);
    let thread = scope.spawn(move || {
        published.store(current_tid(), SeqCst);
        work()
    });
    wait_until(|| tid.load(SeqCst) != 0 && stat_field(tid.load(SeqCst), 3) == "S");
    thread
}

pub fn current_tid() -> i32 {
    // SAFETY: the call has no preconditions.
    unsafe { libc::gettid() }
}

/// The real-time level that the kernel runs a thread at, boosts included.
pub fn effective_level(tid: i32) -> Option<i32> {
    let priority: i32 = stat_field(tid, 18).parse().unwrap();
    (priority < 0).then(|| -1 - priority)
}

/// A field of a thread's `stat` file, numbered as in proc(5).
fn stat_field(tid: i32, number: usize) -> String {
    let stat = fs::read_to_string(format!("/proc/{tid}/task/{tid}/stat")).unwrap();
    let (_, after_name) = stat.rsplit_once(')').unwrap();
    after_name
        .split_whitespace()
        .nth(number - 3)
        .unwrap()
        .to_owned()
}

/// Moves the calling thread to SCHED_FIFO, and says whether that was allowed.
pub fn become_realtime(level: i32) -> bool {
    // SAFETY: the struct is plain integers, and outlives the call.
    unsafe {
        let mut parameters: libc::sched_param = std::mem::zeroed();
        parameters.sched_priority = level;
        libc::pthread_setschedparam(libc::pthread_self(), libc::SCHED_FIFO, &parameters) == 0
    }
}

/// Whether `level` can be had. If not, the test says that it was skipped, or fails in CI.
pub fn realtime_allowed(level: i32) -> bool {
    let allowed = on_another_thread(|| become_realtime(level));
    if !allowed {
        assert!(
            std::env::var_os("CI").is_none(),
            "CI must grant the right to SCHED_FIFO"
        );
        let test = thread::current();
        let notice = format!(
            "skipped {}: no right to SCHED_FIFO\n",
            test.name().unwrap_or("a test")
        );
        // The harness hides what `eprintln!` writes in a test that passes.
        io::stderr().write_all(notice.as_bytes()).unwrap();
    }
    allowed
}
