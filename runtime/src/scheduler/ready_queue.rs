//! A run queue's tasks. Those that are ready stand in a list for each priority, under a bitmap of the lists
//! that have any. The lists are linked through the tasks, so a wake never allocates.
//!
//! As with the kernel's run queues, the lock of a task's *home* queue also guards the task's state. So one
//! hold of one lock ends a poll, queues the task again and begins the next, and a task is never on its way
//! between two places.
//!
//! # Who may touch an [`Entity`]
//!
//! 1. Whoever has `&mut` to the queue that `home` names. No two queues in the process have one name.
//! 2. `home` never changes while the task is linked. It changes with `&mut` to both the old queue and the new,
//!    or in two steps: the old one *releases* the task, and then nobody may touch it until a queue *adopts* it.
//!    A task that waits is released, so that waking it need not disturb the worker that polled it last.
//! 3. A linked task is *kept*: it holds a counted pointer to itself, so the others to it are valid.

use std::cell::UnsafeCell;
use std::ops::RangeInclusive;
use std::ptr::NonNull;
use std::sync::atomic::Ordering::{Acquire, Relaxed, Release};

use async_pi_kernel::Rank;
use async_pi_kernel::shim::AtomicU64;

use super::run_queue::QueueId;
use super::task::{State, Task, TaskRef};
use crate::Priority;

/// Set in `home` while that only says where the task was last.
const RELEASED: u64 = 1 << 63;

type Link = Option<NonNull<Task>>;

/// The part of a task that its home guards.
pub struct Entity {
    home: AtomicU64,
    guarded: UnsafeCell<Guarded>,
}

struct Guarded {
    state: State,
    /// The task itself, between polls. Whoever polls it has this pointer instead, so waking and sleeping
    /// change no count.
    kept: Option<TaskRef>,
    previous: Link,
    next: Link,
    /// The list that it is in.
    list: Option<u8>,
}

// SAFETY: the state is `Send`, and the pointers stand for `TaskRef`s (rule 3).
unsafe impl Send for Entity {}
// SAFETY: rule 1 gives each access one thread.
unsafe impl Sync for Entity {}

impl Entity {
    pub fn new(home: QueueId, state: State) -> Self {
        let guarded = Guarded {
            state,
            kept: None,
            previous: None,
            next: None,
            list: None,
        };
        Self {
            home: AtomicU64::new(home.bits()),
            guarded: UnsafeCell::new(guarded),
        }
    }

    /// Its present or last home, and whether that has released it. Both can change at any time, unless the
    /// caller has locked its present home.
    #[inline]
    pub fn home(&self) -> (QueueId, bool) {
        let bits = self.home.load(Acquire);
        (QueueId::from_bits(bits & !RELEASED), bits & RELEASED != 0)
    }
}

#[derive(Clone, Copy, Default)]
struct List {
    first: Link,
    last: Link,
    len: u32,
}

pub struct ReadyQueue {
    id: QueueId,
    occupied: [u64; 4],
    lists: Box<[List]>,
    /// The highest list that is occupied.
    top: Option<u8>,
    lowest: u8,
    len: u32,
}

// SAFETY: the pointers stand for `TaskRef`s (rule 3).
unsafe impl Send for ReadyQueue {}

impl ReadyQueue {
    /// # Safety
    ///
    /// No other queue may ever have this `id` (rule 1).
    pub unsafe fn new(id: QueueId, priorities: RangeInclusive<Priority>) -> Self {
        let (lowest, highest) = (priorities.start().rank(), priorities.end().rank());
        let lists = (lowest..=highest).map(|_| List::default()).collect();
        Self {
            id,
            occupied: [0; 4],
            lists,
            top: None,
            lowest,
            len: 0,
        }
    }

    #[inline]
    pub fn id(&self) -> QueueId {
        self.id
    }

    /// How many tasks are ready.
    #[inline]
    pub fn len(&self) -> u32 {
        self.len
    }

    /// How many tasks are ready at `priority`.
    pub fn len_at(&self, priority: Priority) -> u32 {
        self.lists[usize::from(priority.rank() - self.lowest)].len
    }

    #[inline]
    pub fn top(&self) -> Option<Priority> {
        self.top.map(|list| Priority::from_rank(self.lowest + list))
    }

    #[inline]
    pub fn is_home_of(&self, task: &Task) -> bool {
        task.entity.home.load(Acquire) == self.id.bits()
    }

    #[inline]
    fn guarded<'a>(&'a mut self, task: &'a Task) -> &'a mut Guarded {
        assert!(self.is_home_of(task));
        // SAFETY: rule 1, and by rule 2 it stays so while `self` is borrowed.
        unsafe { &mut *task.entity.guarded.get() }
    }

    /// # Safety
    ///
    /// `task` must be linked in this queue, or have been until this borrow of it began.
    #[inline]
    unsafe fn linked(&mut self, task: NonNull<Task>) -> &mut Guarded {
        // SAFETY: it is alive by rule 3, and ours by rules 1 and 2.
        unsafe { &mut *task.as_ref().entity.guarded.get() }
    }

    #[inline]
    pub fn state<'a>(&'a mut self, task: &'a Task) -> &'a mut State {
        &mut self.guarded(task).state
    }

    /// Keeps a task that is not being polled, and puts it behind its equals.
    #[inline(always)]
    pub fn push(&mut self, task: TaskRef) {
        let pointer = NonNull::from(&*task);
        self.keep(task);
        // SAFETY: it is kept, and only this queue can end that.
        self.link(unsafe { pointer.as_ref() });
    }

    /// Keeps a task that is not being polled, and releases it.
    #[inline(always)]
    pub fn put_aside(&mut self, task: TaskRef) {
        let pointer = NonNull::from(&*task);
        self.keep(task);
        // SAFETY: it is kept until the store, and only its atomic is borrowed during that.
        let home = unsafe { &pointer.as_ref().entity.home };
        home.store(self.id.bits() | RELEASED, Release);
    }

    /// Becomes the home of a task that `last` has released, unless another queue was quicker.
    #[inline]
    pub fn adopt(&mut self, task: &Task, last: QueueId) -> bool {
        let released = last.bits() | RELEASED;
        task.entity
            .home
            .compare_exchange(released, self.id.bits(), Acquire, Relaxed)
            .is_ok()
    }

    /// Keeps a task that is not being polled.
    #[inline(always)]
    pub fn keep(&mut self, task: TaskRef) {
        assert!(self.guarded(&task).kept.is_none());
        let pointer = NonNull::from(&*task);
        // SAFETY: the line above checked rule 1. The pointer that keeps the task alive moves into the task.
        unsafe { (*pointer.as_ref().entity.guarded.get()).kept = Some(task) };
    }

    /// Puts a kept task behind its equals.
    #[inline(always)]
    pub fn link(&mut self, task: &Task) {
        let index = self.state(task).priority.rank() - self.lowest;
        let previous = self.lists[usize::from(index)].last;
        let guarded = self.guarded(task);
        assert!(guarded.kept.is_some() && guarded.list.is_none());
        (guarded.previous, guarded.next, guarded.list) = (previous, None, Some(index));

        let link = Some(NonNull::from(task));
        match previous {
            // SAFETY: it is the last of a list.
            Some(previous) => unsafe { self.linked(previous) }.next = link,
            None => {
                self.lists[usize::from(index)].first = link;
                self.occupied[usize::from(index / 64)] |= 1 << (index % 64);
                self.top = self.top.max(Some(index));
            }
        }
        let list = &mut self.lists[usize::from(index)];
        (list.last, list.len) = (link, list.len + 1);
        self.len += 1;
    }

    /// Takes a task out of its list, if it is in one. It stays kept.
    #[inline(always)]
    pub fn unlink(&mut self, task: &Task) {
        let guarded = self.guarded(task);
        let Some(index) = guarded.list.take() else {
            return;
        };
        let (previous, next) = (guarded.previous, guarded.next);
        match previous {
            // SAFETY: it is a neighbour in the list.
            Some(previous) => unsafe { self.linked(previous) }.next = next,
            None => self.lists[usize::from(index)].first = next,
        }
        match next {
            // SAFETY: it is a neighbour in the list.
            Some(next) => unsafe { self.linked(next) }.previous = previous,
            None => self.lists[usize::from(index)].last = previous,
        }
        self.lists[usize::from(index)].len -= 1;
        self.len -= 1;
        if previous.is_none() && next.is_none() {
            self.occupied[usize::from(index / 64)] &= !(1 << (index % 64));
            let word = self.occupied.iter().rposition(|&bits| bits != 0);
            self.top = word.map(|word| word as u8 * 64 + self.occupied[word].ilog2() as u8);
        }
    }

    /// Stops keeping a task, if it is kept.
    pub fn take(&mut self, task: &Task) -> Option<TaskRef> {
        self.unlink(task);
        self.guarded(task).kept.take()
    }

    /// Takes the first task of the highest priority.
    #[inline(always)]
    pub fn pop(&mut self) -> Option<TaskRef> {
        let first = self.lists[usize::from(self.top?)].first?;
        // SAFETY: it is the first of a list, and is unlinked before anyone can see it not kept.
        let task = unsafe { self.linked(first) }.kept.take()?;
        self.unlink(&task);
        Some(task)
    }

    /// Makes `other` the home of a task that is in no list.
    #[inline]
    pub fn hand_over(&mut self, task: &Task, other: &mut Self) {
        assert!(self.guarded(task).list.is_none());
        task.entity.home.store(other.id.bits(), Release);
    }
}
