use std::future::pending;
use std::sync::Arc;

use async_pi::diagnostics::{Awaited, TaskState};
use async_pi::sync::{AsyncPiCondvar, AsyncPiMutex};
use async_pi::{Priority, Runtime};
use async_pi_tests::order::{Gate, until};

use crate::spawn;

#[test]
fn a_chain_is_shown_while_its_end_is_stuck_in_a_poll() {
    static INNER: AsyncPiMutex<()> = AsyncPiMutex::named("inner", ());
    static OUTER: AsyncPiMutex<()> = AsyncPiMutex::named("outer", ());
    let runtime = Runtime::builder().workers(2).build().unwrap();
    let gate = Gate::default();
    let stuck = gate.clone();
    let line = line!() + 1;
    let low = spawn(&runtime, "low", 1, async move {
        let _inner = INNER.lock().await;
        stuck.block();
    });
    gate.reached_by(1);
    let middle = spawn(&runtime, "middle", 5, async {
        drop((OUTER.lock().await, INNER.lock().await))
    });
    until("middle waits", || low.priority() == Priority::normal(5));
    let high = spawn(&runtime, "high", 9, async { drop(OUTER.lock().await) });
    until("high is asleep", || {
        low.priority() == Priority::normal(9)
            && [&middle, &high]
                .iter()
                .all(|task| runtime.snapshot().task(task.id()).unwrap().state == TaskState::Waiting)
    });

    let snapshot = runtime.snapshot();
    gate.open();
    let info = snapshot.task(low.id()).unwrap();
    assert_eq!(
        (info.base, info.effective, info.state),
        (Priority::normal(1), Priority::normal(9), TaskState::Running)
    );
    assert_eq!(
        (info.location.unwrap().file(), info.location.unwrap().line()),
        (file!(), line)
    );
    assert_eq!(info.boosted_by, [middle.id()]);
    let wait = &snapshot.task(high.id()).unwrap().waits[0];
    assert!(matches!(wait.awaited, Awaited::Lock(lock) if lock.name() == Some("outer")));
    assert_eq!(wait.owner, Some(middle.id()));
    assert!(
        snapshot
            .deadlocks
            .iter()
            .all(|cycle| !cycle.contains(&low.id()))
    );

    let text = snapshot.to_string();
    let lines = text
        .lines()
        .skip_while(|line| !line.starts_with("task \"low\""));
    let tree: Vec<_> = lines
        .take(3)
        .map(|line| line.split("  (").next().unwrap())
        .collect();
    let expected = [
        "task \"low\" [normal:1, boosted to normal:9] is in a poll",
        "└─ task \"middle\" [normal:5, boosted to normal:9] waits for lock \"inner\"",
        "   └─ task \"high\" [normal:9] waits for lock \"outer\"",
    ];
    assert_eq!(tree, expected);
}

#[test]
fn a_deadlock_is_named_without_its_bystanders() {
    let runtime = Runtime::new().unwrap();
    let (a, b) = (
        Arc::new(AsyncPiMutex::new(())),
        Arc::new(AsyncPiMutex::new(())),
    );
    let gate = Gate::default();
    let tasks = [("ab", &a, &b), ("ba", &b, &a)].map(|(name, first, second)| {
        let (first, second, gate) = (first.clone(), second.clone(), gate.clone());
        spawn(&runtime, name, 1, async move {
            drop((first.lock().await, gate.pass().await, second.lock().await))
        })
    });
    gate.reached_by(2);
    spawn(
        &runtime,
        "bystander",
        1,
        async move { drop(a.lock().await) },
    );
    gate.open();

    let cycle = || {
        runtime
            .snapshot()
            .deadlocks
            .into_iter()
            .find(|cycle| cycle.contains(&tasks[0].id()))
    };
    until("the cycle closes", || cycle().is_some());
    assert!(
        matches!(cycle().as_deref(), Some(members @ [_, _]) if members.contains(&tasks[1].id()))
    );
    let text = runtime.snapshot().to_string();
    let named = |first, second| {
        text.contains(&format!(
            "DEADLOCK: task \"{first}\" → task \"{second}\" → task \"{first}\""
        ))
    };
    assert!(named("ab", "ba") || named("ba", "ab"), "{text}");
}

#[test]
fn joins_condvars_and_threads_that_own_a_lock_are_shown() {
    static HELD: AsyncPiMutex<()> = AsyncPiMutex::new(());
    let runtime = Runtime::new().unwrap();
    let _held = HELD.blocking_lock();
    let locker = spawn(&runtime, "locker", 3, async { drop(HELD.lock().await) });
    let sleeper = spawn(&runtime, "sleeper", 1, async {
        let (mutex, condvar) = (AsyncPiMutex::new(()), AsyncPiCondvar::new());
        drop(condvar.wait(mutex.lock().await).await);
    });
    let sleeper_id = sleeper.id();
    let joiner = spawn(&runtime, "joiner", 2, sleeper);
    let ids = [locker.id(), sleeper_id, joiner.id()];
    until("all wait", || {
        ids.iter()
            .all(|&id| !runtime.snapshot().task(id).unwrap().waits.is_empty())
    });

    let snapshot = runtime.snapshot();
    let [locker, sleeper, joiner] = ids.map(|id| &snapshot.task(id).unwrap().waits[0]);
    assert!(matches!(sleeper.awaited, Awaited::Condvar(_)));
    assert_eq!(
        (joiner.awaited, joiner.owner),
        (Awaited::Join, Some(sleeper_id))
    );
    let thread = snapshot.task(locker.owner.unwrap()).unwrap();
    assert_eq!(
        (thread.state, thread.effective),
        (TaskState::Outside, Priority::normal(3))
    );
}

#[test]
fn every_task_of_the_runtime_is_there_and_no_idle_one_of_another() {
    let (runtime, other) = (Runtime::new().unwrap(), Runtime::new().unwrap());
    let stranger = other.spawn(Priority::MIN, pending::<()>());
    (0..5000).for_each(|_| drop(runtime.spawn(Priority::MIN, pending::<()>())));
    let snapshot = runtime.snapshot();
    assert_eq!(
        snapshot
            .tasks
            .iter()
            .filter(|task| task.state != TaskState::Outside)
            .count(),
        5000
    );
    assert!(snapshot.task(stranger.id()).is_none());
}
