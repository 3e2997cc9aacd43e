//! The async mutex without its data: one word, and the way into the graph.
//!
//! | Word                     | Meaning                                     | Who may change it          |
//! |--------------------------|---------------------------------------------|----------------------------|
//! | 0                        | free                                        | anyone                     |
//! | `DIED`                   | free; the last owner panicked or aborted    | anyone                     |
//! | agent's id               | owned, and nobody waits                     | the guard; any waiter      |
//! | one of those, `SLOW`     | the same, and the fast paths are kept out   | any waiter, to name a line |
//! | line, `SLOW` and `DIED`  | has waiters; the line holds the rest        | the holder of its lock     |

use std::num::NonZeroU64;
use std::pin::Pin;
use std::sync::atomic::Ordering::{AcqRel, Acquire, Relaxed, Release};
use std::task::{Context, Poll, Waker, ready};

use async_pi_kernel::Priority;
use async_pi_kernel::shim::AtomicU64;

use crate::budget;
use crate::deadlock::{self, CycleStep};
use crate::event::{Kind, LockLabel};
use crate::graph::{Graph, Hold, Line, Locked, Place, Waiter, current, find_cycle, make_room};
use crate::id::AgentId;
use crate::link;
use crate::plist::Ranked;
use crate::pool::Pooled;

const FREE: u64 = 0;
const SLOW: u64 = 1;
const DIED: u64 = 2;
const FLAGS: u64 = SLOW | DIED;

#[derive(Clone, Copy)]
enum Word {
    Free { owner_died: bool },
    Owned(AgentId),
    Line(&'static Line),
}

/// The right, and the duty, to unlock: the owner's id and two flags, in one word so that a guard travels
/// in registers.
#[derive(Debug)]
pub struct Acquired(NonZeroU64);

impl Acquired {
    /// It was taken by a destructor during a panic or an abort, which therefore do not cut it short.
    const BEGAN_DYING: u64 = 1;

    #[inline]
    fn new(owner: AgentId, owner_died: bool) -> Self {
        let flag = |set, flag| if set { flag } else { 0 };
        Self::of(
            owner,
            flag(owner_died, DIED) | flag(current::is_dying(), Self::BEGAN_DYING),
        )
    }

    #[inline]
    fn of(owner: AgentId, flags: u64) -> Self {
        Self(NonZeroU64::new(owner.bits() | flags).expect("no id is 0"))
    }

    #[inline]
    fn owner(&self) -> u64 {
        self.0.get() & !FLAGS
    }

    /// Whether the owner before this one panicked or was aborted.
    pub fn owner_died(&self) -> bool {
        self.0.get() & DIED != 0
    }
}

/// A mutex that guards nothing by itself.
#[derive(Debug)]
pub struct RawMutex {
    word: AtomicU64,
    name: Option<&'static str>,
}

impl RawMutex {
    /// A free mutex.
    pub const fn new(name: Option<&'static str>) -> Self {
        Self {
            word: AtomicU64::new(FREE),
            name,
        }
    }

    /// Returns the word's bits, and their meaning.
    #[inline]
    fn load(&self) -> (u64, Word) {
        let bits = self.word.load(Acquire);
        let word = match (bits & !FLAGS, bits & DIED != 0) {
            (FREE, owner_died) => Word::Free { owner_died },
            (id, false) => Word::Owned(AgentId::from_bits(id)),
            // SAFETY: only `line` writes such a word.
            (address, true) => match unsafe { link::from_bits::<Line>(address) } {
                Some(line) if line.is_current() => Word::Line(line),
                // A line from before a fork is gone, and its owner unknown.
                _ => Word::Owned(AgentId::ANONYMOUS),
            },
        };
        (bits, word)
    }

    /// Its line, made if need be. Until that is unlocked the word does not change.
    #[inline]
    pub(super) fn line<'a>(&self, graph: &'a Graph) -> Locked<'a> {
        let named = || match self.load().1 {
            Word::Line(line) => Some(line),
            _ => None,
        };
        loop {
            if let Some(line) = graph.find(named).or_else(|| self.name_line(graph)) {
                return line;
            }
        }
    }

    /// Fails if another waiter does it first.
    fn name_line<'a>(&self, graph: &'a Graph) -> Option<Locked<'a>> {
        let line = graph.new_line(Kind::Lock, LockLabel::of(self, self.name));
        loop {
            let (bits, word) = self.load();
            if let Word::Line(_) = word {
                return None;
            }
            let name = link::to_bits(line.line) | FLAGS;
            if self
                .word
                .compare_exchange(bits, name, AcqRel, Relaxed)
                .is_err()
            {
                // It could keep losing to the fast paths.
                self.word.fetch_or(SLOW, Relaxed);
                continue;
            }
            line.add_reference();
            match word {
                Word::Owned(id) => drop(line.add_owner(id)),
                _ => {
                    line.permits.set(1);
                    line.owner_died
                        .set(matches!(word, Word::Free { owner_died: true }));
                }
            }
            return Some(line);
        }
    }

    /// Gives the mutex back to its fast paths, if nobody waits. An owner that still has a boost from it has to
    /// come by here, in case whoever took that away is preempted before it is done.
    #[inline]
    pub(super) fn leave(&self, line: Locked<'_>) {
        let owner = line.owners.first();
        if line.waits.get() == 0 && owner.is_none_or(|hold| hold.priority() == Priority::MIN) {
            let word = match owner {
                Some(hold) => {
                    let id = hold.id.get();
                    line.remove_owner(hold);
                    id.bits()
                }
                None if line.owner_died.get() => DIED,
                None => FREE,
            };
            line.drop_reference();
            self.word.store(word, Release);
        }
    }

    /// Ends an attempt to lock, which got `hold` or nothing.
    #[inline]
    pub(super) fn conclude(&self, line: Locked<'_>, hold: Option<&Hold>) -> Option<Acquired> {
        let acquired = hold.map(|hold| Acquired::new(hold.id.get(), line.owner_died.take()));
        self.leave(line);
        acquired
    }

    /// Takes the lock if it is free and has no line.
    #[inline]
    fn take_free(&self, id: AgentId) -> Option<Acquired> {
        let take = |free| {
            self.word
                .compare_exchange(free, id.bits(), Acquire, Relaxed)
        };
        match take(FREE) {
            Ok(_) => Some(Acquired::new(id, false)),
            Err(DIED) => take(DIED)
                .or_else(|_| take(FREE))
                .ok()
                .map(|was| Acquired::new(id, was == DIED)),
            Err(_) => None,
        }
    }

    /// Takes the lock if that needs no waiting.
    #[inline]
    pub fn try_lock(&self) -> Option<Acquired> {
        self.take_free(current::id_or_thread())
            .or_else(|| self.try_steal())
    }

    #[cold]
    fn try_steal(&self) -> Option<Acquired> {
        if let Word::Owned(_) = self.load().1 {
            return None;
        }
        let (waiter, graph) = (Waiter::calling(), Graph::enter());
        let line = self.line(&graph);
        let hold = line.try_acquire(1, &waiter);
        self.conclude(line, hold)
    }

    /// Whether the current agent could not have it now.
    #[cold]
    fn would_wait(&self) -> bool {
        if !matches!(self.load().1, Word::Line(_)) {
            return matches!(self.load().1, Word::Owned(_));
        }
        let (waiter, graph) = (Waiter::without_waker(), Graph::enter());
        let line = self.line(&graph);
        let would_wait = line.permits.get() == 0 && !line.has_pending_below(waiter.priority());
        self.leave(line);
        would_wait
    }

    /// Waits for the lock.
    #[inline]
    pub fn lock(&self) -> Lock<'_> {
        Lock {
            mutex: self,
            place: Place::new(),
        }
    }

    /// Unlocks. If a panic or an abort has cut the owner short, the next one is told.
    #[inline]
    pub fn unlock(&self, acquired: &Acquired) {
        let began_dying = acquired.0.get() & Acquired::BEGAN_DYING != 0;
        self.release(acquired, current::is_dying() && !began_dying);
    }

    /// Unlocks, and says what the next owner is told.
    #[inline]
    pub fn release(&self, acquired: &Acquired, owner_died: bool) {
        let free = if owner_died { DIED } else { FREE };
        if self
            .word
            .compare_exchange(acquired.owner(), free, Release, Relaxed)
            .is_err()
        {
            self.release_contended(&Graph::enter(), owner_died);
        }
    }

    #[inline(never)]
    pub(super) fn release_contended(&self, graph: &Graph, owner_died: bool) {
        let line = self.line(graph);
        line.owner_died.set(owner_died);
        line.give_back(1, line.owners.first());
        self.leave(line);
    }

    /// Makes the caller the owner.
    pub fn adopt(&self, acquired: &mut Acquired) {
        let id = current::id_or_thread();
        if self
            .word
            .compare_exchange(acquired.owner(), id.bits(), AcqRel, Relaxed)
            .is_err()
        {
            make_room();
            let graph = Graph::enter();
            let line = self.line(&graph);
            line.owners.first().map(|hold| line.replace_owner(hold, id));
            self.leave(line);
        }
        *acquired = Acquired::of(id, acquired.0.get() & FLAGS);
    }

    /// Gives up a place in its line.
    #[cold]
    pub(super) fn cancel(&self, place: &mut Place) {
        let graph = Graph::enter();
        if let Some((line, wait)) = place.lock(&graph) {
            line.cancel(wait);
            self.leave(line);
        }
        place.clear();
    }
}

/// The future of [`RawMutex::lock`].
#[derive(Debug)]
pub struct Lock<'a> {
    mutex: &'a RawMutex,
    place: Place,
}

impl Lock<'_> {
    #[inline(never)]
    fn poll_contended(&mut self, waker: &Waker) -> Poll<Acquired> {
        let mut waiter = Waiter::polling(waker);
        self.acquire(self.mutex.line(&Graph::enter()), &mut waiter)
    }

    #[inline]
    fn acquire(&mut self, line: Locked<'_>, waiter: &mut Waiter) -> Poll<Acquired> {
        let hold = line.acquire(1, &mut self.place, waiter);
        self.mutex
            .conclude(line, hold)
            .map_or(Poll::Pending, Poll::Ready)
    }

    /// Its first poll, unless the wait would close a cycle. That begins with the caller. After an error, drop
    /// the future.
    pub fn begin_unless_cycle(&mut self, waker: &Waker) -> Result<Poll<Acquired>, Vec<CycleStep>> {
        if let Some(acquired) = self.mutex.take_free(current::id()) {
            return Ok(Poll::Ready(acquired));
        }
        let (mut waiter, mut cycle) = (Waiter::polling(waker), Vec::new());
        loop {
            let graph = Graph::exclusive();
            let line = self.mutex.line(&graph);
            let owner = line
                .owners
                .first()
                .filter(|hold| line.is_blocked_by(hold))
                .and_then(|hold| hold.agent.get());
            let Some(chain) = owner
                .zip(waiter.agent)
                .and_then(|(owner, own)| find_cycle(&graph, owner, own))
            else {
                return Ok(self.acquire(line, &mut waiter));
            };
            if (chain.clone())
                .any(|wait| wait.line().is_some_and(|line| line.any_owner_will_do(wait)))
            {
                let label = line.label.get();
                let polled = self.acquire(line, &mut waiter);
                drop(graph);
                return deadlock::cycle_through(waiter.id, label).map_or(Ok(polled), Err);
            }
            let label = |line: &Line| line.label.get().known();
            let steps =
                chain.filter_map(|wait| Some((wait.agent.get()?.id(), label(wait.line()?))));
            let (steps, room) = (steps.chain([(waiter.id, label(&line))]), cycle.capacity());
            let length = steps.clone().count();
            if length <= room {
                steps.for_each(|step| cycle.push(step));
            }
            self.mutex.leave(line);
            drop(graph);
            if length <= room {
                cycle.reverse();
                return Err(cycle);
            }
            // No lock is held while allocating, so the search has to be made again.
            cycle.reserve(length);
        }
    }
}

impl Future for Lock<'_> {
    type Output = Acquired;

    #[inline]
    fn poll(mut self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<Acquired> {
        let mut acquired = None;
        if !self.place.is_taken() {
            // One that has to wait anyway takes its place now, ahead of those who ask later.
            if budget::is_spent() && !self.mutex.would_wait() {
                ready!(budget::check(cx.waker()));
            }
            acquired = self.mutex.take_free(current::id());
        }
        let acquired = match acquired {
            Some(acquired) => acquired,
            None => ready!(self.poll_contended(cx.waker())),
        };
        budget::spend();
        Poll::Ready(acquired)
    }
}

impl Drop for Lock<'_> {
    #[inline]
    fn drop(&mut self) {
        if self.place.is_taken() {
            self.mutex.cancel(&mut self.place);
        }
    }
}
