//! Once warm, channels that lend allocate nothing.

use async_pi::Priority;
use async_pi::sync::{broadcast, call, mpsc, watch};

use crate::actor::{Stage, shared};
use crate::waiting::{PRIORITIES, assert_steps_allocate_nothing, in_own_process};

/// An actor at each priority, which does `step` with an end of its own at each cue.
macro_rules! actors {
    ($stage:expr, $end:ident = $make:expr, $step:expr) => {
        PRIORITIES.map(|priority| {
            #[allow(unused_mut)]
            let mut $end = $make;
            Stage::actor($stage, priority, async move |mut cues| {
                loop {
                    cues.next().await;
                    $step;
                }
            })
        })
    };
}

#[test]
fn a_call_allocates_nothing() {
    in_own_process(|stage| {
        let (caller, mut callee) = call::channel(2);
        stage.runtime.spawn(Priority::MIN, async move {
            while let Some((request, reply)) = callee.recv().await {
                reply.send(request + 1).unwrap();
            }
        });
        let mut actors = actors!(
            stage,
            caller = caller.clone(),
            assert_eq!(caller.call(1).await, Ok(2))
        );
        assert_steps_allocate_nothing(&mut actors, || assert_eq!(caller.blocking_call(2), Ok(3)));
    });
}

#[test]
fn an_adopted_channel_with_permits_and_batches_allocates_nothing() {
    in_own_process(|stage| {
        let ((sender, mut receiver), mut values) =
            (mpsc::channel(1), Vec::with_capacity(PRIORITIES.len()));
        receiver.boost_below(1, Priority::normal(5));
        let mut actors = actors!(stage, sender = sender.clone(), {
            sender.adopt();
            sender.reserve().await.unwrap().send(1)
        });
        assert_steps_allocate_nothing(&mut actors, || {
            receiver.adopt();
            values.clear();
            while values.len() < PRIORITIES.len() {
                receiver.blocking_recv_many(&mut values, 2);
            }
        });
    });
}

#[test]
fn a_watched_value_allocates_nothing() {
    in_own_process(|stage| {
        let sender = shared(watch::Sender::new(0));
        sender.adopt();
        let mut actors = actors!(
            stage,
            receiver = sender.subscribe(),
            receiver.changed().await.unwrap()
        );
        assert_steps_allocate_nothing(&mut actors, || sender.send_modify(|value| *value += 1));
    });
}

#[test]
fn a_broadcast_allocates_nothing() {
    in_own_process(|stage| {
        let sender = shared(broadcast::Sender::new(2));
        sender.adopt();
        let mut actors = actors!(
            stage,
            receiver = sender.subscribe(),
            assert_eq!(receiver.recv().await, Ok(1))
        );
        assert_steps_allocate_nothing(&mut actors, || {
            assert_eq!(sender.send(1), Ok(PRIORITIES.len()))
        });
    });
}
