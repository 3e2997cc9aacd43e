//! A real-time task gets its lock, at whichever instruction the lower threads were preempted.
//!
//! Everything shares one CPU. A crowd of normal tasks, and one thread in `block_on`, use nested locks,
//! timers, yields, joins, sockets, a condvar, a read-write lock, permits, channels and the heap. A `SCHED_FIFO` spinner wakes at a random moment,
//! asks a higher task to take a lock, and keeps the CPU until it has. From that moment the crowd runs only
//! as far as it is boosted, so anything half done that a boost does not reach stays half done.

mod crowd;
mod echo;
mod shared;
mod urgent;

use std::sync::atomic::Ordering::Relaxed;
use std::thread;
use std::time::{Duration, Instant};

use async_pi::sync::{call, mpsc};
use async_pi::{Lane, PiAlloc, Priority, Realtime, Runtime, time};
use async_pi_tests::order::{PATIENCE, until};
use async_pi_tests::seed::{Seed, quick_or_long};
use async_pi_tests::{desktop, kernel, realtime};
use fastrand::Rng;

use self::crowd::World;
use self::shared::Shared;
use self::urgent::WAYS;

#[global_allocator]
static ALLOCATOR: PiAlloc = PiAlloc::new();

const URGENT: Priority = Priority::realtime(80);
/// Under the urgent lane, also where that gets its level from rtkit.
const SPINNER: u8 = 10;
const TASKS: usize = 6;

/// The CPU time after which the spinner calls a round an inversion. Much longer, and the kernel would
/// come to the rescue of the normal threads.
const BUDGET: Duration = Duration::from_millis(100);

/// Each inversion costs the whole budget, so the test ends at this many.
const ENOUGH_INVERSIONS: usize = 10;

#[derive(Default)]
struct Score {
    rounds: u32,
    /// The rounds that were inversions.
    inversions: Vec<u32>,
}

#[test]
fn no_preemption_inverts_priorities() {
    let Some(_turn) = realtime::turn() else {
        return;
    };
    preempt_crowd(
        Realtime::Required,
        kernel::set_level,
        quick_or_long(30_000, 1_000_000),
    );
}

#[test]
fn nor_does_any_on_a_desktop_without_rights() {
    desktop::run(&[], || {
        preempt_crowd(Realtime::Desktop, desktop::raise_caller, 30_000)
    });
}

/// `raise` gives the calling thread a real-time level.
fn preempt_crowd(realtime: Realtime, raise: fn(u8), rounds: u32) {
    ALLOCATOR.reserve(16 << 20).unwrap();
    let seed = Seed::from_env();
    let mut rng = seed.rng();
    let cpu = *kernel::cpus(kernel::tid()).last().unwrap();
    let runtime = Runtime::builder()
        .workers(2)
        .cpus([cpu])
        .lane(Lane::new(URGENT).workers(1))
        .realtime(realtime)
        // Each task of the crowd can be left in the middle of a poll, on a thread of its own.
        .spare_threads(32)
        .build()
        .unwrap();
    assert!(runtime.realtime_status().is_granted());

    let ((caller, callee), (sender, items)) = (call::channel(4), mpsc::channel(1024));
    let world = World::new(cpu, raise, Shared::new(caller));
    runtime.spawn(URGENT, urgent::serve(world.clone(), items, rng.fork()));
    until("the urgent task begins", || world.desk.is_staffed());
    let actor = runtime.spawn(
        Priority::MIN,
        shared::answer(world.clone(), callee, rng.fork()),
    );
    world.shared.caller.set_callee(actor.id());
    runtime.spawn(
        Priority::MIN,
        shared::feed(world.clone(), sender, rng.fork()),
    );
    until("the feeder begins", || world.shared.is_fed.load(Relaxed));
    let tasks = [(); TASKS].map(|()| {
        let priority = crowd::normal_priority(&mut rng);
        runtime.spawn(priority, crowd::mill(world.clone(), rng.fork()))
    });
    let thread = thread::spawn({
        let (handle, life) = (
            runtime.handle().clone(),
            crowd::mill(world.clone(), rng.fork()),
        );
        move || {
            kernel::pin_to(cpu);
            handle.block_on(life);
        }
    });

    let start = Instant::now();
    let score = thread::scope(|scope| {
        let spinner = scope.spawn(|| {
            kernel::pin_to(cpu);
            raise(SPINNER);
            preempt(&world, rng, rounds)
        });
        let score = spinner.join();
        world.over.store(true, Relaxed);
        score
    });
    let took = start.elapsed();
    for task in tasks {
        let ended = runtime.block_on(time::timeout(PATIENCE, task));
        ended.expect("no task of the crowd is stuck").unwrap();
    }
    until("the thread of the crowd ends", || thread.is_finished());
    thread.join().unwrap();

    let Score { rounds, inversions } = score.unwrap();
    let waits = world.desk.waits.each_ref().map(|waits| waits.load(Relaxed));
    let summary = format!(
        "{} inversions in {rounds} rounds, with {waits:?} waits for {WAYS:?}, in {took:.1?}",
        inversions.len()
    );
    println!("{summary}");
    assert_eq!(inversions, [], "{summary}: {:#?}", runtime.counters());
    let share = rounds / WAYS.len() as u32;
    assert!(
        waits.iter().all(|&waits| waits > share / 10),
        "too little contention: {summary}"
    );
}

/// The life of the spinner.
fn preempt(world: &World, mut rng: Rng, rounds: u32) -> Score {
    let mut score = Score::default();
    while score.rounds < rounds && score.inversions.len() < ENOUGH_INVERSIONS {
        let_crowd_move(world, &mut rng);
        score.rounds += 1;
        world.desk.ask();
        if !kernel::spin_until(BUDGET, || world.desk.has_answered()) {
            score.inversions.push(score.rounds);
            until("the urgent task gets its lock at all", || {
                world.desk.has_answered()
            });
        }
    }
    score
}

/// Sleeps until a random moment. On a loaded machine the crowd may not have run by then, and preempting
/// it in the same place again would show nothing.
fn let_crowd_move(world: &World, rng: &mut Rng) {
    let (steps, start) = (world.steps.load(Relaxed), Instant::now());
    while world.steps.load(Relaxed) == steps {
        assert!(start.elapsed() < PATIENCE, "the crowd has stopped");
        thread::sleep(Duration::from_nanos(rng.u64(20_000..200_000)));
    }
}
