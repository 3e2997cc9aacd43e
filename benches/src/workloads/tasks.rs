//! The scheduler alone: spawning, joining, yielding and waking.
//!
//! Every runtime uses tokio's oneshot channel, which works on any executor.

use std::sync::Arc;
use std::time::{Duration, Instant};

use anyhow::Result;
use tokio::sync::oneshot;

use super::Lap;
use super::group::Group;
use super::latch::Latch;
use crate::runtimes::Runtime;

/// A task spawns `tasks` others, and then joins them.
pub fn spawn_from_task<R: Runtime>(runtime: &R, tasks: usize) -> Result<Lap> {
    let variant = runtime.variant();
    runtime.drive(async move {
        let start = Instant::now();
        let group = Group::<R>::spawn(variant, tasks, |_| async { 1 });
        Lap::checked(start, group.join().await?, tasks)
    })
}

/// The calling thread spawns `tasks`, and then joins them in `block_on`.
pub fn spawn_from_outside<R: Runtime>(runtime: &R, tasks: usize) -> Result<Lap> {
    let start = Instant::now();
    let group = Group::spawn_from_outside(runtime, tasks, || async { 1 });
    Lap::checked(start, runtime.block_on(group.join())?, tasks)
}

/// Each of `tasks` yields again and again. An operation is one yield.
pub fn yields<R: Runtime>(runtime: &R, tasks: usize, yields_per_task: usize) -> Result<Lap> {
    let variant = runtime.variant();
    runtime.drive(async move {
        let start = Instant::now();
        let group = Group::<R>::spawn(variant, tasks, |_| async move {
            let mut resumed = 0;
            while resumed < yields_per_task {
                R::yield_now().await;
                resumed += 1;
            }
            resumed
        });
        Lap::checked(start, group.join().await?, tasks * yields_per_task)
    })
}

/// Each of `tasks` computes for `poll` and yields, again and again. An operation is one poll.
pub fn computing<R: Runtime>(
    runtime: &R,
    tasks: usize,
    polls_per_task: usize,
    poll: Duration,
) -> Result<Lap> {
    let variant = runtime.variant();
    runtime.drive(async move {
        let start = Instant::now();
        let group = Group::<R>::spawn(variant, tasks, |_| async move {
            for _ in 0..polls_per_task {
                let end = Instant::now() + poll;
                while Instant::now() < end {}
                R::yield_now().await;
            }
            polls_per_task
        });
        Lap::checked(start, group.join().await?, tasks * polls_per_task)
    })
}

/// Each of `pairs` tasks spawns a partner at the next priority, sends it a number, and awaits the
/// answer. An operation is one pair, with its two spawns.
pub fn ping_pong<R: Runtime>(runtime: &R, pairs: usize) -> Result<Lap> {
    let variant = runtime.variant();
    runtime.drive(async move {
        let start = Instant::now();
        let group = Group::<R>::spawn(variant, pairs, |index| async move {
            let (ping, pinged) = oneshot::channel::<usize>();
            let (pong, ponged) = oneshot::channel();
            R::detach(R::spawn(variant.priority(index + 1), async move {
                pong.send(pinged.await.ok()? + 1).ok()
            }));
            usize::from(ping.send(index).is_ok() && ponged.await == Ok(index + 1))
        });
        Lap::checked(start, group.join().await?, pairs)
    })
}

/// `tasks` are all alive and waiting at once, then woken and joined. An operation is one task.
pub fn crowd<R: Runtime>(runtime: &R, tasks: usize) -> Result<Lap> {
    let variant = runtime.variant();
    runtime.drive(async move {
        let waiting = Latch::new(tasks);
        let mut releases = Vec::with_capacity(tasks);
        let start = Instant::now();
        let group = Group::<R>::spawn(variant, tasks, |_| {
            let (release, released) = oneshot::channel();
            let waiting = Arc::clone(&waiting);
            releases.push(release);
            async move { usize::from(waiting.arrive_waiting(released).await.is_ok()) }
        });
        waiting.wait().await;
        for release in releases {
            // A task that is gone shows in the count.
            let _ = release.send(());
        }
        Lap::checked(start, group.join().await?, tasks)
    })
}
