//! Reading into buffers that need not be initialised. A slice and a `ReadBuf` are `BufMut` too.

use std::io;
use std::os::fd::{AsFd, AsRawFd};

use bytes::BufMut;
use socket2::{SockAddr, SockRef};

/// `read(2)`, appending to `buf`.
pub(crate) fn read(fd: &impl AsFd, buf: &mut impl BufMut) -> io::Result<usize> {
    let (fd, room) = (fd.as_fd().as_raw_fd(), buf.chunk_mut());
    // SAFETY: `room` is writable for its length.
    let len = unsafe { libc::read(fd, room.as_mut_ptr().cast(), room.len()) };
    let len = usize::try_from(len).map_err(|_| io::Error::last_os_error())?;
    // SAFETY: the kernel has written that many bytes.
    unsafe { buf.advance_mut(len) };
    Ok(len)
}

/// Takes the next message from `socket`, appending to `buf`, and returns its sender.
pub(crate) fn receive(socket: &impl AsFd, buf: &mut impl BufMut) -> io::Result<(usize, SockAddr)> {
    recvfrom(socket, buf, 0)
}

/// Like [`receive`], but the message stays.
pub(crate) fn peek(socket: &impl AsFd, buf: &mut impl BufMut) -> io::Result<(usize, SockAddr)> {
    recvfrom(socket, buf, libc::MSG_PEEK)
}

fn recvfrom(
    socket: &impl AsFd,
    buf: &mut impl BufMut,
    flags: libc::c_int,
) -> io::Result<(usize, SockAddr)> {
    // SAFETY: the kernel writes only initialised bytes there.
    let room = unsafe { buf.chunk_mut().as_uninit_slice_mut() };
    let (len, sender) = SockRef::from(socket).recv_from_with_flags(room, flags)?;
    // SAFETY: without `MSG_TRUNC`, that is how many bytes the kernel has written.
    unsafe { buf.advance_mut(len) };
    Ok((len, sender))
}
