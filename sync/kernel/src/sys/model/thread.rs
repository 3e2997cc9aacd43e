//! As much of `std::thread` as the runtime uses, on loom's threads.

use std::io;

use super::kernel::{self, Sleep};
use crate::sys::{Tid, process};

/// In words. Loom's default is too small for a panic with a backtrace.
const STACK_SIZE: usize = 32 * 1024;

/// Stands in for std's type of this name. The settings mean nothing to a model.
#[derive(Debug, Default)]
pub struct Builder(());

#[expect(missing_docs, reason = "the methods are std's")]
impl Builder {
    pub fn new() -> Self {
        Self(())
    }

    pub fn name(self, _: String) -> Self {
        self
    }

    pub fn stack_size(self, _: usize) -> Self {
        self
    }

    pub fn spawn<T: Send + 'static>(
        self,
        body: impl FnOnce() -> T + Send + 'static,
    ) -> io::Result<JoinHandle<T>> {
        Ok(spawn_at(0, body))
    }
}

/// Starts a thread at a `SCHED_FIFO` level, or an ordinary one for 0.
pub fn spawn_at<T: Send + 'static>(
    level: u8,
    body: impl FnOnce() -> T + Send + 'static,
) -> JoinHandle<T> {
    let tid = kernel::create(level);
    let run = move || {
        kernel::start(tid);
        let result = body();
        process::exit_thread();
        kernel::exit();
        result
    };
    let builder = loom::thread::Builder::new().stack_size(STACK_SIZE);
    JoinHandle {
        inner: builder.spawn(run).expect("loom refuses no thread"),
        thread: Thread(tid),
    }
}

/// Stands in for std's type of this name.
#[derive(Debug)]
pub struct JoinHandle<T> {
    inner: loom::thread::JoinHandle<T>,
    thread: Thread,
}

impl<T> JoinHandle<T> {
    /// The thread.
    pub fn thread(&self) -> &Thread {
        &self.thread
    }

    /// Waits for the thread to exit.
    pub fn join(self) -> std::thread::Result<T> {
        if std::thread::panicking() {
            return Err(Box::new("the model has failed"));
        }
        kernel::sleep(Sleep::Join(self.thread.0));
        self.inner.join()
    }
}

/// Stands in for std's type of this name.
#[derive(Debug)]
pub struct Thread(Tid);

impl Thread {
    /// Its id in the model's kernel.
    pub fn id(&self) -> Tid {
        self.0
    }
}

/// The calling thread.
pub fn current() -> Thread {
    Thread(kernel::current())
}
