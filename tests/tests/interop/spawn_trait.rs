//! `Handle` as a `futures::task::Spawn`.

use async_pi::{Priority, Runtime, task};
use async_pi_tests::background::finishes;
use futures::executor::block_on;
use futures::task::{Spawn, SpawnExt};

fn priority_given_by(spawner: &dyn Spawn) -> Priority {
    let priority = spawner
        .spawn_with_handle(async { task::base_priority() })
        .unwrap();
    finishes(|| block_on(priority))
}

#[test]
fn it_spawns_at_the_chosen_priority_or_else_the_lowest() {
    let runtime = Runtime::new().unwrap();
    for chosen in [Priority::normal(7), Priority::realtime(10)] {
        assert_eq!(
            priority_given_by(&runtime.handle().with_priority(chosen)),
            chosen
        );
    }
    assert_eq!(priority_given_by(runtime.handle()), Priority::MIN);
}

#[test]
fn it_reports_a_shutdown_once_the_runtime_is_dropped() {
    let runtime = Runtime::new().unwrap();
    let handle = runtime.handle().clone();
    assert!(handle.status().is_ok());
    drop(runtime);
    assert!(handle.status().unwrap_err().is_shutdown());
    assert!(
        SpawnExt::spawn(&handle, async {})
            .unwrap_err()
            .is_shutdown()
    );
}
