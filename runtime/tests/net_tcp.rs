//! TCP over loopback.

mod io_support;

use std::io::{ErrorKind, IoSlice, IoSliceMut, Read};
use std::net::{self, Ipv6Addr, Shutdown};
use std::os::fd::AsRawFd;
use std::pin::pin;
use std::sync::Arc;
use std::time::Duration;

use async_pi::Runtime;
use async_pi::net::{TcpListener, TcpStream};
use futures::{AsyncReadExt, AsyncWriteExt};
use io_support::*;
use socket2::{Domain, SockRef, Socket, Type};

fn connect_to(rt: &Runtime, listener: &TcpListener) -> (TcpStream, TcpStream) {
    let client = run(rt, TcpStream::connect(listener.local_addr().unwrap())).unwrap();
    let (server, peer) = run(rt, listener.accept()).unwrap();
    assert_eq!(peer, client.local_addr().unwrap());
    assert_eq!(client.peer_addr().unwrap(), server.local_addr().unwrap());
    (client, server)
}

fn connection(rt: &Runtime) -> (TcpStream, TcpStream) {
    connect_to(rt, &TcpListener::bind(any_port()).unwrap())
}

fn reset(stream: TcpStream) {
    SockRef::from(&stream)
        .set_linger(Some(Duration::ZERO))
        .unwrap();
}

/// A socket that keeps its port from other tests, and does not listen yet.
fn bound_socket() -> (Socket, net::SocketAddr) {
    let socket = Socket::new(Domain::IPV4, Type::STREAM, None).unwrap();
    socket.bind(&any_port().into()).unwrap();
    let address = socket.local_addr().unwrap().as_socket().unwrap();
    (socket, address)
}

#[test]
fn a_large_message_is_echoed_whole_in_both_directions_at_once() {
    let rt = runtime();
    let (client, server) = connection(&rt);
    rt.spawn(LOW, async move {
        futures::io::copy(&server, &mut &server).await
    });
    run(&rt, assert_echoes(&client));
}

#[test]
fn ipv6_connects_where_the_machine_has_it() {
    let address = (Ipv6Addr::LOCALHOST, 0).into();
    match net::TcpListener::bind(address) {
        Ok(_) => drop(connect_to(&runtime(), &TcpListener::bind(address).unwrap())),
        Err(error) => assert_fails(TcpListener::bind(address), error.kind()),
    }
}

#[test]
fn connecting_where_nobody_listens_is_refused() {
    let (_socket, address) = bound_socket();
    assert_fails(
        run(&runtime(), TcpStream::connect(address)),
        ErrorKind::ConnectionRefused,
    );
}

/// A full backlog drops the first SYN, so the outcome comes with the second, a second later.
#[test]
fn a_slow_handshake_is_awaited_to_its_success_or_refusal() {
    let rt = runtime();
    let [(stays, accepted), (goes, refused)] = [(); 2].map(|()| {
        let (socket, address) = bound_socket();
        socket.listen(0).unwrap();
        let listener = async_pi::io::Async::new(socket).unwrap();
        let first = net::TcpStream::connect(address).unwrap();
        run(&rt, listener.readable()).unwrap();
        (
            (listener, first),
            spawn_waiting(&rt, LOW, TcpStream::connect(address)),
        )
    });
    stays.0.get_ref().accept().unwrap();
    goes.0.get_ref().shutdown(Shutdown::Both).unwrap();
    assert_eq!(
        join(&rt, accepted).unwrap().peer_addr().unwrap(),
        stays.1.peer_addr().unwrap()
    );
    assert_fails(join(&rt, refused), ErrorKind::ConnectionRefused);
}

#[test]
fn a_port_is_taken_while_it_is_listened_on_and_free_at_once_afterwards() {
    let listener = TcpListener::bind(any_port()).unwrap();
    let address = listener.local_addr().unwrap();
    assert_fails(TcpListener::bind(address), ErrorKind::AddrInUse);
    let _still_open = connect_to(&runtime(), &listener);
    drop(listener);
    TcpListener::bind(address).unwrap();
}

#[test]
fn acceptors_in_different_lanes_each_get_a_connection() {
    let rt = runtime();
    let listener = Arc::new(TcpListener::bind(any_port()).unwrap());
    let acceptors = LANES.map(|priority| {
        let listener = Arc::clone(&listener);
        spawn_waiting(
            &rt,
            priority,
            async move { listener.accept().await.unwrap().1 },
        )
    });
    let clients = LANES.map(|_| net::TcpStream::connect(listener.local_addr().unwrap()).unwrap());
    let mut connected = clients
        .each_ref()
        .map(|client| client.local_addr().unwrap());
    let mut accepted = acceptors.map(|acceptor| join(&rt, acceptor));
    connected.sort();
    accepted.sort();
    assert_eq!(accepted, connected);
}

#[test]
fn a_cancelled_accept_loses_no_connection() {
    let rt = runtime();
    let listener = TcpListener::bind(any_port()).unwrap();
    let client = run(&rt, async {
        let mut accept = pin!(listener.accept());
        start_waiting(accept.as_mut()).await;
        TcpStream::connect(listener.local_addr().unwrap())
            .await
            .unwrap()
    });
    assert_eq!(
        run(&rt, listener.accept()).unwrap().1,
        client.local_addr().unwrap()
    );
}

#[test]
fn closing_ends_one_direction_only() {
    let rt = runtime();
    let (mut client, mut server) = connection(&rt);
    let server = spawn_waiting(&rt, HIGH, async move {
        assert_eq!(server.read(&mut [0]).await.unwrap(), 0);
        server.write_all(&[7]).await.unwrap();
    });
    run(&rt, client.close()).unwrap();
    assert_eq!(run(&rt, read_byte(&client)).unwrap(), 7);
    assert_fails(run(&rt, client.write(&[1])), ErrorKind::BrokenPipe);
    join(&rt, server);
    run(&rt, client.close()).unwrap();
}

#[test]
fn a_reset_wakes_a_reader_with_the_error() {
    let rt = runtime();
    let (client, server) = connection(&rt);
    let reader = spawn_waiting(&rt, HIGH, read_byte(client));
    reset(server);
    assert_fails(join(&rt, reader), ErrorKind::ConnectionReset);
}

#[test]
fn a_reset_wakes_a_writer_with_the_error() {
    let rt = runtime();
    let (mut client, server) = connection(&rt);
    SockRef::from(&client).set_send_buffer_size(4096).unwrap();
    let message = large_message();
    let writer = spawn_waiting(&rt, LOW, async move { client.write_all(&message).await });
    reset(server);
    assert_fails(join(&rt, writer), ErrorKind::ConnectionReset);
}

#[test]
fn peeking_waits_for_data_and_leaves_it() {
    let rt = runtime();
    let (mut client, server) = connection(&rt);
    let peeker = spawn_waiting(&rt, LOW, async move {
        let mut seen = [0; 2];
        assert_eq!(server.peek(&mut seen).await.unwrap(), 1);
        (seen[0], read_byte(&server).await.unwrap())
    });
    run(&rt, client.write_all(&[9])).unwrap();
    assert_eq!(join(&rt, peeker), (9, 9));
}

#[test]
fn vectored_calls_use_every_buffer() {
    let rt = runtime();
    let (mut client, mut server) = connection(&rt);
    let (mut head, mut tail) = ([0; 1], [0; 3]);
    run(&rt, async {
        let sent = client
            .write_vectored(&[b"ab", b"cd"].map(|part| IoSlice::new(part)))
            .await;
        let read = server
            .read_vectored(&mut [IoSliceMut::new(&mut head), IoSliceMut::new(&mut tail)])
            .await;
        assert_eq!((sent.unwrap(), read.unwrap()), (4, 4));
    });
    assert_eq!((&head, &tail), (b"a", b"bcd"));
}

#[test]
fn a_standard_socket_converts_both_ways_and_keeps_its_options() {
    let listener = net::TcpListener::bind(any_port()).unwrap();
    let blocking = net::TcpStream::connect(listener.local_addr().unwrap()).unwrap();
    let fd = blocking.as_raw_fd();

    let stream = TcpStream::try_from(blocking).unwrap();
    assert!(!stream.nodelay().unwrap());
    stream.set_nodelay(true).unwrap();
    assert_eq!(stream.as_raw_fd(), fd);

    let mut back = stream.into_std();
    assert!(back.nodelay().unwrap());
    assert_fails(back.read(&mut [0]), ErrorKind::WouldBlock);
}

#[test]
fn urgent_data_is_a_priority_event_and_other_data_is_not() {
    let rt = runtime();
    let listener = std::net::TcpListener::bind(any_port()).unwrap();
    let peer = socket2::Socket::from(
        std::net::TcpStream::connect(listener.local_addr().unwrap()).unwrap(),
    );
    let socket = async_pi::io::Async::new(listener.accept().unwrap().0).unwrap();
    peer.send(b"plain").unwrap();
    run(&rt, socket.readable()).unwrap();
    let task = spawn_waiting(&rt, HIGH, async move {
        socket.priority_event().await?;
        let mut urgent = [std::mem::MaybeUninit::uninit(); 8];
        socket
            .priority_with(|socket| socket2::SockRef::from(socket).recv_out_of_band(&mut urgent))
            .await
    });
    peer.send_out_of_band(b"!").unwrap();
    assert_eq!(join(&rt, task).unwrap(), 1);
}

#[test]
fn accepting_on_a_socket_that_is_no_stream_is_an_error() {
    let datagrams = std::os::fd::OwnedFd::from(std::net::UdpSocket::bind(any_port()).unwrap());
    let listener = TcpListener::try_from(std::net::TcpListener::from(datagrams)).unwrap();
    assert_eq!(
        run(&runtime(), listener.accept())
            .unwrap_err()
            .raw_os_error(),
        Some(libc::EOPNOTSUPP)
    );
}
