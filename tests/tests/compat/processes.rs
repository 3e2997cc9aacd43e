//! Child processes.

use std::os::unix::process::ExitStatusExt;
use std::path::Path;
use std::process::Stdio;

use async_pi::compat as tokio;
use async_pi_tests::order::until;
use tokio::io::{self, AsyncWriteExt};
use tokio::process::Command;

/// Copies its input until that is closed.
fn cat() -> Command {
    let mut command = Command::new("cat");
    command.stdin(Stdio::piped()).stdout(Stdio::piped());
    command
}

#[tokio::test]
async fn output_larger_than_a_pipe_is_collected() -> io::Result<()> {
    let mut child = cat().spawn()?;
    let mut input = child.stdin.take().unwrap();
    tokio::spawn(async move { input.write_all(&vec![7; 1 << 20]).await });
    let output = child.wait_with_output().await?;
    assert!(output.status.success());
    assert!(output.stdout == vec![7; 1 << 20]);
    Ok(())
}

#[tokio::test]
async fn the_status_and_the_errors_come_back() -> io::Result<()> {
    let script = ["-c", "echo $WORD >&2; exit 3"];
    let output = Command::new("sh")
        .args(script)
        .env("WORD", "no")
        .output()
        .await?;
    assert_eq!(
        (output.status.code(), &*output.stderr),
        (Some(3), &b"no\n"[..])
    );
    Ok(())
}

#[tokio::test]
async fn a_killed_child_keeps_its_status_and_loses_its_id() -> io::Result<()> {
    let mut child = cat().spawn()?;
    assert!(child.id().is_some() && child.try_wait()?.is_none());
    child.kill().await?;
    assert_eq!(child.wait().await?.signal(), Some(libc::SIGKILL));
    assert_eq!(child.id(), None);
    Ok(())
}

#[tokio::test(flavor = "multi_thread")]
async fn a_dropped_child_leaves_no_zombie() -> io::Result<()> {
    for kill_on_drop in [true, false] {
        let mut child = cat().kill_on_drop(kill_on_drop).spawn()?;
        let (entry, input) = (format!("/proc/{}", child.id().unwrap()), child.stdin.take());
        drop(child);
        let _open = input.filter(|_| kill_on_drop);
        until("the child is reaped", || !Path::new(&entry).exists());
    }
    Ok(())
}
