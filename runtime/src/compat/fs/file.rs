//! An open file.

use std::fmt;
use std::fs::{self, FileTimes, Metadata, Permissions};
use std::future::poll_fn;
use std::io::{self, IoSlice, SeekFrom};
use std::os::fd::{AsFd, AsRawFd, BorrowedFd, FromRawFd, OwnedFd, RawFd};
use std::path::Path;
use std::pin::Pin;
use std::sync::Arc;
use std::task::{Context, Poll};
use std::time::SystemTime;

use tokio::io::{AsyncRead, AsyncSeek, AsyncWrite, ReadBuf};

use super::{OpenOptions, offload};
use crate::compat::io::blocking::{Blocking, CHUNK};
use crate::sync::AsyncPiMutex;

/// An open file.
///
/// A write returns once its bytes are copied. They reach the file even if this or the runtime is dropped
/// first, but only a flush waits for that and reports an error.
pub struct File {
    std: Arc<fs::File>,
    /// Locked only by the methods that take `&self`, to wait for a write.
    io: AsyncPiMutex<Blocking<fs::File>>,
    max_buf_size: usize,
}

impl File {
    /// Opens `path` for reading.
    pub async fn open(path: impl AsRef<Path>) -> io::Result<Self> {
        Self::options().read(true).open(path).await
    }

    /// Opens `path` for writing, new or emptied.
    pub async fn create(path: impl AsRef<Path>) -> io::Result<Self> {
        let mut options = Self::options();
        options.write(true).create(true).truncate(true);
        options.open(path).await
    }

    /// Creates `path` for reading and writing, unless it exists.
    pub async fn create_new<P: AsRef<Path>>(path: P) -> io::Result<Self> {
        let mut options = Self::options();
        options.read(true).write(true).create_new(true);
        options.open(path).await
    }

    /// New [`OpenOptions`].
    pub fn options() -> OpenOptions {
        OpenOptions::new()
    }

    /// Wraps `file`.
    pub fn from_std(file: fs::File) -> Self {
        let std = Arc::new(file);
        Self {
            io: AsyncPiMutex::new(Blocking::new(std.clone())),
            std,
            max_buf_size: CHUNK,
        }
    }

    /// Waits for what is under way, and unwraps it.
    pub async fn into_std(mut self) -> fs::File {
        let _ = poll_fn(|cx| self.io.get_mut().poll_settle(cx)).await;
        loop {
            match self.unwrap() {
                Ok(file) => return file,
                // The closure of a cancelled `sync_all` or its like has it still.
                Err(shared) => self = shared,
            }
            crate::time::sleep(std::time::Duration::from_millis(1)).await;
        }
    }

    /// Unwraps it, unless something is under way.
    #[expect(clippy::result_large_err, reason = "tokio's signature")]
    pub fn try_into_std(mut self) -> Result<fs::File, Self> {
        match self.io.get_mut().is_settled() {
            true => self.unwrap(),
            false => Err(self),
        }
    }

    #[expect(clippy::result_large_err, reason = "as `try_into_std`")]
    fn unwrap(self) -> Result<fs::File, Self> {
        // One reference is `io`'s.
        if Arc::strong_count(&self.std) > 2 {
            return Err(self);
        }
        drop(self.io);
        Ok(Arc::into_inner(self.std).expect("no closure has the file"))
    }

    /// Calls `operation` off the lane, after what is under way.
    async fn then<T: Send + 'static>(
        &self,
        operation: impl FnOnce(&fs::File) -> io::Result<T> + Send + 'static,
    ) -> io::Result<T> {
        let mut io = self.io.lock().await;
        poll_fn(|cx| io.poll_settle(cx)).await?;
        let file = self.std.clone();
        offload(move || operation(&file)).await
    }

    async fn sync(&self, sync: fn(&fs::File) -> io::Result<()>) -> io::Result<()> {
        let mut io = self.io.lock().await;
        poll_fn(|cx| io.poll_flush(cx)).await?;
        drop(io);
        self.then(sync).await
    }

    /// Waits until its contents and metadata are on the disk. It reports a write that failed.
    pub async fn sync_all(&self) -> io::Result<()> {
        self.sync(fs::File::sync_all).await
    }

    /// Like [`sync_all`](Self::sync_all), but for metadata that reading does not need.
    pub async fn sync_data(&self) -> io::Result<()> {
        self.sync(fs::File::sync_data).await
    }

    /// Cuts it to `size`, or extends it with zeros.
    pub async fn set_len(&self, size: u64) -> io::Result<()> {
        self.then(move |file| file.set_len(size)).await
    }

    /// Its metadata.
    pub async fn metadata(&self) -> io::Result<Metadata> {
        self.then(fs::File::metadata).await
    }

    /// Another handle, which shares its position.
    pub async fn try_clone(&self) -> io::Result<Self> {
        let mut clone = Self::from_std(self.then(fs::File::try_clone).await?);
        clone.max_buf_size = self.max_buf_size;
        Ok(clone)
    }

    /// Sets its permissions.
    pub async fn set_permissions(&self, permissions: Permissions) -> io::Result<()> {
        self.then(|file| file.set_permissions(permissions)).await
    }

    /// Sets its timestamps.
    pub async fn set_times(&self, times: FileTimes) -> io::Result<()> {
        self.then(move |file| file.set_times(times)).await
    }

    /// Sets when it was last modified.
    pub async fn set_modified(&self, time: SystemTime) -> io::Result<()> {
        self.then(move |file| file.set_modified(time)).await
    }

    /// The most that one read or write takes. The default is 2 MiB.
    pub fn max_buf_size(&self) -> usize {
        self.max_buf_size
    }

    /// Sets [`max_buf_size`](Self::max_buf_size).
    ///
    /// # Panics
    ///
    /// If that is 0.
    #[track_caller]
    pub fn set_max_buf_size(&mut self, max_buf_size: usize) {
        assert!(max_buf_size > 0, "`max_buf_size` must be greater than 0");
        self.max_buf_size = max_buf_size;
    }
}

impl AsyncRead for File {
    fn poll_read(
        self: Pin<&mut Self>,
        cx: &mut Context<'_>,
        buf: &mut ReadBuf<'_>,
    ) -> Poll<io::Result<()>> {
        let this = self.get_mut();
        this.io.get_mut().poll_read(cx, buf, this.max_buf_size)
    }
}

impl AsyncWrite for File {
    fn poll_write(
        self: Pin<&mut Self>,
        cx: &mut Context<'_>,
        buf: &[u8],
    ) -> Poll<io::Result<usize>> {
        self.poll_write_vectored(cx, &[IoSlice::new(buf)])
    }

    fn poll_write_vectored(
        self: Pin<&mut Self>,
        cx: &mut Context<'_>,
        bufs: &[IoSlice<'_>],
    ) -> Poll<io::Result<usize>> {
        let this = self.get_mut();
        std::task::ready!(this.io.get_mut().poll_settle(cx))?;
        this.io.get_mut().poll_write(cx, bufs, this.max_buf_size)
    }

    fn is_write_vectored(&self) -> bool {
        true
    }

    fn poll_flush(self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<io::Result<()>> {
        self.get_mut().io.get_mut().poll_flush(cx)
    }

    fn poll_shutdown(self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<io::Result<()>> {
        self.poll_flush(cx)
    }
}

impl AsyncSeek for File {
    fn start_seek(self: Pin<&mut Self>, to: SeekFrom) -> io::Result<()> {
        self.get_mut().io.get_mut().start_seek(to)
    }

    fn poll_complete(self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<io::Result<u64>> {
        self.get_mut().io.get_mut().poll_seek(cx)
    }
}

impl From<fs::File> for File {
    fn from(file: fs::File) -> Self {
        Self::from_std(file)
    }
}

impl From<OwnedFd> for File {
    fn from(fd: OwnedFd) -> Self {
        Self::from_std(fd.into())
    }
}

impl FromRawFd for File {
    unsafe fn from_raw_fd(fd: RawFd) -> Self {
        // SAFETY: the caller gives up an open descriptor.
        Self::from_std(unsafe { fs::File::from_raw_fd(fd) })
    }
}

impl AsFd for File {
    fn as_fd(&self) -> BorrowedFd<'_> {
        self.std.as_fd()
    }
}

impl AsRawFd for File {
    fn as_raw_fd(&self) -> RawFd {
        self.std.as_raw_fd()
    }
}

impl fmt::Debug for File {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.std.fmt(f)
    }
}
