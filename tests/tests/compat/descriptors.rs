//! `AsyncFd`, pipes, and readers that never wait.

use std::ffi::CString;
use std::io::{ErrorKind, Read, Write};
use std::os::fd::AsRawFd;
use std::os::unix::net::UnixStream;
use std::time::Duration;

use async_pi::compat as tokio;
use async_pi_tests::own_process;
use futures::poll;
use tokio::io::unix::AsyncFd;
use tokio::io::{self, AsyncReadExt, AsyncWriteExt, Interest};
use tokio::net::unix::pipe;

#[tokio::test]
async fn readiness_lasts_until_an_operation_would_block() -> io::Result<()> {
    let (near, mut far) = UnixStream::pair()?;
    near.set_nonblocking(true)?;
    let near = AsyncFd::new(near)?;
    let early = near.try_io(Interest::READABLE, |_| -> io::Result<()> { unreachable!() });
    assert_eq!(early.unwrap_err().kind(), ErrorKind::WouldBlock);

    far.write_all(b"x")?;
    let read = |fd: &AsyncFd<UnixStream>| fd.get_ref().read(&mut [0; 8]);
    assert_eq!(near.readable().await?.try_io(read).unwrap()?, 1);
    assert!(near.readable().await?.try_io(read).is_err());

    let mut next = Box::pin(near.async_io(Interest::READABLE, |mut io| io.read(&mut [0; 8])));
    assert!(poll!(&mut next).is_pending());
    far.write_all(b"yz")?;
    assert_eq!(next.await?, 2);
    Ok(())
}

#[tokio::test]
async fn urgent_data_ends_a_wait_for_a_priority_event() -> io::Result<()> {
    let listener = std::net::TcpListener::bind("127.0.0.1:0")?;
    let near = AsyncFd::new(std::net::TcpStream::connect(listener.local_addr()?)?)?;
    let far = listener.accept()?.0;
    let mut event = Box::pin(near.ready(Interest::PRIORITY));
    assert!(poll!(&mut event).is_pending());
    // SAFETY: the pointer is to one byte.
    let sent = unsafe { libc::send(far.as_raw_fd(), b"!".as_ptr().cast(), 1, libc::MSG_OOB) };
    assert_eq!(sent, 1);
    assert!(event.await?.ready().is_priority());
    Ok(())
}

#[test]
fn what_has_no_descriptor_is_given_back() {
    let (number, cause) = AsyncFd::try_new(-1).unwrap_err().into_parts();
    assert_eq!((number, cause.raw_os_error()), (-1, Some(libc::EBADF)));
}

#[tokio::test]
async fn a_named_pipe_waits_for_its_first_writer() -> io::Result<()> {
    let directory = tempfile::tempdir()?;
    let path = directory.path().join("pipe");
    let name = CString::new(path.to_str().unwrap())?;
    // SAFETY: `name` ends with a zero.
    assert_eq!(unsafe { libc::mkfifo(name.as_ptr(), 0o600) }, 0);
    let mut receiver = pipe::OpenOptions::new().open_receiver(&path)?;
    let mut text = String::new();
    let mut reading = Box::pin(receiver.read_to_string(&mut text));
    assert!(poll!(&mut reading).is_pending());
    let mut sender = pipe::OpenOptions::new().open_sender(&path)?;
    sender.write_all(b"late").await?;
    drop(sender);
    reading.await?;
    assert_eq!(text, "late");
    Ok(())
}

#[test]
fn only_the_right_end_of_a_pipe_is_taken() -> io::Result<()> {
    let file = pipe::Sender::from_file(tempfile::tempfile()?).unwrap_err();
    assert!(file.to_string().contains("not a pipe"), "{file}");
    let reader = pipe::Sender::from_owned_fd(std::io::pipe()?.0.into()).unwrap_err();
    assert!(reader.to_string().contains("writing"), "{reader}");
    Ok(())
}

#[tokio::test]
async fn an_endless_copy_can_time_out() {
    let (mut source, mut sink) = (io::repeat(0), io::sink());
    let copy = io::copy(&mut source, &mut sink);
    assert!(
        tokio::time::timeout(Duration::from_millis(1), copy)
            .await
            .is_err()
    );
}

#[test]
fn standard_input_is_copied_to_standard_error() {
    own_process::run(|| {
        let (input, mut feed) = std::io::pipe().unwrap();
        let errors = tempfile::NamedTempFile::new().unwrap();
        for (fd, standard) in [(input.as_raw_fd(), 0), (errors.as_raw_fd(), 2)] {
            // SAFETY: the call takes no pointer, and this process is the test's alone.
            assert_eq!(unsafe { libc::dup2(fd, standard) }, standard);
        }
        feed.write_all(b"one\ntwo").unwrap();
        drop(feed);
        let copy = async { io::copy(&mut io::stdin(), &mut io::stderr()).await };
        let copied = tokio::runtime::Runtime::new().unwrap().block_on(copy);
        assert_eq!(copied.unwrap(), 7);
        assert_eq!(std::fs::read(&errors).unwrap(), b"one\ntwo");
    });
}
