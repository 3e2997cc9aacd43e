//! A child that has been started.

use std::io::{self, ErrorKind};
use std::os::fd::{FromRawFd, OwnedFd};
use std::process::{self, ExitStatus, Output};

use tokio::io::{AsyncRead, AsyncReadExt};

use super::{ChildStderr, ChildStdin, ChildStdout};
use crate::io::Async;
use crate::{Handle, Priority};

/// A child process. If this is dropped in a runtime, a task waits for the child, so that it leaves no
/// zombie.
#[derive(Debug)]
pub struct Child {
    /// The pipe to its input, if it has one.
    pub stdin: Option<ChildStdin>,
    /// The pipe from its output, if it has one.
    pub stdout: Option<ChildStdout>,
    /// The pipe from its errors, if it has one.
    pub stderr: Option<ChildStderr>,
    state: State,
}

/// Apart from [`Child`], whose fields could not be moved out if it had a destructor.
#[derive(Debug)]
struct State {
    /// `None` only while it is dropped.
    process: Option<Process>,
    has_ended: bool,
    kill_on_drop: bool,
}

#[derive(Debug)]
struct Process {
    child: process::Child,
    /// Becomes readable when the child ends.
    pidfd: Async<OwnedFd>,
}

impl Process {
    fn watch(mut child: process::Child) -> io::Result<Self> {
        match pidfd_open(&child).and_then(Async::new) {
            Ok(pidfd) => Ok(Self { child, pidfd }),
            Err(error) => {
                let _ = child.kill().and_then(|()| child.wait());
                Err(error)
            }
        }
    }

    async fn wait(&mut self) -> io::Result<ExitStatus> {
        let reap = |_: &OwnedFd| self.child.try_wait()?.ok_or(ErrorKind::WouldBlock.into());
        self.pidfd.read_with(reap).await
    }
}

fn pidfd_open(child: &process::Child) -> io::Result<OwnedFd> {
    // SAFETY: the call takes no pointer.
    match unsafe { libc::syscall(libc::SYS_pidfd_open, child.id(), 0) } {
        -1 => Err(io::Error::last_os_error()),
        // SAFETY: the descriptor is new.
        fd => Ok(unsafe { OwnedFd::from_raw_fd(fd as _) }),
    }
}

impl Child {
    pub(super) fn new(mut child: process::Child, kill_on_drop: bool) -> io::Result<Self> {
        let (stdin, stdout, stderr) =
            (child.stdin.take(), child.stdout.take(), child.stderr.take());
        let state = State {
            process: Some(Process::watch(child)?),
            has_ended: false,
            kill_on_drop,
        };
        Ok(Self {
            stdin: stdin.map(ChildStdin::from_std).transpose()?,
            stdout: stdout.map(ChildStdout::from_std).transpose()?,
            stderr: stderr.map(ChildStderr::from_std).transpose()?,
            state,
        })
    }

    fn process(&mut self) -> &mut Process {
        let process = self.state.process.as_mut();
        process.expect("only the destructor takes it")
    }

    /// Its process id, until it is known to have ended.
    pub fn id(&self) -> Option<u32> {
        let process = self.state.process.as_ref()?;
        (!self.state.has_ended).then(|| process.child.id())
    }

    /// Sends it `SIGKILL`, unless it is known to have ended.
    pub fn start_kill(&mut self) -> io::Result<()> {
        self.process().child.kill()
    }

    /// Sends it `SIGKILL`, and waits for it to end.
    ///
    /// # Cancel safety
    ///
    /// The signal is sent in the first poll.
    pub async fn kill(&mut self) -> io::Result<()> {
        self.start_kill()?;
        self.wait().await.map(drop)
    }

    /// Closes [`stdin`](Self::stdin), and waits for it to end.
    ///
    /// # Cancel safety
    ///
    /// The status is kept for the next call.
    pub async fn wait(&mut self) -> io::Result<ExitStatus> {
        self.stdin = None;
        let status = self.process().wait().await?;
        self.state.has_ended = true;
        Ok(status)
    }

    /// How it ended, if it has.
    pub fn try_wait(&mut self) -> io::Result<Option<ExitStatus>> {
        let status = self.process().child.try_wait()?;
        self.state.has_ended = status.is_some();
        Ok(status)
    }

    /// Like [`wait`](Self::wait), collecting what comes through its pipes.
    ///
    /// # Cancel safety
    ///
    /// Dropping the future drops this, and what was collected.
    pub async fn wait_with_output(mut self) -> io::Result<Output> {
        async fn collect(pipe: Option<impl AsyncRead + Unpin>) -> io::Result<Vec<u8>> {
            let mut bytes = Vec::new();
            if let Some(mut pipe) = pipe {
                pipe.read_to_end(&mut bytes).await?;
            }
            Ok(bytes)
        }
        let (stdout, stderr) = (collect(self.stdout.take()), collect(self.stderr.take()));
        let (status, stdout, stderr) = tokio::try_join!(self.wait(), stdout, stderr)?;
        Ok(Output {
            status,
            stdout,
            stderr,
        })
    }
}

impl Drop for State {
    fn drop(&mut self) {
        let Some(mut process) = self.process.take() else {
            return;
        };
        if self.kill_on_drop {
            let _ = process.child.kill();
        }
        if let (Ok(None), Some(handle)) = (process.child.try_wait(), Handle::try_current()) {
            handle.spawn(Priority::MIN, async move { process.wait().await });
        }
    }
}
