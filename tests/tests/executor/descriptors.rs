//! Waits for descriptors, where they meet priorities, the process's limits and its end.

use std::cell::RefCell;
use std::future::poll_fn;
use std::io::{self, PipeReader, PipeWriter, Read, Write};
use std::os::unix::net::UnixStream;
use std::pin::Pin;
use std::sync::Arc;
use std::task::{Context, Wake, Waker};
use std::time::Duration;
use std::{fs, iter, thread};

use async_pi::io::Async;
use async_pi::{Lane, Runtime, time};
use async_pi_tests::order::{Gate, Log, until};
use async_pi_tests::own_process;
use async_pi_tests::tasks::{
    Stall, build, contender, holding, mutex, normal, one_worker, outcome, output, realtime, started,
};
use futures::{AsyncRead, AsyncReadExt, AsyncWrite, executor, poll};

fn pipe() -> (&'static Async<PipeReader>, PipeWriter) {
    let (reader, writer) = io::pipe().unwrap();
    (Box::leak(Box::new(Async::new(reader).unwrap())), writer)
}

async fn read_byte(mut reader: impl AsyncRead + Unpin) -> io::Result<u8> {
    let mut byte = [0];
    reader.read_exact(&mut byte).await.map(|()| byte[0])
}

#[test]
fn a_write_goes_on_waiting_after_a_flush() {
    let (socket, mut peer) = UnixStream::pair().unwrap();
    let mut socket = Async::new(socket).unwrap();
    let filled = iter::from_fn(|| socket.get_ref().write(&[0; 4096]).ok()).sum();
    let write = poll_fn(move |cx| {
        let written = Pin::new(&mut socket).poll_write(cx, &[1]);
        assert!(Pin::new(&mut socket).poll_flush(cx).is_ready());
        written
    });
    let runtime = one_worker();
    let task = started(&runtime, normal(1), write);
    peer.read_exact(&mut vec![0; filled]).unwrap();
    assert_eq!(output(task).unwrap(), 1);
}

#[test]
fn a_read_goes_on_waiting_after_another_of_its_task_has_succeeded() {
    let (runtime, (reader, mut writer)) = (one_worker(), pipe());
    let mut second_writer = writer.try_clone().unwrap();
    let task = started(&runtime, normal(1), async move {
        let (waits, succeeds) = futures::join!(read_byte(reader), async {
            second_writer.write_all(&[1]).unwrap();
            read_byte(reader).await
        });
        [waits.unwrap(), succeeds.unwrap()]
    });
    writer.write_all(&[2]).unwrap();
    assert_eq!(output(task), [2, 1]);
}

#[test]
fn many_tasks_that_read_through_one_reference_come_to_rest_and_are_all_served() {
    let (runtime, (reader, mut writer)) = (one_worker(), pipe());
    let tasks = Vec::from_iter((0..200).map(|_| runtime.spawn(normal(1), read_byte(reader))));
    output(runtime.spawn(normal(0), async {}));
    writer.write_all(&[7; 200]).unwrap();
    assert!(tasks.into_iter().all(|task| output(task).unwrap() == 7));
}

#[test]
fn the_wakers_of_reads_that_were_given_up_are_let_go() {
    struct Unwanted;
    impl Wake for Unwanted {
        fn wake(self: Arc<Self>) {}
    }
    let (mut reader, _writer) = pipe();
    one_worker().block_on(async {
        let mut give_up = async || {
            let unwanted = Arc::new(Unwanted);
            let waker = Waker::from(unwanted.clone());
            let polled =
                Pin::new(&mut reader).poll_read(&mut Context::from_waker(&waker), &mut [0]);
            assert!(polled.is_pending());
            unwanted
        };
        let first = give_up().await;
        for _ in 0..100 {
            give_up().await;
        }
        assert_eq!(Arc::strong_count(&first), 1);
    });
}

#[test]
fn threads_that_gave_up_reads_leave_no_descriptors_open() {
    own_process::run(|| {
        let (runtime, (reader, _writer)) = (one_worker(), pipe());
        let open = || fs::read_dir("/proc/self/fd").unwrap().count();
        let before = open();
        let give_up =
            || runtime.block_on(async { assert!(poll!({ reader }.read(&mut [0])).is_pending()) });
        for _ in 0..10 {
            thread::scope(|scope| scope.spawn(give_up).join().unwrap());
        }
        assert_eq!(open(), before);
    });
}

#[test]
fn tasks_run_by_priority_however_many_descriptors_are_ready() {
    let (runtime, log) = (one_worker(), Log::default());
    let levels = Vec::from_iter((0..100).flat_map(|level| [level; 2]));
    let (tasks, writers): (Vec<_>, Vec<_>) =
        iter::zip(levels.clone(), iter::repeat_with(|| io::pipe().unwrap()))
            .map(|(level, (reader, writer))| {
                let (reader, log) = (Async::new(reader).unwrap(), log.clone());
                let read = async move { reader.readable().await.map(|()| log.push(level)) };
                (started(&runtime, normal(level), read), writer)
            })
            .unzip();
    let stall = Stall::new(&runtime, normal(0));
    drop(writers);
    // A busy worker looks at its descriptors every 50 µs.
    thread::sleep(Duration::from_millis(1));
    drop(stall);
    tasks.into_iter().for_each(|task| output(task).unwrap());
    assert!(log.events().into_iter().rev().eq(levels));
}

#[test]
fn a_descriptor_comes_down_with_its_task() {
    let (runtime, (reader, mut writer)) = (one_worker(), pipe());
    let task = started(&runtime, realtime(10), read_byte(reader));
    let _stall = Stall::new(&runtime, realtime(10));
    task.set_priority(normal(1));
    output(runtime.spawn(normal(0), async {}));
    writer.write_all(&[3]).unwrap();
    assert_eq!(output(task).unwrap(), 3);
}

#[test]
fn a_wait_that_gets_no_epoll_is_retried_in_its_own_lane_and_counted() {
    own_process::run(|| {
        let runtime = build(Runtime::builder().workers(1).lane(Lane::new(realtime(10))));
        let (lock, (reader, mut writer)) = (mutex(), pipe());
        let owner = holding(&runtime, normal(1), lock, read_byte(reader));
        let _stall = Stall::new(&runtime, normal(0));
        let limit = libc::rlimit {
            rlim_cur: 64,
            rlim_max: 64,
        };
        // SAFETY: `limit` is valid for the call.
        assert_eq!(unsafe { libc::setrlimit(libc::RLIMIT_NOFILE, &limit) }, 0);
        let _all_the_rest = Vec::from_iter(iter::from_fn(|| writer.try_clone().ok()));

        let waiter = contender(&runtime, realtime(10), lock);
        until("it is retried", || runtime.counters()[0].io_retries > 1);
        writer.write_all(&[4]).unwrap();
        assert_eq!(output(owner).unwrap(), 4);
        output(waiter);

        let write = async { writer.write_all(&[5]).unwrap() };
        assert_eq!(
            runtime
                .block_on(async { futures::join!(read_byte(reader), write) })
                .0
                .unwrap(),
            5
        );
    });
}

#[test]
fn a_shutdown_ends_the_waits_of_an_executor_in_a_blocking_closure() {
    let (runtime, (reader, _writer), waiting) = (one_worker(), pipe(), Log::default());
    let wait = |future: Pin<Box<dyn Future<Output = io::Result<u8>> + Send>>| {
        let (mut future, waiting) = (future, waiting.clone());
        runtime.spawn_blocking(normal(1), move || {
            executor::block_on(async {
                assert!(poll!(&mut future).is_pending());
                waiting.push(());
                future.await
            })
        })
    };
    let reading = wait(Box::pin(read_byte(reader)));
    let sleeping = wait(Box::pin(async {
        time::sleep(Duration::MAX).await;
        Ok(0)
    }));
    until("both wait", || waiting.events().len() == 2);
    drop(runtime);
    assert!(
        output(reading)
            .unwrap_err()
            .to_string()
            .contains("has shut down")
    );
    assert!(
        outcome(sleeping)
            .unwrap_err()
            .to_string()
            .contains("has shut down")
    );
}

#[test]
fn a_child_of_fork_leaves_its_parents_epoll_alone() {
    own_process::run(|| {
        let (reader, mut writer) = io::pipe().unwrap();
        let reader = Async::new(reader).unwrap();
        let mut wait_for_a_byte = |reader: &Async<PipeReader>| {
            let write = async { writer.write_all(&[6]).unwrap() };
            let both = async { futures::join!(read_byte(reader), write).0.unwrap() };
            one_worker().block_on(both)
        };
        assert_eq!(wait_for_a_byte(&reader), 6);
        // SAFETY: the other threads of this process hold no lock, and the child ends without returning.
        unsafe {
            let child = libc::fork();
            if child == 0 {
                libc::alarm(20);
                let byte = wait_for_a_byte(&reader);
                drop(reader);
                libc::_exit(byte.into());
            }
            let mut status = 0;
            assert_eq!(libc::waitpid(child, &mut status, 0), child);
            assert_eq!(libc::WEXITSTATUS(status), 6);
        }
        assert_eq!(wait_for_a_byte(&reader), 6);
    });
}

#[test]
fn block_on_works_in_a_thread_locals_destructor_after_tokios_has_run() {
    struct AtExit(Runtime, Gate);
    impl Drop for AtExit {
        fn drop(&mut self) {
            self.0.block_on(time::sleep(Duration::from_millis(1)));
            self.1.open();
        }
    }
    thread_local!(static AT_EXIT: RefCell<Option<AtExit>> = const { RefCell::new(None) });

    own_process::run(|| {
        let (tokio, done) = (tokio::runtime::Runtime::new().unwrap(), Gate::default());
        let runtime = build(Runtime::builder().workers(1).tokio(tokio.handle().clone()));
        let (handle, at_exit) = (runtime.handle().clone(), AtExit(runtime, done.clone()));
        thread::spawn(move || {
            // The first to be used is the last to be destroyed.
            AT_EXIT.set(Some(at_exit));
            handle.block_on(async {});
        });
        done.block();
    });
}
