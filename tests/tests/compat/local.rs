//! Futures that are not `Send`.

use std::future::pending;
use std::rc::Rc;
use std::thread;

use async_pi::compat as tokio;
use async_pi_tests::panics::assert_panics;
use tokio::task::{self, JoinSet, LocalSet, spawn_local};

#[tokio::test(flavor = "multi_thread")]
async fn they_run_on_the_thread_that_awaits_the_set_which_waits_for_all() {
    let (set, shared, home) = (LocalSet::new(), Rc::new(()), thread::current().id());
    let own = shared.clone();
    let outer = set.spawn_local(async move {
        spawn_local(async move {
            task::yield_now().await;
            drop(own);
        });
        thread::current().id()
    });
    set.await;
    assert_eq!(Rc::strong_count(&shared), 1);
    assert_eq!(outer.await.unwrap(), home);
}

#[tokio::test(flavor = "local")]
async fn an_abort_drops_the_future_and_a_panic_reaches_the_handle() {
    let shared = Rc::new(());
    let own = shared.clone();
    let waiting = spawn_local(async move {
        let _own = own;
        pending::<()>().await;
    });
    task::yield_now().await;
    waiting.abort();
    assert!(waiting.await.unwrap_err().is_cancelled());
    assert_eq!(Rc::strong_count(&shared), 1);

    let mut tasks = JoinSet::<()>::new();
    tasks.spawn_local(async { panic!("on purpose") });
    let payload = tasks.join_next().await.unwrap().unwrap_err().into_panic();
    assert_eq!(payload.downcast_ref(), Some(&"on purpose"));
}

#[tokio::test]
async fn dropping_the_set_cancels_them_whether_they_have_begun_or_not() {
    let set = LocalSet::new();
    let begun = set.spawn_local(pending::<()>());
    set.run_until(task::yield_now()).await;
    let fresh = set.spawn_local(async {});
    drop(set);
    assert!(begun.await.unwrap_err().is_cancelled());
    assert!(fresh.await.unwrap_err().is_cancelled());
    assert_panics(&["outside a `LocalSet`"], || spawn_local(async {}));
}

#[test]
fn a_set_can_be_filled_before_there_is_a_runtime_and_its_results_outlive_it() {
    for round in 0..20 {
        let set = LocalSet::new();
        let early = set.spawn_local(async move { round });
        let runtime = tokio::runtime::Runtime::new().unwrap();
        runtime.block_on(set);
        assert_eq!(runtime.block_on(early).unwrap(), round);
    }
}
