//! Creates each of a runtime's threads: with the program's baseline, and between the user's hooks.

use std::any::Any;
use std::panic::{self, AssertUnwindSafe};
use std::sync::Arc;
use std::{fmt, io};

use async_pi_kernel::shim::thread::{self, JoinHandle};
use async_pi_kernel::{Baseline, Levels, Lock, Thread, contain};

use super::memory;
use super::thread::{set_name, tid_of};

/// A function of the user's. Its panics are caught.
pub struct Hook<T>(AssertUnwindSafe<Arc<dyn Fn() -> T + Send + Sync>>);

impl<T> Hook<T> {
    pub fn new(hook: impl Fn() -> T + Send + Sync + 'static) -> Self {
        Self(AssertUnwindSafe(Arc::new(hook)))
    }

    /// `method` is the builder's, which names the hook in an error.
    fn call(&self, method: &str) -> io::Result<T> {
        panic::catch_unwind(AssertUnwindSafe(|| (self.0.0)())).map_err(|payload| {
            let message = format!("the `{method}` hook panicked: {}", text_of(&*payload));
            contain(|| drop(payload));
            io::Error::other(message)
        })
    }
}

fn text_of(payload: &dyn Any) -> &str {
    let formatted = || payload.downcast_ref::<String>().map(String::as_str);
    let text = payload.downcast_ref::<&str>().copied().or_else(formatted);
    text.unwrap_or("(not with a message)")
}

impl<T> Clone for Hook<T> {
    fn clone(&self) -> Self {
        Self(AssertUnwindSafe(self.0.0.clone()))
    }
}

impl<T> fmt::Debug for Hook<T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("Hook")
    }
}

/// What the user has asked for every thread.
#[derive(Clone, Debug, Default)]
pub struct ThreadOptions {
    pub name: Option<Hook<String>>,
    pub on_start: Option<Hook<()>>,
    pub on_stop: Option<Hook<()>>,
    pub stack_size: Option<usize>,
    pub prefault_stacks: bool,
    #[cfg(feature = "tokio")]
    pub tokio: Option<tokio::runtime::Handle>,
}

pub struct Spawner {
    pub options: ThreadOptions,
    pub baseline: Baseline,
    starts: Lock<Starts>,
}

#[derive(Default)]
struct Starts {
    /// Threads that have been created, and are not through their hook.
    pending: usize,
    /// The caller of `build`, while it waits for those.
    waiter: Option<&'static Thread>,
    first_failure: Option<io::Error>,
}

impl Spawner {
    pub fn new(options: ThreadOptions, baseline: Baseline) -> Arc<Self> {
        Arc::new(Self {
            options,
            baseline,
            starts: Lock::default(),
        })
    }

    /// Creates an ordinary thread on the default CPUs, whatever the caller's are. `thread` is a record that has
    /// just been claimed for it.
    pub fn spawn(
        self: &Arc<Self>,
        job: &str,
        thread: &'static Thread,
        levels: &Arc<Levels>,
        body: impl FnOnce() + Send + 'static,
    ) -> io::Result<JoinHandle<()>> {
        let spawner = self.clone();
        self.starts.lock().pending += 1;
        let spawned = self.builder(job).and_then(|builder| {
            let spawned = builder.spawn(move || spawner.live(thread, body));
            spawned.map_err(|error| {
                let message = format!("cannot start a thread for async-pi: {error}");
                io::Error::new(error.kind(), message)
            })
        });
        let handle = spawned.inspect_err(|_| {
            thread.release();
            self.count_in(None);
        })?;
        let tid = tid_of(&handle).expect("the thread waits for this, and so has not exited");
        thread.manage(tid, levels.clone(), &self.baseline);
        thread.parker().unpark();
        Ok(handle)
    }

    fn builder(&self, job: &str) -> io::Result<thread::Builder> {
        let name = match &self.options.name {
            Some(name) => name.call("thread_name_fn")?,
            None => job.to_owned(),
        };
        if name.contains('\0') {
            let message = format!("the thread name {name:?} has a NUL character in it");
            return Err(io::Error::new(io::ErrorKind::InvalidInput, message));
        }
        let builder = thread::Builder::new().name(name);
        Ok(match self.options.stack_size {
            Some(size) => builder.stack_size(size),
            None => builder,
        })
    }

    fn live(&self, thread: &'static Thread, body: impl FnOnce()) {
        thread.attach();
        while thread.tid().is_none() {
            thread.parker().park(None);
        }
        async_pi_graph::enter_runtime_thread();
        // That may have used up a wake that was meant for `body`.
        thread.parker().unpark();
        thread.reset_slack(&self.baseline);
        if self.options.prefault_stacks {
            memory::prefault_stack();
        }
        #[cfg(feature = "tokio")]
        let _tokio = self.enter_tokio();
        let call = |hook: &Option<Hook<()>>, method| hook.as_ref()?.call(method).err();
        self.count_in(call(&self.options.on_start, "on_thread_start"));
        body();
        // The panic hook has reported a panic, and there is no caller to tell.
        call(&self.options.on_stop, "on_thread_stop");
    }

    fn count_in(&self, mut failure: Option<io::Error>) {
        let mut starts = self.starts.lock();
        starts.pending -= 1;
        if starts.first_failure.is_none() {
            starts.first_failure = failure.take();
        }
        if let (0, Some(waiter)) = (starts.pending, starts.waiter) {
            waiter.parker().unpark();
        }
    }

    /// Waits until every thread created so far is through its hook. Only `build` calls this.
    pub fn await_started(&self) -> io::Result<()> {
        let caller = Thread::current();
        self.starts.lock().waiter = Some(caller);
        while self.starts.lock().pending != 0 {
            caller.parker().park(None);
        }
        let mut starts = self.starts.lock();
        starts.waiter = None;
        // The caller may be in `block_on`, and one of those unparks meant for that.
        caller.parker().unpark();
        starts.first_failure.take().map_or(Ok(()), Err)
    }

    /// Shows the calling thread's job in `top -H`, unless the user names the threads.
    pub fn show_job(&self, job: &std::ffi::CStr) {
        if self.options.name.is_none() {
            set_name(job);
        }
    }

    #[cfg(feature = "tokio")]
    pub fn enter_tokio(&self) -> Option<tokio::runtime::EnterGuard<'_>> {
        use tokio::runtime::Handle;
        // In a thread-local's destructor tokio's own may have gone, and entering would panic.
        let is_gone =
            || Handle::try_current().is_err_and(|error| error.is_thread_local_destroyed());
        self.options
            .tokio
            .as_ref()
            .filter(|_| !is_gone())
            .map(Handle::enter)
    }
}
