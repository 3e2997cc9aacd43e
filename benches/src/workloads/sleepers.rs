//! Programs that mostly sleep. Each lap is in CPU time, of the whole process.

use std::mem;
use std::time::{Duration, Instant};

use anyhow::{Result, ensure};

use super::Lap;
use super::group::Group;
use crate::runtimes::{Runtime, Sockets};

/// Each of `tasks` sleeps `sleeps` times, for between `shortest` and `longest`. An operation is one
/// sleep.
pub fn sleeping<R: Runtime>(
    runtime: &R,
    tasks: usize,
    sleeps: usize,
    [shortest, longest]: [Duration; 2],
) -> Result<Lap> {
    let variant = runtime.variant();
    in_cpu_time(runtime, async move {
        let start = Instant::now();
        let group = Group::<R>::spawn(variant, tasks, |index| async move {
            let mut on_time = 0;
            for sleep in 0..sleeps {
                let thousandths = (index * 617 + sleep * 383) % 1_000;
                let due =
                    Instant::now() + shortest + (longest - shortest) * thousandths as u32 / 1_000;
                R::sleep_until(due).await;
                on_time += usize::from(Instant::now() >= due);
            }
            on_time
        });
        Lap::checked(start, group.join().await?, tasks * sleeps)
    })
}

/// A client pauses, sends a byte over TCP and awaits its echo. An operation is one request.
pub fn rare_requests<R: Sockets>(runtime: &R, requests: usize, pause: Duration) -> Result<Lap> {
    let variant = runtime.variant();
    in_cpu_time(runtime, async move {
        let start = Instant::now();
        let [mut near, mut far] = R::connect().await?;
        let server = R::spawn(variant.priority(0), async move {
            let (mut request, mut served) = ([0], 0);
            while R::read(&mut far, &mut request).await.is_ok() {
                served += usize::from(R::write(&mut far, &request).await.is_ok());
            }
            served
        });
        for request in 0..requests {
            R::sleep_until(Instant::now() + pause).await;
            let mut echo = [0];
            R::write(&mut near, &[request as u8]).await?;
            R::read(&mut near, &mut echo).await?;
            ensure!(
                echo == [request as u8],
                "wrong result: echo {request} differs"
            );
        }
        drop(near);
        Lap::checked(start, server.await?, requests)
    })
}

fn in_cpu_time<R: Runtime>(
    runtime: &R,
    driver: impl Future<Output = Result<Lap>> + Send + 'static,
) -> Result<Lap> {
    let before = cpu_time();
    let lap = runtime.drive(driver)?;
    let elapsed = cpu_time() - before;
    Ok(Lap { elapsed, ..lap })
}

/// What all the threads of this process have used.
pub(super) fn cpu_time() -> Duration {
    // SAFETY: a `timespec` is plain integers, and the call only writes to it.
    let time = unsafe {
        let mut time: libc::timespec = mem::zeroed();
        libc::clock_gettime(libc::CLOCK_PROCESS_CPUTIME_ID, &mut time);
        time
    };
    Duration::new(time.tv_sec as u64, time.tv_nsec as u32)
}
