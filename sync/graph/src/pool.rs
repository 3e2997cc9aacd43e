//! The memory of tasks and of the graph's entries. It is reused and not freed, so a stale reference or id
//! can safely look at what is there now.
//!
//! A runtime's thread keeps a few free entries of its own. Taking or giving back one then seldom needs a
//! lock, and never the allocator's once there are enough.

use std::cell::Cell;
use std::sync::atomic::Ordering::{AcqRel, Acquire, Relaxed, Release};
use std::sync::atomic::{AtomicPtr, AtomicU32, AtomicUsize};
use std::{iter, ptr};

use async_pi_kernel::Lock;
use async_pi_kernel::shim::LocalKey;
use async_pi_kernel::sys::process;

use crate::link::Link;

const PAGE: usize = if cfg!(loom) { 8 } else { 32 };
/// How many entries a thread trades with the pool at once. It keeps at most twice as many.
const BATCH: usize = 16;
/// Shelf `n` of the directory has `2^n` pages, which makes 2^29 entries in all.
const SHELVES: usize = 24;

type Page<T> = [T; PAGE];

/// What a [`Pool`] can hold.
pub trait Pooled: Sync + Sized + 'static {
    fn pool() -> &'static Pool<Self>;
    fn cache() -> &'static LocalKey<Cache<Self>>;
    fn new(index: u32) -> Self;
    fn index(&self) -> u32;
    /// The pool's for as long as the entry is free.
    fn next_free(&self) -> &Link<Self>;

    /// A free entry, as its last user left it. Allocates only if nobody has [made room](Pool::reserve).
    #[inline]
    fn take() -> &'static Self {
        let cached = Self::cache().with(|cache| cache.free.pop());
        cached.unwrap_or_else(|| Self::pool().take())
    }

    /// Frees an entry that the caller took, and that nobody uses any more.
    #[inline]
    fn give_back(&'static self) {
        let is_surplus = |cache: &Cache<Self>| {
            cache.free.push(self);
            cache.free.len.get() > cache.limit.get()
        };
        if self.is_current() && Self::cache().with(is_surplus) {
            Self::pool().take_back(BATCH);
        }
    }

    /// False for an entry from before a fork, whose state cannot be trusted.
    #[inline]
    fn is_current(&self) -> bool {
        self.index() >= Self::pool().first_index.load(Relaxed)
    }
}

/// The part of [`Pooled`] that gives a type its statics.
macro_rules! own_pool {
    ($entry:ty) => {
        #[inline]
        fn pool() -> &'static $crate::pool::Pool<Self> {
            static POOL: $crate::pool::Pool<$entry> = $crate::pool::Pool::new();
            &POOL
        }

        #[inline]
        fn cache() -> &'static async_pi_kernel::shim::LocalKey<$crate::pool::Cache<Self>> {
            async_pi_kernel::shim::thread_local! {
                static CACHE: $crate::pool::Cache<$entry> = const { $crate::pool::Cache::new() };
            }
            &CACHE
        }
    };
}
pub(crate) use own_pool;

/// Free entries, linked through themselves.
struct Stack<T: 'static> {
    top: Link<T>,
    len: Cell<usize>,
}

impl<T: Pooled> Stack<T> {
    const fn new() -> Self {
        Self {
            top: Cell::new(None),
            len: Cell::new(0),
        }
    }

    #[inline]
    fn push(&self, entry: &'static T) {
        entry.next_free().set(self.top.replace(Some(entry)));
        self.len.set(self.len.get() + 1);
    }

    #[inline]
    fn pop(&self) -> Option<&'static T> {
        let entry = self.top.get()?;
        self.top.set(entry.next_free().take());
        self.len.set(self.len.get() - 1);
        Some(entry)
    }

    fn move_to(&self, other: &Self, count: usize) {
        iter::from_fn(|| self.pop())
            .take(count)
            .for_each(|entry| other.push(entry));
    }
}

/// One thread's free entries.
pub struct Cache<T: 'static> {
    free: Stack<T>,
    limit: Cell<usize>,
}

impl<T: Pooled> Cache<T> {
    pub const fn new() -> Self {
        Self {
            free: Stack::new(),
            limit: Cell::new(0),
        }
    }
}

/// Every entry of one type.
pub struct Pool<T: 'static> {
    free: Lock<Stack<T>>,
    /// The length of `free`.
    room: AtomicUsize,
    /// The most that all caches together may hold.
    cached: AtomicUsize,
    directory: [AtomicPtr<AtomicPtr<Page<T>>>; SHELVES],
    pages: AtomicU32,
    first_index: AtomicU32,
}

impl<T: Pooled> Pool<T> {
    pub const fn new() -> Self {
        Self {
            free: Lock::new(Stack::new()),
            room: AtomicUsize::new(0),
            cached: AtomicUsize::new(0),
            directory: [const { AtomicPtr::new(ptr::null_mut()) }; SHELVES],
            pages: AtomicU32::new(0),
            first_index: AtomicU32::new(0),
        }
    }

    fn with_free<R>(&self, visit: impl FnOnce(&Stack<T>) -> R) -> R {
        let free = self.free.lock();
        let result = visit(&free);
        self.room.store(free.len.get(), Relaxed);
        result
    }

    #[inline(never)]
    fn take(&self) -> &'static T {
        let refill = |free: &Stack<T>| {
            let entry = free.pop()?;
            T::cache().with(|cache| free.move_to(&cache.free, cache.limit.get().min(BATCH)));
            Some(entry)
        };
        loop {
            match self.with_free(refill) {
                Some(entry) => return entry,
                None => self.grow(),
            }
        }
    }

    #[inline(never)]
    fn take_back(&self, count: usize) {
        T::cache().with(|cache| self.with_free(|free| cache.free.move_to(free, count)));
    }

    /// How many entries are free for any thread.
    #[inline]
    pub fn room(&self) -> usize {
        self.room.load(Relaxed)
    }

    /// Sees to it that `count` entries are free for any thread. The allocator's locks do not inherit, so call
    /// it with none of ours held.
    #[inline]
    pub fn reserve(&self, count: usize) {
        while self.room() < count {
            self.grow();
        }
    }

    /// Like [`reserve`](Self::reserve), and for as many more as the caches could ever take.
    pub fn reserve_beyond_caches(&self, count: usize) {
        self.reserve(count.saturating_add(self.cached.load(Relaxed)));
    }

    #[cold]
    fn grow(&self) {
        process::watch_exit();
        let number = self.pages.fetch_add(1, Relaxed);
        let (shelf, position) = locate(number);
        assert!(
            shelf < SHELVES,
            "async-pi cannot keep more than 2^29 tasks or waits at once"
        );
        if self.directory[shelf].load(Acquire).is_null() {
            let new: Box<[AtomicPtr<Page<T>>]> =
                (0..1 << shelf).map(|_| AtomicPtr::default()).collect();
            let new = Box::into_raw(new);
            let won = self.directory[shelf].compare_exchange(
                ptr::null_mut(),
                new.cast(),
                AcqRel,
                Acquire,
            );
            if won.is_err() {
                // SAFETY: it was made above, and nobody else has seen it.
                drop(unsafe { Box::from_raw(new) });
            }
        }
        let page: Box<[T]> = (0..PAGE as u32)
            .map(|offset| T::new(number * PAGE as u32 + offset))
            .collect();
        let page = Box::into_raw(page).cast::<Page<T>>();
        self.shelf(shelf)[position].store(page, Release);
        // SAFETY: it has that many entries, and only `unload` frees it.
        let page = unsafe { &*page };
        self.with_free(|free| page.iter().rev().for_each(|entry| free.push(entry)));
    }

    #[inline]
    fn shelf(&self, shelf: usize) -> &'static [AtomicPtr<Page<T>>] {
        let start = self
            .directory
            .get(shelf)
            .map_or(ptr::null_mut(), |start| start.load(Acquire));
        if start.is_null() {
            return &[];
        }
        // SAFETY: `grow` made it with this length, and only `unload` frees it.
        unsafe { std::slice::from_raw_parts(start, 1 << shelf) }
    }

    /// The entry with this index, free or not. It takes no lock.
    #[inline]
    pub fn get(&self, index: u32) -> Option<&'static T> {
        let (shelf, position) = locate(index / PAGE as u32);
        // SAFETY: the pointer is null, or to a page that was complete when it was published.
        let page = unsafe { self.shelf(shelf).get(position)?.load(Acquire).as_ref()? };
        Some(&page[index as usize % PAGE]).filter(|entry| entry.is_current())
    }

    /// Every entry that there is now, free or not.
    pub fn all(&'static self) -> impl Iterator<Item = &'static T> {
        (self.first_index.load(Relaxed)..self.end_index()).filter_map(|index| self.get(index))
    }

    fn end_index(&self) -> u32 {
        self.pages.load(Relaxed) * PAGE as u32
    }

    /// How many entries are in use, or in some thread's cache.
    #[cfg(loom)]
    pub fn taken(&self) -> usize {
        (self.end_index() - self.first_index.load(Relaxed)) as usize - self.room.load(Relaxed)
    }

    /// Has the calling thread keep free entries, until it calls [`stop_caching`](Self::stop_caching).
    pub fn start_caching(&self) {
        T::cache().with(|cache| cache.limit.set(2 * BATCH));
        self.cached.fetch_add(2 * BATCH, Relaxed);
    }

    pub fn is_caching(&self) -> bool {
        T::cache().with(|cache| cache.limit.get()) != 0
    }

    pub fn stop_caching(&self) {
        if self.is_caching() {
            self.cached
                .fetch_sub(T::cache().with(|cache| cache.limit.take()), Relaxed);
            self.take_back(usize::MAX);
        }
    }

    /// Gives up every entry that there is, free or not.
    ///
    /// # Safety
    ///
    /// No other thread may exist.
    pub unsafe fn abandon(&self) {
        // SAFETY: the caller's promise.
        unsafe { self.free.reset(Stack::new()) };
        T::cache().with(|cache| {
            cache.free.top.set(None);
            cache.free.len.set(0);
            cache.limit.set(0);
        });
        self.room.store(0, Relaxed);
        self.cached.store(0, Relaxed);
        self.first_index.store(self.end_index(), Relaxed);
    }

    /// Frees the memory.
    ///
    /// # Safety
    ///
    /// No entry may ever be used again, nor any reference to one. No other thread may be using the pool.
    pub unsafe fn unload(&self) {
        for shelf in 0..SHELVES {
            let pages = ptr::from_ref(self.shelf(shelf)).cast_mut();
            if !self.directory[shelf]
                .swap(ptr::null_mut(), AcqRel)
                .is_null()
            {
                // SAFETY: `grow` made the shelf and its pages from boxes, and the caller's promise makes them ours.
                unsafe {
                    let pages = Box::from_raw(pages).into_iter().map(AtomicPtr::into_inner);
                    pages
                        .filter(|page| !page.is_null())
                        .for_each(|page| drop(Box::from_raw(page)));
                }
            }
        }
        self.pages.store(0, Relaxed);
        // SAFETY: the caller's promise.
        unsafe { self.abandon() };
    }
}

/// The shelf of a page, and its position there.
#[inline]
fn locate(page: u32) -> (usize, usize) {
    let shelf = (page + 1).ilog2();
    (shelf as usize, (page + 1 - (1 << shelf)) as usize)
}
