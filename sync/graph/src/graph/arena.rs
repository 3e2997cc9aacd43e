//! The graph's memory. Entries never move and their memory is never freed, so a key is an address, and
//! following one costs a comparison.
//!
//! # Who may touch an entry
//!
//! 1. Each entry is labelled with a [`Region`], and whoever holds that region's lock may touch it.
//! 2. A region has one [`Arena`] for each type, behind its lock. References to entries borrow an arena.
//! 3. The main arena also reaches the other regions, by [borrowing](Region::borrow) their locks.
//! 4. Only the main arena inserts, removes and relabels, and only what it reaches. So a label that names a
//!    region whose lock the reader holds does not change under it.

use std::cell::{Cell, UnsafeCell};
use std::marker::PhantomData;
use std::mem::ManuallyDrop;
use std::ops::{Index, IndexMut};
use std::sync::atomic::AtomicU32;
use std::sync::atomic::Ordering::{Relaxed, SeqCst};
use std::{fmt, iter, ptr};

use super::region::Region;
use async_pi_kernel::shim::AtomicU64;
use async_pi_kernel::sys::process::fork_count;

const PAGE: usize = if cfg!(loom) { 16 } else { 64 };

/// A region, or none for a free slot, under the fork count: a child cannot trust its parent's entries.
#[derive(Clone, Copy, PartialEq, Eq)]
struct Label(u32);

impl Label {
    const FREE: u8 = u8::MAX;

    const fn new(forks: u32, region: Option<Region>) -> Self {
        let index = match region {
            Some(region) => region.index(),
            None => Self::FREE,
        };
        Self(forks << 8 | index as u32)
    }

    #[inline]
    fn is_current(self) -> bool {
        self.0 >> 8 == fork_count() & (u32::MAX >> 8)
    }

    #[inline]
    fn region(self) -> Option<Region> {
        Region::from_index(self.0 as u8).filter(|_| self.is_current())
    }
}

// Neighbours may be in different regions, and so busy on different cores.
#[repr(C, align(64))]
struct Slot<T: 'static> {
    /// The locks order everything else, so loom need not see this.
    label: AtomicU32,
    content: UnsafeCell<Content<T>>,
}

/// The label says which.
union Content<T: 'static> {
    value: ManuallyDrop<T>,
    next_free: Option<Key<T>>,
}

// SAFETY: the rules above lend the value to one thread at a time.
unsafe impl<T: Send> Sync for Slot<T> {}

/// Names a `T` in an [`Arena`], until it is removed. After that it may name another.
pub struct Key<T: 'static>(&'static Slot<T>);

// A panic cannot leave a key, which is only an address, half changed.
impl<T> std::panic::UnwindSafe for Key<T> {}
impl<T> std::panic::RefUnwindSafe for Key<T> {}

impl<T> Key<T> {
    /// Its entry's region. That can change at any time, unless the caller holds the region's lock.
    #[inline]
    pub(super) fn region(self) -> Option<Region> {
        self.label().region()
    }

    #[inline]
    fn label(self) -> Label {
        Label(self.0.label.load(Relaxed))
    }

    fn set_label(self, region: Option<Region>) {
        let label = Label::new(fork_count(), region);
        self.0.label.store(label.0, Relaxed);
    }

    /// The key as a number, which is not 0 and has its six low bits clear.
    #[inline]
    pub fn bits(self) -> u64 {
        ptr::from_ref(self.0).expose_provenance() as u64
    }

    /// `None` for 0, and for a key from before a fork.
    ///
    /// # Safety
    ///
    /// Unless it is 0, `bits` must be the [`bits`](Self::bits) of a key of this type, passed on in a way
    /// that orders memory.
    #[inline]
    pub unsafe fn from_bits(bits: u64) -> Option<Self> {
        // SAFETY: the caller's promise, and slots are never freed.
        let slot = unsafe { ptr::with_exposed_provenance::<Slot<T>>(bits as usize).as_ref() };
        slot.map(Self).filter(|key| key.label().is_current())
    }
}

impl<T> Clone for Key<T> {
    fn clone(&self) -> Self {
        *self
    }
}

impl<T> Copy for Key<T> {}

impl<T> PartialEq for Key<T> {
    #[inline]
    fn eq(&self, other: &Self) -> bool {
        ptr::eq(self.0, other.0)
    }
}

impl<T> Eq for Key<T> {}

impl<T> fmt::Debug for Key<T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        fmt::Pointer::fmt(&self.0, f)
    }
}

/// Where something outside the graph keeps a key. Anyone may read it. Its operations are `SeqCst`.
pub struct AtomicKey<T: 'static>(AtomicU64, PhantomData<Key<T>>);

impl<T> AtomicKey<T> {
    pub const fn none() -> Self {
        Self(AtomicU64::new(0), PhantomData)
    }

    #[inline]
    pub fn get(&self) -> Option<Key<T>> {
        // SAFETY: only `none` and `set` write the number.
        unsafe { Key::from_bits(self.0.load(SeqCst)) }
    }

    #[inline]
    pub fn set(&self, key: Option<Key<T>>) {
        self.0.store(key.map_or(0, Key::bits), SeqCst);
    }
}

impl<T> fmt::Debug for AtomicKey<T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.get().fmt(f)
    }
}

/// Slots that are allocated together, with no lock held.
pub(super) struct Page<T: 'static> {
    slots: Box<[Slot<T>]>,
    next_spare: Option<Box<Self>>,
    opened_before: Option<&'static Self>,
}

impl<T> Page<T> {
    pub fn new() -> Box<Self> {
        let slot = |_| Slot {
            label: AtomicU32::new(Label::new(fork_count(), None).0),
            content: UnsafeCell::new(Content { next_free: None }),
        };
        Box::new(Self {
            slots: (0..PAGE).map(slot).collect(),
            next_spare: None,
            opened_before: None,
        })
    }
}

/// One region's access to the entries of one type.
pub(super) struct Arena<T: 'static> {
    home: Label,
    /// The rest is used in the main region only.
    first_free: Option<Key<T>>,
    never_used: &'static [Slot<T>],
    last_opened: Option<&'static Page<T>>,
    spare_pages: Option<Box<Page<T>>>,
    room: usize,
    /// Even `&self` may take a lock for the calling thread.
    not_sync: PhantomData<Cell<()>>,
}

impl<T> Arena<T> {
    /// # Safety
    ///
    /// It must be kept behind the lock of `region`, and be the only one there for `T` (rule 2). `forks` is
    /// the fork count.
    pub const unsafe fn new(region: Region, forks: u32) -> Self {
        Self {
            home: Label::new(forks, Some(region)),
            first_free: None,
            never_used: &[],
            last_opened: None,
            spare_pages: None,
            room: 0,
            not_sync: PhantomData,
        }
    }

    #[inline]
    pub fn is_main(&self) -> bool {
        self.home.0 as u8 == Region::MAIN.index()
    }

    /// Whether `key` names an entry, and this arena may touch it.
    #[inline]
    pub fn reaches(&self, key: Key<T>) -> bool {
        key.label() == self.home || self.reaches_abroad(key)
    }

    #[cold]
    fn reaches_abroad(&self, key: Key<T>) -> bool {
        let Some(region) = key.region().filter(|_| self.is_main()) else {
            return false;
        };
        // SAFETY: the main arena is behind the main lock.
        unsafe { region.borrow() };
        true
    }

    #[inline]
    fn content(&self, key: Key<T>) -> *mut Content<T> {
        if !self.reaches(key) {
            out_of_reach()
        }
        key.0.content.get()
    }

    /// What is under `key` now, if it is within reach. That may be a later value than it was made for.
    #[inline]
    pub fn get(&self, key: Key<T>) -> Option<&T> {
        self.reaches(key).then(|| &self[key])
    }

    /// Stores `value` in the main region. Allocates only if there is no [`room`](Self::room).
    #[inline]
    pub fn insert(&mut self, value: T) -> Key<T> {
        assert!(self.is_main());
        let key = match self.first_free {
            Some(key) => {
                // SAFETY: a free slot is the main arena's, and holds the link.
                self.first_free = unsafe { (*key.0.content.get()).next_free };
                key
            }
            None => self.take_never_used(),
        };
        let value = ManuallyDrop::new(value);
        // SAFETY: the slot is free, so nobody refers to its content.
        unsafe { key.0.content.get().write(Content { value }) };
        key.0.label.store(self.home.0, Relaxed);
        self.room -= 1;
        key
    }

    #[cold]
    fn take_never_used(&mut self) -> Key<T> {
        if self.never_used.is_empty() {
            let mut page = self.spare_pages.take().unwrap_or_else(|| {
                self.room += PAGE;
                Page::new()
            });
            (self.spare_pages, page.opened_before) = (page.next_spare.take(), self.last_opened);
            self.never_used = &self.last_opened.insert(Box::leak(page)).slots;
        }
        Key(self.never_used.split_off_first().expect("a page has slots"))
    }

    /// Takes out the value under `key`.
    #[inline]
    pub fn remove(&mut self, key: Key<T>) -> T {
        assert!(self.is_main());
        let (content, next_free) = (self.content(key), self.first_free.replace(key));
        key.set_label(None);
        self.room += 1;
        // SAFETY: it was within reach, so it held a value, to which `&mut self` rules out references.
        ManuallyDrop::into_inner(unsafe { content.replace(Content { next_free }).value })
    }

    /// Puts an entry under the lock of `region`.
    #[inline]
    pub fn move_to(&mut self, key: Key<T>, region: Region) {
        if key.region() != Some(region) {
            assert!(self.is_main() && self.reaches(key));
            // SAFETY: the main arena is behind the main lock.
            unsafe { region.borrow() };
            key.set_label(Some(region));
        }
    }

    /// How many more values fit without allocating.
    #[inline]
    pub fn room(&self) -> usize {
        self.room
    }

    pub fn add_page(&mut self, mut page: Box<Page<T>>) {
        page.next_spare = self.spare_pages.take();
        self.spare_pages = Some(page);
        self.room += PAGE;
    }

    /// The keys of all entries that outlast the iterator, and perhaps of others. The iterator needs no lock.
    pub fn keys(&self) -> impl Iterator<Item = Key<T>> + use<T> {
        iter::successors(self.last_opened, |page| page.opened_before)
            .flat_map(|page| page.slots.iter().map(Key))
            .filter(|key| key.region().is_some())
    }
}

impl<T> Index<Key<T>> for Arena<T> {
    type Output = T;

    #[inline]
    fn index(&self, key: Key<T>) -> &T {
        // SAFETY: within reach it holds a value, which is this arena's for as long as that is borrowed.
        unsafe { &(*self.content(key)).value }
    }
}

impl<T> IndexMut<Key<T>> for Arena<T> {
    #[inline]
    fn index_mut(&mut self, key: Key<T>) -> &mut T {
        // SAFETY: as for `index`, and the arena is borrowed mutably.
        unsafe { &mut (*self.content(key)).value }
    }
}

/// A model resets the graph before each of its executions, which are too many to leak.
#[cfg(loom)]
impl<T> Drop for Arena<T> {
    fn drop(&mut self) {
        while let Some(page) = self.last_opened {
            self.last_opened = page.opened_before;
            // SAFETY: it was leaked from a box, and no key outlives its execution.
            drop(unsafe { Box::from_raw(ptr::from_ref(page).cast_mut()) });
        }
    }
}

#[cold]
fn out_of_reach() -> ! {
    panic!(
        "async-pi used a key that is stale, or not within reach. Futures and tasks do not survive a fork; \
         otherwise this is a bug."
    )
}
