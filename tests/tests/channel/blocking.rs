//! The ends that threads use.

use async_pi::sync::{SendError, channel};
use async_pi::{Priority, Runtime};
use async_pi_tests::background::{blocked_in, finishes};
use async_pi_tests::own_process;
use async_pi_tests::threads::Watched;

use crate::polled::{FILLER, full};

#[test]
fn a_thread_and_a_task_talk_both_ways() {
    let runtime = Runtime::new().unwrap();
    let ((questions, mut asked), (answers, mut answered)) = (channel(1), channel(1));
    runtime.spawn(Priority::normal(1), async move {
        while let Some(question) = asked.recv().await {
            answers.send(question * 2).await.unwrap();
        }
    });
    finishes(move || {
        for question in 0..100 {
            questions.blocking_send(question).unwrap();
            assert_eq!(answered.blocking_recv(), Some(question * 2));
        }
        drop(questions);
        assert_eq!(answered.blocking_recv(), None);
    });
}

#[test]
fn a_blocked_sender_goes_on_when_there_is_room() {
    let (sender, mut receiver) = full(1);
    let send = blocked_in(0, move || sender.blocking_send(1));
    assert_eq!(receiver.try_recv(), Ok(FILLER));
    assert_eq!(send.join(), Ok(()));
    assert_eq!(receiver.try_recv(), Ok(1));
}

#[test]
fn a_blocked_sender_gets_its_value_back_when_the_receiver_goes() {
    let (sender, receiver) = full(1);
    let send = blocked_in(0, move || sender.blocking_send(1));
    drop(receiver);
    assert_eq!(send.join(), Err(SendError(1)));
}

#[test]
fn a_blocked_receiver_goes_on_when_the_senders_go() {
    let (sender, mut receiver) = channel::<u32>(1);
    let receive = blocked_in(0, move || receiver.blocking_recv());
    drop(sender);
    assert_eq!(receive.join(), None);
}

#[test]
fn blocked_threads_are_served_by_their_kernel_priority() {
    // Alone in the process, a thread can be asleep for nothing but room.
    own_process::run_realtime(|| {
        let (sender, mut receiver) = full(1);
        let sends = [0, 10, 30, 20].map(|level| {
            let sender = sender.clone();
            blocked_in(level, move || sender.blocking_send(level.into()))
        });
        let received = [(); 5].map(|()| receiver.blocking_recv().unwrap());
        assert_eq!(received, [FILLER, 30, 20, 10, 0]);
        assert_eq!(sends.map(Watched::join), [Ok(()); 4]);
    });
}

#[test]
fn the_blocking_ends_work_in_spawn_blocking() {
    let runtime = Runtime::new().unwrap();
    let (sender, mut receiver) = full(1);
    runtime.spawn_blocking(Priority::normal(1), move || sender.blocking_send(1));
    let receive = runtime.spawn_blocking(Priority::normal(1), move || {
        [(); 3].map(|()| receiver.blocking_recv())
    });
    let received = finishes(move || runtime.block_on(receive).unwrap());
    assert_eq!(received, [Some(FILLER), Some(1), None]);
}

#[test]
#[should_panic(expected = "`blocking_send` was called inside a task or `block_on`")]
fn blocking_send_in_async_code_names_the_mistake() {
    let (sender, _receiver) = channel(1);
    let _ = Runtime::new()
        .unwrap()
        .block_on(async { sender.blocking_send(1) });
}

#[test]
#[should_panic(expected = "`blocking_recv` was called inside a task or `block_on`")]
fn blocking_recv_in_async_code_names_the_mistake() {
    let (_sender, mut receiver) = full(1);
    Runtime::new()
        .unwrap()
        .block_on(async { receiver.blocking_recv() });
}
