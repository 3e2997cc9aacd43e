//! Waits that have several owners, and waits for permits, notifications, messages and replies.

use std::future::pending;
use std::time::Duration;

use async_pi::diagnostics::{Awaited, Snapshot, Watchdog};
use async_pi::sync::{AsyncPiMutex, AsyncPiRwLock, AsyncPiSemaphore, Notify, call, mpsc};
use async_pi::task::{self, Id};
use async_pi::{JoinHandle, Priority, Runtime};
use async_pi_tests::order::{Gate, until};
use async_pi_tests::tasks::{normal, one_worker, opening, output};

use crate::recorder::{json, recording, track};
use crate::spawn;
use crate::watchdog::watched;

/// Returns once the one worker has nothing above the lowest priority to do.
fn settled(runtime: &Runtime) -> Snapshot {
    output(runtime.spawn(Priority::MIN, async {}));
    runtime.snapshot()
}

/// Spawns a task that keeps what `future` gives for ever, and lets it go as far as it can.
fn keeper<F>(runtime: &Runtime, name: &str, level: u8, future: F) -> JoinHandle<()>
where
    F: Future<Output: Send> + Send + 'static,
{
    let task = spawn(runtime, name, level, async {
        let _kept = future.await;
        pending().await
    });
    settled(runtime);
    task
}

fn sorted(ids: impl IntoIterator<Item = Id>) -> Vec<String> {
    let mut ids: Vec<_> = ids.into_iter().map(|id| id.to_string()).collect();
    ids.sort();
    ids
}

fn deadlock_of(runtime: &Runtime, task: &JoinHandle<()>) -> Option<Vec<String>> {
    let mut cycles = settled(runtime).deadlocks.into_iter();
    cycles.find(|cycle| cycle.contains(&task.id())).map(sorted)
}

#[test]
fn a_writer_hangs_under_each_of_its_readers() {
    static SCORE: AsyncPiRwLock<()> = AsyncPiRwLock::named("score", ());
    let runtime = one_worker();
    let readers = [(); 40].map(|()| keeper(&runtime, "reader", 1, SCORE.read()).id());
    let writer = keeper(&runtime, "writer", 9, SCORE.write()).id();

    let snapshot = runtime.snapshot();
    let waits = &snapshot.task(writer).unwrap().waits;
    assert_eq!(
        sorted(waits.iter().flat_map(|wait| wait.owner)),
        sorted(readers)
    );
    for reader in readers {
        assert_eq!(snapshot.task(reader).unwrap().boosted_by, [writer]);
    }
    let text = snapshot.to_string();
    assert_eq!(text.matches("waits for lock \"score\"").count(), 40);
}

#[test]
fn each_kind_of_wait_is_named_with_its_owner() {
    static BUFFERS: AsyncPiSemaphore = AsyncPiSemaphore::named("buffers", 1);
    static LOADED: Notify = Notify::named("loaded");
    let runtime = one_worker();
    let (sender, mut receiver) = mpsc::channel::<()>(1);
    let (caller, mut callee) = call::channel::<(), ()>(1);
    let owner = keeper(&runtime, "owner", 1, async move {
        sender.adopt();
        let held = (sender, LOADED.adopt(), BUFFERS.acquire().await);
        (held, callee.recv().await, callee)
    });
    let waiters = [
        keeper(&runtime, "a", 2, BUFFERS.acquire()),
        keeper(&runtime, "b", 2, LOADED.notified()),
        keeper(&runtime, "c", 2, async move { receiver.recv().await }),
        keeper(&runtime, "d", 2, async move { caller.call(()).await }),
    ];

    let snapshot = runtime.snapshot();
    let waits = waiters.map(|task| snapshot.task(task.id()).unwrap().waits[0].clone());
    assert!(waits.iter().all(|wait| wait.owner == Some(owner.id())));
    let awaited = waits.map(|wait| wait.awaited);
    assert!(matches!(
        awaited,
        [
            Awaited::Permit(_),
            Awaited::Notification(_),
            Awaited::Message(_),
            Awaited::Reply(_)
        ]
    ));
    assert_eq!(awaited[0].to_string(), "waits for permits of \"buffers\"");
    assert_eq!(awaited[1].to_string(), "waits to be notified by \"loaded\"");
}

#[test]
fn a_second_read_behind_a_writer_is_a_deadlock_whatever_other_readers_do() {
    static LOCK: AsyncPiRwLock<()> = AsyncPiRwLock::new(());
    let (runtime, gate) = (one_worker(), Gate::default());
    let opened = opening(&gate);
    keeper(&runtime, "other", 1, LOCK.read());
    let twice = keeper(&runtime, "twice", 1, async {
        (LOCK.read().await, opened.await, LOCK.read().await)
    });
    keeper(&runtime, "writer", 1, LOCK.write());
    assert_eq!(deadlock_of(&runtime, &twice), None);
    gate.open();
    assert!(deadlock_of(&runtime, &twice).is_some());
}

#[test]
fn a_cycle_through_permits_is_a_deadlock_once_no_owner_can_end_it() {
    static PAIR: AsyncPiSemaphore = AsyncPiSemaphore::new(2);
    let (runtime, gates) = (one_worker(), [Gate::default(), Gate::default()]);
    let tasks = gates.each_ref().map(|gate| {
        let opened = opening(gate);
        keeper(&runtime, "greedy", 1, async {
            (PAIR.acquire().await, opened.await, PAIR.acquire().await)
        })
    });
    let is_stuck = || {
        tasks
            .iter()
            .any(|task| deadlock_of(&runtime, task).is_some())
    };
    gates[0].open();
    assert!(!is_stuck());
    gates[1].open();
    assert!(is_stuck());
}

#[test]
fn a_permit_on_another_executor_or_a_reader_beyond_the_limit_is_no_deadlock() {
    static PAIR: AsyncPiSemaphore = AsyncPiSemaphore::new(2);
    static TWO: AsyncPiRwLock<()> = AsyncPiRwLock::with_max_readers((), 2);
    let runtime = one_worker();
    let _foreign = futures::executor::block_on(PAIR.acquire());
    keeper(&runtime, "other", 1, TWO.read());
    let tasks = [
        keeper(&runtime, "taker", 1, async {
            (PAIR.acquire().await, PAIR.acquire().await)
        }),
        keeper(&runtime, "reader", 1, async {
            (TWO.read().await, TWO.read().await)
        }),
    ];
    assert_eq!(tasks.map(|task| deadlock_of(&runtime, &task)), [None, None]);
}

#[test]
fn actors_that_call_each_other_are_a_deadlock() {
    let runtime = one_worker();
    let [(to_ping, ping), (to_pong, pong)] = [(); 2].map(|()| call::channel::<(), ()>(2));
    let outsider = to_ping.clone();
    let actors = [(ping, to_pong), (pong, to_ping)].map(|(mut callee, other)| {
        keeper(&runtime, "actor", 1, async move {
            (callee.recv().await, other.call(()).await)
        })
    });
    keeper(
        &runtime,
        "client",
        1,
        async move { outsider.call(()).await },
    );
    let both = sorted(actors.iter().map(JoinHandle::id));
    assert_eq!(deadlock_of(&runtime, &actors[0]), Some(both));
}

#[test]
fn a_checked_lock_is_refused_only_if_it_would_leave_all_owners_of_the_permits_stuck() {
    for other_is_stuck in [false, true] {
        let runtime = one_worker();
        let (pair, lock) = &*Box::leak(Box::new((
            AsyncPiSemaphore::named("pair", 2),
            AsyncPiMutex::named("scene", ()),
        )));
        let gate = Gate::default();
        let opened = opening(&gate);
        let checker = spawn(&runtime, "checker", 1, async {
            let _permit = pair.acquire().await;
            opened.await;
            lock.lock_checked().await.map(drop)
        });
        keeper(&runtime, "other", 1, async move {
            let _permit = pair.acquire().await;
            match other_is_stuck {
                true => drop(pair.acquire().await),
                false => pending().await,
            }
        });
        keeper(&runtime, "locker", 1, async {
            (lock.lock().await, pair.acquire().await)
        });
        gate.open();
        settled(&runtime);
        assert_eq!(checker.is_finished(), other_is_stuck);
        if other_is_stuck {
            let deadlock = output(checker).unwrap_err();
            let locks: Vec<_> = deadlock
                .cycle()
                .iter()
                .flat_map(|step| &step.lock)
                .collect();
            assert_eq!(locks, ["lock \"scene\"", "lock \"pair\""]);
        }
    }
}

#[test]
fn permits_that_a_forgotten_future_does_not_collect_are_reported() {
    let (_runtime, log) = watched(Watchdog::new().uncollected_grant(Duration::from_millis(10)));
    let semaphore = AsyncPiSemaphore::named("neglected", 0);
    let mut forgotten = tokio_test::task::spawn(semaphore.acquire());
    assert!(forgotten.poll().is_pending());
    semaphore.add_permits(1);
    until("it is reported", || {
        (log.events().iter()).any(|report| report.to_string().contains("\"neglected\""))
    });
}

#[test]
fn a_trace_shows_the_boost_of_each_owner_and_the_end_of_each_wait() {
    static BUFFERS: AsyncPiSemaphore = AsyncPiSemaphore::named("buffers", 2);
    static DONE: Notify = Notify::named("done");
    let (runtime, gate) = (recording(1000), Gate::default());
    for name in ["left", "right"] {
        let opened = opening(&gate);
        keeper(&runtime, name, 1, async {
            drop((BUFFERS.acquire().await, opened.await));
            task::yield_now().await;
        });
    }
    keeper(&runtime, "high", 9, async {
        drop(BUFFERS.acquire_many(2).await);
        DONE.notified().await;
    });
    gate.open();
    settled(&runtime);
    DONE.notify_one();
    settled(&runtime);

    let json = json(&runtime.trace().unwrap());
    for name in ["left", "right"] {
        assert_eq!(track(&json, name, "f"), [format!("lends {}", normal(9))]);
    }
    let mut spans = track(&json, "high", "X");
    spans.retain(|span| !span.starts_with("ready") && !span.starts_with("runs"));
    let expected = [
        "waits for permits of \"buffers\", at normal:9",
        "waits to be notified by \"done\", at normal:9",
    ];
    assert_eq!(spans, expected);
}
