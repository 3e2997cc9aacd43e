//! Finds a live task by its id. It is sharded because every spawn and every end passes through.

use std::cell::Cell;
use std::sync::Arc;

use super::{AgentId, Schedule};
use crate::collections::table::{Key, Table};
use crate::futex_lock::{Lock, tid};
use crate::shim::thread_local;
use crate::sys::process::fork_count;

const SHARDS: u32 = if cfg!(loom) { 2 } else { 16 };
/// A thread stays with a shard for this many spawns: long enough to keep its cache line, and short
/// enough to have moved on when other workers end those tasks.
const RUN: u32 = 32;

type Task = Arc<dyn Schedule>;

struct Shard {
    tasks: Table<Task>,
    serial: u32,
}

#[repr(align(128))]
struct Padded(Lock<Shard>);

static REGISTRY: [Padded; SHARDS as usize] = [const {
    Padded(Lock::new(Shard {
        tasks: Table::new(),
        serial: 0,
    }))
}; SHARDS as usize];

thread_local! {
    static SPAWNS: Cell<u32> = const { Cell::new(0) };
}

/// Gives `task` an id, and keeps it alive until [`Agent::end`](super::Agent::end).
pub fn register(task: Task) {
    let spawns = SPAWNS.with(|spawns| spawns.replace(spawns.get().wrapping_add(1)));
    let number = (spawns / RUN).wrapping_add(tid()) % SHARDS;
    let mut shard = REGISTRY[number as usize]
        .0
        .lock_with_room(1, |shard| &mut shard.tasks);
    shard.serial = shard.serial.wrapping_add(1);
    let key = shard.tasks.insert(task);
    shard.tasks[key]
        .agent()
        .set_id(AgentId::task(key.bits() * SHARDS + number, shard.serial));
}

fn locate(id: AgentId) -> Option<(&'static Lock<Shard>, Key<Task>)> {
    let key = Key::from_bits(id.index() / SHARDS)?;
    Some((&REGISTRY[(id.index() % SHARDS) as usize].0, key))
}

/// Calls `visit` if the task has not ended, and keeps it from ending meanwhile.
pub(crate) fn with<R>(id: AgentId, visit: impl FnOnce(&Task) -> R) -> Option<R> {
    let (shard, key) = locate(id)?;
    shard
        .lock()
        .tasks
        .get(key)
        .filter(|task| task.agent().id() == id)
        .map(visit)
}

pub(super) fn remove(id: AgentId) -> Option<Task> {
    let (shard, key) = locate(id)?;
    let mut shard = shard.lock();
    shard
        .tasks
        .get(key)
        .filter(|task| task.agent().id() == id)?;
    Some(shard.tasks.remove(key))
}

/// Calls `visit`, with no lock held, for every task that lives throughout the call.
pub fn for_each(mut visit: impl FnMut(Task)) {
    const BATCH: usize = 32;
    let mut batch = Vec::with_capacity(BATCH);
    for Padded(shard) in &REGISTRY {
        let extent = shard.lock().tasks.extent();
        for start in (0..extent).step_by(BATCH) {
            batch.extend(shard.lock().tasks.window(start, BATCH).cloned());
            batch.drain(..).for_each(&mut visit);
        }
    }
}

/// Makes room for about `tasks` more tasks.
pub fn reserve(tasks: usize) {
    let each = tasks.div_ceil(SHARDS as usize) + RUN as usize;
    for Padded(shard) in &REGISTRY {
        shard.lock_with_room(each, |shard| &mut shard.tasks);
    }
}

/// Forgets every task.
///
/// # Safety
///
/// Nobody may be using the registry.
pub(crate) unsafe fn reset() {
    // Ids from before a fork linger in the words of held mutexes, and must not match new tasks.
    let serial = fork_count().reverse_bits();
    for Padded(shard) in &REGISTRY {
        // SAFETY: the caller's promise.
        unsafe {
            shard.reset(Shard {
                tasks: Table::new(),
                serial,
            })
        };
    }
}
