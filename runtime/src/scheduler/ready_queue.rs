//! Tasks that are ready to run: a list for each priority, and a bitmap of the lists that have any.
//!
//! The lists are linked through the tasks, so queueing one never allocates, even from an audio callback.
//!
//! # Who may touch a task's links
//!
//! 1. The holder of the queue in which the task was last pushed.
//! 2. Whoever pushes it next, once it is known to have left that queue. The task's own lock and stage
//!    see to that, and `task::cell` is the only caller.
//!
//! While a task is linked, its queue owns one count of its `Arc`.

use std::cell::UnsafeCell;
use std::ops::RangeInclusive;
use std::ptr::NonNull;
use std::sync::Arc;

use async_pi_sync::__private::Rank;

use crate::Priority;
use crate::task::Task;

/// Counts the times that a task has been queued, so that a worker can tell that the one it popped was
/// queued elsewhere meanwhile.
pub type Turn = u32;

type Link = Option<NonNull<Task>>;

#[derive(Default)]
pub struct Links(UnsafeCell<Place>);

#[derive(Default)]
struct Place {
    previous: Link,
    next: Link,
    turn: Turn,
    /// The list that it is in.
    list: Option<u8>,
}

// SAFETY: the pointers stand for `Arc<Task>`s, and the rules above give each access one thread.
unsafe impl Send for Links {}
// SAFETY: as above.
unsafe impl Sync for Links {}

#[derive(Clone, Copy, Default)]
struct List {
    first: Link,
    last: Link,
}

pub struct ReadyQueue {
    occupied: [u64; 4],
    lists: Box<[List]>,
    lowest: u8,
    len: u32,
}

// SAFETY: the pointers stand for `Arc<Task>`s.
unsafe impl Send for ReadyQueue {}

impl ReadyQueue {
    pub fn new(priorities: RangeInclusive<Priority>) -> Self {
        let (lowest, highest) = (priorities.start().rank(), priorities.end().rank());
        Self {
            occupied: [0; 4],
            lists: (lowest..=highest).map(|_| List::default()).collect(),
            lowest,
            len: 0,
        }
    }

    #[inline]
    pub fn len(&self) -> u32 {
        self.len
    }

    #[inline]
    fn top_list(&self) -> Option<u8> {
        let word = self.occupied.iter().rposition(|&bits| bits != 0)?;
        Some(word as u8 * 64 + self.occupied[word].ilog2() as u8)
    }

    #[inline]
    pub fn top(&self) -> Option<Priority> {
        self.top_list()
            .map(|list| Priority::from_rank(self.lowest + list))
    }

    /// Puts a task behind its equals.
    ///
    /// # Safety
    ///
    /// The task must be in no queue, and nobody else may be pushing or removing it (rule 2).
    #[inline]
    pub unsafe fn push(&mut self, task: Arc<Task>, priority: Priority, turn: Turn) {
        let index = priority.rank() - self.lowest;
        let list = &mut self.lists[usize::from(index)];
        let task = NonNull::new(Arc::into_raw(task).cast_mut());
        let previous = std::mem::replace(&mut list.last, task);
        // SAFETY: rule 2 for the new task, and rule 1 for its neighbour.
        unsafe {
            if let Some(task) = task {
                *place(task) = Place {
                    previous,
                    next: None,
                    turn,
                    list: Some(index),
                };
            }
            match previous {
                Some(previous) => (*place(previous)).next = task,
                None => list.first = task,
            }
        }
        self.occupied[usize::from(index / 64)] |= 1 << (index % 64);
        self.len += 1;
    }

    /// Takes out the first task of the highest priority.
    #[inline]
    pub fn pop(&mut self) -> Option<(Arc<Task>, Turn)> {
        let first = self.lists[usize::from(self.top_list()?)].first?;
        // SAFETY: it is in this queue.
        unsafe { self.unlink(first) }
    }

    /// Takes out a task, unless it has been popped.
    ///
    /// # Safety
    ///
    /// This must be the queue in which it was last pushed (rule 1).
    pub unsafe fn remove(&mut self, task: &Arc<Task>) -> Option<Arc<Task>> {
        let task = NonNull::new(Arc::as_ptr(task).cast_mut())?;
        // SAFETY: the caller's promise.
        unsafe { self.unlink(task) }.map(|(task, _)| task)
    }

    /// # Safety
    ///
    /// `task` must point into a live `Arc`, and have been last pushed in this queue.
    #[inline]
    unsafe fn unlink(&mut self, task: NonNull<Task>) -> Option<(Arc<Task>, Turn)> {
        // SAFETY: rule 1, for the task and its neighbours. The count that the queue owned is handed on.
        unsafe {
            let Place {
                previous,
                next,
                turn,
                list,
            } = *place(task);
            let index = list?;
            (*place(task)).list = None;
            let list = &mut self.lists[usize::from(index)];
            match previous {
                Some(previous) => (*place(previous)).next = next,
                None => list.first = next,
            }
            match next {
                Some(next) => (*place(next)).previous = previous,
                None => list.last = previous,
            }
            if list.first.is_none() {
                self.occupied[usize::from(index / 64)] &= !(1 << (index % 64));
            }
            self.len -= 1;
            Some((Arc::from_raw(task.as_ptr()), turn))
        }
    }
}

/// # Safety
///
/// The task must be alive.
#[inline]
unsafe fn place(task: NonNull<Task>) -> *mut Place {
    // SAFETY: the caller's promise.
    unsafe { task.as_ref() }.links.0.get()
}
