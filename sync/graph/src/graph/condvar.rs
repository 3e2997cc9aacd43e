//! Waiting on a condvar, and moving from there to its lock. Both kinds of condvar share this.

use std::ops::ControlFlow::{self, Break, Continue};
use std::task::Waker;

use super::handoff::Waiter;
use super::inspect::{LockEventKind as Event, LockLabel};
use super::parts::{Kind, Notice, Owner, Place, Record, RecordKey, RecordName, WaitKey, Wants};
use super::region::Region;
use super::{BATCH, Graph};
use crate::raw_mutex::RawMutex;

/// The waiters of one condvar.
pub struct Waitlist {
    waiting: RecordName,
    /// Those that a broadcast has picked and not yet moved. Keeping them apart stops a waiter that
    /// comes back from being picked twice, and lets any notifier finish a preempted one's work.
    picked: RecordName,
}

impl Waitlist {
    pub const fn new() -> Self {
        Self {
            waiting: RecordName::none(),
            picked: RecordName::none(),
        }
    }

    #[inline]
    fn is_empty(&self) -> bool {
        self.waiting.get().is_none() && self.picked.get().is_none()
    }

    /// Moves the top waiter to its lock. Returns whether there was one.
    #[inline]
    pub fn notify_one(&self) -> bool {
        !self.is_empty()
            && super::in_batches(|graph| match graph.move_picked(self) {
                Continue(()) => Continue(()),
                Break(()) => Break(graph.move_top(self)),
            })
    }

    /// Moves every waiter to its lock. Returns how many there were.
    #[inline]
    pub fn notify_all(&self) -> usize {
        if self.is_empty() { 0 } else { self.broadcast() }
    }

    fn broadcast(&self) -> usize {
        // How many this call picked, and the batches that they take. Counting those keeps it from
        // serving later broadcasts for ever.
        let mut mine: Option<(usize, usize)> = None;
        super::in_batches(|graph| {
            let (count, batches_left) = match &mut mine {
                Some(mine) => mine,
                None if self.picked.get().is_some() => {
                    _ = graph.move_picked(self);
                    return Continue(());
                }
                None => {
                    let Some(record) = self.waiting.get() else {
                        return Break(0);
                    };
                    let count = graph.records[record].line.len();
                    if graph.move_line(record) {
                        self.waiting.set(None);
                        return Break(count);
                    }
                    self.picked.set(Some(record));
                    self.waiting.set(None);
                    mine.insert((count, count.div_ceil(BATCH)))
                }
            };
            *batches_left -= 1;
            if graph.move_picked(self).is_break() || *batches_left == 0 {
                Break(*count)
            } else {
                Continue(())
            }
        })
    }
}

impl Graph {
    /// Joins a condvar and unlocks the mutex, in one step.
    pub fn wait_on(&mut self, list: &Waitlist, mutex: &RawMutex, waiter: &mut Waiter) -> WaitKey {
        let record = self.inflate(mutex);
        let node = self.node_of_waiter(waiter);
        let key = self.add_wait(node, Wants::Mutex(record), waiter.waker.take());
        self.join_condvar(list, key);
        self.release(mutex, false);
        key
    }

    pub(super) fn join_condvar(&mut self, list: &Waitlist, key: WaitKey) {
        let priority = self.waits[key].priority;
        let wanted = if let Wants::Mutex(mutex) = self.waits[key].wants {
            Some(mutex)
        } else {
            None
        };
        let record = list.waiting.get().unwrap_or_else(|| {
            let kind = Kind::Condvar {
                serial: self.serial(),
                mutex: wanted,
            };
            let record = self
                .records
                .insert(Record::new(kind, LockLabel::of(list, None)));
            list.waiting.set(Some(record));
            record
        });
        let ticket = self.records[record].ticket();
        let Record {
            kind: Kind::Condvar { serial, mutex },
            line,
            ..
        } = &mut self.records[record]
        else {
            unreachable!("a waitlist names a condvar's record")
        };
        mutex.take_if(|mutex| Some(*mutex) != wanted);
        line.insert(&mut self.waits, key, priority, ticket);
        self.waits[key].place = Place::Condvar(record, *serial);
        self.observe(|graph| graph.waits[key].node, Event::Sleep, record);
    }

    /// The condvar on which a wait still stands.
    #[inline]
    pub fn condvar_of(&self, key: WaitKey) -> Option<RecordKey> {
        let Place::Condvar(record, joined) = self.waits[key].place else {
            return None;
        };
        matches!(self.records.get(record)?.kind, Kind::Condvar { serial, .. } if serial == joined)
            .then_some(record)
    }

    /// A wait's place, with [`Place::Condvar`] resolved to the line in which it stands now.
    #[inline]
    pub(super) fn place(&self, key: WaitKey) -> Place {
        match self.waits[key].place {
            Place::Condvar(..) => {
                Place::Line(self.condvar_of(key).unwrap_or_else(|| self.mutex_of(key)))
            }
            place => place,
        }
    }

    /// Makes a condvar's whole line that of its mutex, if nobody else waits for that. Returns whether it did.
    fn move_line(&mut self, condvar: RecordKey) -> bool {
        let Record {
            kind: Kind::Condvar {
                mutex: Some(mutex), ..
            },
            line,
            ..
        } = &self.records[condvar]
        else {
            return false;
        };
        let mutex = *mutex;
        if self.records[mutex].users as usize != line.len() {
            return false;
        }
        // These waits are not visited, so they cannot follow the mutex into a side region.
        self.records.move_to(mutex, Region::MAIN);
        let Record {
            line, last_ticket, ..
        } = self.records.remove(condvar);
        (self.records[mutex].line, self.records[mutex].last_ticket) = (line, last_ticket);
        match self.records[mutex].owner {
            Owner::Nobody => self.pass_on(mutex),
            _ => self.follow_line(mutex),
        }
        true
    }

    /// Takes a wait off its condvar, if it is still there. Returns whether it was.
    pub(super) fn leave_condvar(&mut self, list: &Waitlist, key: WaitKey) -> bool {
        let Some(record) = self.condvar_of(key) else {
            return false;
        };
        let picked = list.picked.get() == Some(record);
        if picked {
            self.waits[key].notice = Notice::All;
        }
        self.leave_line(key, Place::Idle);
        // Its turn at the lock counts from now, not from when it began to wait here.
        if let Wants::Mutex(mutex) = self.waits[key].wants {
            let ticket = self.records[mutex].ticket();
            self.waits[key].in_line.set_ticket(ticket);
        }
        if self.records[record].line.first().is_none() {
            self.records.remove(record);
            if picked { &list.picked } else { &list.waiting }.set(None);
        }
        true
    }

    /// Stops waiting for a notification, and starts waiting for the mutex. Returns whether one came.
    pub fn give_up(&mut self, list: &Waitlist, key: WaitKey) -> bool {
        if !self.leave_condvar(list, key) {
            return true;
        }
        self.set_place(key, Place::Lapsed);
        self.waits[key].notice != Notice::None
    }

    /// Removes the wait of a future that was dropped. Returns its waker, for the caller to drop after
    /// unlocking.
    #[must_use]
    pub fn cancel_wait_on(
        &mut self,
        list: &Waitlist,
        mutex: &RawMutex,
        key: WaitKey,
    ) -> Option<Waker> {
        self.leave_condvar(list, key);
        if self.waits[key].notice == Notice::One {
            self.move_top(list);
        }
        self.cancel(mutex, key)
    }

    fn move_top(&mut self, list: &Waitlist) -> bool {
        let Some(top) = list
            .waiting
            .get()
            .and_then(|record| self.records[record].line.first())
        else {
            return false;
        };
        self.waits[top].notice = Notice::One;
        self.move_to_lock(list, top);
        true
    }

    /// Moves a batch of those that a broadcast picked. Breaks when none is left.
    fn move_picked(&mut self, list: &Waitlist) -> ControlFlow<()> {
        for _ in 0..BATCH {
            match list
                .picked
                .get()
                .and_then(|record| self.records[record].line.first())
            {
                Some(top) => self.move_to_lock(list, top),
                None => return Break(()),
            }
        }
        Continue(())
    }

    fn move_to_lock(&mut self, list: &Waitlist, key: WaitKey) {
        self.leave_condvar(list, key);
        if let Wants::ThreadLock(sleeper) = self.waits[key].wants {
            return self.requeue(key, sleeper);
        }
        let record = self.mutex_of(key);
        if self.waits[key].orphaned {
            self.set_place(key, Place::Lapsed);
            return self.wake_wait(key);
        }
        let owner = self.records[record].owner;
        if self.is_open_to(record, self.waits[key].priority) {
            self.grant(key, record);
            if let Owner::Pending(loser) = owner {
                self.rob(loser, record);
            }
        } else {
            self.return_to_line(key, record);
            self.observe(|graph| graph.waits[key].node, Event::Wait, record);
        }
    }
}
