//! A host that knows the plug-in only through `dlopen`.

use std::ffi::{CStr, CString, c_void};
use std::os::unix::ffi::OsStringExt;
use std::time::Duration;
use std::{env, fs, mem, thread};

use async_pi_tests::order::until;
use async_pi_tests::own_process;

const LIMIT: Duration = Duration::from_secs(300);

/// The library, loaded until this is dropped.
struct Plugin(*mut c_void);

// SAFETY: any thread may use the handle and the plug-in's functions.
unsafe impl Sync for Plugin {}

impl Plugin {
    fn open(flags: libc::c_int) -> Option<Self> {
        let path = env::current_exe()
            .unwrap()
            .with_file_name("libasync_pi_plugin.so");
        assert!(path.exists(), "{} is missing", path.display());
        let path = CString::new(path.into_os_string().into_vec()).unwrap();
        // SAFETY: the path is a C string, and names our own library.
        let handle = unsafe { libc::dlopen(path.as_ptr(), libc::RTLD_NOW | flags) };
        (!handle.is_null()).then(|| Self(handle))
    }

    fn load() -> Self {
        Self::open(0).expect("the library loads")
    }

    fn is_loaded() -> bool {
        Self::open(libc::RTLD_NOLOAD).is_some()
    }

    /// # Safety
    ///
    /// `F` is the type of that function.
    unsafe fn function<F>(&self, name: &CStr) -> F {
        // SAFETY: the handle is open, and the caller vouches for the type.
        unsafe {
            let symbol = libc::dlsym(self.0, name.as_ptr());
            assert!(!symbol.is_null(), "no function {name:?}");
            mem::transmute_copy(&symbol)
        }
    }

    fn set_gain(&self, gain: f32) {
        // SAFETY: that is its signature.
        unsafe { self.function::<extern "C" fn(f32)>(c"ramp_set_gain")(gain) };
    }

    /// Runs an instance for 200 samples, and checks them.
    fn play(&self, gain: f32) {
        self.set_gain(gain);
        let mut out = [f32::NAN; 200];
        // SAFETY: those are their signatures, and the instance is used between its opening and closing.
        unsafe {
            let ramp = self.function::<extern "C" fn() -> *mut c_void>(c"ramp_open")();
            assert!(!ramp.is_null());
            let read =
                self.function::<extern "C" fn(*mut c_void, *mut f32, usize) -> usize>(c"ramp_read");
            assert_eq!(read(ramp, out.as_mut_ptr(), out.len()), out.len());
            self.function::<extern "C" fn(*mut c_void)>(c"ramp_close")(ramp);
        }
        assert_eq!(out, std::array::from_fn(|step| step as f32 * gain));
    }
}

impl Drop for Plugin {
    fn drop(&mut self) {
        // SAFETY: the handle is open, and no instance is left.
        assert_eq!(unsafe { libc::dlclose(self.0) }, 0);
    }
}

fn load_and_play_on_a_thread(gain: f32) {
    let plugin = Plugin::load();
    thread::scope(|scope| scope.spawn(|| plugin.play(gain)).join().unwrap());
}

fn entries(directory: &str) -> usize {
    fs::read_dir(directory).unwrap().count()
}

/// How many more thread-specific keys the process can make.
fn free_keys() -> usize {
    // SAFETY: `key` is valid for the write, and only keys that were made here are deleted.
    unsafe {
        let make = || {
            let mut key = 0;
            (libc::pthread_key_create(&mut key, None) == 0).then_some(key)
        };
        let keys: Vec<_> = std::iter::from_fn(make).collect();
        keys.into_iter()
            .filter(|&key| libc::pthread_key_delete(key) == 0)
            .count()
    }
}

fn resident_bytes() -> usize {
    let status = fs::read_to_string("/proc/self/status").unwrap();
    let line = status
        .lines()
        .find_map(|line| line.strip_prefix("RssAnon:"))
        .unwrap();
    line.trim_end_matches("kB").trim().parse::<usize>().unwrap() * 1024
}

/// Runs `cycle` a thousand times, and checks that the process is then as it was.
fn assert_flat(cycle: impl Fn(f32)) {
    let threads = entries("/proc/self/task");
    let descriptors = entries("/proc/self/fd");
    let cycles = |count: u16| {
        for gain in 0..count {
            cycle(gain.into());
        }
        // The kernel lists a thread for a moment after it has been joined.
        until("the threads are gone", || {
            entries("/proc/self/task") == threads
        });
    };
    // Libc keeps some stacks and heaps for later threads.
    cycles(50);
    let (keys, memory) = (free_keys(), resident_bytes());
    cycles(1_000);
    assert_eq!(entries("/proc/self/fd"), descriptors, "descriptors");
    assert_eq!(free_keys(), keys, "free keys");
    let growth = resident_bytes().saturating_sub(memory);
    assert!(growth < 256 << 10, "memory grew by {growth} bytes");
}

#[test]
fn a_thousand_loads_and_unloads_leave_nothing_behind() {
    own_process::run_within(LIMIT, || {
        let keys = free_keys();
        assert_flat(|gain| {
            load_and_play_on_a_thread(gain);
            assert!(!Plugin::is_loaded(), "the library stays loaded");
        });
        assert_eq!(free_keys(), keys);
    });
}

/// Glibc puts off the unloading while a thread lives that has started one of std's.
#[test]
fn nor_do_they_pile_anything_up_when_one_thread_does_it_all() {
    own_process::run_within(LIMIT, || assert_flat(|gain| Plugin::load().play(gain)));
}

#[test]
fn a_thread_that_used_its_locks_can_exit_after_the_library_is_gone() {
    own_process::run(|| {
        let host = thread::spawn(|| {
            Plugin::load().set_gain(0.5);
            Plugin::is_loaded()
        });
        assert!(!host.join().unwrap(), "the library stays loaded");
    });
}

#[test]
fn the_host_can_fork_after_the_library_is_gone() {
    own_process::run(|| {
        load_and_play_on_a_thread(1.0);
        assert!(!Plugin::is_loaded());
        let mut status = -1;
        // SAFETY: the child only exits, and `status` is valid for the write.
        unsafe {
            match libc::fork() {
                0 => libc::_exit(0),
                child => libc::waitpid(child, &mut status, 0),
            };
        }
        assert_eq!(status, 0);
    });
}
