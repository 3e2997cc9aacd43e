//! The sockets. Each test keeps to its own loopback addresses.

use std::future::poll_fn;
use std::io::{ErrorKind, IoSlice};
use std::net::{Ipv4Addr, SocketAddr};

use async_pi::compat as tokio;
use futures::{FutureExt, poll};
use tokio::io::{self, AsyncReadExt, AsyncWriteExt, Interest, ReadBuf, Ready};
use tokio::net::{
    TcpListener, TcpSocket, TcpStream, UdpSocket, UnixDatagram, UnixListener, UnixSocket,
    UnixStream, lookup_host,
};

const ANY_PORT: &str = "127.0.0.1:0";

async fn connection() -> io::Result<(TcpStream, TcpStream)> {
    let listener = TcpListener::bind(ANY_PORT).await?;
    let near = TcpStream::connect(listener.local_addr()?).await?;
    Ok((near, listener.accept().await?.0))
}

/// A port that stays ours, and refuses connections.
fn deaf_port() -> io::Result<(TcpSocket, SocketAddr)> {
    let socket = TcpSocket::new_v4()?;
    socket.bind(ANY_PORT.parse().unwrap())?;
    socket.local_addr().map(|address| (socket, address))
}

#[tokio::test(flavor = "multi_thread")]
async fn owned_halves_carry_more_than_the_buffers_hold() -> io::Result<()> {
    let (near, mut far) = connection().await?;
    tokio::spawn(async move {
        let (mut reader, mut writer) = far.split();
        io::copy(&mut reader, &mut writer).await
    });
    let sent: Vec<u8> = (0..8 << 20).map(|index| (index % 251) as u8).collect();
    let ((mut reader, mut writer), copy) = (near.into_split(), sent.clone());
    // The echo ends only because dropping this half ends the writing.
    let writing = tokio::spawn(async move { writer.write_all(&copy).await });
    let mut echo = Vec::new();
    reader.read_to_end(&mut echo).await?;
    assert!(echo == sent);
    writing.await?
}

#[tokio::test]
async fn only_halves_of_one_stream_reunite_and_that_leaves_it_open() -> io::Result<()> {
    let (near, far) = UnixStream::pair()?;
    let ((near_reader, near_writer), (mut far_reader, far_writer)) =
        (near.into_split(), far.into_split());
    let tokio::net::unix::ReuniteError(near_reader, _far_writer) =
        near_reader.reunite(far_writer).unwrap_err();
    let mut near = near_writer.reunite(near_reader).unwrap();
    near.write_u8(7).await?;
    assert_eq!(far_reader.read_u8().await?, 7);
    Ok(())
}

#[tokio::test]
async fn connecting_tries_each_address_and_reports_the_last_failure() -> io::Result<()> {
    let ((_socket, deaf), listener) = (deaf_port()?, TcpListener::bind(ANY_PORT).await?);
    let open = listener.local_addr()?;
    assert_eq!(
        TcpStream::connect(&[deaf, open][..]).await?.peer_addr()?,
        open
    );
    let refused = TcpStream::connect(deaf).await.unwrap_err();
    assert_eq!(refused.kind(), ErrorKind::ConnectionRefused);
    let none = TcpStream::connect(&[][..]).await.unwrap_err();
    assert_eq!(none.kind(), ErrorKind::InvalidInput);
    Ok(())
}

#[test]
fn a_numeric_address_needs_no_thread_and_anything_else_goes_to_one() {
    fn at_once(host: impl tokio::net::ToSocketAddrs) -> Vec<SocketAddr> {
        lookup_host(host).now_or_never().unwrap().unwrap().collect()
    }
    let expected = [SocketAddr::from((Ipv4Addr::LOCALHOST, 80))];
    assert_eq!(at_once("127.0.0.1:80"), expected);
    assert_eq!(at_once(("127.0.0.1", 80)), expected);
    assert_eq!(at_once((String::from("127.0.0.1"), 80)), expected);
    assert_eq!(at_once((Ipv4Addr::LOCALHOST, 80)), expected);

    // Without a port it is refused before any resolver is asked.
    let mut builder = tokio::runtime::Builder::new_multi_thread();
    let runtime = builder.max_blocking_threads(1).build().unwrap();
    let gate = async_pi_tests::order::Gate::default();
    let only_thread = gate.clone();
    runtime.spawn_blocking(move || only_thread.block());
    gate.reached_by(1);
    runtime.block_on(async {
        let mut lookup = Box::pin(lookup_host("no port"));
        assert!(poll!(&mut lookup).is_pending());
        gate.open();
        assert_eq!(lookup.await.err().unwrap().kind(), ErrorKind::InvalidInput);
    });
}

#[tokio::test]
async fn a_stream_stays_writable_until_a_write_would_block() -> io::Result<()> {
    let (near, far) = UnixStream::pair()?;
    let mut written = 0;
    let full = loop {
        assert!(
            tokio::task::unconstrained(near.writable())
                .now_or_never()
                .is_some()
        );
        match near.try_write_vectored(&[IoSlice::new(&[1; 512]), IoSlice::new(&[2; 512])]) {
            Ok(len) => written += len,
            Err(error) => break error,
        }
    };
    assert_eq!(full.kind(), ErrorKind::WouldBlock);
    let mut writable = Box::pin(near.writable());
    assert!(poll!(&mut writable).is_pending());

    let mut read = Vec::with_capacity(written);
    while read.len() < written {
        far.try_read_buf(&mut read)?;
    }
    writable.await
}

#[tokio::test]
async fn a_wait_for_both_directions_ends_with_either_and_tells_of_a_closed_peer() -> io::Result<()>
{
    let (near, mut far) = UnixStream::pair()?;
    while near.try_write(&[0; 4096]).is_ok() {}
    let mut ready = Box::pin(near.ready(Interest::READABLE | Interest::WRITABLE));
    assert!(poll!(&mut ready).is_pending());
    far.write_u8(1).await?;
    assert_eq!(ready.await?, Ready::READABLE);
    far.shutdown().await?;
    assert!(near.ready(Interest::READABLE).await?.is_read_closed());
    Ok(())
}

#[tokio::test]
async fn peeking_leaves_the_bytes() -> io::Result<()> {
    let (mut near, mut far) = connection().await?;
    far.write_all(b"a").await?;
    let mut room = [0; 4];
    let mut peeked = ReadBuf::new(&mut room);
    assert_eq!(poll_fn(|cx| near.poll_peek(cx, &mut peeked)).await?, 1);
    assert_eq!(peeked.filled(), b"a");
    assert_eq!(near.read_u8().await?, b'a');
    Ok(())
}

#[tokio::test]
async fn options_set_before_connecting_stay() -> io::Result<()> {
    let ((server, address), client) = (deaf_port()?, TcpSocket::new_v4()?);
    let listener = server.listen(u32::MAX)?;
    client.set_nodelay(true)?;
    client.set_zero_linger()?;
    let client = client.connect(address).await?;
    let (mut accepted, peer) = listener.accept().await?;
    assert_eq!(peer, client.local_addr()?);
    assert!(client.nodelay()?);
    drop(client);
    let reset = accepted.read_u8().await.unwrap_err();
    assert_eq!(reset.kind(), ErrorKind::ConnectionReset);
    Ok(())
}

#[tokio::test]
async fn a_datagram_keeps_its_sender_and_is_cut_to_the_room() -> io::Result<()> {
    let (near, far) = (
        UdpSocket::bind(ANY_PORT).await?,
        UdpSocket::bind(ANY_PORT).await?,
    );
    let empty = far.try_recv(&mut [0; 4]).unwrap_err();
    assert_eq!(empty.kind(), ErrorKind::WouldBlock);
    for message in ["longer", "next"] {
        near.send_to(message.as_bytes(), far.local_addr()?).await?;
    }
    assert_eq!(far.peek_sender().await?, near.local_addr()?);
    let mut short = [0; 4];
    assert_eq!(far.recv_from(&mut short).await?, (4, near.local_addr()?));
    let mut bytes = short.to_vec();
    far.recv_buf(&mut bytes).await?;
    assert_eq!(bytes, b"longnext");
    Ok(())
}

#[tokio::test]
async fn a_unix_sender_has_a_path_a_name_or_neither() -> io::Result<()> {
    let directory = tempfile::tempdir()?;
    let [inbox, path] = ["inbox", "sender"].map(|name| directory.path().join(name));
    let (receiver, name) = (UnixDatagram::bind(&inbox)?, path.to_str().unwrap());
    let sender_of = async |socket: UnixDatagram| {
        socket.send_to(b"x", &inbox).await?;
        io::Result::Ok(receiver.recv_from(&mut [0]).await?.1)
    };
    assert!(sender_of(UnixDatagram::unbound()?).await?.is_unnamed());
    let sender = sender_of(UnixDatagram::bind(&path)?).await?;
    assert_eq!(sender.as_pathname(), Some(&*path));
    let sender = sender_of(UnixDatagram::bind(format!("\0{name}"))?).await?;
    assert_eq!(sender.as_abstract_name(), Some(name.as_bytes()));
    Ok(())
}

#[tokio::test]
async fn a_unix_listener_knows_its_peer_and_a_socket_its_kind() -> io::Result<()> {
    let directory = tempfile::tempdir()?;
    let path = directory.path().join("socket");
    let listener = UnixListener::bind(&path)?;
    let _client = UnixSocket::new_stream()?.connect(&path).await?;
    let peer = listener.accept().await?.0.peer_cred()?;
    assert_eq!(peer.pid(), Some(std::process::id() as _));

    let wrong = UnixSocket::new_datagram()?.listen(1).unwrap_err();
    assert_eq!(wrong.kind(), ErrorKind::InvalidInput);
    Ok(())
}
