//! Unix stream and datagram sockets.

mod io_support;

use std::future::poll_fn;
use std::io::ErrorKind;
use std::net::Shutdown;
use std::os::linux::net::SocketAddrExt;
use std::os::unix::net::SocketAddr;
use std::path::PathBuf;
use std::pin::pin;
use std::sync::Arc;
use std::time::Duration;
use std::{env, fs, process};

use async_pi::net::{UnixDatagram, UnixListener, UnixStream};
use async_pi::time::timeout;
use futures::{AsyncReadExt, AsyncWriteExt, FutureExt};
use io_support::*;
use socket2::SockRef;

/// A path for a socket, removed afterwards.
struct SocketPath(PathBuf);

impl SocketPath {
    fn new(name: &str) -> Self {
        Self(env::temp_dir().join(format!("async-pi-{}-{name}", process::id())))
    }
}

impl Drop for SocketPath {
    fn drop(&mut self) {
        fs::remove_file(&self.0).ok();
    }
}

fn abstract_name(name: &str) -> SocketAddr {
    SocketAddr::from_abstract_name(format!("async-pi-{}-{name}", process::id())).unwrap()
}

#[test]
fn a_large_message_is_echoed_whole_through_a_path() {
    let rt = runtime();
    let path = SocketPath::new("echo");
    let listener = UnixListener::bind(&path.0).unwrap();
    assert_eq!(listener.local_addr().unwrap().as_pathname(), Some(&*path.0));
    spawn_waiting(&rt, LOW, async move {
        let (stream, _) = listener.accept().await?;
        futures::io::copy(&stream, &mut &stream).await
    });
    let client = run(&rt, UnixStream::connect(&path.0)).unwrap();
    assert_eq!(client.peer_addr().unwrap().as_pathname(), Some(&*path.0));
    run(&rt, assert_echoes(&client));
}

#[test]
fn a_bad_address_gives_the_error_that_says_why() {
    let rt = runtime();
    let path = SocketPath::new("bad");
    assert_fails(run(&rt, UnixStream::connect(&path.0)), ErrorKind::NotFound);
    drop(UnixListener::bind(&path.0).unwrap());
    assert_fails(
        run(&rt, UnixStream::connect(&path.0)),
        ErrorKind::ConnectionRefused,
    );
    assert_fails(UnixListener::bind(&path.0), ErrorKind::AddrInUse);

    let too_long = path.0.join("x".repeat(200));
    assert_fails(
        run(&rt, UnixStream::connect(too_long)),
        ErrorKind::InvalidInput,
    );
    let unnamed = UnixStream::pair().unwrap().0.local_addr().unwrap();
    assert_fails(
        run(&rt, UnixStream::connect_addr(&unnamed)),
        ErrorKind::InvalidInput,
    );
}

#[test]
fn connecting_waits_for_room_in_the_backlog() {
    let rt = runtime();
    let address = abstract_name("backlog");
    let listener = UnixListener::bind_addr(&address).unwrap();
    SockRef::from(&listener).listen(0).unwrap();
    let _first = run(&rt, UnixStream::connect_addr(&address)).unwrap();
    let second = spawn_waiting(&rt, HIGH, async move {
        UnixStream::connect_addr(&address)
            .await?
            .write_all(&[2])
            .await
    });
    run(&rt, listener.accept()).unwrap();
    let (stream, _) = run(&rt, listener.accept()).unwrap();
    assert_eq!(run(&rt, read_byte(&stream)).unwrap(), 2);
    join(&rt, second).unwrap();
}

#[test]
fn a_shutdown_wakes_the_reader_and_the_writer_of_the_same_stream() {
    let rt = runtime();
    let (stream, _peer) = UnixStream::pair().unwrap();
    let stream = Arc::new(stream);
    fill(&*SockRef::from(&stream));
    let (reading, writing) = (Arc::clone(&stream), Arc::clone(&stream));
    let reader = spawn_waiting(&rt, HIGH, async move { (&*reading).read(&mut [0]).await });
    let writer = spawn_waiting(&rt, LOW, async move { (&*writing).write(&[0]).await });
    stream.shutdown(Shutdown::Both).unwrap();
    assert_eq!(join(&rt, reader).unwrap(), 0);
    assert_fails(join(&rt, writer), ErrorKind::BrokenPipe);
}

#[test]
fn peeking_leaves_the_data_and_sees_the_end() {
    let (mut near, far) = UnixStream::pair().unwrap();
    run(&runtime(), async {
        let mut seen = [0; 4];
        near.write_all(&[5]).await.unwrap();
        drop(near);
        assert_eq!((far.peek(&mut seen).await.unwrap(), seen[0]), (1, 5));
        assert_eq!(read_byte(&far).await.unwrap(), 5);
        assert_eq!(far.peek(&mut seen).await.unwrap(), 0);
    });
}

#[test]
fn a_datagram_can_be_answered_at_its_source() {
    let path = SocketPath::new("server");
    let server = UnixDatagram::bind(&path.0).unwrap();
    let client = UnixDatagram::bind_addr(&abstract_name("client")).unwrap();
    run(&runtime(), async {
        let mut buf = [0; 8];
        client.send_to(b"ping", &path.0).await.unwrap();
        let (len, source) = server.recv_from(&mut buf).await.unwrap();
        server.send_to_addr(&buf[1..len], &source).await.unwrap();
        let len = client.recv(&mut buf).await.unwrap();
        assert_eq!(&buf[..len], b"ing");
    });
}

#[test]
fn a_connected_sender_waits_for_room_and_loses_nothing() {
    const COUNT: u16 = 2000;
    let rt = runtime();
    let address = abstract_name("connected");
    let receiver = UnixDatagram::bind_addr(&address).unwrap();
    let sender = UnixDatagram::unbound().unwrap();
    sender.connect_addr(&address).unwrap();
    spawn_waiting(&rt, LOW, async move {
        for number in 0..COUNT {
            sender.send(&number.to_ne_bytes()).await.unwrap();
        }
    });
    run(&rt, async {
        let mut buf = [0; 2];
        for number in 0..COUNT {
            receiver.recv(&mut buf).await.unwrap();
            assert_eq!(u16::from_ne_bytes(buf), number);
        }
    });
}

#[test]
fn an_unconnected_sender_waits_for_room_without_spinning() {
    let address = abstract_name("unconnected");
    let receiver = UnixDatagram::bind_addr(&address).unwrap();
    let sender = UnixDatagram::unbound().unwrap();
    run(&runtime(), async {
        while let Some(sent) = sender.send_to_addr(&[0], &address).now_or_never() {
            sent.unwrap();
        }
        let mut send = pin!(sender.send_to_addr(&[0], &address));
        let mut polls = 0;
        let counted = poll_fn(|cx| {
            polls += 1;
            send.as_mut().poll(cx)
        });
        timeout(Duration::from_millis(30), counted)
            .await
            .unwrap_err();
        assert!(polls < 20, "polled {polls} times");

        while receiver.recv(&mut [0]).now_or_never().is_some() {}
        assert_eq!(send.await.unwrap(), 1);
    });
}

#[test]
fn a_shutdown_ends_a_datagram_receive_once_the_queue_is_empty() {
    let rt = runtime();
    let (sender, receiver) = UnixDatagram::pair().unwrap();
    run(&rt, sender.send(b"last")).unwrap();
    let sender = Arc::new(sender);
    let waiting = Arc::clone(&sender);
    let waiter = spawn_waiting(&rt, LOW, async move { waiting.recv(&mut [0]).await });
    sender.shutdown(Shutdown::Read).unwrap();
    assert_fails(join(&rt, waiter), ErrorKind::BrokenPipe);

    receiver.shutdown(Shutdown::Read).unwrap();
    assert_eq!(run(&rt, receiver.recv(&mut [0; 8])).unwrap(), 4);
    assert_fails(
        run(&rt, receiver.recv_from(&mut [0; 8])),
        ErrorKind::BrokenPipe,
    );
}
