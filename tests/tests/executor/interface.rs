//! The names, shapes and auto traits that programs are written against.

use std::cell::Cell;
use std::error::Error;
use std::fmt::{Debug, Display};
use std::hash::Hash;
use std::io;
use std::rc::Rc;
use std::str::FromStr;
use std::time::{Duration, Instant};

use async_pi::sync::{
    AsyncPiCondvar, AsyncPiMutex, AsyncPiMutexGuard, Deadlock, PiCondvar, PiMutex, with_priority,
};
use async_pi::task::{Builder, base_priority, priority, set_priority, spawn_blocking, yield_now};
use async_pi::time::{Elapsed, Interval, interval, sleep, sleep_until, timeout, timeout_at};
use async_pi::{Handle, JoinError, JoinHandle, Lane, Priority, Realtime, Runtime};
use async_pi_tests::{kernel, watchdog};

const _: () = {
    const fn shared<T: Send + Sync + Debug + Unpin + 'static>() {}
    const fn error<T: Error + Send + Sync + 'static>() {}
    const fn value<T: Copy + Ord + Hash + Debug + Display + FromStr<Err: Error>>() {}
    shared::<(Runtime, Handle, JoinHandle<Cell<u8>>, Interval)>();
    shared::<(
        AsyncPiCondvar,
        PiCondvar,
        AsyncPiMutex<Cell<u8>>,
        PiMutex<Cell<u8>>,
    )>();
    error::<JoinError>();
    error::<Deadlock>();
    error::<Elapsed>();
    value::<Priority>();
};

/// Takes a shared reference, and asks nothing of `T`.
fn steer<T>(task: &JoinHandle<T>, priority: Priority) -> (Priority, bool) {
    task.set_priority(priority);
    let state = (task.priority(), task.is_finished());
    task.abort();
    state
}

fn runtime() -> io::Result<Runtime> {
    watchdog::arm();
    let cpus = kernel::cpus(kernel::tid());
    Runtime::builder()
        .workers(2)
        .lane(Lane::new(Priority::realtime(80)).workers(1).cpus([cpus[0]]))
        .cpus(cpus)
        .realtime(Realtime::Preferred)
        .build()
}

#[test]
fn tasks_are_spawned_steered_and_joined() -> Result<(), Box<dyn Error>> {
    let (runtime, [low, high]) = (runtime()?, [1, 9].map(Priority::normal));
    let endless: JoinHandle<()> = runtime.handle().spawn(low, std::future::pending());
    assert_eq!(steer(&endless, high), (high, false));
    let ended: Result<(), JoinError> = runtime.block_on(endless);
    assert!(ended.is_err());

    let parent = runtime.spawn(low, async move {
        set_priority(high);
        yield_now().await;
        let children = [
            Builder::new().spawn(async { base_priority() }),
            Builder::new()
                .name("child")
                .priority(low)
                .spawn(async { base_priority() }),
            async_pi::spawn(low, async { base_priority() }),
            spawn_blocking(low, base_priority),
        ];
        futures::future::try_join_all(children).await
    });
    assert_eq!(runtime.block_on(parent)??, [high, low, low, low]);

    let not_send = Rc::new(priority());
    assert_eq!(*Runtime::new()?.block_on(async { not_send }), Priority::MIN);
    Ok(())
}

#[test]
fn every_future_of_the_locks_and_timers_can_be_spawned() -> Result<(), Box<dyn Error>> {
    static COUNT: AsyncPiMutex<Cell<u64>> = AsyncPiMutex::new(Cell::new(0));
    static CHANGED: AsyncPiCondvar = AsyncPiCondvar::new();
    let (runtime, moment) = (runtime()?, Duration::from_micros(100));
    let task = runtime.spawn(Priority::MIN, async move {
        let mut guard: AsyncPiMutexGuard<'static, _> = COUNT.lock_checked().await?;
        AsyncPiMutexGuard::adopt(&mut guard);
        assert!(!AsyncPiMutexGuard::owner_died(&guard));
        let (guard, timed_out): (_, Option<()>) = CHANGED.wait_or(guard, sleep(moment)).await;
        assert!(timed_out.is_some());

        let notifier = async_pi::spawn(Priority::MIN, async {
            COUNT.lock().await.set(1);
            (CHANGED.notify_one(), CHANGED.notify_all())
        });
        let guard = CHANGED.wait(guard).await;
        let _guard = CHANGED.wait_while(guard, |count| count.get() == 0).await;
        let _: Instant = interval(moment).tick().await;
        timeout(Duration::MAX, sleep_until(Instant::now())).await?;
        timeout_at(Instant::now(), with_priority(Priority::MIN, async {})).await?;
        Ok::<_, Box<dyn Error + Send + Sync>>(notifier.await?)
    });
    assert_eq!(runtime.block_on(task)?.unwrap(), (true, 0));
    assert_eq!(COUNT.blocking_lock_timeout(moment)?.get(), 1);
    Ok(())
}
