//! The controller's part: set the scene, release the roles, wait for the end.

use std::sync::atomic::Ordering::SeqCst;
use std::time::{Duration, Instant};
use std::{io, thread};

use super::Case;
use super::script::{Role, Stage};
use super::timeline::{Event, Timeline};

/// How long a role may take to get to its place.
const PATIENCE: Duration = Duration::from_secs(5);
/// The pause between two looks at a role, in which it has the CPU.
const LOOK_EVERY: Duration = Duration::from_micros(200);
/// Idle time before each round. It holds the real-time load near 60%, where the kernel neither
/// throttles real-time threads nor steps in to rescue normal ones.
const REST: Duration = Duration::from_millis(4);

/// Runs one round from the calling thread, which must be the stage's controller.
pub(super) fn run_round(stage: &Stage) -> io::Result<Timeline> {
    thread::sleep(REST);
    set_scene(stage)?;

    // Nothing else runs on this CPU until the controller parks, so all three start together.
    // Only high's wake-up falls inside the measured time.
    stage.cue(Role::Owner).give();
    stage.cue(Role::Medium).give();
    stage.recorder.mark(Event::HighReleased);
    stage.cue(Role::High).give();

    // No timeout, since arming a timer would be measured too. The rig watches the clock.
    while stage.playing.load(SeqCst) != 0 {
        thread::park();
    }
    Ok(stage.recorder.take())
}

fn set_scene(stage: &Stage) -> io::Result<()> {
    let suspended = |role| wait_for(role, || stage.cue(role).is_suspended());
    stage.roles().try_for_each(suspended)?;
    stage.playing.store(stage.roles().count(), SeqCst);

    stage.cue(Role::Owner).give();
    wait_for(Role::Owner, || {
        Ok(stage.recorder.has_seen(Event::OwnerHolds))
    })?;
    if stage.case != Case::MidPoll {
        suspended(Role::Owner)?;
    }
    for link in stage.links() {
        stage.cue(link).give();
        suspended(link)?;
        stage.cue(link).forget_wait();
    }
    Ok(())
}

fn wait_for(role: Role, is_in_place: impl Fn() -> io::Result<bool>) -> io::Result<()> {
    let deadline = Instant::now() + PATIENCE;
    while !is_in_place()? {
        if Instant::now() > deadline {
            let message = format!("{role:?} did not get to its place in {PATIENCE:?}");
            return Err(io::Error::new(io::ErrorKind::TimedOut, message));
        }
        thread::sleep(LOOK_EVERY);
    }
    Ok(())
}
