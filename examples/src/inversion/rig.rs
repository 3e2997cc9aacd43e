//! One contender in one case, ready to play rounds.

use std::sync::{Arc, mpsc};
use std::time::Duration;
use std::{io, thread};

use super::cast::{self, Cast};
use super::script::{Role, Stage};
use super::timeline::{Setup, Timeline};
use super::{CONTROLLER, Case, Contender, Desktop, controller};
use crate::scheduling;

/// A round takes about 20 ms. One that takes this long is stuck.
const ROUND_LIMIT: Duration = Duration::from_secs(10);

/// The threads and tasks of one contender. They sleep between rounds, so rigs can take turns.
#[derive(Debug)]
pub struct Rig {
    setup: Setup,
    stage: Arc<Stage>,
    requests: mpsc::Sender<()>,
    rounds: mpsc::Receiver<io::Result<Timeline>>,
    _cast: Cast,
}

impl Rig {
    /// Starts `contender` on the last CPU that the calling thread may use.
    ///
    /// Without the right to run at [`CONTROLLER`], every role runs on ordinary threads: see
    /// [`Rig::is_realtime`].
    pub fn new(contender: Contender, case: Case) -> io::Result<Self> {
        Self::start(contender, case, None)
    }

    /// Starts `contender` with the levels that `desktop` has been granted.
    pub fn on_desktop(desktop: &Desktop, contender: Contender, case: Case) -> io::Result<Self> {
        Self::start(contender, case, Some(desktop))
    }

    fn start(contender: Contender, case: Case, desktop: Option<&Desktop>) -> io::Result<Self> {
        if case.locks() == 0 {
            let message = "a chain needs at least one lock";
            return Err(io::Error::new(io::ErrorKind::InvalidInput, message));
        }
        let cpu = desktop.map_or_else(scheduling::last_cpu, |desktop| Ok(desktop.cpu))?;
        let stage = Arc::new(Stage::new(case));
        let (requests, requested) = mpsc::channel();
        let (report_round, rounds) = mpsc::channel();
        let own = stage.clone();
        let realtime = cast::start_thread("controller", CONTROLLER, cpu, desktop, move || {
            own.controller.get_or_init(thread::current);
            for () in requested {
                // A send fails only once the rig is gone, which also ends the loop.
                let _ = report_round.send(controller::run_round(&own));
            }
        })?;

        let level =
            |role: Role| desktop.map_or(role.priority().level(), |desktop| desktop.level(role));
        let setup = Setup {
            contender,
            cpu,
            realtime,
            levels: [Role::High, Role::Medium].map(level),
        };
        Ok(Self {
            setup,
            _cast: cast::start(setup, &stage, desktop).inspect_err(|_| stage.close())?,
            stage,
            requests,
            rounds,
        })
    }

    /// Whether the roles have their levels. If not, the figures say nothing about priorities.
    pub fn is_realtime(&self) -> bool {
        self.setup.realtime
    }

    /// Plays one round, and returns the time from high's release until it owned the lock.
    ///
    /// # Errors
    ///
    /// If the round is stuck, a role ran on the wrong CPU or level, or events came in an order
    /// that the set-up rules out. The figure would then measure something else.
    pub fn round(&mut self) -> io::Result<Duration> {
        self.play().map_err(|fault| {
            let (contender, case) = (self.setup.contender, self.stage.case);
            io::Error::other(format!(
                "void round of {contender}, {case}: {fault}. Is other real-time work using CPU {}?",
                self.setup.cpu
            ))
        })
    }

    fn play(&mut self) -> Result<Duration, String> {
        self.requests
            .send(())
            .map_err(|_| "the controller has ended")?;
        self.rounds
            .recv_timeout(ROUND_LIMIT)
            .map_err(|_| format!("it did not end in {ROUND_LIMIT:?}"))?
            .map_err(|error| error.to_string())?
            .wait_of_high(self.setup)
    }
}

impl Drop for Rig {
    fn drop(&mut self) {
        self.stage.close();
    }
}
