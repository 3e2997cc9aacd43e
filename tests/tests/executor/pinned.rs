//! Tasks whose futures are not `Send`.

use std::future::pending;
use std::rc::Rc;
use std::time::Duration;

use async_pi::{JoinHandle, Runtime, task, time};
use async_pi_tests::kernel::{self, Tid};
use async_pi_tests::order::{Gate, Log, until};
use async_pi_tests::realtime::turn;
use async_pi_tests::tasks::{
    Mutex, build, contender, mutex, normal, one_worker, outcome, output, realtime,
};

/// Is not `Send`, and logs the thread on which it is made and the one on which it is dropped.
struct Stream(Rc<Log<Tid>>);

impl Stream {
    fn open(threads: Log<Tid>) -> Self {
        threads.push(kernel::tid());
        Self(Rc::new(threads))
    }
}

impl Drop for Stream {
    fn drop(&mut self) {
        self.0.push(kernel::tid());
    }
}

/// Starts a task that holds a stream and `lock` for ever.
fn playing(runtime: &Runtime, lock: Mutex) -> (JoinHandle<()>, Log<Tid>) {
    let threads = Log::default();
    let task = runtime.spawn_pinned(normal(1), {
        let threads = threads.clone();
        move || async move {
            let _held = (lock.lock().await, Stream::open(threads));
            pending().await
        }
    });
    until("the stream is open", || !threads.events().is_empty());
    (task, threads)
}

#[test]
fn it_stays_on_one_thread_across_awaits() {
    let runtime = one_worker();
    let task = runtime.spawn_pinned(normal(3), || {
        let first = Rc::new(kernel::tid());
        async move {
            time::sleep(Duration::from_millis(1)).await;
            task::spawn(normal(1), async {}).await.unwrap();
            (*first == kernel::tid(), task::priority())
        }
    });
    assert_eq!(output(task), (true, normal(3)));
}

#[test]
fn an_abort_and_a_shutdown_drop_it_on_its_thread() {
    for aborts in [true, false] {
        let (runtime, lock) = (one_worker(), mutex());
        let (task, threads) = playing(&runtime, lock);
        if aborts {
            task.abort();
        } else {
            drop(runtime);
            assert!(task.is_finished());
        }
        assert!(outcome(task).unwrap_err().is_cancelled());
        assert_eq!(threads.events(), [threads.events()[0]; 2]);
        assert!(async_pi::sync::AsyncPiMutexGuard::owner_died(
            &lock.try_lock().unwrap()
        ));
    }
}

#[test]
fn one_that_only_yields_can_be_aborted() {
    let (runtime, begun) = (one_worker(), Gate::default());
    let task = runtime.spawn_pinned(normal(1), {
        let begun = begun.clone();
        move || async move {
            loop {
                begun.open();
                task::yield_now().await;
            }
        }
    });
    begun.block();
    task.abort();
    assert!(outcome::<()>(task).unwrap_err().is_cancelled());
}

#[test]
fn its_thread_follows_a_boost_up_and_down() {
    let Some(_turn) = turn() else { return };
    let (runtime, lock) = (one_worker(), mutex());
    let (task, threads) = playing(&runtime, lock);
    let (waiter, tid) = (contender(&runtime, realtime(40), lock), threads.events()[0]);
    assert_eq!((task.priority(), kernel::level(tid)), (realtime(40), 40));
    waiter.abort();
    assert!(outcome(waiter).is_err());
    assert_eq!((task.priority(), kernel::level(tid)), (normal(1), 0));
}

#[test]
fn it_neither_waits_for_blocking_closures_nor_keeps_them_waiting() {
    let runtime = build(Runtime::builder().max_blocking_threads(1));
    let (_first, gate) = (playing(&runtime, mutex()), Gate::default());
    let closure = runtime.spawn_blocking(normal(1), {
        let gate = gate.clone();
        move || gate.block()
    });
    gate.reached_by(1);
    output(runtime.spawn_pinned(normal(1), move || async move { gate.open() }));
    output(closure);
}

#[test]
fn a_panic_in_making_the_future_reaches_the_joiner() {
    let runtime = one_worker();
    let task = runtime.spawn_pinned(normal(1), || -> std::future::Ready<()> { panic!() });
    assert!(outcome(task).unwrap_err().is_panic());
}
