//! A channel that is always ready does not let one poll go on for ever.

use async_pi::sync::{broadcast, call, channel, oneshot, watch};
use async_pi::{Priority, Runtime};
use async_pi_tests::background::finishes;

use crate::polled::full;

const VALUES: usize = 10_000;

/// Whether a higher task that is ready from the start gets the one worker before `work` ends.
fn gives_way(work: impl Future<Output = ()> + Send + 'static) -> bool {
    let runtime = Runtime::builder().workers(1).build().unwrap();
    let task = runtime.spawn(Priority::normal(1), async {
        let higher = async_pi::spawn(Priority::normal(2), async {});
        work.await;
        higher.is_finished()
    });
    finishes(move || runtime.block_on(task).unwrap())
}

#[test]
fn a_receiver_that_never_has_to_wait_gives_way() {
    let (_, mut receiver) = full(VALUES);
    assert!(gives_way(async move {
        for _ in 0..VALUES {
            receiver.recv().await.unwrap();
        }
    }));
}

#[test]
fn a_sender_that_never_has_to_wait_gives_way() {
    let (sender, receiver) = channel(VALUES);
    assert!(gives_way(async move {
        for value in 0..VALUES {
            sender.send(value).await.unwrap();
        }
    }));
    assert_eq!(receiver.len(), VALUES);
}

#[test]
fn a_select_over_two_channels_that_are_always_ready_gives_way() {
    let ((_, mut first), (_, mut second)) = (full(VALUES), full(VALUES));
    assert!(gives_way(async move {
        for _ in 0..VALUES {
            tokio::select! { _ = first.recv() => {}, _ = second.recv() => {} }
        }
    }));
}

#[test]
fn every_other_kind_of_channel_gives_way_too() {
    assert!(gives_way(async {
        for _ in 0..VALUES {
            let (_, receiver) = oneshot::channel::<()>();
            receiver.await.unwrap_err();
        }
    }));
    assert!(gives_way(async {
        let (_, mut receiver) = watch::channel(());
        for _ in 0..VALUES {
            receiver.wait_for(|()| true).await.unwrap();
        }
    }));
    assert!(gives_way(async {
        let (_, mut receiver) = broadcast::channel::<()>(1);
        for _ in 0..VALUES {
            receiver.recv().await.unwrap_err();
        }
    }));
    assert!(gives_way(async {
        let (caller, _) = call::channel::<(), ()>(1);
        for _ in 0..VALUES {
            caller.call(()).await.unwrap_err();
        }
    }));
}
