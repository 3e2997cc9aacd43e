//! What each role does in a round, whichever contender runs it.

use std::sync::atomic::{AtomicUsize, Ordering::SeqCst};
use std::sync::{Arc, OnceLock};
use std::thread::Thread;

use async_pi::Priority;

use super::cue::Cue;
use super::timeline::{Event, Recorder};
use super::{Case, MEDIUM_WORK, WORK_AFTER_UNLOCK, WORK_UNDER_LOCK};
use crate::scheduling::burn;

/// A contender's mutex.
pub(super) trait Lock {
    /// Gives a guard that unlocks when dropped.
    async fn acquire(&self) -> impl Sized;

    /// Holds the lock for the length of `section`.
    async fn hold_for(&self, section: impl Future<Output = ()>) {
        let _guard = self.acquire().await;
        section.await;
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Role {
    High,
    Medium,
    /// Holds lock 0.
    Owner,
    /// Holds the lock of this number, and waits for the one before it.
    Link(usize),
}

impl Role {
    pub(super) fn priority(self) -> Priority {
        match self {
            Self::High => Priority::realtime(80),
            Self::Medium => Priority::realtime(50),
            Self::Owner | Self::Link(_) => Priority::MIN,
        }
    }
}

/// What the roles and the controller share.
#[derive(Debug)]
pub(super) struct Stage {
    pub(super) case: Case,
    pub(super) recorder: Recorder,
    /// The roles that have yet to finish this round. The last one unparks the controller.
    pub(super) playing: AtomicUsize,
    pub(super) controller: OnceLock<Thread>,
    cues: Vec<Cue>,
}

impl Stage {
    pub(super) fn new(case: Case) -> Self {
        Self {
            case,
            recorder: Recorder::new(),
            playing: AtomicUsize::new(0),
            controller: OnceLock::new(),
            cues: (0..case.locks() + 2).map(|_| Cue::default()).collect(),
        }
    }

    pub(super) fn links(&self) -> impl Iterator<Item = Role> {
        (1..self.case.locks()).map(Role::Link)
    }

    pub(super) fn roles(&self) -> impl Iterator<Item = Role> {
        [Role::High, Role::Medium, Role::Owner]
            .into_iter()
            .chain(self.links())
    }

    pub(super) fn cue(&self, role: Role) -> &Cue {
        &self.cues[match role {
            Role::High => 0,
            Role::Medium => 1,
            Role::Owner => 2,
            Role::Link(lock) => 2 + lock,
        }]
    }

    /// Lets every role run to its end.
    pub(super) fn close(&self) {
        self.cues.iter().for_each(Cue::close);
    }
}

/// Plays `role` once for each round, until the stage closes.
pub(super) async fn play<L: Lock>(role: Role, stage: Arc<Stage>, locks: Arc<[L]>) {
    let cue = stage.cue(role);
    let recorder = &stage.recorder;
    while cue.wait().await {
        match role {
            Role::High => {
                recorder.mark(Event::HighAsks);
                let _guard = locks[locks.len() - 1].acquire().await;
                recorder.mark(Event::HighOwns);
                recorder.note_place(role);
            }
            Role::Medium => {
                recorder.mark(Event::MediumStarts);
                recorder.note_place(role);
                burn(MEDIUM_WORK);
                recorder.mark(Event::MediumEnds);
            }
            Role::Owner => {
                let section = async {
                    recorder.note_place(role);
                    recorder.mark(Event::OwnerHolds);
                    if stage.case == Case::MidPoll {
                        cue.spin();
                    } else {
                        cue.wait().await;
                    }
                    recorder.mark(Event::OwnerResumes);
                    burn(WORK_UNDER_LOCK);
                    recorder.mark(Event::OwnerUnlocks);
                };
                locks[0].hold_for(section).await;
                burn(WORK_AFTER_UNLOCK);
            }
            Role::Link(own) => {
                let section = async {
                    cue.announce_wait();
                    drop(locks[own - 1].acquire().await);
                };
                locks[own].hold_for(section).await;
            }
        }
        if stage.playing.fetch_sub(1, SeqCst) == 1
            && let Some(controller) = stage.controller.get()
        {
            controller.unpark();
        }
    }
}
