//! Timeouts, aborts, panics, priority changes and shutdown, all at once, lose nothing and leave nothing.
//!
//! A storm is a run of squalls. One runtime and the locks last through all of them; each squall has a
//! second runtime, which is dropped while its tasks hold and await those locks.

mod account;
mod commons;
mod footprint;
mod ledger;
mod squall;
mod work;

use std::panic;
use std::sync::atomic::AtomicUsize;
use std::sync::atomic::Ordering::SeqCst;
use std::sync::{Arc, Mutex, Once, PoisonError};
use std::time::{Duration, Instant};

use async_pi::{Lane, Priority, Realtime, Runtime};
use async_pi_tests::order::until;
use async_pi_tests::realtime;
use async_pi_tests::seed::{Seed, quick_or_long};

use self::commons::Commons;
use self::footprint::{Memory, runtime_threads};
use self::squall::Fates;

#[global_allocator]
static ALLOCATOR: footprint::Counting = footprint::Counting;

/// In each lane of the lasting runtime. The squalls' runtimes have one, two and three in turn.
const WORKERS: usize = 2;
/// Few, so that they run out.
const SPARES: usize = 2;
/// The workers, the most spares that may stand idle, and the thread that makes those. Threads that have polled
/// tasks stay besides.
const THREADS_AT_REST: usize = WORKERS + work::LEVELS.len() * WORKERS + 2 * SPARES + 1;

/// Even under valgrind, a storm has this many squalls.
const FEWEST_SQUALLS: usize = 12;

#[test]
fn a_storm_on_realtime_threads_leaves_nothing_behind() {
    if let Some(_turn) = realtime::turn() {
        storm(Realtime::Required);
    }
}

#[test]
fn a_storm_on_ordinary_threads_leaves_nothing_behind() {
    storm(Realtime::Off);
}

fn runtime(realtime: Realtime, workers: usize) -> Runtime {
    let builder = Runtime::builder()
        .workers(workers)
        .spare_threads(SPARES)
        .realtime(realtime);
    let lanes = work::LEVELS.map(|level| Lane::new(Priority::realtime(level)).workers(workers));
    lanes
        .into_iter()
        .fold(builder, |builder, lane| builder.lane(lane))
        .build()
        .unwrap()
}

/// How many panics were not planned. The task that had one may have had nobody left to join it.
fn surprises() -> usize {
    static SURPRISES: AtomicUsize = AtomicUsize::new(0);
    static HOOK: Once = Once::new();
    HOOK.call_once(|| {
        let print = panic::take_hook();
        panic::set_hook(Box::new(move |panic| {
            SURPRISES.fetch_add(1, SeqCst);
            print(panic);
        }));
    });
    SURPRISES.load(SeqCst)
}

fn storm(realtime: Realtime) {
    // Memory, threads and panics are counted for the whole process.
    static ALONE: Mutex<()> = Mutex::new(());
    let _alone = ALONE.lock().unwrap_or_else(PoisonError::into_inner);
    let seed = Seed::from_env();
    let mut rng = seed.rng();
    let length = Duration::from_secs(quick_or_long(4, 600));
    let (lasting, accounts) = (runtime(realtime, WORKERS), Arc::default());
    let commons = Commons::new();
    let (mut fates, mut warm, mut squalls) = (Fates::default(), Memory::default(), 0);
    let (start, earlier_surprises) = (Instant::now(), surprises());

    while start.elapsed() < length || squalls < FEWEST_SQUALLS {
        let passing = runtime(realtime, 1 + squalls % 3);
        squall::blow(&lasting, passing, &accounts, &commons, &mut rng, &mut fates);
        squalls += 1;
        assert_eq!(
            surprises(),
            earlier_surprises,
            "something panicked: see above"
        );
        until("the surplus threads have left", || {
            runtime_threads().len() <= THREADS_AT_REST + footprint::pollers()
        });
        until("each real-time thread is at the level in its name", || {
            runtime_threads()
                .iter()
                .all(|(name, level)| *level == 0 || name.ends_with(&format!("-{level}")))
        });
        let memory = Memory::now();
        if start.elapsed() < length / 4 || squalls <= FEWEST_SQUALLS / 2 {
            warm = warm.max(memory);
        }
        assert!(
            memory.is_level_with(warm),
            "memory grew from {warm:?} to {memory:?} by squall {squalls}"
        );
    }

    println!(
        "{squalls} squalls, {fates:?}; {warm:?} when warm, {:?} at the end",
        Memory::now()
    );
    let Fates {
        finished,
        cancelled,
        panicked,
    } = fates;
    assert!(
        finished.min(cancelled).min(panicked) > 0,
        "too calm: {fates:?}"
    );
    assert!(
        !runtime_threads().is_empty(),
        "the count misses the runtime's threads"
    );
    drop(lasting);
    until("every thread has left", || runtime_threads().is_empty());
}
