//! A shared `PosixMutex` between real processes, which exit or are killed with it held.

mod posix_support;

use std::fs::File;
use std::io::{self, BufRead, BufReader};
use std::os::fd::AsFd;
use std::process::{self, Child, Command, Stdio};
use std::time::Duration;
use std::{env, thread};

use async_pi_sync::posix::{LockError, PosixMutex};
use posix_support::*;

const ROLE: &str = "ASYNC_PI_TEST_ROLE";
const ADDITIONS: u64 = 200;

/// This test binary run again, with the mutex's file as its standard input.
struct Client {
    process: Child,
    tid: i32,
}

impl Client {
    /// Returns once the client holds the lock for the first time, and has added 1.
    fn start(file: &File, role: &str) -> Self {
        let mut process = Command::new(env::current_exe().unwrap())
            .args(["client", "--exact", "--ignored", "--nocapture"])
            .env(ROLE, role)
            .stdin(file.try_clone().unwrap())
            .stdout(Stdio::null())
            .stderr(Stdio::piped())
            .spawn()
            .unwrap();
        let mut line = String::new();
        BufReader::new(process.stderr.as_mut().unwrap())
            .read_line(&mut line)
            .unwrap();
        Self {
            process,
            tid: line.trim().parse().expect(&line),
        }
    }

    fn finish(mut self) {
        assert!(self.process.wait().unwrap().success());
    }

    /// Sends SIGKILL and reaps the process.
    fn kill(self) {}
}

impl Drop for Client {
    fn drop(&mut self) {
        self.process.kill().unwrap();
        self.process.wait().unwrap();
    }
}

fn add_many(mutex: &PosixMutex<u64>) {
    for _ in 0..ADDITIONS {
        mutex.lock_timeout(PATIENCE).unwrap().with(|count| {
            let seen = *count;
            thread::yield_now();
            *count = seen + 1;
        });
    }
}

#[test]
#[ignore = "the other tests run this in their child processes"]
fn client() {
    let Ok(role) = env::var(ROLE) else { return };
    let mutex = open(&io::stdin().as_fd().try_clone_to_owned().unwrap().into()).unwrap();
    let mut guard = mutex.lock().unwrap();
    guard.with(|count| *count += 1);
    eprintln!("{}", current_tid());
    match role.as_str() {
        "exit" => process::exit(0),
        "hold" => thread::sleep(2 * PATIENCE),
        "add" => {
            drop(guard);
            add_many(&mutex);
        }
        "churn" => {
            drop(guard);
            let start = std::time::Instant::now();
            while start.elapsed() < PATIENCE {
                mutex.lock().unwrap().with(|count| *count += 1);
                mutex.lock().unwrap().with(|count| *count = 0);
            }
        }
        _ => panic!("no such role: {role}"),
    }
}

#[test]
fn no_update_is_lost_between_processes() {
    for options in ALL {
        let (mutex, file) = shared(options);
        let clients = [(); 2].map(|()| Client::start(&file, "add"));
        add_many(&mutex);
        clients.into_iter().for_each(Client::finish);
        assert_eq!(
            mutex.lock().unwrap().with(|count| *count),
            2 + 3 * ADDITIONS
        );
    }
}

#[test]
fn the_next_locker_is_told_that_the_owner_exited() {
    for options in [ROBUST, BOTH] {
        let (mutex, file) = shared(options);
        Client::start(&file, "exit").finish();
        drop(expect_death(mutex.try_lock()).repair(|count| *count += 10));
        Client::start(&file, "exit").finish();
        assert_eq!(expect_death(mutex.lock()).with(|count| *count), 12);
    }
}

#[test]
fn a_waiter_is_woken_and_told_when_the_owner_is_killed() {
    for options in [ROBUST, BOTH] {
        let (mutex, file) = shared(options);
        let owner = Client::start(&file, "hold");
        thread::scope(|scope| {
            let waiter = spawn_blocked(scope, || {
                expect_death(mutex.lock_timeout(PATIENCE)).with(|count| *count)
            });
            owner.kill();
            assert_eq!(waiter.join().unwrap(), 1);
        });
    }
}

#[test]
fn a_waiter_outlives_the_killed_owner_of_a_mutex_that_only_inherits() {
    let (mutex, file) = shared(INHERIT);
    let owner = Client::start(&file, "hold");
    thread::scope(|scope| {
        let waiter = spawn_blocked(scope, || {
            matches!(mutex.lock(), Err(LockError::NotRecoverable))
        });
        owner.kill();
        assert!(waiter.join().unwrap());
    });
}

#[test]
fn a_kill_at_any_instruction_leaves_the_mutex_usable() {
    for options in [ROBUST, BOTH] {
        let (mutex, file) = shared(options);
        let mut deaths = 0;
        wait_until(|| {
            Client::start(&file, "churn").kill();
            match mutex.try_lock() {
                Ok(_) => {}
                result => drop(expect_death(result).repair(|_| deaths += 1)),
            }
            deaths == 10
        });
    }
}

#[test]
fn a_boost_reaches_an_owner_in_another_process() {
    if !realtime_allowed(40) {
        return;
    }
    for (options, boost) in [(ROBUST, None), (INHERIT, Some(40)), (BOTH, Some(40))] {
        let (mutex, file) = shared(options);
        let owner = Client::start(&file, "hold");
        assert_eq!(effective_level(owner.tid), None);
        thread::scope(|scope| {
            spawn_blocked(scope, || {
                assert!(become_realtime(40));
                drop(mutex.lock());
            });
            // The boost is gone for a moment each time that the waiter asks again.
            let look = |_| {
                thread::sleep(Duration::from_micros(200));
                effective_level(owner.tid)
            };
            let level = (0..20).find_map(look);
            owner.kill();
            assert_eq!(level, boost, "{options:?}");
        });
    }
}

#[test]
fn a_forked_child_is_not_mistaken_for_its_parent() {
    let (mutex, _file) = shared(BOTH);
    let guard = mutex.lock().unwrap();
    // SAFETY: the child only tries the lock, which allocates nothing, and leaves through `_exit`.
    let status = unsafe {
        let child = libc::fork();
        if child == 0 {
            let waited = matches!(
                mutex.lock_timeout(Default::default()),
                Err(LockError::TimedOut)
            );
            libc::_exit(i32::from(!waited));
        }
        let mut status = -1;
        assert_eq!(libc::waitpid(child, &mut status, 0), child);
        status
    };
    drop(guard);
    assert_eq!(status, 0);
}
