//! Reading, writing and seeking in blocking closures, one at a time, for what epoll cannot watch.

use std::collections::VecDeque;
use std::io::{self, ErrorKind, IoSlice, Read, Seek, SeekFrom, Write};
use std::pin::Pin;
use std::sync::Arc;
use std::task::{Context, Poll, ready};

use tokio::io::ReadBuf;

use crate::{JoinHandle, task};

/// Spawns a blocking closure at the caller's base priority. Its name keeps this file's path out of timelines.
pub(crate) fn spawn_io<T: Send + 'static>(
    closure: impl FnOnce() -> T + Send + 'static,
) -> io::Result<JoinHandle<T>> {
    task::Builder::new()
        .name("blocking I/O")
        .try_spawn_blocking(closure)
}

/// Calls `operation` in a blocking closure, and lends it any boost.
pub(crate) async fn offload<T: Send + 'static>(
    operation: impl FnOnce() -> io::Result<T> + Send + 'static,
) -> io::Result<T> {
    spawn_io(operation)?.await?
}

/// The usual limit of one read or write.
pub(crate) const CHUNK: usize = 2 << 20;

#[derive(Debug)]
pub(crate) struct Blocking<T> {
    io: Arc<T>,
    job: Option<JoinHandle<Outcome>>,
    /// Read for a caller that has gone, or that came back with less room.
    unread: VecDeque<u8>,
    /// A write succeeds once it is copied, so its error goes to the next write or flush.
    failed_write: Option<io::Error>,
    /// Where the last seek ended.
    position: u64,
    failed_seek: Option<io::Error>,
}

enum Outcome {
    Read(io::Result<Vec<u8>>),
    Written(io::Result<()>),
    Sought(io::Result<u64>),
}

impl<T: Send + Sync + 'static> Blocking<T> {
    pub fn new(io: Arc<T>) -> Self {
        Self {
            io,
            job: None,
            unread: VecDeque::new(),
            failed_write: None,
            position: 0,
            failed_seek: None,
        }
    }

    pub fn get_ref(&self) -> &T {
        &self.io
    }

    /// Whether no closure is under way, and the system's position is the caller's.
    pub fn is_settled(&self) -> bool {
        self.job.is_none() && self.unread.is_empty()
    }

    fn start(&mut self, job: impl FnOnce() -> Outcome + Send + 'static) -> io::Result<()> {
        self.job = Some(spawn_io(job)?);
        Ok(())
    }

    /// Waits for the closure under way, if any. If that was a read, says how it ended.
    fn poll_job(&mut self, cx: &mut Context<'_>) -> Poll<io::Result<Option<io::Result<()>>>> {
        let Some(job) = &mut self.job else {
            return Poll::Ready(Ok(None));
        };
        let outcome = ready!(Pin::new(job).poll(cx));
        self.job = None;
        match outcome? {
            Outcome::Read(read) => {
                return Poll::Ready(Ok(Some(read.map(|bytes| self.unread = bytes.into()))));
            }
            Outcome::Written(written) => self.failed_write = written.err(),
            Outcome::Sought(sought) => {
                self.failed_seek = sought.map(|position| self.position = position).err();
            }
        }
        Poll::Ready(Ok(None))
    }

    /// Waits until no closure is under way.
    fn poll_idle(&mut self, cx: &mut Context<'_>) -> Poll<io::Result<()>> {
        self.poll_job(cx).map_ok(drop)
    }

    pub fn poll_read(
        &mut self,
        cx: &mut Context<'_>,
        buf: &mut ReadBuf<'_>,
        limit: usize,
    ) -> Poll<io::Result<()>>
    where
        for<'a> &'a T: Read,
    {
        while self.unread.is_empty() && buf.remaining() > 0 {
            if let Some(read) = ready!(self.poll_job(cx))? {
                read?;
                break;
            }
            let (io, len) = (self.io.clone(), buf.remaining().min(limit));
            self.start(move || Outcome::Read(read_once(&*io, len)))?;
        }
        let len = self.unread.len().min(buf.remaining());
        buf.put_slice(&self.unread.make_contiguous()[..len]);
        self.unread.drain(..len);
        Poll::Ready(Ok(()))
    }

    pub fn poll_write(
        &mut self,
        cx: &mut Context<'_>,
        bufs: &[IoSlice<'_>],
        limit: usize,
    ) -> Poll<io::Result<usize>>
    where
        for<'a> &'a T: Write,
    {
        ready!(self.poll_flush(cx))?;
        let mut bytes = Vec::new();
        for buf in bufs {
            bytes.extend_from_slice(&buf[..buf.len().min(limit - bytes.len())]);
        }
        let len = bytes.len();
        let mut accepted = Accepted {
            io: self.io.clone(),
            bytes: Some(bytes),
        };
        // With no thread to be had, dropping the closure has written the bytes here.
        let _ = self.start(move || Outcome::Written(accepted.write()));
        Poll::Ready(Ok(len))
    }

    pub fn poll_flush(&mut self, cx: &mut Context<'_>) -> Poll<io::Result<()>> {
        ready!(self.poll_idle(cx))?;
        Poll::Ready(self.failed_write.take().map_or(Ok(()), Err))
    }

    pub fn start_seek(&mut self, mut to: SeekFrom) -> io::Result<()>
    where
        for<'a> &'a T: Seek,
    {
        if self.job.is_some() {
            return Err(io::Error::other(
                "cannot seek while another operation is under way: call `poll_complete` first",
            ));
        }
        if let SeekFrom::Current(offset) = &mut to {
            *offset = offset.saturating_sub_unsigned(self.unread.len() as u64);
        }
        self.unread.clear();
        let io = self.io.clone();
        self.start(move || Outcome::Sought((&*io).seek(to)))
    }

    /// Waits until [`is_settled`](Self::is_settled). What cannot seek keeps what was read ahead.
    pub fn poll_settle(&mut self, cx: &mut Context<'_>) -> Poll<io::Result<()>>
    where
        for<'a> &'a T: Seek,
    {
        ready!(self.poll_idle(cx))?;
        // Moving a position in this way never waits for a disk.
        if !self.unread.is_empty()
            && (&*self.io)
                .seek_relative(-(self.unread.len() as i64))
                .is_ok()
        {
            self.unread.clear();
        }
        Poll::Ready(Ok(()))
    }

    pub fn poll_seek(&mut self, cx: &mut Context<'_>) -> Poll<io::Result<u64>> {
        ready!(self.poll_idle(cx))?;
        Poll::Ready(self.failed_seek.take().map_or(Ok(self.position), Err))
    }
}

fn read_once(mut io: impl Read, len: usize) -> io::Result<Vec<u8>> {
    let mut bytes = vec![0; len];
    loop {
        match io.read(&mut bytes) {
            Err(error) if error.kind() == ErrorKind::Interrupted => {}
            read => {
                bytes.truncate(read?);
                return Ok(bytes);
            }
        }
    }
}

/// Bytes that the caller was told are written. So they are, even if the runtime is dropped before their
/// closure begins.
struct Accepted<T>
where
    for<'a> &'a T: Write,
{
    io: Arc<T>,
    bytes: Option<Vec<u8>>,
}

impl<T> Accepted<T>
where
    for<'a> &'a T: Write,
{
    fn write(&mut self) -> io::Result<()> {
        let mut io = &*self.io;
        let write = |bytes: Vec<u8>| io.write_all(&bytes).and_then(|()| io.flush());
        self.bytes.take().map_or(Ok(()), write)
    }
}

impl<T> Drop for Accepted<T>
where
    for<'a> &'a T: Write,
{
    fn drop(&mut self) {
        let _ = self.write();
    }
}
