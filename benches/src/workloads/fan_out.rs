//! Tasks that split their work among children and collect the results.

use std::time::Instant;

use anyhow::Result;
use futures::future::{BoxFuture, try_join_all};
use futures::stream::FuturesUnordered;
use futures::{FutureExt, TryStreamExt};

use super::Lap;
use super::group::Group;
use crate::harness::Variant;
use crate::runtimes::Runtime;

/// Each task spawns two children and joins them, `depth` levels down. An operation is one task.
pub fn tree<R: Runtime>(runtime: &R, depth: usize) -> Result<Lap> {
    let variant = runtime.variant();
    runtime.drive(async move {
        let start = Instant::now();
        Lap::checked(start, subtree::<R>(variant, depth).await?, (2 << depth) - 1)
    })
}

fn subtree<R: Runtime>(variant: Variant, depth: usize) -> BoxFuture<'static, Result<usize>> {
    async move {
        let Some(below) = depth.checked_sub(1) else {
            return Ok(1);
        };
        let [left, right] =
            [(); 2].map(|()| R::spawn(variant.priority(below), subtree::<R>(variant, below)));
        Ok(1 + left.await?? + right.await??)
    }
    .boxed()
}

/// 32 handlers each serve `requests`, by asking eight children at once. An operation is one child.
pub fn scatter_and_gather<R: Runtime>(runtime: &R, requests: usize) -> Result<Lap> {
    const HANDLERS: usize = 32;
    const CHILDREN: usize = 8;

    let variant = runtime.variant();
    runtime.drive(async move {
        let start = Instant::now();
        let handlers = Group::<R>::spawn(variant, HANDLERS, |index| async move {
            let mut answers = 0;
            for _ in 0..requests {
                let children =
                    (0..CHILDREN).map(|_| R::spawn(variant.priority(index), R::yield_now()));
                answers += try_join_all(children).await.map_or(0, |all| all.len());
            }
            answers
        });
        Lap::checked(
            start,
            handlers.join().await?,
            HANDLERS * requests * CHILDREN,
        )
    })
}

/// One task keeps 256 others under way, and takes their results from a `FuturesUnordered` as they
/// come. An operation is one task.
pub fn unordered<R: Runtime>(runtime: &R, tasks: usize) -> Result<Lap> {
    const WINDOW: usize = 256;

    let variant = runtime.variant();
    runtime.drive(async move {
        let start = Instant::now();
        let mut jobs = (0..tasks).map(|index| R::spawn(variant.priority(index), R::yield_now()));
        let mut under_way: FuturesUnordered<_> = jobs.by_ref().take(WINDOW).collect();
        let mut finished = 0;
        while let Some(()) = under_way.try_next().await? {
            finished += 1;
            under_way.extend(jobs.next());
        }
        Lap::checked(start, finished, tasks)
    })
}

/// 16 tasks each hand `calls` short closures to the blocking pool, one after another. An operation
/// is one closure.
pub fn blocking<R: Runtime>(runtime: &R, calls: usize) -> Result<Lap> {
    const CALLERS: usize = 16;

    let variant = runtime.variant();
    runtime.drive(async move {
        let start = Instant::now();
        let callers = Group::<R>::spawn(variant, CALLERS, |index| async move {
            let mut right = 0;
            for call in 0..calls {
                let digits = R::spawn_blocking(variant.priority(index), move || call.to_string());
                right += usize::from(digits.await.is_ok_and(|digits| digits.parse() == Ok(call)));
            }
            right
        });
        Lap::checked(start, callers.join().await?, CALLERS * calls)
    })
}
