//! Values that are set once.

use std::future::pending;

use async_pi::compat as tokio;
use futures::poll;
use tokio::sync::{OnceCell, SetError, SetOnce, SetOnceError};

#[tokio::test]
async fn the_next_waiter_makes_the_value_when_the_first_gives_up_or_fails() {
    let cell = OnceCell::new();
    let mut first = Box::pin(cell.get_or_init(pending));
    let mut second = Box::pin(cell.get_or_try_init(|| async { Err("no") }));
    assert!(poll!(&mut first).is_pending() && poll!(&mut second).is_pending());
    assert_eq!(cell.set(0), Err(SetError::InitializingError(0)));
    drop(first);
    assert_eq!(second.await, Err("no"));
    assert_eq!(cell.get_or_init(|| async { 3 }).await, &3);
    assert_eq!(cell.get_or_init(|| async { 4 }).await, &3);
    assert_eq!(cell.set(5), Err(SetError::AlreadyInitializedError(5)));
}

#[tokio::test]
async fn every_waiter_gets_the_first_value() {
    static RATE: SetOnce<u32> = SetOnce::const_new();
    let waiters = [(); 2].map(|()| tokio::spawn(RATE.wait()));
    tokio::task::yield_now().await;
    assert_eq!(
        (RATE.set(48), RATE.set(96)),
        (Ok(()), Err(SetOnceError(96)))
    );
    for waiter in waiters {
        assert_eq!(waiter.await.unwrap(), &48);
    }
}
