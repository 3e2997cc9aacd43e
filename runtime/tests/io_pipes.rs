//! `Async` on pipes: readiness, hang-ups, errors and cancellation.

mod io_support;

use std::fs::File;
use std::io::{self, ErrorKind, Read, Write};
use std::pin::pin;
use std::sync::Arc;
use std::task::{Context, Waker};
use std::time::Duration;
use std::{mem, thread};

use async_pi::io::Async;
use async_pi::time::timeout;
use futures::{AsyncReadExt, AsyncWriteExt, FutureExt};
use io_support::*;

/// A pipe that takes no more, whose writing end is asynchronous, and how much is in it.
fn full_pipe() -> (io::PipeReader, Async<io::PipeWriter>, usize) {
    let (reader, writer) = io::pipe().unwrap();
    let writer = Async::new(writer).unwrap();
    let len = fill(writer.get_ref());
    (reader, writer, len)
}

#[test]
fn a_large_message_crosses_a_pipe_whole() {
    let rt = runtime();
    let (reader, writer) = pipe();
    let mut writer = Async::new(writer).unwrap();
    let sender = rt.spawn(LOW, async move { writer.write_all(&large_message()).await });
    run(&rt, assert_reads_large_message(reader));
    join(&rt, sender).unwrap();
}

#[test]
fn readable_waits_for_data_and_holds_until_it_is_read() {
    let rt = runtime();
    let (reader, mut writer) = pipe();
    let task = spawn_waiting(&rt, LOW, async move {
        reader.readable().await.unwrap();
        reader.readable().await.unwrap();
        assert_eq!(read_byte(&reader).await.unwrap(), 1);
        start_waiting(pin!(reader.readable())).await;
    });
    writer.write_all(&[1]).unwrap();
    join(&rt, task);
}

#[test]
fn writable_waits_for_room() {
    let rt = runtime();
    let (mut reader, writer, len) = full_pipe();
    let task = spawn_waiting(&rt, HIGH, async move {
        writer.writable().await?;
        writer.get_ref().write(&[1])
    });
    reader.read_exact(&mut vec![0; len]).unwrap();
    assert_eq!(join(&rt, task).unwrap(), 1);
}

/// The kernel reports this as a hang-up alone, without readable.
#[test]
fn a_hang_up_wakes_a_reader_with_the_end() {
    let rt = runtime();
    for priority in LANES {
        let (mut reader, writer) = pipe();
        let task = spawn_waiting(&rt, priority, async move { reader.read(&mut [0]).await });
        drop(writer);
        assert_eq!(join(&rt, task).unwrap(), 0);
    }
}

/// The kernel reports this as an error alone, without writable.
#[test]
fn a_hang_up_wakes_a_writer_with_the_error() {
    let rt = runtime();
    let (reader, mut writer, _) = full_pipe();
    let task = spawn_waiting(&rt, LOW, async move { writer.write(&[0]).await });
    drop(reader);
    assert_fails(join(&rt, task), ErrorKind::BrokenPipe);
}

#[test]
fn an_interrupted_operation_is_repeated_and_any_other_error_returned() {
    let (reader, _writer) = pipe();
    let mut errors = [ErrorKind::Interrupted, ErrorKind::InvalidData].into_iter();
    let read = reader.read_with(|_| Err::<(), _>(errors.next().unwrap().into()));
    assert_fails(run(&runtime(), read), ErrorKind::InvalidData);
}

#[test]
fn waiting_for_what_epoll_cannot_watch_is_an_error() {
    let file = Async::new(File::open(std::env::current_exe().unwrap()).unwrap()).unwrap();
    let rt = runtime();
    assert_eq!(run(&rt, read_byte(&file)).unwrap(), 0x7f);
    let wait = file.read_with(|_| Err::<(), _>(ErrorKind::WouldBlock.into()));
    assert_fails(run(&rt, wait), ErrorKind::PermissionDenied);
}

#[test]
#[should_panic(expected = "outside an async-pi runtime")]
fn waiting_outside_a_runtime_names_the_cause() {
    let (reader, _writer) = pipe();
    let _ = pin!(reader.readable()).poll(&mut Context::from_waker(Waker::noop()));
}

#[test]
fn a_read_that_timed_out_loses_nothing() {
    let (reader, mut writer) = pipe();
    run(&runtime(), async {
        timeout(Duration::from_millis(1), read_byte(&reader))
            .await
            .unwrap_err();
        let mut read = pin!(read_byte(&reader));
        start_waiting(read.as_mut()).await;
        writer.write_all(&[3]).unwrap();
        assert_eq!(read.await.unwrap(), 3);
    });
}

#[test]
fn aborting_a_waiting_task_closes_its_descriptor() {
    let rt = runtime();
    let (reader, mut writer) = pipe();
    let task = spawn_waiting(&rt, HIGH, read_byte(reader));
    task.abort();
    run(&rt, task).unwrap_err();
    assert_fails(writer.write(&[0]), ErrorKind::BrokenPipe);
}

#[test]
fn a_descriptor_outlives_the_runtime_that_awaited_it() {
    let (reader, mut writer) = pipe();
    let reader = Arc::new(reader);
    let read = || {
        let reader = Arc::clone(&reader);
        async move { read_byte(&*reader).await }
    };
    for _ in 0..6 {
        spawn_waiting(&runtime(), LOW, read());
    }
    let rt = runtime();
    let task = spawn_waiting(&rt, LOW, read());
    writer.write_all(&[4]).unwrap();
    assert_eq!(join(&rt, task).unwrap(), 4);
}

#[test]
fn a_descriptor_can_be_wrapped_again_even_after_a_leaked_wait() {
    let rt = runtime();
    let (mut reader, writer) = pipe();
    for byte in 0..3 {
        run(&rt, async {
            let mut leaked = Box::pin(reader.readable());
            assert!(leaked.as_mut().now_or_never().is_none());
            mem::forget(leaked);

            let mut read = pin!(read_byte(&reader));
            start_waiting(read.as_mut()).await;
            thread::scope(|scope| drop(scope.spawn(|| (&writer).write_all(&[byte]).unwrap())));
            assert_eq!(read.await.unwrap(), byte);
        });
        reader = Async::new(reader.into_inner()).unwrap();
    }
}

#[test]
fn two_tasks_reading_through_one_reference_are_both_woken() {
    let rt = runtime();
    let (reader, mut writer) = pipe();
    let reader = Arc::new(reader);
    let tasks = [reader.clone(), reader]
        .map(|reader| spawn_waiting(&rt, LOW, async move { read_byte(&*reader).await }));
    writer.write_all(&[7, 7]).unwrap();
    assert_eq!(tasks.map(|task| join(&rt, task).unwrap()), [7, 7]);
}

#[test]
fn a_descriptor_that_is_always_ready_does_not_outrun_a_timeout() {
    let zeroes = Async::new(File::open("/dev/zero").unwrap()).unwrap();
    let rt = runtime();
    let task = rt.spawn(
        LOW,
        timeout(Duration::ZERO, async move {
            for _ in 0..10_000 {
                read_byte(&zeroes).await.unwrap();
            }
        }),
    );
    assert!(join(&rt, task).is_err());
}

#[test]
fn a_child_process_can_be_read_from() {
    let mut echo = std::process::Command::new("echo");
    let mut child = echo
        .arg("hello")
        .stdout(std::process::Stdio::piped())
        .spawn()
        .unwrap();
    let (mut output, mut text) = (
        Async::new(child.stdout.take().unwrap()).unwrap(),
        String::new(),
    );
    run(&runtime(), output.read_to_string(&mut text)).unwrap();
    assert_eq!(text, "hello\n");
    child.wait().unwrap();
}
