//! The async mutex without its data: one word, and the way into the graph.
//!
//! | Word               | Meaning                                   | Who may change it      |
//! |--------------------|-------------------------------------------|------------------------|
//! | 0                  | free                                      | anyone                 |
//! | `DIED`             | free; the last owner panicked or aborted  | anyone                 |
//! | agent's id         | owned, and nobody waits                   | the guard; the graph   |
//! | record, `RECORDED` | has waiters; the record holds the rest    | the graph              |

use std::num::NonZeroU64;
use std::pin::Pin;
use std::sync::atomic::Ordering::{AcqRel, Acquire, Relaxed, Release};
use std::task::{Context, Poll};

use crate::agent::{AgentId, current};
use crate::graph::{self, LockLabel, RecordKey, WaitKey, Waiter};
use async_pi_kernel::shim::AtomicU64;

const FREE: u64 = 0;
const RECORDED: u64 = 1;
const DIED: u64 = 2;

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Word {
    Free { owner_died: bool },
    Owned(AgentId),
    Recorded(RecordKey),
}

impl Word {
    /// # Safety
    ///
    /// `bits` must come from [`encode`](Self::encode).
    #[inline]
    unsafe fn decode(bits: u64) -> Self {
        match bits {
            FREE | DIED => Self::Free {
                owner_died: bits == DIED,
            },
            _ if bits & RECORDED == 0 => Self::Owned(AgentId::from_bits(bits)),
            // A record from before a fork is gone, and its owner unknown.
            // SAFETY: by the caller's promise, the rest is a record's key.
            _ => unsafe { RecordKey::from_bits(bits & !RECORDED) }
                .map_or(Self::Owned(AgentId::ANONYMOUS), Self::Recorded),
        }
    }

    #[inline]
    fn encode(self) -> u64 {
        match self {
            Self::Free { owner_died: false } => FREE,
            Self::Free { owner_died: true } => DIED,
            Self::Owned(id) => id.bits(),
            Self::Recorded(key) => key.bits() | RECORDED,
        }
    }
}

/// The right, and the duty, to unlock: the owner's id and two flags, in one word so that a guard travels
/// in registers.
#[derive(Debug)]
pub struct Hold(NonZeroU64);

impl Hold {
    /// It was taken by a destructor during a panic or an abort, which therefore do not cut it short.
    const BEGAN_DYING: u64 = 1;
    const FLAGS: u64 = DIED | Self::BEGAN_DYING;

    #[inline]
    pub fn new(owner: AgentId, owner_died: bool) -> Self {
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
    fn owner(&self) -> AgentId {
        AgentId::from_bits(self.0.get() & !Self::FLAGS)
    }

    pub fn owner_died(&self) -> bool {
        self.0.get() & DIED != 0
    }
}

#[derive(Debug)]
pub struct RawMutex {
    word: AtomicU64,
    name: Option<&'static str>,
}

impl RawMutex {
    pub const fn new(name: Option<&'static str>) -> Self {
        Self {
            word: AtomicU64::new(FREE),
            name,
        }
    }

    pub fn label(&self) -> LockLabel {
        LockLabel::of(self, self.name)
    }

    #[inline]
    pub fn word(&self) -> Word {
        // SAFETY: only encoded words are stored.
        unsafe { Word::decode(self.word.load(Acquire)) }
    }

    pub fn set_word(&self, word: Word) {
        self.word.store(word.encode(), Release);
    }

    pub fn replace_word(&self, word: Word) -> Word {
        // SAFETY: only encoded words are stored.
        unsafe { Word::decode(self.word.swap(word.encode(), AcqRel)) }
    }

    /// Changes the word if it is `from`.
    #[inline]
    pub fn change_word(&self, from: Word, to: Word) -> bool {
        self.word
            .compare_exchange(from.encode(), to.encode(), AcqRel, Relaxed)
            .is_ok()
    }

    /// Takes the lock if it is free and has no record.
    #[inline]
    pub fn take_free(&self, id: AgentId) -> Option<Hold> {
        let take = |free| {
            self.word
                .compare_exchange(free, id.bits(), Acquire, Relaxed)
        };
        match take(FREE) {
            Ok(_) => Some(Hold::new(id, false)),
            Err(DIED) => take(DIED)
                .or_else(|_| take(FREE))
                .ok()
                .map(|was| Hold::new(id, was == DIED)),
            Err(_) => None,
        }
    }

    #[inline]
    pub fn try_lock(&self) -> Option<Hold> {
        self.take_free(current::id_or_thread())
            .or_else(|| self.try_steal())
    }

    #[cold]
    fn try_steal(&self) -> Option<Hold> {
        if let Word::Owned(_) = self.word() {
            return None;
        }
        let waiter = Waiter::calling();
        graph::with(|graph| graph.try_acquire(self, &waiter))
    }

    #[inline]
    pub fn lock(&self) -> Lock<'_> {
        Lock {
            mutex: self,
            wait: None,
        }
    }

    #[inline]
    pub fn unlock(&self, hold: &Hold) {
        self.release(
            hold,
            current::is_dying() && hold.0.get() & Hold::BEGAN_DYING == 0,
        );
    }

    /// Unlocks, and says what the next owner is told.
    #[inline]
    pub fn release(&self, hold: &Hold, owner_died: bool) {
        #[cold]
        fn contended(mutex: &RawMutex, owner_died: bool) {
            graph::release(mutex, owner_died);
        }
        if !self.change_word(Word::Owned(hold.owner()), Word::Free { owner_died }) {
            contended(self, owner_died);
        }
    }

    pub fn adopt(&self, hold: &mut Hold) {
        let id = current::id_or_thread();
        if !self.change_word(Word::Owned(hold.owner()), Word::Owned(id)) {
            graph::with_room(|graph| graph.adopt(self, id));
        }
        *hold = Hold::of(id, hold.0.get() & Hold::FLAGS);
    }
}

/// The future of [`RawMutex::lock`].
pub struct Lock<'a> {
    pub mutex: &'a RawMutex,
    pub wait: Option<WaitKey>,
}

impl Lock<'_> {
    #[cold]
    fn poll_contended(&mut self, cx: &mut Context<'_>) -> Poll<Hold> {
        let mut waiter = Waiter::polling(cx.waker());
        graph::acquire(self.mutex, &mut self.wait, &mut waiter)
    }
}

impl Future for Lock<'_> {
    type Output = Hold;

    #[inline]
    fn poll(mut self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<Hold> {
        if self.wait.is_none()
            && let Some(hold) = self.mutex.take_free(current::id())
        {
            return Poll::Ready(hold);
        }
        self.poll_contended(cx)
    }
}

impl Drop for Lock<'_> {
    #[inline]
    fn drop(&mut self) {
        #[cold]
        fn cancel(mutex: &RawMutex, wait: WaitKey) {
            drop(graph::with(|graph| graph.cancel(mutex, wait)));
        }
        if let Some(wait) = self.wait {
            cancel(self.mutex, wait);
        }
    }
}
