//! `PiAlloc`, called directly. `preempt` has it as the global allocator, and shows that it inherits.

use std::alloc::{GlobalAlloc, Layout};
use std::cell::RefCell;
use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::mpsc;
use std::{iter, slice, thread};

use async_pi::PiAlloc;
use async_pi_tests::order::PATIENCE;
use async_pi_tests::own_process;
use async_pi_tests::seed::{Seed, quick_or_long};
use fastrand::Rng;

use crate::counter;
use crate::paging::{faults_in, status_field};

static HEAP: PiAlloc = PiAlloc::new();

const MIB: usize = 1 << 20;

/// A block full of one byte, which checks at its end that nobody else wrote to it.
struct Filled {
    start: *mut u8,
    layout: Layout,
    byte: u8,
}

// SAFETY: it owns its block.
unsafe impl Send for Filled {}

impl Filled {
    fn try_new(size: usize, align: usize, byte: u8) -> Option<Self> {
        let layout = Layout::from_size_align(size, align).unwrap();
        // SAFETY: no test asks for a size of zero, and a block has the size that was asked for.
        unsafe {
            let start = if byte == 0 {
                HEAP.alloc_zeroed(layout)
            } else {
                HEAP.alloc(layout)
            };
            assert!(
                start.addr().is_multiple_of(align),
                "{start:?} for {layout:?}"
            );
            if byte != 0 && !start.is_null() {
                start.write_bytes(byte, size);
            }
            (!start.is_null()).then(|| Self {
                start,
                layout,
                byte,
            })
        }
    }

    fn new(size: usize) -> Self {
        Self::try_new(size, 1, 0xA5).unwrap()
    }

    /// Mostly small, as in a program.
    fn random(rng: &mut Rng) -> Self {
        let align = 1 << if rng.u8(..8) == 0 { rng.u8(..14) } else { 3 };
        Self::try_new(random_size(rng), align, rng.u8(..16)).unwrap()
    }

    fn resize(&mut self, size: usize) -> bool {
        // SAFETY: the block has this layout, and what is written is the part that is new.
        unsafe {
            let start = HEAP.realloc(self.start, self.layout, size);
            if start.is_null() {
                return false;
            }
            assert!(start.addr().is_multiple_of(self.layout.align()));
            let kept = size.min(self.layout.size());
            start.add(kept).write_bytes(self.byte, size - kept);
            self.start = start;
        }
        self.layout = Layout::from_size_align(size, self.layout.align()).unwrap();
        true
    }
}

impl Drop for Filled {
    fn drop(&mut self) {
        // SAFETY: the block is ours, has this layout, and is filled.
        unsafe {
            let bytes = slice::from_raw_parts(self.start, self.layout.size());
            let intact = bytes[0] == self.byte && bytes[1..] == bytes[..bytes.len() - 1];
            assert!(intact, "a block of {:?} was overwritten", self.layout);
            HEAP.dealloc(self.start, self.layout);
        }
    }
}

fn random_size(rng: &mut Rng) -> usize {
    let bits = if rng.u8(..32) == 0 { 20 } else { 12 };
    let bits = rng.u8(1..=bits);
    rng.usize(1..=1 << bits)
}

/// Replaces or resizes one of `blocks`.
fn churn(blocks: &mut [Filled], rng: &mut Rng) {
    let block = &mut blocks[rng.usize(..blocks.len())];
    match rng.u8(..4) {
        0 => assert!(block.resize(random_size(rng))),
        _ => *block = Filled::random(rng),
    }
}

fn random_blocks(count: usize, rng: &mut Rng) -> Vec<Filled> {
    (0..count).map(|_| Filled::random(rng)).collect()
}

fn bytes_of(field: &str) -> usize {
    status_field(field).parse::<usize>().unwrap() * 1024
}

#[test]
fn neighbours_of_every_small_size_do_not_overlap() {
    for size in 1..1200 {
        let blocks = [1, 2, 3, 0, 4].map(|byte| Filled::try_new(size, 1, byte).unwrap());
        assert!(
            blocks
                .iter()
                .all(|block| block.start.addr().is_multiple_of(16))
        );
    }
}

#[test]
fn any_size_has_any_alignment_and_keeps_it_when_resized() {
    let sizes = [1, 128, 129, 1040, 1041, 128 << 10, (128 << 10) + 1, MIB + 1];
    for align in (0..=24).map(|bits| 1 << bits) {
        for size in sizes {
            let mut block = Filled::try_new(size, align, 7).unwrap();
            assert!(block.resize(3 * size) && block.resize(size / 2 + 1));
        }
    }
}

#[test]
fn blocks_stay_intact_while_threads_churn_and_trade_them() {
    let seed = Seed::from_env();
    let mut rng = seed.rng();
    let market = std::sync::Mutex::new(random_blocks(500, &mut rng));
    thread::scope(|scope| {
        for mut rng in iter::repeat_with(|| rng.fork()).take(4) {
            let market = &market;
            scope.spawn(move || {
                let mut blocks = random_blocks(500, &mut rng);
                for _ in 0..quick_or_long(60, 6_000) {
                    (0..500).for_each(|_| churn(&mut blocks, &mut rng));
                    std::mem::swap(&mut blocks, &mut market.lock().unwrap());
                }
            });
        }
    });
}

#[test]
fn what_another_thread_frees_is_used_again() {
    own_process::run(|| {
        let (sender, blocks) = mpsc::sync_channel::<Filled>(64);
        let consumer = thread::spawn(move || blocks.iter().count());
        let before = bytes_of("VmHWM:");
        for size in [100, 1_000, 10_000].repeat(30_000) {
            sender.send(Filled::new(size)).unwrap();
        }
        drop(sender);
        assert_eq!(consumer.join().unwrap(), 90_000);
        assert!(bytes_of("VmHWM:") < before + 16 * MIB);
    });
}

#[test]
fn memory_freed_in_one_size_serves_another() {
    own_process::run(|| {
        let mut blocks: Vec<_> = iter::repeat_with(|| None).take(MIB).collect();
        let before = bytes_of("VmHWM:");
        for size in [32, 700, 20_000, 4 * MIB, 128, 300_000] {
            blocks[..32 * MIB / size].fill_with(|| Some(Filled::new(size)));
            blocks.fill_with(|| None);
        }
        assert!(bytes_of("VmHWM:") < before + 44 * MIB);
    });
}

#[test]
fn a_peak_goes_back_to_the_kernel() {
    own_process::run(|| {
        let before = bytes_of("VmRSS:");
        for size in [50_000, 200 * MIB] {
            let blocks: Vec<_> = (0..200 * MIB / size).map(|_| Filled::new(size)).collect();
            assert!(bytes_of("VmRSS:") > before + 190 * MIB);
            drop(blocks);
            assert!(bytes_of("VmRSS:") < before + 72 * MIB);
        }
    });
}

#[test]
fn a_large_zeroed_block_takes_no_memory_until_it_is_used() {
    own_process::run(|| {
        let before = bytes_of("VmRSS:");
        let _block = Filled::try_new(100 * MIB, 8, 0).unwrap();
        assert!(bytes_of("VmRSS:") < before + 4 * MIB);
    });
}

#[test]
fn running_out_gives_null_and_harms_nothing() {
    own_process::run(|| {
        let mut blocks = Vec::with_capacity(MIB);
        let mut kept = Filled::new(MIB);
        let limit = (bytes_of("VmSize:") + 24 * MIB) as _;
        let limit = libc::rlimit {
            rlim_cur: limit,
            rlim_max: limit,
        };
        // SAFETY: the limit outlives the call.
        assert_eq!(unsafe { libc::setrlimit(libc::RLIMIT_AS, &limit) }, 0);

        for size in [64, 900, 30_000, MIB] {
            blocks.extend(iter::from_fn(|| Filled::try_new(size, 8, 1)));
            let (served, grew) = (blocks.len() * size, kept.resize(20 * MIB));
            blocks.clear();
            assert!(
                served > 16 * MIB && !grew,
                "{served} bytes in blocks of {size}"
            );
        }
        assert!(Filled::try_new(isize::MAX as usize, 1, 0).is_none());
        assert!(Filled::try_new(1, 1 << (usize::BITS - 2), 0).is_none());
        assert!(!kept.resize(isize::MAX as usize));
        for bytes in [100 * MIB, usize::MAX] {
            let message = HEAP.reserve(bytes).unwrap_err().to_string();
            assert!(
                message.starts_with(&format!("cannot reserve {bytes} bytes")),
                "{message}"
            );
        }
    });
}

#[test]
fn within_the_reserve_no_page_is_mapped_or_faulted() {
    own_process::run(|| {
        let seed = Seed::from_env();
        let mut rng = seed.rng();
        let mut blocks = Vec::with_capacity(1_000);
        // This leaves the heap with pages that it has not touched.
        blocks.extend([1, 500, 5_000, MIB].map(Filled::new));
        HEAP.reserve(100 * MIB).unwrap();
        let mut work = || {
            blocks.resize_with(1_000, || Filled::random(&mut rng));
            (0..20_000).for_each(|_| churn(&mut blocks, &mut rng));
            drop(Filled::new(50 * MIB));
        };
        let mapped = bytes_of("VmSize:");
        // A few are for code, the stack and the list. Without the reserve there would be over 12,000.
        let faults = faults_in(&mut work);
        assert!(faults < 32, "{faults} faults");
        assert_eq!(bytes_of("VmSize:"), mapped);
    });
}

#[test]
fn it_allocates_through_nothing_else() {
    own_process::run(|| {
        let first_calls = || drop([1, 500, 5_000, MIB].map(Filled::new));
        counter::on_this_thread(first_calls).assert_none();
    });
}

#[test]
fn exiting_threads_can_allocate_and_leave_nothing_behind() {
    struct Farewell(Vec<Filled>);
    impl Drop for Farewell {
        fn drop(&mut self) {
            self.0.extend((1..1_000).step_by(16).map(Filled::new));
        }
    }
    thread_local!(static FAREWELL: RefCell<Farewell> = const { RefCell::new(Farewell(Vec::new())) });
    extern "C" fn after_the_cache(_: *mut libc::c_void) {
        drop(Farewell(Vec::new()));
    }

    own_process::run(|| {
        let mut key = 0;
        // SAFETY: `key` is valid for the write.
        let error = unsafe { libc::pthread_key_create(&mut key, Some(after_the_cache)) };
        assert_eq!(error, 0);
        let life = move |allocates| {
            // SAFETY: the key is live, and its value is never read.
            unsafe { libc::pthread_setspecific(key, std::ptr::dangling()) };
            if allocates {
                FAREWELL.with_borrow_mut(|farewell| farewell.0.push(Filled::new(40)));
            }
        };
        let live = |threads| {
            (0..threads)
                .for_each(|index| thread::spawn(move || life(index % 2 == 0)).join().unwrap())
        };
        live(10);
        let before = bytes_of("VmRSS:");
        live(400);
        assert!(bytes_of("VmRSS:") < before + 4 * MIB);
    });
}

#[test]
fn a_child_forked_while_other_threads_allocate_has_a_working_heap() {
    own_process::run(|| {
        let seed = Seed::from_env();
        let mut rng = seed.rng();
        let mut inherited = random_blocks(200, &mut rng);
        let over = AtomicBool::new(false);
        let statuses = thread::scope(|scope| {
            for size in [2_000, 200_000] {
                let (over, layout) = (&over, Layout::from_size_align(size, 8).unwrap());
                scope.spawn(move || {
                    while !over.load(Relaxed) {
                        // SAFETY: the block is freed as it was allocated.
                        unsafe { HEAP.dealloc(HEAP.alloc(layout), layout) };
                    }
                });
            }
            let statuses = [(); 60].map(|()| {
                // SAFETY: the child takes no lock but the allocator's, and never returns.
                unsafe {
                    let child = libc::fork();
                    if child == 0 {
                        libc::alarm(PATIENCE.as_secs() as u32);
                        let body = || (0..1_000).for_each(|_| churn(&mut inherited, &mut rng));
                        let outcome = std::panic::catch_unwind(std::panic::AssertUnwindSafe(body));
                        libc::_exit(outcome.is_err().into());
                    }
                    let mut status = -1;
                    libc::waitpid(child, &mut status, 0);
                    status
                }
            });
            over.store(true, Relaxed);
            statuses
        });
        assert_eq!(statuses, [0; 60]);
    });
}
