//! The other locks and the channels beside their namesakes in tokio, with nothing adopted.

use anyhow::Result;

use crate::harness::{Contender, Row, Section, Setup, Target};
use crate::runtimes::{AsyncPi, Runtime, Tokio};
use crate::workloads::Lap;
use crate::workloads::primitives::{ours, tokios};

const FREE: usize = 50_000;

type Workload<R> = fn(&R, usize) -> Result<Lap>;

macro_rules! free {
    ($name:literal, $title:literal, $work:ident) => {
        row($name, $title, FREE, ours::free::$work, tokios::free::$work)
    };
}

macro_rules! contended {
    ($name:literal, $title:literal, $work:ident, $rounds:literal) => {
        row(
            $name,
            $title,
            $rounds,
            ours::contended::$work,
            tokios::contended::$work,
        )
        .in_every_variant()
    };
}

pub(super) fn rows() -> Vec<Row> {
    vec![
        free!("sync-read-free", "Free RwLock, per read", read),
        free!("sync-write-free", "Free RwLock, per write", write),
        contended!(
            "sync-rwlock",
            "16 tasks, one write in 8, per lock",
            rwlock,
            1_000
        ),
        free!(
            "sync-semaphore-free",
            "Free semaphore, per permit",
            semaphore
        ),
        contended!(
            "sync-semaphore",
            "16 tasks and 4 permits, per permit",
            semaphore,
            1_000
        ),
        free!("sync-mpsc-free", "mpsc within a task, per message", mpsc),
        contended!(
            "sync-mpsc",
            "16 senders, room for 16, per message",
            mpsc,
            1_000
        ),
        free!(
            "sync-oneshot-free",
            "oneshot within a task, per channel",
            oneshot
        ),
        contended!(
            "sync-oneshot",
            "8 pairs answering by oneshot, per channel",
            oneshot,
            1_000
        ),
        free!("sync-watch-free", "watch within a task, per value", watch),
        contended!(
            "sync-watch",
            "16 tasks sending in turn, per value",
            watch,
            200
        ),
        free!(
            "sync-broadcast-free",
            "broadcast within a task, per message",
            broadcast
        ),
        contended!(
            "sync-broadcast",
            "16 tasks sending to all, per message",
            broadcast,
            200
        ),
        free!(
            "sync-notify-free",
            "Notify within a task, per notification",
            notify
        ),
        contended!(
            "sync-notify",
            "4 rings of 4 tasks, per notification",
            notify,
            1_000
        ),
        free!("sync-barrier-free", "Barrier for one, per arrival", barrier),
        contended!(
            "sync-barrier",
            "Barrier for 16, per arrival",
            barrier,
            1_000
        ),
    ]
}

fn row(
    name: &'static str,
    title: &'static str,
    count: usize,
    ours: Workload<AsyncPi>,
    tokios: Workload<Tokio>,
) -> Row {
    fn contender<R: Runtime>(work: Workload<R>, count: usize) -> Contender {
        Contender::timed_on(move |on, setup: Setup| work(on, setup.count(count)))
    }
    Row::new(Section::Primitives, name, title)
        .contender(contender(ours, count))
        .contender(contender(tokios, count))
        .target(Target::Ratio(1.0))
}
