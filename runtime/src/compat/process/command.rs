//! How to start a child.

use std::ffi::OsStr;
use std::io;
use std::os::unix::process::CommandExt;
use std::path::Path;
use std::process::{self, ExitStatus, Output, Stdio};

use super::Child;

/// [`std::process::Command`], whose child can be awaited.
#[derive(Debug)]
pub struct Command {
    std: process::Command,
    kill_on_drop: bool,
}

macro_rules! setters {
    ($($name:ident $(<$($generic:ident: $bound:path),+>)? ($($argument:ident: $type:ty),*);)*) => {$(
        #[doc = concat!("Calls the standard library's `", stringify!($name), "`.")]
        pub fn $name $(<$($generic: $bound),+>)? (&mut self, $($argument: $type),*) -> &mut Self {
            self.std.$name($($argument),*);
            self
        }
    )*};
}

impl Command {
    /// For `program`, with no arguments.
    pub fn new<S: AsRef<OsStr>>(program: S) -> Self {
        process::Command::new(program).into()
    }

    setters! {
        arg<S: AsRef<OsStr>>(arg: S);
        arg0<S: AsRef<OsStr>>(arg: S);
        args<I: IntoIterator<Item = S>, S: AsRef<OsStr>>(args: I);
        env<K: AsRef<OsStr>, V: AsRef<OsStr>>(key: K, value: V);
        envs<I: IntoIterator<Item = (K, V)>, K: AsRef<OsStr>, V: AsRef<OsStr>>(variables: I);
        env_remove<K: AsRef<OsStr>>(key: K);
        env_clear();
        current_dir<P: AsRef<Path>>(directory: P);
        stdin<T: Into<Stdio>>(stdin: T);
        stdout<T: Into<Stdio>>(stdout: T);
        stderr<T: Into<Stdio>>(stderr: T);
        uid(id: u32);
        gid(id: u32);
        process_group(group: i32);
    }

    /// Has the child call `hook` just before it runs the program.
    ///
    /// # Safety
    ///
    /// As for [`CommandExt::pre_exec`].
    pub unsafe fn pre_exec<F>(&mut self, hook: F) -> &mut Self
    where
        F: FnMut() -> io::Result<()> + Send + Sync + 'static,
    {
        // SAFETY: the caller has promised the same.
        unsafe { self.std.pre_exec(hook) };
        self
    }

    /// Whether dropping the [`Child`] kills it. By default it runs on.
    pub fn kill_on_drop(&mut self, kill_on_drop: bool) -> &mut Self {
        self.kill_on_drop = kill_on_drop;
        self
    }

    /// What [`kill_on_drop`](Self::kill_on_drop) has set.
    pub fn get_kill_on_drop(&self) -> bool {
        self.kill_on_drop
    }

    /// What it wraps.
    pub fn as_std(&self) -> &process::Command {
        &self.std
    }

    /// What it wraps.
    pub fn as_std_mut(&mut self) -> &mut process::Command {
        &mut self.std
    }

    /// Unwraps it.
    pub fn into_std(self) -> process::Command {
        self.std
    }

    /// Starts the child. The calling thread blocks until that has begun the program.
    pub fn spawn(&mut self) -> io::Result<Child> {
        Child::new(self.std.spawn()?, self.kill_on_drop)
    }

    /// Starts the child now, and waits for it to end. Any pipes to it are closed first.
    ///
    /// # Cancel safety
    ///
    /// Dropping the future drops the [`Child`].
    pub fn status(&mut self) -> impl Future<Output = io::Result<ExitStatus>> + use<> {
        let child = self.spawn();
        async {
            let mut child = child?;
            (child.stdout, child.stderr) = (None, None);
            child.wait().await
        }
    }

    /// Starts the child now, with pipes for its output and errors, and collects them.
    ///
    /// # Cancel safety
    ///
    /// Dropping the future drops the [`Child`], and what was collected.
    pub fn output(&mut self) -> impl Future<Output = io::Result<Output>> + use<> {
        let child = self.stdout(Stdio::piped()).stderr(Stdio::piped()).spawn();
        async { child?.wait_with_output().await }
    }
}

impl From<process::Command> for Command {
    fn from(std: process::Command) -> Self {
        let kill_on_drop = false;
        Self { std, kill_on_drop }
    }
}
