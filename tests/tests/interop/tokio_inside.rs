//! Tokio's sockets and timers inside our tasks.

use std::io::ErrorKind;
use std::sync::Arc;
use std::time::{Duration, Instant};

use async_pi::sync::AsyncPiMutex;
use async_pi::{Priority, Runtime, task};
use async_pi_tests::order::{Gate, until};
use async_pi_tests::{kernel, realtime};
use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::net::{TcpListener, TcpStream, UnixStream};

use crate::with_tokio;

async fn use_a_timer_and_sockets() {
    const PAUSE: Duration = Duration::from_millis(5);
    let listener = TcpListener::bind("127.0.0.1:0").await.unwrap();
    let connecting = TcpStream::connect(listener.local_addr().unwrap());
    let (mut client, (mut server, _)) = tokio::try_join!(connecting, listener.accept()).unwrap();
    let start = Instant::now();
    let write_late = async {
        tokio::time::sleep(PAUSE).await;
        client.write_u32(48_000).await
    };
    let (rate, ()) = tokio::try_join!(server.read_u32(), write_late).unwrap();
    assert_eq!(rate, 48_000);
    assert!(start.elapsed() >= PAUSE);
}

#[test]
fn they_work_in_normal_and_realtime_tasks() {
    with_tokio(|runtime| {
        for priority in [Priority::normal(1), Priority::realtime(10)] {
            let task = runtime.spawn(priority, use_a_timer_and_sockets());
            runtime.block_on(task).unwrap();
        }
    });
}

#[test]
fn they_work_in_block_on_and_no_longer() {
    with_tokio(|runtime| {
        runtime.block_on(use_a_timer_and_sockets());
        assert!(tokio::runtime::Handle::try_current().is_err());
    });
}

#[test]
fn they_work_in_a_block_on_inside_spawn_blocking() {
    with_tokio(|runtime| {
        let handle = runtime.handle().clone();
        let task = runtime.spawn_blocking(Priority::normal(1), move || {
            handle.block_on(use_a_timer_and_sockets());
        });
        runtime.block_on(task).unwrap();
    });
}

#[test]
fn an_owner_boosted_while_it_awaits_a_tokio_socket_resumes_at_the_waiters_level() {
    let Some(_turn) = realtime::turn() else {
        return;
    };
    let level = with_tokio(|runtime| {
        let (mut near, mut far) = runtime.block_on(async { UnixStream::pair() }).unwrap();
        let (mutex, locked) = (Arc::new(AsyncPiMutex::new(0)), Gate::default());
        locked.open();
        let (own, gate) = (mutex.clone(), locked.clone());
        let owner = runtime.spawn(Priority::normal(1), async move {
            let mut level = own.lock().await;
            tokio::join!(near.read_u8(), gate.pass()).0.unwrap();
            task::yield_now().await;
            *level = kernel::level(kernel::tid());
        });
        locked.reached_by(1);
        let waiter = runtime.spawn(Priority::realtime(80), async move { *mutex.lock().await });
        until("the owner is boosted", || owner.priority().is_realtime());
        runtime.block_on(far.write_u8(1)).unwrap();
        runtime.block_on(waiter).unwrap()
    });
    assert_eq!(level, 80);
}

#[test]
fn tokio_spawn_spawns_on_tokio() {
    let on_ours = with_tokio(|runtime| {
        let task = runtime.spawn(Priority::normal(9), async {
            tokio::spawn(async { async_pi::Handle::try_current().is_some() }).await
        });
        runtime.block_on(task).unwrap().unwrap()
    });
    assert!(!on_ours);
}

#[test]
fn a_current_thread_handle_is_refused() {
    let tokio = tokio::runtime::Builder::new_current_thread()
        .build()
        .unwrap();
    let error = Runtime::builder()
        .tokio(tokio.handle().clone())
        .build()
        .unwrap_err();
    assert_eq!(error.kind(), ErrorKind::InvalidInput);
    assert!(error.to_string().contains("multi-thread"), "{error}");
}
