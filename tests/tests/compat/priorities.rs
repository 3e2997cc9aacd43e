//! What a port gains.

use async_pi::compat as tokio;
use async_pi::task::{base_priority, priority};
use async_pi_tests::order::{Gate, until};
use async_pi_tests::tasks::{leaked, normal, one_worker, opening, output, started};
use tokio::sync::{Mutex, OnceCell, RwLock};
use tokio::task::{JoinSet, LocalSet};

#[test]
fn what_is_spawned_has_the_spawners_base_and_not_its_boost() {
    let (runtime, gate, mutex) = (one_worker(), Gate::default(), leaked::<Mutex<()>>());
    let opened = opening(&gate);
    let spawner = started(&runtime, normal(3), async {
        let _guard = mutex.lock().await;
        opened.await;
        assert_eq!(priority(), normal(9));
        let mut set = JoinSet::new();
        set.spawn(async { base_priority() });
        set.spawn_blocking(base_priority);
        let mut bases = set.join_all().await;
        bases.push(tokio::spawn(async { base_priority() }).await.unwrap());
        bases.push(tokio::task::spawn_blocking(base_priority).await.unwrap());
        bases
    });
    started(&runtime, normal(9), async { drop(mutex.lock().await) });
    gate.open();
    assert_eq!(output(spawner), [normal(3); 4]);
}

#[test]
fn a_reader_inherits_from_a_writer() {
    let (runtime, gate, lock) = (one_worker(), Gate::default(), leaked::<RwLock<()>>());
    let opened = opening(&gate);
    let reader = started(&runtime, normal(1), async {
        let _guard = lock.read().await;
        opened.await;
    });
    let writer = started(&runtime, normal(9), async { drop(lock.write().await) });
    assert_eq!(reader.priority(), normal(9));
    gate.open();
    output(writer);
}

#[test]
fn the_maker_of_a_cells_value_inherits_from_those_who_want_it() {
    let (runtime, gate, cell) = (one_worker(), Gate::default(), leaked::<OnceCell<()>>());
    let opened = opening(&gate);
    let maker = started(&runtime, normal(1), cell.get_or_init(|| opened));
    let waiter = started(&runtime, normal(9), cell.get_or_init(|| async {}));
    assert_eq!(maker.priority(), normal(9));
    gate.open();
    output(waiter);
}

#[test]
fn whoever_runs_a_local_set_inherits_through_a_handle() {
    let (runtime, gate) = (one_worker(), Gate::default());
    let opened = opening(&gate);
    let host = runtime.spawn_pinned(normal(1), || async {
        let set = LocalSet::new();
        let waiter = async_pi::spawn(normal(9), set.spawn_local(opened));
        set.await;
        waiter.await
    });
    until("the host is boosted", || host.priority() == normal(9));
    gate.open();
    output(host).unwrap().unwrap();
}
