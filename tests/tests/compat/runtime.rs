//! Building a runtime, and finding it again.

use std::cell::Cell;

use async_pi::compat as tokio;
use async_pi_tests::panics::assert_panics;
use futures::FutureExt;
use tokio::runtime::{Builder, Handle, Runtime, RuntimeFlavor, is_rt_shutdown_err};
use tokio::task::coop;

#[test]
fn a_task_finds_the_runtime_as_it_was_built() {
    thread_local!(static IS_PREPARED: Cell<bool> = const { Cell::new(false) });
    let mut builder = Builder::new_current_thread();
    builder
        .name("engine")
        .on_thread_start(|| IS_PREPARED.set(true));
    let (runtime, other) = (builder.build().unwrap(), builder.build().unwrap());
    let task = runtime.spawn(async { (Handle::current(), IS_PREPARED.get()) });
    let (handle, is_prepared) = runtime.block_on(task).unwrap();
    assert!(is_prepared);
    assert_eq!(handle.name(), Some("engine"));
    assert_eq!(handle.runtime_flavor(), RuntimeFlavor::CurrentThread);
    assert_eq!(handle.id(), runtime.handle().id());
    assert_ne!(handle.id(), other.handle().id());
}

#[test]
fn a_thread_spawns_only_while_it_has_entered() {
    let runtime = Runtime::new().unwrap();
    let entered = runtime.enter();
    let task = tokio::spawn(async { 1 });
    drop(entered);
    assert!(Handle::try_current().unwrap_err().is_missing_context());
    assert_eq!(runtime.block_on(task).unwrap(), 1);
}

#[test]
fn a_native_builder_keeps_its_settings() {
    let mut builder = Builder::from(async_pi::Runtime::builder().flight_recorder(100));
    let runtime = builder.worker_threads(1).build().unwrap();
    assert!(runtime.as_ref().trace().is_some());
}

#[test]
fn a_setting_of_zero_is_refused() {
    assert_panics(&["worker_threads"], || {
        Builder::new_multi_thread().worker_threads(0);
    });
    assert_panics(&["max_blocking_threads"], || {
        Builder::new_multi_thread().max_blocking_threads(0);
    });
}

#[tokio::test(flavor = "multi_thread", worker_threads = 1)]
async fn nothing_runs_on_tokio_itself() {
    assert!(
        tokio::spawn(async { ::tokio::runtime::Handle::try_current().is_err() })
            .await
            .unwrap()
    );
}

#[test]
fn an_error_tells_whether_the_shutdown_caused_it() {
    let runtime = Runtime::new().unwrap();
    let (handle, directory) = (runtime.handle().clone(), tempfile::tempdir().unwrap());
    let read = || handle.block_on(tokio::fs::read(&directory)).unwrap_err();
    assert!(!is_rt_shutdown_err(&read()));
    drop(runtime);
    assert!(is_rt_shutdown_err(&read()));
}

#[tokio::test]
async fn a_spent_budget_is_back_after_a_yield() {
    while coop::has_budget_remaining() {
        assert!(coop::consume_budget().now_or_never().is_some());
    }
    assert!(coop::consume_budget().now_or_never().is_none());
    coop::unconstrained(async { assert!(coop::has_budget_remaining()) }).await;
    tokio::task::yield_now().await;
    assert!(coop::has_budget_remaining());
}

#[test]
fn a_runtime_can_be_shut_down_while_it_is_entered() {
    let runtime = Runtime::new().unwrap();
    let _entered = runtime.enter();
    runtime.shutdown_background();
    let late = tokio::spawn(async {}).now_or_never().unwrap();
    assert!(late.unwrap_err().is_cancelled());
}
