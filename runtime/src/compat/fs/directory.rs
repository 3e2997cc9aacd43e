//! Making and listing directories.

use std::collections::VecDeque;
use std::ffi::OsString;
use std::fs::{self, FileType, Metadata};
use std::future::poll_fn;
use std::io;
use std::os::unix::fs::{DirBuilderExt, DirEntryExt};
use std::path::{Path, PathBuf};
use std::pin::Pin;
use std::sync::Arc;
use std::task::{Context, Poll, ready};

use super::offload;
use crate::JoinHandle;
use crate::compat::io::blocking::spawn_io;

/// How many entries one closure reads.
const BATCH: usize = 64;

/// [`std::fs::DirBuilder`], which creates off the lane.
#[derive(Debug, Default)]
pub struct DirBuilder {
    recursive: bool,
    mode: Option<u32>,
}

impl DirBuilder {
    /// For one directory, with the usual permissions.
    pub fn new() -> Self {
        Self::default()
    }

    /// Whether to create missing parents too.
    pub fn recursive(&mut self, recursive: bool) -> &mut Self {
        self.recursive = recursive;
        self
    }

    /// The permissions, before the umask.
    pub fn mode(&mut self, mode: u32) -> &mut Self {
        self.mode = Some(mode);
        self
    }

    /// Creates `path`.
    pub async fn create(&self, path: impl AsRef<Path>) -> io::Result<()> {
        let (mut builder, path) = (fs::DirBuilder::new(), path.as_ref().to_owned());
        builder.recursive(self.recursive);
        builder.mode(self.mode.unwrap_or(0o777));
        offload(move || builder.create(path)).await
    }
}

/// [`std::fs::read_dir`], off the lane.
pub async fn read_dir(path: impl AsRef<Path>) -> io::Result<ReadDir> {
    let path = path.as_ref().to_owned();
    let batch = offload(|| fs::read_dir(path).map(Batch::read)).await?;
    Ok(ReadDir { batch, job: None })
}

/// The entries of a directory.
#[derive(Debug)]
pub struct ReadDir {
    batch: Batch,
    job: Option<JoinHandle<Batch>>,
}

#[derive(Debug)]
struct Batch {
    entries: VecDeque<io::Result<fs::DirEntry>>,
    rest: Option<fs::ReadDir>,
}

impl Batch {
    fn read(mut directory: fs::ReadDir) -> Self {
        let entries: VecDeque<_> = directory.by_ref().take(BATCH).collect();
        let rest = (entries.len() == BATCH).then_some(directory);
        Self { entries, rest }
    }
}

impl ReadDir {
    /// The next entry, or `None` after the last.
    ///
    /// # Cancel safety
    ///
    /// No entry is lost if the future is dropped.
    pub async fn next_entry(&mut self) -> io::Result<Option<DirEntry>> {
        poll_fn(|cx| self.poll_next_entry(cx)).await
    }

    /// One poll of [`next_entry`](Self::next_entry).
    pub fn poll_next_entry(&mut self, cx: &mut Context<'_>) -> Poll<io::Result<Option<DirEntry>>> {
        let is_used_up = self.batch.entries.is_empty();
        if let Some(rest) = self.batch.rest.take_if(|_| is_used_up) {
            self.job = Some(spawn_io(|| Batch::read(rest))?);
        }
        if let Some(job) = &mut self.job {
            let batch = ready!(Pin::new(job).poll(cx));
            self.job = None;
            self.batch = batch?;
        }
        let entry = self.batch.entries.pop_front().transpose()?;
        Poll::Ready(Ok(entry.map(|entry| DirEntry(Arc::new(entry)))))
    }
}

/// An entry of a directory.
#[derive(Debug)]
pub struct DirEntry(Arc<fs::DirEntry>);

impl DirEntry {
    /// The directory's path with this entry's name.
    pub fn path(&self) -> PathBuf {
        self.0.path()
    }

    /// Its name alone.
    pub fn file_name(&self) -> OsString {
        self.0.file_name()
    }

    /// Its inode's number.
    pub fn ino(&self) -> u64 {
        self.0.ino()
    }

    /// Its metadata. A symbolic link is not followed.
    pub async fn metadata(&self) -> io::Result<Metadata> {
        let entry = self.0.clone();
        offload(move || entry.metadata()).await
    }

    /// Its type. A symbolic link is not followed.
    pub async fn file_type(&self) -> io::Result<FileType> {
        let entry = self.0.clone();
        offload(move || entry.file_type()).await
    }
}
