//! Programs that are made of tasks and the channels between them.

use std::pin::pin;
use std::sync::Arc;
use std::time::{Duration, Instant};

use anyhow::{Result, ensure};
use futures::{FutureExt, select_biased};
use tokio::sync::oneshot;

use super::Lap;
use super::group::Group;
use crate::runtimes::{Mutex, Runtime};

/// 64 clients ask eight actors in turn, and await each reply. An operation is one request.
pub fn actors<R: Runtime>(runtime: &R, requests_per_client: usize) -> Result<Lap> {
    const ACTORS: usize = 8;
    const CLIENTS: usize = 64;

    let variant = runtime.variant();
    runtime.drive(async move {
        let start = Instant::now();
        let mut mailboxes = Vec::new();
        let actors = Group::<R>::spawn(variant, ACTORS, |_| {
            let (mailbox, mut requests) = R::channel::<(usize, oneshot::Sender<usize>)>(32);
            mailboxes.push(mailbox);
            async move {
                let mut served = 0;
                while let Some((question, reply)) = R::receive(&mut requests).await {
                    served += usize::from(reply.send(question + 1).is_ok());
                }
                served
            }
        });
        let clients = Group::<R>::spawn(variant, CLIENTS, move |index| {
            let mailboxes = mailboxes.clone();
            async move {
                let mut answered = 0;
                for question in 0..requests_per_client {
                    let (reply, answer) = oneshot::channel();
                    R::send(&mailboxes[(index + question) % ACTORS], (question, reply)).await;
                    answered += usize::from(answer.await == Ok(question + 1));
                }
                answered
            }
        });
        let counted = clients.join().await?.min(actors.join().await?);
        Lap::checked(start, counted, CLIENTS * requests_per_client)
    })
}

/// `items` pass through `stages` tasks, with room for `capacity` between each two. An operation is
/// one item in one stage.
pub fn pipeline<R: Runtime>(
    runtime: &R,
    stages: usize,
    capacity: usize,
    items: usize,
) -> Result<Lap> {
    let variant = runtime.variant();
    runtime.drive(async move {
        let start = Instant::now();
        let (source, mut last) = R::channel(capacity);
        let workers = Group::<R>::spawn(variant, stages, |_| {
            let (output, next) = R::channel(capacity);
            let mut input = std::mem::replace(&mut last, next);
            async move {
                let mut passed = 0;
                while let Some(item) = R::receive(&mut input).await {
                    passed += usize::from(R::send(&output, item + 1).await);
                }
                passed
            }
        });
        R::detach(R::spawn(variant.priority(0), produce::<R>(source, items)));
        let mut expected = stages;
        while let Some(item) = R::receive(&mut last).await {
            ensure!(
                item == expected,
                "wrong result: {item} came instead of {expected}"
            );
            expected += 1;
        }
        Lap::checked(start, workers.join().await?, stages * items)
    })
}

/// 32 sessions each select among a stop signal, their messages and an idle timer that every
/// message sets anew. An operation is one message.
pub fn select_loops<R: Runtime>(runtime: &R, messages_per_session: usize) -> Result<Lap> {
    const SESSIONS: usize = 32;
    const IDLE: Duration = Duration::from_secs(30);

    let variant = runtime.variant();
    runtime.drive(async move {
        let start = Instant::now();
        let mut stops = Vec::new();
        let sessions = Group::<R>::spawn(variant, SESSIONS, |index| {
            let (stop, mut stopped) = R::channel::<()>(1);
            let (peer, mut messages) = R::channel(4);
            stops.push(stop);
            R::detach(R::spawn(
                variant.priority(index),
                produce::<R>(peer, messages_per_session),
            ));
            async move {
                let mut handled = 0;
                loop {
                    let mut idle = pin!(R::sleep_until(Instant::now() + IDLE).fuse());
                    select_biased! {
                        _ = R::receive(&mut stopped).fuse() => return handled,
                        () = idle => return handled,
                        message = R::receive(&mut messages).fuse() => match message {
                            Some(number) => handled += usize::from(number == handled),
                            None => return handled,
                        },
                    }
                }
            }
        });
        Lap::checked(
            start,
            sessions.join().await?,
            SESSIONS * messages_per_session,
        )
    })
}

/// 16 tasks take jobs from one receiver behind a mutex. An operation is one job.
pub fn job_queue<R: Runtime>(runtime: &R, jobs: usize) -> Result<Lap> {
    let variant = runtime.variant();
    runtime.drive(async move {
        let start = Instant::now();
        let (submit, queue) = R::channel(64);
        let queue = Arc::new(R::Mutex::new(queue));
        let takers = Group::<R>::spawn(variant, 16, |_| {
            let queue = Arc::clone(&queue);
            async move {
                let mut done = 0;
                loop {
                    let Some(_job) = R::receive(&mut *queue.lock().await).await else {
                        return done;
                    };
                    R::yield_now().await;
                    done += 1;
                }
            }
        });
        produce::<R>(submit, jobs).await;
        Lap::checked(start, takers.join().await?, jobs)
    })
}

/// Sends the numbers below `count`. Whoever receives them notices if any is missing.
async fn produce<R: Runtime>(sender: R::Sender<usize>, count: usize) {
    for number in 0..count {
        R::send(&sender, number).await;
    }
}
