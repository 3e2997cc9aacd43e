//! The steps of the channels that take no lock: a oneshot's flags, and the word and version of a watched value.

use std::pin::pin;
use std::sync::Arc;
use std::task::{Context, Poll, Waker};

use async_pi_graph::model::{self, level_of, settle};
use async_pi_graph::{Registered, Schedule, current};
use async_pi_kernel::{Priority, Thread, tid};
use async_pi_sync::{broadcast, oneshot, watch};

use crate::actors::{Checked, block_on, increment, join, spawn_at};

#[test]
fn loom_a_oneshot_value_reaches_a_receiver_that_may_be_about_to_wait() {
    model::check(|| {
        let (sender, receiver) = oneshot::channel();
        let sending = spawn_at(0, move || {
            let count = Checked::new(0);
            increment(&count);
            sender.send(count).unwrap();
        });
        assert_eq!(block_on(receiver).unwrap().get(), 1);
        join(sending);
    });
}

/// Runs a future as a task that has the calling thread to itself. Only tasks park in a oneshot.
fn run_as_task<F: Future>(future: F) -> F::Output {
    struct Task(&'static Thread);
    impl Schedule for Task {
        fn wake(&self) -> Option<Waker> {
            self.0.parker().unpark();
            None
        }

        fn reprioritize(&self, _: Priority) {}

        fn describe(&self) -> String {
            "a task".into()
        }
    }

    let (thread, mut future) = (Thread::current(), pin!(future));
    let ([task], waker) = (
        Registered::new(Priority::realtime(80), |_| Task(thread)),
        thread.waker(),
    );
    loop {
        let poll = || future.as_mut().poll(&mut Context::from_waker(&waker));
        if let Poll::Ready(output) = current::poll_as(task.agent(), &waker, poll) {
            task.end();
            return output;
        }
        thread.parker().park(None);
    }
}

#[test]
fn loom_a_task_that_parks_in_a_oneshot_gets_the_value() {
    model::check(|| {
        let (sender, receiver) = oneshot::channel();
        let sending = spawn_at(0, move || sender.send(Checked::new(1)).unwrap());
        assert_eq!(run_as_task(receiver).unwrap().get(), 1);
        join(sending);
    });
}

/// Checks that a sender inherits 80 from a receiver that `run` awaits, on a thread at `level`.
fn check_adoption(
    level: u8,
    run: fn(oneshot::Receiver<()>) -> Result<(), oneshot::error::RecvError>,
) {
    model::check(move || {
        let (sender, receiver) = oneshot::channel();
        let high = spawn_at(level, move || run(receiver));
        sender.adopt();
        settle();
        assert_eq!(level_of(tid()), 80);
        model::unexplored(|| {
            sender.send(()).unwrap();
            join(high).unwrap();
        });
    });
}

#[test]
fn loom_a_task_that_parks_in_a_oneshot_lends_to_a_sender_that_is_adopted_meanwhile() {
    check_adoption(0, run_as_task);
}

#[test]
fn loom_a_task_may_give_up_a_oneshot_in_which_it_has_parked() {
    model::check(|| {
        let ((sender, receiver), value) = (oneshot::channel(), Arc::new(()));
        let sent = value.clone();
        let sending = spawn_at(0, move || drop(sender.send(sent)));
        run_as_task(async { drop(futures::poll!(receiver)) });
        join(sending);
        assert_eq!(Arc::strong_count(&value), 1);
    });
}

#[test]
fn loom_a_oneshot_value_that_races_with_the_close_has_one_owner() {
    model::check(|| {
        let ((sender, mut receiver), value) = (oneshot::channel(), Arc::new(()));
        let sent = value.clone();
        let sending = spawn_at(0, move || sender.send(sent).is_ok());
        receiver.close();
        let is_received = receiver.try_recv().is_ok();
        assert_eq!(join(sending), is_received);
        assert_eq!(Arc::strong_count(&value), 1);
    });
}

#[test]
fn loom_a_oneshot_sender_sees_the_receiver_go() {
    model::check(|| {
        let (mut sender, receiver) = oneshot::channel::<()>();
        let dropping = spawn_at(0, move || drop(receiver));
        block_on(sender.closed());
        drop(sender);
        join(dropping);
    });
}

#[test]
fn loom_a_oneshot_sender_inherits_whether_it_is_adopted_before_or_after_the_wait() {
    check_adoption(80, block_on);
}

/// Loom's cell is not `Sync`, since it is there to find out whether that would be sound.
struct Shared(Checked);

// SAFETY: loom fails the model at an unordered access, instead of making it.
unsafe impl Sync for Shared {}

#[test]
fn loom_a_borrow_and_a_change_of_a_watched_value_exclude_each_other() {
    model::check(|| {
        let (sender, receiver) = watch::channel(Shared(Checked::new(0)));
        let sending = spawn_at(0, move || sender.send_modify(|count| increment(&count.0)));
        let borrow = receiver.borrow();
        assert_eq!(borrow.0.get(), u32::from(borrow.has_changed()));
        drop(borrow);
        join(sending);
        assert_eq!(receiver.borrow().0.get(), 1);
    });
}

#[test]
fn loom_two_borrows_that_overlap_leave_a_watched_value_free() {
    model::check(|| {
        let (sender, receiver) = watch::channel(Shared(Checked::new(0)));
        let borrowing = spawn_at(0, move || receiver.borrow().0.get());
        assert_eq!(sender.borrow().0.get(), 0);
        join(borrowing);
        sender.send_modify(|count| increment(&count.0));
    });
}

#[test]
fn loom_a_watcher_that_is_about_to_wait_misses_no_change() {
    model::check(|| {
        let (sender, mut receiver) = watch::channel(0);
        let sending = spawn_at(0, move || (sender.send(1), sender));
        block_on(receiver.changed()).unwrap();
        drop(join(sending));
    });
}

#[test]
fn loom_a_broadcast_receiver_gets_the_last_value_before_the_end() {
    model::check(|| {
        let (sender, mut receiver) = broadcast::channel(1);
        let sending = spawn_at(0, move || sender.send(1));
        assert_eq!(block_on(receiver.recv()), Ok(1));
        join(sending).unwrap();
    });
}
