//! On one CPU a `SCHED_FIFO` thread shuts out all below it, so whatever depends on them stops.

use std::future::poll_fn;
use std::pin::pin;
use std::sync::atomic::Ordering::SeqCst;
use std::sync::atomic::{AtomicBool, AtomicU32};
use std::task::Poll;
use std::time::Duration;

use async_pi::sync::AsyncPiMutex;
use async_pi::{Lane, Runtime, task, time};
use async_pi_tests::kernel;
use async_pi_tests::order::{PATIENCE, until};
use async_pi_tests::realtime::turn;
use async_pi_tests::tasks::{Mutex, build, leaked, mutex, normal, output, realtime, started};
use async_pi_tests::threads::Watched;
use futures::channel::oneshot;
use futures::stream::{self, FuturesUnordered};
use futures::task::AtomicWaker;
use futures::{FutureExt, Stream, StreamExt};

/// How much CPU time a spinner may use. Much more, and the kernel would let normal threads in.
const BUDGET: Duration = Duration::from_millis(200);
const MOMENT: Duration = Duration::from_micros(200);

fn cpu() -> usize {
    kernel::cpus(kernel::tid())[0]
}

fn confined() -> Runtime {
    let [medium, high] = [50, 80].map(|level| Lane::new(realtime(level)));
    build(Runtime::builder().cpus([cpu()]).lane(medium).lane(high))
}

/// A signal to one task. Unlike a gate it has no lock, which a preempted thread could be holding.
#[derive(Default)]
struct Flag(AtomicBool, AtomicWaker);

impl Flag {
    fn raise(&self) {
        self.0.store(true, SeqCst);
        self.1.wake();
    }

    fn is_raised(&self) -> bool {
        self.0.load(SeqCst)
    }

    async fn raised(&self) {
        poll_fn(|cx| {
            self.1.register(cx.waker());
            if self.is_raised() {
                Poll::Ready(())
            } else {
                Poll::Pending
            }
        })
        .await;
    }

    fn compute_until_raised(&self) {
        assert!(kernel::spin_until(PATIENCE, || self.is_raised()));
    }

    async fn yield_until_raised(&self) {
        while !self.is_raised() {
            task::yield_now().await;
        }
    }

    async fn sleep_until_raised(&self) {
        while !self.is_raised() {
            time::sleep(MOMENT).await;
        }
    }
}

/// The classic inversion: low holds the lock, high wants it, and medium keeps the CPU until high has it.
struct Inversion {
    lock: Mutex,
    /// Ends low's critical section. Medium raises it, so low needs a boost to see it.
    release: &'static Flag,
    acquired: &'static Flag,
}

impl Inversion {
    fn new() -> Self {
        Self {
            lock: mutex(),
            release: leaked(),
            acquired: leaked(),
        }
    }

    /// Plays high and medium, once low has been started.
    #[track_caller]
    fn assert_absent(self, runtime: &Runtime) {
        let Self {
            lock,
            release,
            acquired,
        } = self;
        until("low has the lock", || lock.try_lock().is_err());
        let cue: &Flag = leaked();
        started(runtime, realtime(80), async {
            cue.raised().await;
            let _guard = lock.lock().await;
            acquired.raise();
        });
        let medium = runtime.spawn(realtime(50), async {
            release.raise();
            cue.raise();
            kernel::spin_until(BUDGET, || acquired.is_raised())
        });
        assert!(output(medium), "high waited for medium");
    }
}

/// Low is a task that runs `section` under the lock, and then computes on in the same poll.
#[track_caller]
fn assert_no_inversion<F>(section: fn(&'static Flag) -> F)
where
    F: Future<Output = ()> + Send + 'static,
{
    let Some(_turn) = turn() else { return };
    // Each round preempts low somewhere else.
    for _ in 0..5 {
        let (runtime, case) = (confined(), Inversion::new());
        let Inversion {
            lock,
            release,
            acquired,
        } = case;
        let low = runtime.spawn(normal(1), async move {
            let guard = lock.lock().await;
            section(release).await;
            drop(guard);
            acquired.compute_until_raised();
        });
        case.assert_absent(&runtime);
        output(low);
    }
}

#[test]
fn there_is_no_inversion_with_the_owner_in_mid_poll() {
    assert_no_inversion(|release| async { release.compute_until_raised() });
}

#[test]
fn there_is_no_inversion_with_the_owner_at_an_await() {
    assert_no_inversion(Flag::raised);
}

#[test]
fn there_is_no_inversion_with_an_owner_that_yields() {
    assert_no_inversion(Flag::yield_until_raised);
}

#[test]
fn there_is_no_inversion_with_the_owner_asleep_on_a_timer() {
    assert_no_inversion(Flag::sleep_until_raised);
}

#[test]
fn there_is_no_inversion_with_the_owner_awaiting_a_task() {
    assert_no_inversion(|release| {
        task::spawn(normal(0), release.sleep_until_raised()).map(Result::unwrap)
    });
}

#[test]
fn there_is_no_inversion_with_the_owner_waiting_for_another_lock() {
    assert_no_inversion(|release| async {
        static INNER: AsyncPiMutex<()> = AsyncPiMutex::new(());
        let mut end = task::spawn(normal(0), async {
            let _guard = INNER.lock().await;
            release.raised().await;
        });
        // Until the chain is closed, a join carries the boost.
        while INNER.try_lock().is_ok() && time::timeout(MOMENT, &mut end).await.is_err() {}
        drop(end);
        drop(INNER.lock().await);
    });
}

#[test]
fn a_thread_wakes_the_next_owner_before_it_gives_up_its_boost() {
    let Some(_turn) = turn() else { return };
    let (runtime, case, cpu) = (confined(), Inversion::new(), cpu());
    let Inversion { lock, release, .. } = case;
    let low = Watched::spawn(0, move || {
        kernel::pin_to(cpu);
        let _guard = lock.blocking_lock();
        release.compute_until_raised();
    });
    case.assert_absent(&runtime);
    low.join();
}

#[test]
fn a_low_task_that_is_preempted_inside_the_runtime_holds_nobody_up() {
    let Some(_turn) = turn() else { return };
    let (runtime, held) = (confined(), mutex());
    let (stop, rounds): (&Flag, &AtomicU32) = (leaked(), leaked());
    let (_guard, waker): (_, &AtomicWaker) = (held.try_lock().unwrap(), leaked());
    let use_shared_state = move || {
        assert!(held.lock().now_or_never().is_none());
        assert!(time::sleep(PATIENCE).now_or_never().is_none());
    };
    let high = runtime.spawn(
        realtime(80),
        poll_fn(move |cx| {
            waker.register(cx.waker());
            use_shared_state();
            rounds.fetch_add(1, SeqCst);
            Poll::<()>::Pending
        }),
    );
    let low = started(&runtime, normal(1), async move {
        while !stop.is_raised() {
            task::yield_now().await;
            use_shared_state();
            assert!(!high.is_finished());
        }
    });
    let medium = runtime.spawn(realtime(50), async {
        for _ in 0..500 {
            time::sleep(MOMENT).await;
            let before = rounds.load(SeqCst);
            waker.wake();
            assert!(kernel::spin_until(BUDGET, || rounds.load(SeqCst) > before));
        }
    });
    output(medium);
    stop.raise();
    output(low);
}

/// Runs `future`, and panics if its thread uses its budget without `progress` changing.
async fn without_livelock<F: Future>(progress: &AtomicU32, future: F) -> F::Output {
    let (mut future, mut last) = (pin!(future), None);
    poll_fn(|cx| {
        let (count, now) = (progress.load(SeqCst), kernel::cpu_time());
        last.take_if(|(seen, _)| *seen != count);
        let (_, since) = *last.get_or_insert((count, now));
        assert!(now - since < BUDGET, "the other thread is shut out");
        future.as_mut().poll(cx)
    })
    .await
}

#[test]
fn a_boosted_owner_finishes_beside_an_equal_task_that_yields_in_a_loop() {
    let Some(_turn) = turn() else { return };
    let (
        runtime,
        Inversion {
            lock,
            release,
            acquired,
        },
    ) = (confined(), Inversion::new());
    runtime.spawn(normal(1), async {
        let _guard = lock.lock().await;
        release.compute_until_raised();
    });
    until("low has the lock", || lock.try_lock().is_err());
    let yielder = without_livelock(leaked(), async {
        release.raise();
        task::spawn(realtime(80), lock.lock().map(|_| acquired.raise()));
        acquired.yield_until_raised().await;
    });
    output(runtime.spawn(realtime(80), yielder));
}

#[test]
fn a_future_that_keeps_waking_itself_lets_a_lower_thread_finish() {
    let Some(_turn) = turn() else { return };
    for in_block_on in [false, true] {
        let (runtime, cpu) = (confined(), cpu());
        let (begun, done): (&Flag, &Flag) = (leaked(), leaked());
        runtime.spawn(normal(1), begun.raised().map(|()| done.raise()));
        let spin = poll_fn(|cx| {
            begun.raise();
            cx.waker().wake_by_ref();
            if done.is_raised() {
                Poll::Ready(())
            } else {
                Poll::Pending
            }
        });
        let (spin, handle) = (without_livelock(leaked(), spin), runtime.handle().clone());
        if in_block_on {
            let block = move || {
                kernel::pin_to(cpu);
                handle.block_on(spin);
            };
            Watched::spawn(80, block).join();
        } else {
            output(runtime.spawn(realtime(80), spin));
        }
    }
}

const ITEMS: usize = 10_000;

/// A normal thread calls `feed` flat out, while a task at 80 on its CPU takes what that gives.
fn assert_both_progress(
    mut feed: impl FnMut() + Send + 'static,
    items: impl Stream + Send + 'static,
) {
    let Some(_turn) = turn() else { return };
    let (runtime, cpu, progress): (_, _, &AtomicU32) = (confined(), cpu(), leaked());
    let consumer = without_livelock(progress, async {
        let mut count = pin!(items.inspect(|_| _ = progress.fetch_add(1, SeqCst)).count());
        // The timer has the task preempt the feeder at any instruction, not just where that wakes it.
        loop {
            if let Ok(count) = time::timeout(MOMENT, &mut count).await {
                return count;
            }
        }
    });
    let consumer = runtime.spawn(realtime(80), consumer);
    let feeder = Watched::spawn(0, move || {
        kernel::pin_to(cpu);
        (0..ITEMS).for_each(|_| feed());
    });
    assert_eq!(output(consumer), ITEMS);
    feeder.join();
}

#[test]
fn a_real_time_task_keeps_up_with_a_futures_unordered_that_a_normal_thread_feeds() {
    let (mut senders, receivers): (Vec<_>, FuturesUnordered<_>) =
        (0..ITEMS).map(|_| oneshot::channel()).unzip();
    assert_both_progress(move || senders.pop().unwrap().send(()).unwrap(), receivers);
}

#[test]
fn a_real_time_task_keeps_up_with_a_tokio_channel_that_a_normal_thread_feeds() {
    let (sender, mut receiver) = tokio::sync::mpsc::unbounded_channel();
    let items = stream::poll_fn(move |cx| receiver.poll_recv(cx));
    assert_both_progress(move || sender.send(()).unwrap(), items);
}
