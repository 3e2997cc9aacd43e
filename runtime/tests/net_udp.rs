//! UDP over loopback.

mod io_support;

use std::io::ErrorKind;
use std::net::Ipv4Addr;
use std::pin::pin;
use std::sync::Arc;

use async_pi::net::UdpSocket;
use io_support::*;

fn sockets<const N: usize>() -> [UdpSocket; N] {
    [(); N].map(|()| UdpSocket::bind(any_port()).unwrap())
}

#[test]
fn datagrams_keep_their_bounds_and_name_their_sender() {
    let [sender, receiver] = sockets();
    let (from, to) = (sender.local_addr().unwrap(), receiver.local_addr().unwrap());
    run(&runtime(), async {
        let mut buf = [0; 4];
        for (sent, received) in [
            ("one", "one"),
            ("", ""),
            ("too long", "too "),
            ("end", "end"),
        ] {
            assert_eq!(
                sender.send_to(sent.as_bytes(), to).await.unwrap(),
                sent.len()
            );
            assert_eq!(
                receiver.peek_from(&mut buf).await.unwrap(),
                (received.len(), from)
            );
            assert_eq!(receiver.peek(&mut buf).await.unwrap(), received.len());
            let (len, source) = receiver.recv_from(&mut buf).await.unwrap();
            assert_eq!((&buf[..len], source), (received.as_bytes(), from));
        }
    });
}

#[test]
fn a_connected_socket_hears_only_its_peer() {
    let [socket, peer, stranger] = sockets();
    let address = socket.local_addr().unwrap();
    assert_fails(socket.peer_addr(), ErrorKind::NotConnected);
    socket.connect(peer.local_addr().unwrap()).unwrap();
    peer.connect(address).unwrap();
    run(&runtime(), async {
        stranger.send_to(b"stranger", address).await.unwrap();
        peer.send(b"peer").await.unwrap();
        assert_eq!(socket.recv(&mut [0; 16]).await.unwrap(), b"peer".len());
    });
}

/// The kernel reports this as an error alone, with neither readable nor hung up.
#[test]
fn a_refusal_wakes_a_waiting_receiver() {
    let rt = runtime();
    let [socket, deaf] = sockets().map(Arc::new);
    deaf.connect(deaf.local_addr().unwrap()).unwrap();
    socket.connect(deaf.local_addr().unwrap()).unwrap();
    let receiving = Arc::clone(&socket);
    let receiver = spawn_waiting(&rt, HIGH, async move { receiving.recv(&mut [0]).await });
    run(&rt, socket.send(b"anyone?")).unwrap();
    assert_fails(join(&rt, receiver), ErrorKind::ConnectionRefused);
}

#[test]
fn an_oversized_datagram_is_an_error() {
    let [socket] = sockets();
    let result = run(
        &runtime(),
        socket.send_to(&vec![0; 70_000], socket.local_addr().unwrap()),
    );
    assert_eq!(result.unwrap_err().raw_os_error(), Some(libc::EMSGSIZE));
}

#[test]
fn a_cancelled_receive_loses_no_datagram() {
    let rt = runtime();
    let [socket] = sockets();
    let mut buf = [0; 8];
    run(&rt, async {
        let mut receive = pin!(socket.recv(&mut buf));
        start_waiting(receive.as_mut()).await;
        socket
            .send_to(b"kept", socket.local_addr().unwrap())
            .await
            .unwrap();
    });
    let len = run(&rt, socket.recv(&mut buf)).unwrap();
    assert_eq!(&buf[..len], b"kept");
}

#[test]
fn broadcast_and_multicast_options_reach_the_kernel() {
    let [socket] = sockets();
    assert!(!socket.broadcast().unwrap());
    socket.set_broadcast(true).unwrap();
    assert!(socket.broadcast().unwrap());

    let (group, interface) = (Ipv4Addr::new(239, 255, 0, 1), Ipv4Addr::LOCALHOST);
    socket.join_multicast_v4(group, interface).unwrap();
    socket.leave_multicast_v4(group, interface).unwrap();
    assert_fails(
        socket.leave_multicast_v4(group, interface),
        ErrorKind::AddrNotAvailable,
    );
}
