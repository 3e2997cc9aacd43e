//! Task-local values.

use std::future::pending;
use std::pin::pin;

use async_pi::task;
use async_pi_tests::order::Log;
use async_pi_tests::panics::assert_panics;
use async_pi_tests::tasks::{normal, one_worker, outcome, output, started};
use futures::FutureExt;

async_pi::task_local! {
    /// Takes attributes and a visibility.
    pub static VOICE: u32;
    static NAME: String
}

#[test]
fn tasks_that_share_a_thread_each_see_their_own_value_and_children_none() {
    let runtime = one_worker();
    let tasks = [1, 2].map(|voice| {
        let body = async {
            task::yield_now().await;
            let child = task::spawn(normal(1), async { VOICE.try_get().ok() });
            (child.await.unwrap(), VOICE.get())
        };
        runtime.spawn(normal(1), VOICE.scope(voice, body))
    });
    assert_eq!(tasks.map(output), [(None, 1), (None, 2)]);
}

#[test]
fn the_outer_value_is_back_after_an_inner_scope_even_if_that_panics() {
    NAME.sync_scope("outer".to_owned(), || {
        assert_panics(&["inner"], || {
            NAME.sync_scope("inner".to_owned(), || panic!("{}", NAME.get()))
        });
        assert_eq!(NAME.get(), "outer");
    });
    assert!(NAME.try_with(|_| ()).is_err());
}

#[test]
fn a_future_sees_the_value_while_an_abort_drops_it() {
    struct Reports(Log<u32>);
    impl Drop for Reports {
        fn drop(&mut self) {
            self.0.push(VOICE.get());
        }
    }
    let (runtime, seen) = (one_worker(), Log::default());
    let reports = Reports(seen.clone());
    let body = VOICE.scope(3, pending::<()>().map(|()| drop(reports)));
    let task = started(&runtime, normal(1), body);
    task.abort();
    assert!(outcome(task).unwrap_err().is_cancelled());
    assert_eq!(seen.events(), [3]);
}

#[test]
fn the_value_can_be_taken_once_after_the_future_has_ended() {
    let mut scope = pin!(VOICE.scope(5, async { VOICE.get() }));
    assert_eq!(scope.as_mut().now_or_never(), Some(5));
    assert_eq!(scope.as_mut().take_value(), Some(5));
    assert_eq!(scope.take_value(), None);
}

#[test]
fn misuse_is_named() {
    assert_panics(&["not set", "scope"], || VOICE.get());
    assert_panics(&["inside `with`"], || {
        VOICE.sync_scope(1, || VOICE.with(|_| VOICE.sync_scope(2, || ())))
    });
}
