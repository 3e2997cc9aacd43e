//! Raises threads without the right to, by the one means that needs none: a PI futex.
//!
//! A *donor* is a thread that somebody else, such as rtkit, has made real-time. It does nothing but sleep in
//! `FUTEX_WAIT_REQUEUE_PI`. To lend it, we write the borrower's id into the donor's PI futex and requeue the
//! donor there. The borrower inherits its level, and keeps its own policy.
//!
//! | The loan ends | How |
//! |---|---|
//! | on the borrower's thread | It unlocks the futex. |
//! | on any other | The *guard*, a thread above all donors, interrupts the donor with a signal. |
//! | by accident: a debugger, a suspend | The donor has the guard lend it again. |
//!
//! A donor never calls `FUTEX_LOCK_PI` on its borrower, since the kernel would have it spin for as long as that runs.
//!
//! A thread's level is locked before the donors' state.

use std::io;
use std::sync::atomic::Ordering::{Relaxed, SeqCst};
use std::time::{Duration, Instant};

use crate::lock::Lock;
use crate::sys::sched::Policy;
use crate::sys::shim::{AtomicU32, AtomicU64};
use crate::sys::signal::Signal;
use crate::sys::{Tid, futex, process};

/// How long the guard waits for a donor that it has interrupted.
const RECALL_TIME: Duration = Duration::from_millis(5);

/// Threads that lend their real-time levels to others.
#[derive(Debug)]
pub struct Donors {
    /// From the lowest level up.
    donors: Box<[Donor]>,
    state: Lock<State>,
    signal: Signal,
}

#[derive(Debug)]
struct Donor {
    level: u8,
    /// It is left to the workers of its level's lane, which so never want for a donor.
    is_for_workers: bool,
    /// The futex on which it sleeps while free. It holds 0 until the donors close.
    parked_on: AtomicU32,
    /// The PI futex that its borrower owns.
    loan: AtomicU32,
    /// A PI futex that it owns while the guard waits for it to leave its borrower.
    recall: AtomicU32,
    /// On the first donor of a level: how often that level had none to lend.
    shortages: AtomicU64,
}

#[derive(Debug)]
struct State {
    slots: Box<[Slot]>,
    /// 0 while there is none.
    guard: Tid,
    /// The guard has been sent a signal that it has not acted on.
    is_alerted: bool,
    /// A thread has gone without a donor.
    is_short: bool,
}

#[derive(Clone, Copy, Debug, Default)]
struct Slot {
    /// 0 unless the donor is running.
    tid: Tid,
    /// It had its level when we last looked.
    is_raised: bool,
    /// Who should have it.
    borrower: Option<Tid>,
    place: Place,
}

/// Where a donor is in the kernel.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
enum Place {
    /// Asleep on its own futex, or on its way there.
    #[default]
    Free,
    Lent,
    /// Still with a thread that should not have it, until the guard acts.
    Recalled,
    /// It has been woken, or is about to be.
    Leaving,
}

/// What the guard has left to do after [`Donors::tend`].
#[derive(Clone, Copy, Debug, Default)]
pub struct Unfinished {
    /// A donor could not be moved yet. Tend them again soon.
    pub is_pending: bool,
    /// A donor has come free, and threads that went without may try again.
    pub can_lend_again: bool,
}

impl Donors {
    /// The most that there can be.
    pub const MOST: usize = u64::BITS as usize;

    /// Takes each donor's level, from the lowest up, and whether it is for workers only.
    pub fn new(plan: impl IntoIterator<Item = (u8, bool)>) -> io::Result<Self> {
        let donor = |(level, is_for_workers)| Donor {
            level,
            is_for_workers,
            parked_on: AtomicU32::new(0),
            loan: AtomicU32::new(0),
            recall: AtomicU32::new(0),
            shortages: AtomicU64::new(0),
        };
        let donors: Box<[_]> = plan.into_iter().map(donor).collect();
        assert!(donors.len() <= Self::MOST && donors.is_sorted_by_key(|donor| donor.level));
        let state = Lock::new(State {
            slots: vec![Slot::default(); donors.len()].into(),
            guard: 0,
            is_alerted: false,
            is_short: false,
        });
        Ok(Self {
            donors,
            state,
            signal: Signal::reserve()?,
        })
    }

    /// The signal that wakes the guard.
    pub fn signal(&self) -> &Signal {
        &self.signal
    }

    /// Names the thread that calls [`tend`](Self::tend) when it gets the [`signal`](Self::signal), or none for 0.
    pub fn set_guard(&self, tid: Tid) {
        let mut state = self.state.lock();
        (state.guard, state.is_alerted) = (tid, false);
    }

    fn alert_guard(&self, state: &mut State) {
        if state.guard != 0 && !state.is_alerted {
            state.is_alerted = self.signal.send(state.guard).is_ok();
        }
    }

    /// The life of donor `index`, until [`close`](Self::close).
    pub fn serve(&self, index: usize) {
        let (donor, tid) = (&self.donors[index], process::tid());
        self.signal.listen(true);
        loop {
            let mut state = self.state.lock();
            let is_closed = donor.parked_on.load(Relaxed) != 0;
            let slot = &mut state.slots[index];
            (slot.tid, slot.place) = (if is_closed { 0 } else { tid }, Place::Free);
            if slot.borrower.is_some() || state.is_short {
                self.alert_guard(&mut state);
            }
            drop(state);
            if donor.recall.load(SeqCst) & libc::FUTEX_TID_MASK == tid {
                // This fails only if the guard has stopped waiting.
                let _ = futex::unlock_pi(&donor.recall);
            }
            if is_closed {
                return;
            }
            // Whether the futex was handed over or the wait interrupted, the loan is over.
            let _ = futex::wait_requeue_pi(&donor.parked_on, 0, &donor.loan, None);
        }
    }

    /// Ends every loan, and has the donors return from [`serve`](Self::serve).
    pub fn close(&self) {
        let mut state = self.state.lock();
        for (donor, slot) in self.donors.iter().zip(&mut state.slots) {
            donor.parked_on.store(1, SeqCst);
            (slot.is_raised, slot.borrower) = (false, None);
            // The interrupted wait starts again, and sees the new value. Failing that, the requeue ends it.
            if slot.tid != 0 && self.signal.send(slot.tid).is_err() && slot.place == Place::Free {
                donor.loan.store(0, SeqCst);
                let _ = futex::requeue_pi(&donor.parked_on, 1, &donor.loan);
            }
        }
    }

    /// Asks the kernel whether donor `index`, whose thread is `tid`, has its level. Only one that has is lent.
    pub fn refresh(&self, index: usize, tid: Tid) -> bool {
        let donor = &self.donors[index];
        let mut state = self.state.lock();
        let is_raised = donor.parked_on.load(Relaxed) == 0
            && Policy::of(tid).is_ok_and(|policy| policy.level() == donor.level);
        if std::mem::replace(&mut state.slots[index].is_raised, is_raised) != is_raised {
            self.alert_guard(&mut state);
        }
        is_raised
    }

    /// Alerts the guard if a donor that `borrower` has was demoted.
    pub(super) fn check(&self, borrower: Tid) {
        let mut state = self.state.lock();
        let is_demoted = |(donor, slot): (&Donor, &Slot)| {
            slot.borrower == Some(borrower)
                && Policy::of(slot.tid).is_ok_and(|policy| policy.level() != donor.level)
        };
        if self.donors.iter().zip(&state.slots).any(is_demoted) {
            self.alert_guard(&mut state);
        }
    }

    /// How often a thread found no donor at `level`.
    pub fn shortages(&self, level: u8) -> u64 {
        let first = self.donors.iter().find(|donor| donor.level == level);
        first.map_or(0, |donor| donor.shortages.load(Relaxed))
    }

    pub(super) fn note_shortage(&self, level: u8) {
        if let Some(first) = self.donors.iter().find(|donor| donor.level == level) {
            first.shortages.fetch_add(1, Relaxed);
        }
    }

    /// Holds thread `tid` at `level`, or lets it go for 0. A worker keeps the donor of its lane, whose level
    /// is `works_at`, while it is higher. Returns false if there is no donor to spare at `level`.
    ///
    /// The caller must hold the lock of the thread's level.
    pub(super) fn hold(&self, tid: Tid, level: u8, works_at: u8) -> bool {
        let mut state = self.state.lock();
        // Short of a donor at its level, it makes do with the highest below.
        let mut levels = self.donors.iter().rev().map(|donor| donor.level);
        let held_at =
            levels.find(|&at| at <= level && self.lend(&mut state, tid, at, at == works_at));
        let is_held = held_at.unwrap_or(0) == level;
        state.is_short |= !is_held;

        let keeps = |lent: u8| Some(lent) == held_at || lent == works_at && lent < level;
        let mut to_unlock = 0_u64;
        for (index, donor) in self.donors.iter().enumerate() {
            let slot = &mut state.slots[index];
            if slot.borrower != Some(tid) || keeps(donor.level) {
                continue;
            }
            slot.borrower = None;
            if slot.place == Place::Lent && tid == process::tid() {
                slot.place = Place::Leaving;
                to_unlock |= 1 << index;
            } else if slot.place == Place::Lent {
                slot.place = Place::Recalled;
                self.alert_guard(&mut state);
            }
        }
        drop(state);
        // The highest goes last, because the caller may lose its CPU with it.
        while to_unlock != 0 {
            // This fails only if the donor has left by accident.
            let _ = futex::unlock_pi(&self.donors[to_unlock.trailing_zeros() as usize].loan);
            to_unlock &= to_unlock - 1;
        }
        is_held
    }

    /// Gives `borrower` a donor unless it has one: at once if one is asleep, or else as soon as one is.
    fn lend(&self, state: &mut State, borrower: Tid, level: u8, is_worker: bool) -> bool {
        let mut loans = self.donors.iter().zip(&state.slots);
        if loans.any(|(donor, slot)| donor.level == level && slot.borrower == Some(borrower)) {
            return true;
        }
        let mut on_its_way = None;
        // A worker takes those that are left to workers first.
        for (index, donor) in self.donors.iter().enumerate() {
            let slot = &mut state.slots[index];
            let is_open = is_worker || !donor.is_for_workers;
            if donor.level != level || !is_open || !slot.is_raised || slot.borrower.is_some() {
                continue;
            }
            if slot.place == Place::Free && donor.move_to(borrower) {
                (slot.borrower, slot.place) = (Some(borrower), Place::Lent);
                return true;
            }
            on_its_way.get_or_insert(index);
        }
        let Some(index) = on_its_way else {
            return false;
        };
        state.slots[index].borrower = Some(borrower);
        if state.slots[index].place == Place::Free {
            self.alert_guard(state);
        }
        true
    }

    /// Brings each donor to where it should be. Only the guard calls this.
    pub fn tend(&self) -> Unfinished {
        let mut unfinished = Unfinished::default();
        self.state.lock().is_alerted = false;
        for (index, donor) in self.donors.iter().enumerate() {
            let mut state = self.state.lock();
            let slot = &mut state.slots[index];
            match (slot.place, slot.borrower) {
                (Place::Free, Some(borrower)) if donor.move_to(borrower) => {
                    slot.place = Place::Lent
                }
                (Place::Free, None) => unfinished.can_lend_again |= slot.is_raised,
                (Place::Recalled, _) if self.signal.send(slot.tid).is_ok() => {
                    slot.place = Place::Leaving;
                    donor.recall.store(slot.tid, SeqCst);
                    drop(state);
                    donor.hurry();
                }
                (Place::Free | Place::Recalled, _) => unfinished.is_pending = true,
                (Place::Lent | Place::Leaving, _) => {}
            }
        }
        unfinished.can_lend_again =
            unfinished.can_lend_again && std::mem::take(&mut self.state.lock().is_short);
        unfinished
    }
}

impl Donor {
    /// Requeues a free donor onto `borrower`. Returns false if it was not asleep yet.
    fn move_to(&self, borrower: Tid) -> bool {
        self.loan.store(borrower, SeqCst);
        futex::requeue_pi(&self.parked_on, 0, &self.loan).is_ok()
            && self.loan.load(SeqCst) & libc::FUTEX_WAITERS != 0
    }

    /// Lends it the caller's level until it has left its borrower. It has to run for that, and the borrower
    /// would not give way to an equal.
    fn hurry(&self) {
        // After a timeout it leaves in its own time.
        let _ = futex::lock_pi(&self.recall, Instant::now() + RECALL_TIME, true);
        self.recall.store(0, SeqCst);
    }
}
