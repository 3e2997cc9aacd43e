//! The bytes of a shared mutex, and what creating and opening make of other bytes.

mod posix_support;

use std::fs::File;
use std::io::{self, ErrorKind};
use std::os::fd::AsRawFd;
use std::os::unix::fs::FileExt;
use std::sync::atomic::{AtomicU32, Ordering::SeqCst};
use std::{env, fs, mem, process, thread};

use async_pi_sync::posix::{LockError, PosixMutex, memory_file};
use posix_support::*;

fn bytes_of(file: &File) -> Vec<u8> {
    let mut bytes = vec![0; file.metadata().unwrap().len() as usize];
    file.read_exact_at(&mut bytes, 0).unwrap();
    bytes
}

fn file_of(bytes: &[u8]) -> File {
    let file = memory_file().unwrap();
    file.write_all_at(bytes, 0).unwrap();
    file
}

#[track_caller]
fn assert_refused<T>(result: io::Result<PosixMutex<T>>, kind: ErrorKind, words: &str) {
    let error = result.unwrap_err();
    assert_eq!(error.kind(), kind, "{error}");
    assert!(error.to_string().contains(words), "{error}");
}

#[test]
#[cfg(all(
    target_arch = "x86_64",
    target_env = "gnu",
    target_pointer_width = "64"
))]
fn version_1_has_these_bytes() {
    for (options, flags) in [(PLAIN, 0), (ROBUST, 1), (INHERIT, 2), (BOTH, 3)] {
        let file = memory_file().unwrap();
        create(&file, options, 0x0807_0605_0403_0201).unwrap();
        let bytes = bytes_of(&file);
        let expected: [&[u8]; 11] = [
            b"aPIm",
            &[1, 0, 0, 0], // version
            &[flags, 0, 0, 0],
            &[1, 0],                   // glibc
            &[64, 0],                  // pointer width
            &[40, 0, 0, 0],            // mutex size
            &[8, 0, 0, 0],             // mutex alignment
            &[8, 0, 0, 0, 0, 0, 0, 0], // value size
            &[8, 0, 0, 0, 0, 0, 0, 0], // value alignment
            &[0, 0, 0, 0],             // owner
            &[0, 0, 0, 0],             // health
        ];
        assert_eq!(bytes[..48], expected.concat());
        assert_eq!(bytes[88..], [1, 2, 3, 4, 5, 6, 7, 8]);
        assert_eq!(open(&file_of(&bytes)).unwrap().options(), options);
    }
}

#[test]
fn the_owner_and_health_words_follow_the_lock() {
    let (mutex, file) = shared(BOTH);
    let words =
        || [40, 44].map(|at| i32::from_ne_bytes(bytes_of(&file)[at..at + 4].try_into().unwrap()));
    let dead = on_another_thread(|| {
        mem::forget(mutex.lock());
        current_tid()
    });
    assert_eq!(words(), [dead, 0]);
    let recovery = expect_death(mutex.lock());
    assert_eq!(words(), [current_tid(), 1]);
    recovery.abandon();
    assert_eq!(words(), [0, 2]);
}

#[test]
fn a_tid_left_by_a_dead_owner_is_not_taken_for_a_relock() {
    let (mutex, file) = shared(BOTH);
    on_another_thread(|| mem::forget(mutex.lock()));
    let mut bytes = bytes_of(&file);
    bytes[40..44].copy_from_slice(&current_tid().to_ne_bytes());
    drop(expect_death(open(&file_of(&bytes)).unwrap().lock()));
}

#[test]
fn opening_names_the_field_that_differs() {
    let good = bytes_of(&shared(BOTH).1);
    for (offset, field) in [
        (0, "magic number"),
        (4, "format version"),
        (8, "option bits"),
        (12, "C library"),
        (14, "pointer width"),
        (16, "pthread_mutex_t size"),
        (20, "pthread_mutex_t alignment"),
        (24, "value size"),
        (32, "value alignment"),
    ] {
        let mut bytes = good.clone();
        bytes[offset] ^= 0x80;
        assert_refused(open(&file_of(&bytes)), ErrorKind::InvalidData, field);
    }
}

#[test]
fn opening_with_another_type_is_refused() {
    let (_, file) = shared(BOTH);
    // SAFETY: any bits are valid for these types.
    let (larger, looser) = unsafe {
        (
            PosixMutex::<[u64; 2048]>::open_shared(&file),
            PosixMutex::<[u8; 8]>::open_shared(&file),
        )
    };
    assert_refused(
        larger,
        ErrorKind::InvalidData,
        "value size 8, but this program expects 16384",
    );
    assert_refused(looser, ErrorKind::InvalidData, "value alignment");
}

#[test]
fn a_file_cut_short_anywhere_is_refused() {
    let good = bytes_of(&shared(BOTH).1);
    for len in 1..good.len() {
        assert_refused(
            open(&file_of(&good[..len])),
            ErrorKind::InvalidData,
            "short",
        );
    }
}

#[test]
fn an_opener_is_told_to_wait_at_each_step_of_creation() {
    let mut claimed = [0; 96];
    claimed[..4].copy_from_slice(b"aPI?");
    for bytes in [&[][..], &[0; 96], &claimed] {
        assert_refused(open(&file_of(bytes)), ErrorKind::WouldBlock, "Try again");
    }
}

#[test]
fn creating_leaves_a_file_that_is_not_empty_untouched() {
    let file = file_of(b"\0\0\0\0somebody's data");
    assert_refused(
        create(&file, BOTH, 0),
        ErrorKind::AlreadyExists,
        "not empty",
    );
    assert_eq!(bytes_of(&file), b"\0\0\0\0somebody's data");
}

#[test]
fn a_read_only_file_is_refused() {
    let file = memory_file().unwrap();
    let read_only = File::open(format!("/proc/self/fd/{}", file.as_raw_fd())).unwrap();
    assert_refused(
        create(&read_only, BOTH, 0),
        ErrorKind::PermissionDenied,
        "reading and writing",
    );
    create(&file, BOTH, 0).unwrap();
    assert_refused(
        open(&read_only),
        ErrorKind::PermissionDenied,
        "reading and writing",
    );
}

#[test]
fn a_value_aligned_beyond_a_page_is_refused() {
    #[derive(Clone, Copy)]
    #[repr(C, align(8192))]
    struct Aligned(u8);
    // SAFETY: nothing else uses the file, and any bits are valid.
    let result = unsafe { PosixMutex::create_shared(&memory_file().unwrap(), BOTH, Aligned(0)) };
    assert_refused(result, ErrorKind::InvalidInput, "4096");
}

#[test]
fn a_memory_file_cannot_be_shrunk() {
    assert_eq!(
        shared(BOTH).1.set_len(0).unwrap_err().kind(),
        ErrorKind::PermissionDenied
    );
}

#[test]
fn of_racing_creators_one_wins_and_the_rest_open_its_mutex() {
    const RACERS: u32 = 3;
    for _ in 0..200 {
        let file = memory_file().unwrap();
        let (arrived, winners) = (AtomicU32::new(0), AtomicU32::new(0));
        let race = || {
            arrived.fetch_add(1, SeqCst);
            while arrived.load(SeqCst) < RACERS {
                thread::yield_now();
            }
            match create(&file, BOTH, 100) {
                Ok(_) => drop(winners.fetch_add(1, SeqCst)),
                lost => assert_refused(lost, ErrorKind::AlreadyExists, "not empty"),
            }
            wait_until(|| !open(&file).is_err_and(|error| error.kind() == ErrorKind::WouldBlock));
            open(&file)
                .unwrap()
                .lock()
                .unwrap()
                .with(|count| *count += 1);
        };
        thread::scope(|scope| (0..RACERS).for_each(|_| drop(scope.spawn(race))));
        assert_eq!(winners.into_inner(), 1);
        assert_eq!(
            open(&file).unwrap().lock().unwrap().with(|count| *count),
            103
        );
    }
}

#[test]
fn a_mutex_in_a_named_file_outlives_its_handles_and_is_one_lock_through_all() {
    let path = env::temp_dir().join(format!("async-pi-posix-{}", process::id()));
    create(&File::create_new(&path).unwrap(), BOTH, 5).unwrap();
    let [first, second] = [(); 2]
        .map(|()| open(&File::options().read(true).write(true).open(&path).unwrap()).unwrap());
    fs::remove_file(&path).unwrap();

    let mut guard = first.lock().unwrap();
    assert_eq!(guard.with(|value| *value), 5);
    assert!(matches!(second.lock(), Err(LockError::Deadlock)));
}
